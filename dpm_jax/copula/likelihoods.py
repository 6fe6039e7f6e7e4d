"""The likelihoods of a bank's copulas, which are log-linear in a pair's moments.

Each copula stands for its eight images under both sign flips and the swap of x and y. A flip
changes the sign of the terms of odd degree in that variable. The swap keeps the symmetric part of
the even-even and of the odd-odd terms, negates their skew part, and exchanges the even-odd terms
with the odd-even. So eight sums over parts of the terms, 216 products in all, give the eight log
likelihoods, which would take 1,152 one by one.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from dpm_jax.columns.polynomials import BASIS_SIZE
from dpm_jax.copula.polynomials import MOMENT_PLACES, STRENGTH_POWERS, X_DEGREES, Y_DEGREES
from dpm_jax.copula.projection import NORMALIZER_TERMS, log_normalizers

#: Beyond this many rows the bank's copulas weaken as 1 / sqrt(n), in step with the weakest
#: dependence that can be detected. The null law and the power then change little with n.
FULL_STRENGTH_ROWS = 300

_SYMMETRIES = 8

#: For each of the ``Parts``: its terms' degrees in x and y, and the sign of their mirror images.
_PARTS = [
    (p[kept], q[kept], sign)
    for p, q in zip(X_DEGREES[[0, 3]], Y_DEGREES[[0, 3]], strict=True)
    for kept, sign in [(p <= q, 1), (p < q, -1)]
] + [(X_DEGREES[1], Y_DEGREES[1], 0), (Y_DEGREES[1], X_DEGREES[1], 0)]

#: A minimax fit, highest power first: the eighth power of this quartic's positive part is within
#: 0.00013 of log(1 + exp(-t)) for all t >= 0.
_SOFTPLUS_ROOT = (-1.22861644e-4, 1.86596135e-3, -5.76636415e-3, -8.62628763e-2, 0.955240168)


class Parts(NamedTuple):
    """Coefficients (G, M, terms) or moments (terms, P), split by how the symmetries act on them.

    The first part also carries the copulas' normalizers and weights, which no symmetry changes.
    """

    even_symmetric: Float[np.ndarray | Array, "..."]
    even_skew: Float[np.ndarray | Array, "..."]
    odd_symmetric: Float[np.ndarray | Array, "..."]
    odd_skew: Float[np.ndarray | Array, "..."]
    even_odd: Float[np.ndarray | Array, "..."]
    odd_even: Float[np.ndarray | Array, "..."]


class Bank(NamedTuple):
    """Weighted copulas, in G groups of M that are each a sample of the same prior.

    Attributes:
        coefficients: from ``coefficient_parts``.
        log_weights: the log prior probabilities. The probabilities sum to one over the bank.
    """

    coefficients: Parts
    log_weights: Float[np.ndarray | Array, "G M"]


def coefficient_parts(
    coefficients: Float[np.ndarray, "M B B"], log_weights: Float[np.ndarray, " M"]
) -> Parts:
    """The left factors of the log likelihoods, each of shape (M, terms)."""
    parts = []
    for p, q, sign in _PARTS:
        # A term and its mirror image are added here and in the moments, which counts them twice.
        share = np.where(p == q, 0.25, 0.5) if sign else 1
        parts.append(share * (coefficients[:, p, q] + sign * coefficients[:, q, p]))
    constants = log_normalizers(coefficients).T, log_weights - math.log(_SYMMETRIES)
    return Parts(np.column_stack([parts[0], *constants]), *parts[1:])


def coefficients_of(bank: Bank) -> Float[np.ndarray, "M B B"]:
    """The coefficients that ``coefficient_parts`` was given, in the order of the bank's groups."""
    coefficients = np.zeros((bank.log_weights.size, BASIS_SIZE, BASIS_SIZE))
    for (p, q, sign), part in zip(_PARTS, bank.coefficients, strict=True):
        terms = np.reshape(part, (len(coefficients), -1))[:, : len(p)]
        coefficients[:, p, q] += terms
        coefficients[:, q, p] += sign * terms
    return coefficients


def moment_parts(moments: Float[Array, "moments P"]) -> Parts:
    """The right factors of the log likelihoods, each of shape (terms, P)."""
    n = moments[:1]
    strength = jnp.sqrt(FULL_STRENGTH_ROWS / jnp.maximum(n, FULL_STRENGTH_ROWS))
    parts = []
    for p, q, sign in _PARTS:
        part = moments[MOMENT_PLACES[p, q]]
        if sign:
            part += sign * moments[MOMENT_PLACES[q, p]]
        parts.append(part * jnp.where(STRENGTH_POWERS[p, q, None] == 2, strength**2, strength))
    normalizers = [-n * strength**power for power in reversed(range(2, 2 + NORMALIZER_TERMS))]
    return Parts(jnp.concatenate([parts[0], *normalizers, jnp.ones_like(n)]), *parts[1:])


def log_terms(group: Parts, moments: Parts) -> Float[Array, "M P"]:
    """The log of each copula's weight times the mean likelihood of its eight images."""

    def product(left: np.ndarray | Array, right: np.ndarray | Array) -> Array:
        return jnp.matmul(left, right, precision="highest")

    def over_flips(odd_odd: Array, even_odd: Array, odd_even: Array) -> Array:
        alike, unlike = abs(even_odd + odd_even), abs(even_odd - odd_even)
        return _log_add_exp(
            alike + _softplus_of_minus(2 * alike) + odd_odd,
            unlike + _softplus_of_minus(2 * unlike) - odd_odd,
        )

    even, even_skew, odd, odd_skew, even_odd, odd_even = map(product, group, moments)
    exchanged = product(group.even_odd, moments.odd_even), product(group.odd_even, moments.even_odd)
    as_given = over_flips(odd + odd_skew, even_odd, odd_even) + even_skew
    swapped = over_flips(odd - odd_skew, *exchanged) - even_skew
    return even + _log_add_exp(as_given, swapped)


def _log_add_exp(a: Float[Array, "M P"], b: Float[Array, "M P"]) -> Float[Array, "M P"]:
    # A choice is one instruction, where jnp.maximum takes three to look for NaN.
    return jnp.where(a > b, a, b) + _softplus_of_minus(abs(a - b))


def _softplus_of_minus(t: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """log(1 + exp(-t)) for t >= 0. In float32 a polynomial spares the exp and the log."""
    if t.dtype != jnp.float32:
        return jnp.log1p(jnp.exp(-t))
    root = _SOFTPLUS_ROOT[0] * t + _SOFTPLUS_ROOT[1]
    for coefficient in _SOFTPLUS_ROOT[2:]:
        root = root * t + coefficient
    return jnp.where(root < 0, 0, root) ** 8
