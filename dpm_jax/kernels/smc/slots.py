r"""The stick-breaking prior, in a form that takes no sum along the components. It is ours.

With the sticks integrated out, labels with counts :math:`n_k` have probability

.. math::
    d^{K-1} \frac{\Gamma(d + n_K)}{\Gamma(d + n)} \prod_{k<K} \frac{n_k!}{d + n_k + \dots + n_K}.

The product is an integral over ordered times :math:`U_1 < \dots < U_{K-1} < T` of
:math:`(d + n_K) e^{-(d + n_K) T} \prod_k n_k! e^{-n_k U_k}`. So components can sit in slots of no
order, each with a time. Given the times, a row joins slot k with weight
:math:`(1 + n_k) e^{-U_k}`, or the slot that is last with :math:`(1 + d + n_K) e^{-T}`, over
:math:`d + n`. Drawing the times afresh reorders all the components, which label draws hardly do.

Particles lie along the last axis of every array.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from dpm_jax.kernels.likelihood import mixture
from dpm_jax.kernels.metropolis import pick
from dpm_jax.kernels.prior import Prior
from dpm_jax.kernels.state import MIN_CONCENTRATION
from dpm_jax.runtime import draws
from dpm_jax.runtime.fusion import log_factorial, materialize

_CANDIDATES = 3


class Sticks(NamedTuple):
    """What a particle keeps of each of its M mixtures' weights: d, T and which slot is last."""

    concentration: Float[Array, "M P"]
    horizon: Float[Array, "M P"]
    last: Int[Array, "M P"]


class Slots(NamedTuple):
    """Each slot's base count and time.

    A row joins a slot with weight ``(base + count) * exp(-time) / (d + n)``.
    """

    base: Float[Array, "M K P"]
    time: Float[Array, "M K P"]


def first_sticks(key: PRNGKeyArray, concentration: Float[Array, "M P"], prior: Prior) -> Sticks:
    """Draw T from its prior, Gamma(K, d)."""
    shapes = jnp.full_like(concentration, prior.n_components)
    horizon = jnp.exp(draws.log_gamma(key, "horizon", shapes)) / concentration
    return Sticks(concentration, horizon, jnp.zeros(horizon.shape, jnp.int32))


def update_sticks(
    key: PRNGKeyArray, sticks: Sticks, counts: Float[Array, "M K P"], prior: Prior
) -> Sticks:
    """Update T and which slot is last, and then d, with the times summed out. Draw those next."""
    return _step_concentration(key, _step_horizon(key, sticks, counts), counts, prior)


def draw_slots(key: PRNGKeyArray, sticks: Sticks, counts: Float[Array, "M K P"]) -> Slots:
    """Draw the times: each is exponential at the rate of its count, and below T."""
    d, horizon = sticks.concentration[:, None], sticks.horizon[:, None]
    u, last = draws.uniform(key, "times", counts.shape, counts.dtype), _is_last(sticks, counts)
    occupied = -jnp.log(1 - u * (1 - jnp.exp(-counts * horizon))) / jnp.maximum(counts, 1)
    time = jnp.where(last, horizon, jnp.where(counts > 0, occupied, u * horizon))
    return Slots(jnp.where(last, 1 + d, 1), time)


def _is_last(sticks: Sticks, counts: Float[Array, "M K P"]) -> Bool[Array, "M K P"]:
    return jnp.arange(counts.shape[1])[None, :, None] == sticks.last[:, None]


def _step_horizon(key: PRNGKeyArray, sticks: Sticks, counts: Float[Array, "M K P"]) -> Sticks:
    """A multiple-proposal step in log T, with the last slot summed out and then drawn.

    T is nearly a Gamma variate, whose shape counts the empty slots.
    """
    d, n_empty = sticks.concentration[:, None], (counts == 0).sum(axis=1).astype(counts.dtype)
    steps = _steps(key, "horizon step", d[:, 0]) * (1.4 * lax.rsqrt(n_empty + 2))[None]
    horizons = materialize(sticks.horizon[None] * jnp.exp(steps))
    masses = materialize(jnp.log(_mass(counts[None], horizons[:, :, None])))
    gains = materialize(log_factorial(d + counts) - log_factorial(counts))
    as_last = gains[None] - counts[None] * horizons[:, :, None] - masses
    options = mixture(jnp.moveaxis(as_last, 2, 0).reshape(counts.shape[1], -1))
    log_target = functools.reduce(jnp.add, jnp.unstack(masses, axis=2))
    log_target += options.log_density().reshape(steps.shape) + steps - d[None, :, 0] * horizons
    u = draws.uniform(key, "last", (steps.size,), counts.dtype)
    chosen = _pick(key, "horizon", log_target)
    last = chosen(materialize(options.draw(u)).reshape(steps.shape))
    return sticks._replace(horizon=chosen(horizons), last=last)


def _step_concentration(
    key: PRNGKeyArray, sticks: Sticks, counts: Float[Array, "M K P"], prior: Prior
) -> Sticks:
    """A multiple-proposal step in log d."""
    shape, rate = prior.concentration[0] + counts.shape[1] - 1, prior.concentration[1]
    steps = _steps(key, "concentration step", sticks.horizon) * 1.4 / shape**0.5
    d = materialize(jnp.maximum(sticks.concentration[None] * jnp.exp(steps), MIN_CONCENTRATION))
    n_last = jnp.where(_is_last(sticks, counts), counts, 0).sum(axis=1)[None]
    n = counts.sum(axis=1)[None]
    log_target = shape * steps - (rate + sticks.horizon[None]) * d + jnp.log(d + n)
    log_target += log_factorial(d + n_last) - log_factorial(d + n)
    return sticks._replace(concentration=_pick(key, "concentration", log_target)(d))


def _steps(key: PRNGKeyArray, name: str, like: Float[Array, "M P"]) -> Float[Array, "C M P"]:
    """``metropolis.steps_from``, with the candidates first."""
    offsets = draws.normal(key, name, (_CANDIDATES, *like.shape), like.dtype)
    return offsets - offsets[:1]


def _pick(
    key: PRNGKeyArray, name: str, log_target: Float[Array, "C M P"]
) -> Callable[[Array], Array]:
    chosen = pick(key, name, jnp.moveaxis(materialize(log_target), 0, -1))
    return lambda values: chosen(jnp.moveaxis(values, 0, -1))


def _mass(
    counts: Float[Array, "*#shape"], horizon: Float[Array, "*#shape"]
) -> Float[Array, "*shape"]:
    """The integral of exp(-count U) from 0 to T."""
    return jnp.where(counts > 0, (1 - jnp.exp(-counts * horizon)) / jnp.maximum(counts, 1), horizon)
