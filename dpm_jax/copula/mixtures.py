"""Gaussian mixtures in the plane: draws from the joint prior, and their copula densities.

Every draw comes from a ``numpy.random.RandomState``, whose streams NumPy never changes.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import ndtr, ndtri, softmax

from dpm_jax.kernels.prior import Prior, share_grid

#: The least share of independence in every copula, which keeps its log density bounded.
FLOOR = 0.002

_CDF_POINTS = 128


class PlanarMixtures(NamedTuple):
    """M mixtures of K Gaussians with diagonal covariances.

    The copula of each is mixed with independence, and keeps ``dependent_share`` of the mass.
    """

    weights: Float[np.ndarray, "M K"]
    means: Float[np.ndarray, "M 2 K"]
    sds: Float[np.ndarray, "M 2 K"]
    dependent_share: Float[np.ndarray, " M"]

    def take(self, rows: Int[np.ndarray, " kept"] | slice) -> "PlanarMixtures":
        return PlanarMixtures(*(field[rows] for field in self))


def draw_from_prior(rng: np.random.RandomState, size: int, prior: Prior) -> PlanarMixtures:
    """Draw from the joint prior, up to the scale of each axis, which a copula ignores."""
    shape, rate = prior.concentration
    concentration = np.maximum(rng.gamma(shape, 1 / rate, (size, 1)), 1e-12)
    log_left = -rng.exponential(size=(size, prior.n_components - 1)) / concentration
    remaining = np.exp(np.cumsum(log_left, axis=1))
    weights = -np.diff(remaining, prepend=1, append=0)

    # The correlation of an IW(nu + 1, nu I) matrix is a Beta(nu / 2, nu / 2) on (-1, 1).
    correlation = 2 * rng.beta(prior.scale_df / 2, prior.scale_df / 2, (size, 1)) - 1
    first, second = rng.standard_normal((2, *weights.shape))
    means = np.stack([first, correlation * first + np.sqrt(1 - correlation**2) * second], axis=1)

    values, log_probabilities = share_grid(prior)
    within = rng.choice(values, (size, 1, 1), p=np.exp(log_probabilities))
    sds = np.broadcast_to(np.sqrt(within), means.shape)
    return PlanarMixtures(weights, np.sqrt(1 - within) * means, sds, np.ones(size))


def log_copula_density(
    mixtures: PlanarMixtures, levels: Float[np.ndarray, " Q"]
) -> Float[np.ndarray, "M Q Q"]:
    r"""Each copula's log density at all pairs of ``levels``, which lie in (0, 1).

    With :math:`a_k(u)` and :math:`b_k(v)` the probabilities of component k given that x is
    at its u quantile and given that y is at its v quantile,
    :math:`c(u, v) = \sum_k a_k(u) b_k(v) / w_k`.
    """
    weights = np.maximum(mixtures.weights, 1e-30)[:, None, None, :]
    means, sds = mixtures.means[:, :, None, :], mixtures.sds[:, :, None, :]
    standardized = (_quantiles(mixtures, levels)[..., None] - means) / sds
    given = softmax(np.log(weights / sds) - standardized**2 / 2, axis=-1) / np.sqrt(weights)
    density = given[:, 0] @ given[:, 1].mT
    share = np.minimum(mixtures.dependent_share, 1 - FLOOR)[:, None, None]
    return np.log1p(share * (density - 1))


def _quantiles(
    mixtures: PlanarMixtures, levels: Float[np.ndarray, " Q"]
) -> Float[np.ndarray, "M 2 Q"]:
    """Invert the marginal distribution functions, which are near linear on the probit scale."""
    weights, means, sds, _ = mixtures
    low, high = (means - 4 * sds).min(axis=-1), (means + 4 * sds).max(axis=-1)
    points = np.linspace(low, high, _CDF_POINTS, axis=-1)
    below = ndtr((points[..., None] - means[:, :, None]) / sds[:, :, None])
    probits = ndtri(np.einsum("majk,mk->maj", below, weights).clip(1e-15, 1 - 1e-15))
    wanted = ndtri(levels)
    quantiles = np.empty((*low.shape, len(levels)))
    for margin in np.ndindex(low.shape):
        quantiles[margin] = np.interp(wanted, probits[margin], points[margin])
    return quantiles
