"""Mixture likelihoods with the labels summed out, and label draws.

Nearly all of a sweep's time is spent here. Sums over components are written out term by
term, so that XLA fuses each into one vectorised pass over the rows.
"""

import functools
import itertools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, PRNGKeyArray

from dpm_jax.kernels.state import Data, State, transform, whitener
from dpm_jax.runtime import draws
from dpm_jax.runtime.fusion import LOG2_E, exp2_of_moderate, exp_of_moderate, materialize

Exponents = Float[Array, "K n"]
Rows = Float[Array, "D n"]
Means = Float[Array, "D K"]
Labels = Int[Array, "2 n"]

# Lifts exponents, which are at most 0, so that float32 holds terms down to exp(-147).
_LIFT = 60.0


class Mixture(NamedTuple):
    """Each component's share of each row's density: ``terms * exp(shift)``."""

    terms: list[Float[Array, " n"]]  # a list, so that they fuse with the sum and the draw
    total: Float[Array, " n"]
    shift: Float[Array, " n"] | float

    def log_density(self) -> Float[Array, " n"]:
        """Each row's log density, less the normal's constant."""
        return jnp.log(self.total) + self.shift

    def draw(self, u: Float[Array, " n"]) -> Int[Array, " n"]:
        """A label for each row, from one uniform and a running sum."""
        threshold, label = u * self.total, jnp.zeros(u.shape, jnp.int32)
        for running in itertools.accumulate(self.terms[:-1], lax.add):
            label = lax.add(label, lax.gt(threshold, running).astype(label.dtype))
        return label


def mixture(
    exponents: Exponents, *, bounded: bool = False, factors: Exponents | None = None
) -> Mixture:
    """Exponentiate log weights minus distances, and multiply by any ``factors``.

    ``bounded`` skips the search for each row's largest term, and in exchange floors a
    row's density near exp(-147). That suits two columns of normal scores, where a row so
    far from every component rules the state out anyway.
    """
    shift: Float[Array, " n"] | float
    if bounded:
        shift, terms = -_LIFT, exp_of_moderate(exponents + _LIFT)
    else:
        exponents = materialize(exponents)
        largest = materialize(functools.reduce(jnp.maximum, list(lax.stop_gradient(exponents))))
        shift, terms = largest, jnp.exp(exponents - largest[None])
    rows = list(terms if factors is None else materialize(factors * terms))
    return _summed(rows, shift)


def mixture_of_normals(
    log_weights: Float[Array, " K"], rows: Rows, means: Means, bounded: bool
) -> Mixture:
    """The mixture at rows and means from ``whitened``. ``bounded`` is as in ``mixture``.

    A bounded one stores no [K, n] array: each term is computed where it is added.
    """
    if not bounded:
        squares = ((row[None] - mean[:, None]) ** 2 for row, mean in zip(rows, means, strict=True))
        return mixture(log_weights[:, None] - functools.reduce(jnp.add, squares))
    rows, means = rows * LOG2_E**0.5, means * LOG2_E**0.5
    table = materialize(jnp.concatenate([(log_weights[None] + _LIFT) * LOG2_E, means]))
    return _summed([_term(rows, column) for column in jnp.unstack(table, axis=1)], -_LIFT)


@jax.jit
def _term(rows: Rows, component: Float[Array, " parameters"]) -> Float[Array, " n"]:
    exponent, *means = jnp.unstack(component)
    for row, mean in zip(jnp.unstack(rows), means, strict=True):
        exponent -= (row - mean) ** 2
    return exp2_of_moderate(exponent)


def _summed(terms: list[Float[Array, " n"]], shift: Float[Array, " n"] | float) -> Mixture:
    total = functools.reduce(lax.add, terms)
    return Mixture(terms, total + jnp.finfo(total.dtype).tiny, shift)


def whitened(state: State, data: Data) -> tuple[Rows, Means]:
    """The rows and the means, in units where a component's density is exp(-distance^2)."""
    matrix = whitener(state) / jnp.sqrt(2 * state.within_share)
    return transform(matrix, jnp.concatenate([data.x, data.y])), transform(matrix, state.means)


def _current_mixtures(state: State, data: Data, bounded: bool = False) -> tuple[Mixture, Mixture]:
    """The joint mixture or else x's, and y's, which only the independent model uses."""
    (rows, means), split = whitened(state, data), data.dims[0]
    counted = (state.dependent | (jnp.arange(len(rows)) < split))[:, None]
    first = mixture_of_normals(state.log_weights[0], counted * rows, counted * means, bounded)
    return first, mixture_of_normals(state.log_weights[1], rows[split:], means[split:], bounded)


def update_labels(key: PRNGKeyArray, state: State, data: Data) -> Labels:
    """Draw the labels: P(g_i = k | rest) is proportional to w_k N(row i | mu_k, r S).

    As in the paper's appendix A. Returns x's labels and y's, which are equal under the joint
    model.
    """
    first, second = _current_mixtures(state, data)
    u, v = draws.two_uniforms(key, "labels", data.mask.shape, data.x.dtype)
    labels = materialize(first.draw(u))
    return jnp.stack([labels, materialize(jnp.where(state.dependent, labels, second.draw(v)))])


def log_likelihood(state: State, data: Data, *, bounded: bool = False) -> Float[Array, " n"]:
    """Each row's log density under the current model, with the labels summed out.

    These are the paper's equations 1 (independent) and 2 (joint), truncated at K components.
    Masked rows give 0. ``bounded`` is as in ``build_kernel``.
    """
    first, second = _current_mixtures(state, data, bounded)
    kernel = first.log_density() + jnp.where(state.dependent, 0, second.log_density())
    constant = jnp.log(jnp.diag(whitener(state))).sum()
    constant -= len(state.scale) / 2 * jnp.log(2 * math.pi * state.within_share)
    return jnp.where(data.mask, kernel + constant, 0)
