"""The [K, n] arrays: mixture likelihoods with the labels summed out, and label draws.

Nearly all of a sweep's time is spent here. Sums over components are written out term by
term, so that XLA fuses each into one vectorised pass over the rows.
"""

import functools
import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, PRNGKeyArray

from dpm_jax.kernels.state import Data, State, transform, whitener
from dpm_jax.runtime import draws
from dpm_jax.runtime.fusion import exp_of_moderate, materialize

Exponents = Float[Array, "K n"]
Labels = Int[Array, "2 n"]

# Lifts exponents, which are at most 0, so that float32 holds terms down to exp(-147).
_LIFT = 60.0


class Mixture(NamedTuple):
    """Each component's share of each row's density: ``terms * exp(shift)``."""

    terms: list[Float[Array, " n"]]  # a list, so that choosing between two fuses with the draw
    total: Float[Array, " n"]
    shift: Float[Array, " n"] | float

    def log_density(self) -> Float[Array, " n"]:
        """Each row's log density, less the normal's constant."""
        return jnp.log(self.total) + self.shift

    def draw(self, u: Float[Array, " n"]) -> Int[Array, " n"]:
        """A label for each row, from one uniform and a running sum."""
        remaining, label = u * self.total, jnp.zeros(u.shape, jnp.int32)
        for term in self.terms[:-1]:
            remaining = remaining - term
            label = label + (remaining > 0)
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
    total = functools.reduce(jnp.add, rows)
    return Mixture(rows, total + jnp.finfo(total.dtype).tiny, shift)


def distances(state: State, data: Data) -> tuple[Exponents, Exponents]:
    """Half the squared Mahalanobis distance from each row to each mean, side by side."""
    matrix = whitener(state) / jnp.sqrt(2 * state.within_share)
    means, split = transform(matrix, state.means), data.dims[0]
    if data.dims == (1, 1):
        rows = [matrix[0, 0] * data.x[0], matrix[1, 1] * data.y[0]]
    else:
        rows = list(transform(matrix, jnp.concatenate([data.x, data.y])))
    squares = [(row[None, :] - mean[:, None]) ** 2 for row, mean in zip(rows, means, strict=True)]
    return functools.reduce(jnp.add, squares[:split]), functools.reduce(jnp.add, squares[split:])


def label_uniforms(key: PRNGKeyArray, data: Data) -> list[Float[Array, " n"]]:
    """The uniform draws behind each side's labels."""
    return [draws.uniform(key, f"{side} labels", data.mask.shape, data.x.dtype) for side in "xy"]


def _current_mixtures(state: State, data: Data, bounded: bool = False) -> tuple[Mixture, Mixture]:
    """The joint mixture or else x's, and y's, which only the independent model uses."""
    to_x, to_y = distances(state, data)
    first = state.log_weights[0, :, None] - to_x - jnp.where(state.dependent, to_y, 0)
    second = state.log_weights[1, :, None] - to_y
    return mixture(first, bounded=bounded), mixture(second, bounded=bounded)


def update_labels(key: PRNGKeyArray, state: State, data: Data) -> Labels:
    """Draw the labels: P(g_i = k | rest) is proportional to w_k N(row i | mu_k, r S).

    As in the paper's appendix A. Returns x's labels and y's, which are equal under the joint
    model.
    """
    first, second = _current_mixtures(state, data)
    u, v = label_uniforms(key, data)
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
