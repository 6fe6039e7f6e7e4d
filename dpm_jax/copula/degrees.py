"""What depends only on the degrees of freedom of a pair's two columns, and on its rows."""

import functools

import numpy as np
from jaxtyping import Float

from dpm_jax.columns.polynomials import BASIS_SIZE, COARSE_DF, DEGREES, FULL_DF, legendre_on_host
from dpm_jax.copula.likelihoods import FULL_STRENGTH_ROWS, Bank, coefficients_of
from dpm_jax.copula.polynomials import MOMENT_X_DEGREES, MOMENT_Y_DEGREES

_STREAM = 0x6B696E64


def prior_corrections(bank: Bank) -> Float[np.ndarray, "n B B"]:
    r"""What to add to a log Bayes factor, by its rows and its two degrees of freedom.

    A copula's likelihood charges it about n / 2 times its squared coefficient for each product,
    used or not. So under independence the Bayes factor's mean would be far below one. With
    :math:`E_m` the sum of copula m's squared coefficients over the unused products, this is

    .. math:: -\log \sum_m w_m \exp(-n E_m / 2),

    with the sum averaged over the swap of x and y. It is the same past ``FULL_STRENGTH_ROWS``.
    """
    within = (coefficients_of(bank)[:, 1:, 1:] ** 2).cumsum(axis=1).cumsum(axis=2)
    unused = np.moveaxis(within[:, -1:, -1:] - within[:, DEGREES - 1][:, :, DEGREES - 1], 0, 2)
    weights = np.exp(np.ravel(bank.log_weights).astype(float))
    terms, for_a_row = np.broadcast_to(weights, unused.shape), np.exp(-unused / 2)
    table = np.zeros((FULL_STRENGTH_ROWS + 1, BASIS_SIZE, BASIS_SIZE))
    for by_df in table[1:]:
        means = (terms := terms * for_a_row).sum(axis=2)
        by_df[np.ix_(DEGREES, DEGREES)] = np.log(2 * means[-1, -1] / (means + means.T))
    return table


def null_moments(x_df: int, y_df: int, n: int, size: int) -> Float[np.ndarray, "moments size"]:
    """Draws of the moments, if coarse x's features are orthonormal vectors in random directions.

    That is the law of normal theory, whose first two moments are those of any permutation's.
    """
    products = np.zeros((BASIS_SIZE, BASIS_SIZE, size))
    directions = _directions(n, size)[:x_df]
    if y_df == FULL_DF:
        features = legendre_on_host((2 * np.arange(n) + 1 - n) / (n + 1))
        products[0] = features.sum(axis=0)[:, None]
        root = np.linalg.qr(features).R[1:, 1:]
        products[1 : x_df + 1, 1:] = np.sqrt(n) * root.T @ directions[:, : len(root)]
    else:
        products[0, 0] = n
        products[1 : x_df + 1, 1 : y_df + 1] = n * directions[:, :y_df]
    return products[MOMENT_X_DEGREES, MOMENT_Y_DEGREES]


@functools.lru_cache(maxsize=2)
def _directions(n: int, size: int) -> Float[np.ndarray, "D coordinates size"]:
    """The first coordinates of random orthonormal vectors in n - 1 dimensions."""
    rng, kept, count = np.random.default_rng([_STREAM, n]), BASIS_SIZE - 1, COARSE_DF
    vectors = rng.standard_normal((count, kept + count, size))
    if (rest := n - 1 - kept) <= count:
        vectors[:, n - 1 :] = 0
    else:  # Bartlett's factor has the inner products of all the other coordinates
        vectors[:, kept:] *= np.tri(count)[:, :, None]
        places = np.arange(count)
        vectors[places, kept + places] = np.sqrt(rng.chisquare(rest - places, (size, count))).T
    for degree, vector in enumerate(vectors[: n - 1]):
        for earlier in vectors[:degree]:
            vector -= (vector * earlier).sum(axis=0) * earlier
        vector /= np.sqrt((vector**2).sum(axis=0))
    vectors[n - 1 :] = 0
    return vectors[:, :kept]
