r"""From a column's raw features to those whose moments have the ordinary null.

Features are centred in each stratum, freed of what they still follow, and made
orthonormal. Two independent ones, which span f and g degrees of freedom and whose variances over
the rows are v and w, of mean 1, then have a product of variance at most

.. math::
    \overline{v w} \min(f, g) / (f g) \le (\overline{v^2} / f)^{1/2} (\overline{w^2} / g)^{1/2}

by the Cauchy-Schwarz inequality, with equality if both columns follow the covariates alike. The
bound is a product. So each column can be scaled once, by the fourth root of its *effective rows*
:math:`f / \overline{v^2}` over n - 1, and all its pairs get the variance of a plain permutation.
"""

import numpy as np
from jaxtyping import Float

from dpm_jax.columns.adjusting.adjustment import Adjustment
from dpm_jax.columns.adjusting.smoother import n_observed, zero_in_gaps

Features = Float[np.ndarray, "p D n"]
EachDegree = Float[np.ndarray, "p D"]

#: Added to a Gram matrix of unit diagonal, so that a feature with nothing new in it stays small.
_RIDGE = 1e-6
#: The degrees that are fitted one by one: mean, spread, skew and tails.
FITTED_DEGREES = 4
#: A feature with much less variance than this, out of 1, rests on a few rows and is not fitted.
RARE = 0.1


def residuals(adjustment: Adjustment, features: Features) -> tuple[Features, EachDegree]:
    """Features less what they follow, zero in their gaps; and the degrees of freedom they lost."""
    smoother, shared, rest = adjustment.smoother, adjustment.shared, features.copy()
    lost = np.full(features.shape[:2], float(len(shared)))
    for degree, feature in enumerate(features.swapaxes(0, 1)[:FITTED_DEGREES]):
        weights = smoother.weigh(feature, RARE)[0]
        rest[:, degree] = smoother.damped(feature, weights)
        lost[:, degree] = smoother.lost(weights).clip(len(shared))
    rest = adjustment.groups.centred(rest.reshape(-1, features.shape[2]))
    # With gaps the basis is not quite orthonormal, and each turn removes most of what is left.
    for _ in range(3 if np.isnan(rest).any() else 1):
        rest = adjustment.groups.centred(rest - zero_in_gaps(rest) @ shared.T @ shared)
    return zero_in_gaps(rest).reshape(features.shape), lost


def project(
    adjustment: Adjustment,
    features: Features,
    lost: Float[np.ndarray, "p #D"],
    uneven: EachDegree | None = None,
) -> Features:
    """The adjusted form of raw features, which are NaN in their gaps.

    Args:
        lost: the degrees of freedom that earlier fits took.
        uneven: the features' ``unevenness``; by default, that of the result.
    """
    n = n_observed(features[:, 0])[:, :, None]
    free = (adjustment.groups.counts(features[:, 0]) - 1).clip(0).sum(axis=1, keepdims=True)
    rest, taken = residuals(adjustment, features)
    gram = rest @ rest.swapaxes(1, 2)
    gram += _RIDGE * (gram[:, :1, :1] + _RIDGE) * np.eye(features.shape[1])
    white = np.sqrt(n) * np.linalg.inv(np.linalg.cholesky(gram)) @ rest
    left = np.maximum(free - np.maximum(taken, lost), 1)
    effective = left / (unevenness(adjustment, white) if uneven is None else uneven)
    return (effective[:, :, None] / (n - 1)) ** 0.25 * white


def unevenness(adjustment: Adjustment, features: Features) -> EachDegree:
    """The mean square over the rows of each feature's variance, taken to have mean 1.

    Between strata it comes from the products of two different rows' squares, so that a small
    stratum whose counts are all zero by chance does not count as one without variance. Along the
    shared directions it is the sum of the squares' squared coefficients, less that of chance.
    """
    groups, functions = adjustment.groups, adjustment.shared
    squares, sizes = zero_in_gaps(features).reshape(-1, features.shape[2]) ** 2, groups.sizes
    squares /= squares.mean(axis=1, keepdims=True) + 1e-12
    sums, fourths = groups.sums(squares), groups.sums(squares**2)
    total = sums @ (1 - 1 / sizes)
    between = (sums**2 - fourths) @ (1 / sizes) * (sizes - 1).sum() / (total**2 + 1e-12)
    chance = len(functions) * (fourths.sum(axis=1) / sizes.sum() - 1)
    along = (((squares @ functions.T) ** 2).sum(axis=1) - chance) / sizes.sum()
    return (np.maximum(between, 1) + np.maximum(along, 0)).reshape(features.shape[:2])
