"""What depends only on the kinds of a pair's two columns, and on its number of rows."""

import functools

import numpy as np
from jaxtyping import Float
from scipy.special import logsumexp

from dpm_jax.copula.levels import COARSE_DEGREES, DEGREES, FINE
from dpm_jax.copula.likelihoods import FULL_STRENGTH_ROWS, Bank, coefficients_of
from dpm_jax.copula.polynomials import BASIS_SIZE, MOMENT_X_DEGREES, MOMENT_Y_DEGREES

_STREAM = 0x6B696E64


def unseen_energies(bank: Bank) -> Float[np.ndarray, "kinds kinds M"]:
    """Each copula's sum of squared coefficients, over the products that a pair does not use."""
    within = (coefficients_of(bank)[:, 1:, 1:] ** 2).cumsum(axis=1).cumsum(axis=2)
    seen = within[:, DEGREES - 1][:, :, DEGREES - 1]
    return np.moveaxis(within[:, -1:, -1:] - seen, 0, 2)


def allowances(
    bank: Bank, energies: Float[np.ndarray, "kinds kinds M"], n: int
) -> Float[np.ndarray, "kinds kinds"]:
    """What to add to a log Bayes factor, so that unused degrees are no evidence of independence.

    A copula's likelihood charges it about n / 2 times its squared coefficient for each product,
    used or not. So under independence the Bayes factor's mean would be far below one.
    """
    log_weights = np.ravel(bank.log_weights).astype(float)
    log_means = logsumexp(log_weights - min(n, FULL_STRENGTH_ROWS) / 2 * energies, axis=2)
    return log_means[FINE, FINE] - (np.logaddexp(log_means, log_means.T) - np.log(2))


def null_moments(x_kind: int, y_kind: int, n: int, size: int) -> Float[np.ndarray, "moments size"]:
    """Draws of the moments, if coarse x's features are orthonormal vectors in random directions.

    That is the law of normal theory, whose first two moments are those of any permutation's.
    """
    x_used, y_used = DEGREES[x_kind], DEGREES[y_kind]
    products = np.zeros((BASIS_SIZE, BASIS_SIZE, size))
    directions = _directions(n, size)[:x_used]
    if y_kind == FINE:
        position = (2 * np.arange(n) + 1 - n) / (n + 1)
        features = np.polynomial.legendre.legvander(position, y_used)
        features *= np.sqrt(2 * np.arange(BASIS_SIZE) + 1)
        products[0] = features.sum(axis=0)[:, None]
        root = np.linalg.qr(features).R[1:, 1:]
        products[1 : x_used + 1, 1:] = np.sqrt(n) * root.T @ directions[:, : len(root)]
    else:
        products[0, 0] = n
        products[1 : x_used + 1, 1 : y_used + 1] = n * directions[:, :y_used]
    return products[MOMENT_X_DEGREES, MOMENT_Y_DEGREES]


@functools.lru_cache(maxsize=2)
def _directions(n: int, size: int) -> Float[np.ndarray, "D coordinates size"]:
    """The first coordinates of random orthonormal vectors in n - 1 dimensions."""
    rng, kept, count = np.random.default_rng([_STREAM, n]), BASIS_SIZE - 1, COARSE_DEGREES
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
