r"""From a column's raw features to those whose moments have the ordinary null.

Features are centred in each stratum, projected off the bands that they follow, and made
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

Features = Float[np.ndarray, "p D n"]
EachDegree = Float[np.ndarray, "p D"]

#: Added to a Gram matrix of unit diagonal, so that a feature with nothing new in it stays small.
_RIDGE = 1e-6
#: The finest band along which a variance is followed. Finer ones would add mostly noise.
_COARSE = 4


def centred(adjustment: Adjustment, features: Features) -> Features:
    """The features less their strata's means."""
    return adjustment.groups.centred(features.reshape(-1, features.shape[2])).reshape(
        features.shape
    )


def project(
    adjustment: Adjustment,
    features: Features,
    lost: Float[np.ndarray, "p #D"],
    uneven: EachDegree | None = None,
) -> tuple[Features, Float[np.ndarray, "p D K"]]:
    """The adjusted form of ``centred`` features, and the coefficients that were removed.

    Args:
        lost: the degrees of freedom that earlier fits took, mostly within the bands.
        uneven: the features' ``unevenness``; by default, that of the result.
    """
    functions, (_, degrees, n) = adjustment.bands.functions, features.shape
    free, coefficients = n - len(adjustment.groups.sizes), _times(features, functions.T)
    squares = np.einsum("pdn,pdn->pd", features, features) + _RIDGE
    needed = adjustment.bands.needed(coefficients * np.sqrt(free / squares)[:, :, None])
    coefficients *= needed[:, None]
    rest = features - _times(coefficients, functions) if len(functions) else features
    gram = rest @ rest.swapaxes(1, 2) + _RIDGE * squares[:, :1, None] * np.eye(degrees)
    white = np.sqrt(n) * np.linalg.inv(np.linalg.cholesky(gram)) @ rest
    left = np.maximum(free - np.maximum(needed.sum(axis=1, keepdims=True), lost), 1)
    effective = left / (unevenness(adjustment, white) if uneven is None else uneven)
    return (effective[:, :, None] / (n - 1)) ** 0.25 * white, coefficients


def unevenness(adjustment: Adjustment, features: Features) -> EachDegree:
    """The mean square over the rows of each feature's variance, taken to have mean 1.

    Between strata it comes from the products of two different rows' squares, so that a small
    stratum whose counts are all zero by chance does not count as one without variance. Along the
    coarse bands it is the sum of the squares' squared coefficients, less what chance would give.
    """
    groups, functions = adjustment.groups, adjustment.bands.up_to(_COARSE)
    squares, sizes = features.reshape(-1, features.shape[2]) ** 2, groups.sizes
    squares /= squares.mean(axis=1, keepdims=True) + 1e-12
    sums, fourths = groups.sums(squares), groups.sums(squares**2)
    total = sums @ (1 - 1 / sizes)
    between = (sums**2 - fourths) @ (1 / sizes) * (sizes - 1).sum() / (total**2 + 1e-12)
    chance = len(functions) * (fourths.sum(axis=1) / sizes.sum() - 1)
    along = (((squares @ functions.T) ** 2).sum(axis=1) - chance) / sizes.sum()
    return (np.maximum(between, 1) + np.maximum(along, 0)).reshape(features.shape[:2])


def _times(stack: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """``stack @ matrix`` as one product, which is several times faster than many."""
    count, degrees, size = stack.shape
    return (stack.reshape(count * degrees, size) @ matrix).reshape(count, degrees, -1)
