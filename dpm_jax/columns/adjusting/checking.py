r"""Whether adjusted columns still follow the covariates.

If they do, rows with like covariates have like features. Moran's statistic over nearest neighbours,

.. math::
    z = \sum_{i \ne j} w_{ij} f_i f_j \Big/ \Big(2 \sum_{i \ne j} w_{ij}^2 f_i^2 f_j^2\Big)^{1/2},

needs no model, so it sees what the fits cannot. Projecting off a function b lowers the mean of
its numerator by the same form in b (Cliff and Ord, 1972), which is added back. What the other fits
take is not, which is cautious.
"""

import numpy as np
import scipy.sparse
from jaxtyping import Bool, Float, Int
from scipy.special import ndtr

from dpm_jax.columns.adjusting.adjustment import Adjustment
from dpm_jax.columns.adjusting.projection import Features
from dpm_jax.columns.adjusting.smoother import Strata

#: Few neighbours see a fine pattern, and more a faint one.
_NEIGHBOURS = 3, 12
#: In more dimensions no rows are near, and the search for them is no longer about linear.
_MOST_JOINT = 8
#: The false discovery rate among the columns that are named.
_RATE = 0.05


class Neighbours:
    """Weights that fall to zero at the last neighbour, so that ties in distance decide nothing.

    Rows at one point are taken together, and have the weight 1 with each other.
    """

    def __init__(self, points: Float[np.ndarray, "n q"], neighbours: int) -> None:
        points, codes = np.unique(points, axis=0, return_inverse=True)
        self._points, count = Strata(codes.ravel()), len(points)
        # A point with many rows is a neighbourhood by itself.
        reach = min(max(neighbours * count // len(codes), 1) + 1, count)
        distances, others = scipy.spatial.KDTree(points).query(points, list(range(1, reach + 1)))
        weights = 1 - (distances / np.maximum(distances[:, -1:], 1e-12)) ** 2
        own = np.arange(count).repeat(reach)
        one_way = scipy.sparse.csr_array((weights.ravel(), (own, others.ravel())), (count, count))
        self._weights = (one_way + one_way.T) / 2
        self._squared_weights = self._weights.power(2)

    def form(self, values: Float[np.ndarray, "n p"]) -> Float[np.ndarray, " p"]:
        """The numerator of Moran's z. The rows come first, as sparse products want them."""
        return self._form(values, self._weights)

    def deviation(self, values: Float[np.ndarray, "n p"]) -> Float[np.ndarray, " p"]:
        """Its denominator."""
        return np.sqrt(2 * self._form(values**2, self._squared_weights).clip(1e-6))

    def _form(
        self, values: Float[np.ndarray, "n p"], weights: scipy.sparse.csr_array
    ) -> Float[np.ndarray, " p"]:
        sums = self._points.members @ values
        return np.einsum("np,np->p", sums, weights @ sums) - np.einsum("np,np->p", values, values)


def neighbourhoods(adjustment: Adjustment) -> list[Neighbours]:
    """Neighbours in each numeric covariate, in all together, and in those within strata."""
    ranks, q = scipy.stats.rankdata(adjustment.smooth, axis=0), adjustment.smooth.shape[1]
    spaces = [ranks[:, [j]] for j in range(q)]
    if 1 < q <= _MOST_JOINT:
        spaces.append(ranks)
    large_strata = adjustment.strata.any() and adjustment.groups.sizes.min() > _NEIGHBOURS[1]
    if 0 < q <= _MOST_JOINT and large_strata:
        spaces.append(np.c_[ranks, adjustment.strata * 2 * q * len(ranks)])
    return [Neighbours(space, count) for space in spaces for count in _NEIGHBOURS]


def misfit(
    spaces: list[Neighbours],
    features: Features,
    functions: Float[np.ndarray, "K n"],
    removed: Bool[np.ndarray, "p K"],
) -> Float[np.ndarray, " p"]:
    """Each column's p-value, by Bonferroni's bound over its mean and spread, in every space.

    Its ``features`` lack the ``functions`` that were ``removed``. Both are zero in its gaps.
    """
    low = features[:, :2].reshape(-1, features.shape[2])
    removed = removed.repeat(len(low) // len(features), axis=0)
    variance = (low**2).sum(axis=1) / (low != 0).sum(axis=1).clip(1)
    highest = np.full(len(low), -np.inf)
    low, basis = low.T.copy(), functions.T.copy()
    for space in spaces:
        lowered = variance * (removed @ space.form(basis))
        highest = np.maximum(highest, (space.form(low) + lowered) / space.deviation(low))
    pvalues = 2 * len(spaces) * ndtr(-highest.reshape(len(features), -1).max(axis=1))
    return np.minimum(pvalues, 1) if spaces else np.ones(len(features))


def still_following(pvalues: Float[np.ndarray, " p"]) -> Int[np.ndarray, " named"]:
    """The columns to name in a warning, the clearest first."""
    named: Bool[np.ndarray, " p"] = scipy.stats.false_discovery_control(pvalues) <= _RATE
    return np.flatnonzero(named)[pvalues[named].argsort(kind="stable")]
