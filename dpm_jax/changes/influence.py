r"""The features by which conditions are compared, and what each row does to them through the ranks.

A column's features :math:`f_1, \dots, f_6` are the normal score and Legendre's polynomials of
degrees 2 to 6 in the mid-rank u, made orthonormal over its own levels in that order. They are
fitted to the rows, so a row i moves every other row's features. Along :math:`f_k`, it moves
:math:`f_a` by :math:`g_{ak}(i) / n`, where for a < k

.. math:: g_{ak}(i) = \mathrm{E}\,[f_a'(U) f_k(U) \, (1\{U > u_i\} - U)],

with a tie counted as a half. The features stay orthonormal, which gives the rest:
:math:`g_{ak} + g_{ka} = \delta_{ak} - f_a f_k`.
"""

import functools

import numpy as np
from jaxtyping import Float
from numpy.polynomial import legendre
from scipy.special import ndtri

from dpm_jax.changes.thinning import thinned

#: The degrees that are compared, and those along which their movement is followed. Without the last
#: two, the variance of a moment on a wave of two periods would come out three times too small.
DEGREES, REACH = 4, 6
#: A row has its features, and then each g by a and by k.
WIDTH = REACH + DEGREES * REACH

#: A feature that rests on fewer rows than this, as n over its kurtosis, describes outliers.
_LEAST_ROWS = 3
#: A polynomial with less variance than this outside the earlier ones is beyond the levels.
_NEW = 1e-9
_LOW, _HIGH = np.triu_indices(DEGREES, 1)


def terms_of_rows(
    values: Float[np.ndarray, " n"],
    rate: float = 1.0,
    sizes: Float[np.ndarray, " n"] | None = None,
) -> Float[np.ndarray, "W n"]:
    """Each row's features and influences; for counts, their means after thinning at ``rate``.

    With ``sizes``, each value is a count over its size: a depth, or a number of replicates.
    """
    if rate == 1:
        _, level, counts = np.unique(values, return_inverse=True, return_counts=True)
        if len(counts) == len(values):
            return _untied(len(values))[:, level]
        return terms_of_levels(counts / len(values), len(values))[:, level]
    sizes = np.ones(len(values)) if sizes is None else sizes
    both = np.rint(values * sizes) + 1j * sizes
    distinct, level, counts = np.unique(both, return_inverse=True, return_counts=True)
    outcomes, chances = thinned(distinct.real, rate)
    after = np.unique(outcomes / distinct.imag[:, None], return_inverse=True)[1]
    after = after.reshape(chances.shape)
    shares = np.bincount(after.ravel(), (chances * counts[:, None]).ravel()) / len(values)
    terms = terms_of_levels(shares, len(values)).T[after]
    return (chances[:, None] @ terms)[level, 0].T


def terms_of_levels(shares: Float[np.ndarray, " L"], n: int) -> Float[np.ndarray, "W L"]:
    """The features and the influences at each of a column's levels, which rise."""
    shrink = n / (n + 1)
    position = (2 * shares.cumsum() - shares - 1) * shrink
    powers = np.vander(position, REACH + 1, increasing=True)
    both = (_polynomials() @ powers.T).reshape(REACH, 2, -1)
    features, slopes = both[:, 0], both[:, 1]
    features[0] = ndtri((position + 1) / 2)
    slopes[0] = np.sqrt(np.pi / 2) * np.exp(features[0] ** 2 / 2)
    features -= (features @ shares)[:, None]
    for a in range(REACH):
        both[a] -= np.einsum("k,kjl->jl", features[:a] @ (shares * features[a]), both[:a])
        variance, fourth = shares @ (squared := features[a] ** 2), shares @ squared**2
        if variance < _NEW or (a and n * variance**2 < _LEAST_ROWS * fourth):
            both[a:] = 0
            break
        both[a] /= np.sqrt(variance)
    moved = 2 * shrink * shares * slopes[:DEGREES, None] * features
    influence = moved / 2 - moved.cumsum(axis=2)
    influence[_HIGH, _LOW] = -features[_HIGH] * features[_LOW] - influence[_LOW, _HIGH]
    influence = influence.reshape(DEGREES * REACH, -1)
    influence[:: REACH + 1] = -(features[:DEGREES] ** 2) / 2
    return np.concatenate([features, influence - (influence @ shares)[:, None]])


@functools.cache
def _polynomials() -> Float[np.ndarray, "both powers"]:
    """The coefficients of each of Legendre's polynomials, and then of its slope."""
    table = np.zeros((REACH, 2, REACH + 1))
    for degree, both in enumerate(table, 1):
        both[0, : degree + 1] = legendre.leg2poly(np.eye(degree + 1)[degree])
        both[1, :-1] = both[0, 1:] * np.arange(1, REACH + 1)
    return table.reshape(2 * REACH, -1)


@functools.lru_cache(maxsize=64)
def _untied(n: int) -> Float[np.ndarray, "W n"]:
    """The terms of a column with ``n`` distinct values, which all such columns share."""
    return terms_of_levels(np.full(n, 1 / n), n)
