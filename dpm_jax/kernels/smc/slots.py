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
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from dpm_jax.kernels.metropolis import pick
from dpm_jax.kernels.state import MIN_CONCENTRATION
from dpm_jax.model.prior import Prior
from dpm_jax.numerics import draws
from dpm_jax.numerics.fusion import log_factorial, materialize

_CANDIDATES = 3


class Sticks(NamedTuple):
    """What a particle keeps of each of its M mixtures' weights: d and T."""

    concentration: Float[Array, "M P"]
    horizon: Float[Array, "M P"]


class Slots(NamedTuple):
    """A row joins a slot with weight ``(base + count) * exp(-time) / (d + n)``."""

    base: Float[Array, "M K P"]
    time: Float[Array, "M K P"]


def first_sticks(key: PRNGKeyArray, concentration: Float[Array, "M P"], prior: Prior) -> Sticks:
    """Draw T from its prior, Gamma(K, d)."""
    shapes = jnp.full_like(concentration, prior.n_components)
    return Sticks(concentration, jnp.exp(draws.log_gamma(key, "horizon", shapes)) / concentration)


def update_slots(
    key: PRNGKeyArray, sticks: Sticks, counts: Float[Array, "M K P"], prior: Prior
) -> tuple[Sticks, Slots]:
    """Draw which slot is last, and then d and T, with the times summed out; then the times."""
    u = draws.uniform(key, "slots", (2, *counts.shape), counts.dtype)
    d, horizon = (values[:, None] for values in sticks)
    fit = log_factorial(d + counts) - log_factorial(counts) - counts * horizon
    fit -= jnp.log(_mass(counts, horizon) * -jnp.log(u[0]))  # with Gumbel noise
    chosen = jnp.argmax(materialize(fit), axis=1, keepdims=True)
    last = jnp.arange(counts.shape[1])[None, :, None] == chosen

    sticks = _update_sticks(key, sticks, counts, last, prior)
    d, horizon = (values[:, None] for values in sticks)
    occupied = -jnp.log(1 - u[1] * (1 - jnp.exp(-counts * horizon))) / jnp.maximum(counts, 1)
    time = jnp.where(last, horizon, jnp.where(counts > 0, occupied, u[1] * horizon))
    return sticks, Slots(jnp.where(last, 1 + d, 1), time)


def _update_sticks(
    key: PRNGKeyArray,
    sticks: Sticks,
    counts: Float[Array, "M K P"],
    last: Bool[Array, "M K P"],
    prior: Prior,
) -> Sticks:
    """A multiple-proposal step in log d and log T, mostly along their ridge, d T = K."""
    (shape, rate), size = prior.concentration, counts.shape[1]
    noise = draws.normal(key, "sticks", (2, _CANDIDATES, *sticks.horizon.shape), counts.dtype)
    along, across = noise - noise[:, :1]
    along *= 1.2 / (shape + 2) ** 0.5
    d = jnp.maximum(sticks.concentration[None] * jnp.exp(along), MIN_CONCENTRATION)
    horizon = sticks.horizon[None] * jnp.exp(1.2 / size**0.5 * across - 0.8 * along)
    d, horizon = materialize(jnp.stack([d, horizon]))

    masses = jnp.where(last[None], 0, jnp.log(_mass(counts[None], horizon[:, :, None])))
    log_target = functools.reduce(jnp.add, jnp.unstack(materialize(masses), axis=2))
    n, n_last = (jnp.where(rows, counts, 0).sum(axis=1)[None] for rows in (True, last))
    log_target += (shape + size - 1) * jnp.log(d) - rate * d + jnp.log(horizon * (d + n))
    log_target += log_factorial(d + n_last) - log_factorial(d + n) - (d + n_last) * horizon
    chosen = pick(key, "sticks", jnp.moveaxis(materialize(log_target), 0, -1))
    return Sticks(*(chosen(jnp.moveaxis(values, 0, -1)) for values in (d, horizon)))


def _mass(
    counts: Float[Array, "*#shape"], horizon: Float[Array, "*#shape"]
) -> Float[Array, "*shape"]:
    """The integral of exp(-count U) from 0 to T."""
    return jnp.where(counts > 0, (1 - jnp.exp(-counts * horizon)) / jnp.maximum(counts, 1), horizon)
