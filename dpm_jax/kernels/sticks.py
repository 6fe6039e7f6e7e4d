"""Truncated stick-breaking: v_k ~ Beta(1, d), v_K = 1 and w_k = v_k prod_{j<k} (1 - v_j).

Weights live in log space throughout: in float32, a Beta(1, 0.05) draw rounds to 1 four
times in ten.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from dpm_jax.runtime import draws
from dpm_jax.runtime.fusion import log_factorial, materialize

Counts = Float[Array, "*sets K"]
Concentration = Float[Array, "*sets"]


def draw_log_weights(
    key: PRNGKeyArray, concentration: Concentration, counts: Counts, name: str = "sticks"
) -> Counts:
    """Draw log weights given the component counts; zero counts give a draw from the prior."""
    shapes = jnp.stack([1 + counts, concentration[..., None] + _sum_after(counts)])
    taken, left = draws.log_gamma(key, name, shapes)
    total = jnp.maximum(taken, left) + jnp.log(1 + jnp.exp(-abs(taken - left)))
    return _break(taken - total, left - total)


def log_label_probability(
    concentration: Concentration, counts: Float[Array, "*#sets K"]
) -> Concentration:
    """log p(labels | d) with the sticks integrated out, up to a term free of d.

    The product of the K - 1 Beta functions telescopes, which leaves two log-gammas.
    """
    d = concentration[..., None]
    reaching = counts + _sum_after(counts)
    sticks = materialize(jnp.log(d / (d + reaching)))[..., :-1].sum(axis=-1)
    last, total = concentration + counts[..., -1], concentration + reaching[..., 0]
    return sticks + log_factorial(last) - log_factorial(total) - jnp.log(last / total)


def _break(log_taken: Counts, log_left: Counts) -> Counts:
    before = _triangular_sum(log_left, np.triu(np.ones(2 * log_left.shape[-1:]), 1))
    return jnp.where(_is_last(log_taken), 0, log_taken) + before


def _is_last(counts: Counts) -> np.ndarray:
    return (np.arange(counts.shape[-1]) == counts.shape[-1] - 1)[(None,) * (counts.ndim - 1)]


def _sum_after(counts: Counts) -> Counts:
    return _triangular_sum(counts, np.tril(np.ones(2 * counts.shape[-1:]), -1))


def _triangular_sum(values: Counts, triangle: Float[np.ndarray, "K K"]) -> Counts:
    # At this size a matrix product is several times faster than cumsum.
    return jnp.matmul(values, triangle.astype(values.dtype), precision="highest")
