"""How strong a link is, from the moments of a pair's features.

The moment of degrees (p, q) is the correlation of the p-th polynomial of x's ranks with the q-th
of y's. So (1, 1) is Spearman's correlation, (2, 1) is a U in y's typical value, and (1, 2) a trend
in its spread. The largest singular value of a block of them is the highest correlation that such
polynomials of x and of y can reach: Renyi's maximal correlation, which is |rho| for normal data.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from dpm_jax.columns.polynomials import BASIS_SIZE
from dpm_jax.runtime.fusion import materialize

#: The most degrees that both variables may use at once.
CORE = 4
#: The lengths of the curves in one variable that are set against the other's plain ranks.
CURVES = (2, 4, 8, BASIS_SIZE - 1)
#: The highest correlation is near 1 wherever a few rows stand apart in both variables. This share
#: of the strength comes from the whole dependence, which ranks such pairs below tight curves.
_OVERALL_SHARE = 0.3


class Correlations(NamedTuple):
    """Those between two columns' features. Every axis of degrees starts at degree 1.

    Attributes:
        core: the low degrees of x against those of y.
        along_x: all the degrees of x against the first of y; ``along_y`` is the reverse.
        x_degrees: how many degrees x has, which is few if it is heavily tied.
    """

    core: Float[Array, "K K *pairs"]
    along_x: Float[Array, "D *pairs"]
    along_y: Float[Array, "D *pairs"]
    x_degrees: Float[Array, "*pairs"]
    y_degrees: Float[Array, "*pairs"]
    n: Float[Array, "*pairs"]


def strength(found: Correlations, highest: Float[Array, "*pairs"]) -> Float[Array, "*pairs"]:
    """From 0 to 1, given the ``highest_correlation``."""
    overall = jnp.minimum(_normal_equivalent(found), highest)
    return highest + _OVERALL_SHARE * (overall - highest)


def highest_correlation(found: Correlations) -> Float[Array, "*pairs"]:
    """That of any block, less what chance alone would give in it."""
    core, along_x, along_y, x_degrees, y_degrees, n = found

    def adjusted(square: Array, p: int, q: int) -> Array:
        chance = _by_chance(jnp.minimum(x_degrees, p), jnp.minimum(y_degrees, q)) / (n - 1)
        return jnp.where(chance < 0.5, (square - chance) / (1 - chance), 0)

    squares = [adjusted(core[0, 0] ** 2, 1, 1)]
    squares += [adjusted(_top_square(core[:size, :size]), size, size) for size in (2, CORE)]
    for size in CURVES:
        squares.append(adjusted(sum_of(along_x[:size] ** 2), size, 1))
        squares.append(adjusted(sum_of(along_y[:size] ** 2), 1, size))
    return jnp.sqrt(jnp.clip(functools.reduce(jnp.maximum, squares), 0, 1))


def _normal_equivalent(found: Correlations) -> Float[Array, "*pairs"]:
    """The rho of a normal pair with the same sum of squared moments: rho^2 + rho^4 + ..."""
    core, along_x, along_y, x_degrees, y_degrees, n = found
    p, q = jnp.minimum(x_degrees, CORE), jnp.minimum(y_degrees, CORE)
    blocks = (sum_of(core**2), p * q), (along_x**2, x_degrees), (along_y**2, y_degrees)
    totals = (sum_of(squares) - count / (n - 1) for squares, count in blocks)
    total, rank = jnp.maximum(functools.reduce(jnp.maximum, totals), 0), jnp.minimum(p, q)
    square = jnp.minimum(total, 1)
    for _ in range(5):  # Newton's method, from above
        terms = [jnp.where(k < rank, square**k, 0) for k in range(CORE)]
        slope = sum((k + 1) * term for k, term in enumerate(terms))
        square -= (square * sum(terms) - total) / jnp.maximum(slope, 1)
    return jnp.sqrt(jnp.clip(square, 0, 1))


def _by_chance(p: Float[Array, "*pairs"], q: Float[Array, "*pairs"]) -> Float[Array, "*pairs"]:
    """About the mean of the top squared singular value of p by q normal draws, and a margin.

    The margin, which a single moment does not need, allows for taking the best of several blocks.
    """
    extra = jnp.maximum(p + q - 2, 0) + 0.9 * jnp.sqrt(jnp.maximum((p - 1) * (q - 1), 0))
    return 1 + extra + 1.5 * jnp.sqrt(2 * extra)


def _top_square(block: Float[Array, "K K *pairs"]) -> Float[Array, "*pairs"]:
    """The top eigenvalue of the Gram matrix G, as tr G^17 / tr G^16, whichever side is x."""

    def squared(matrix: Array) -> Array:
        columns = (matrix[:, k] for k in range(len(matrix)))
        return materialize(functools.reduce(jnp.add, (v[:, None] * v[None] for v in columns)))

    def total(matrix: Array) -> Array:
        return sum_of(matrix.reshape(-1, *matrix.shape[2:]))

    gram = squared(block)
    power = gram / (total(block**2) + 1e-12)[None, None]
    for _ in range(4):
        power = squared(power)
    return total(power * gram) / (sum(power[k, k] for k in range(len(power))) + 1e-30)


def sum_of(terms: Float[Array, "M *pairs"]) -> Float[Array, "*pairs"]:
    """Term by term, which fuses with its neighbours where a reduction does not."""
    return sum(terms[1:], terms[0])
