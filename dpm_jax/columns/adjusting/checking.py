r"""Whether adjusted columns still follow the covariates.

If they do, rows with like covariates have like features. The rows are cut into small cells by
their covariates' ranks. Moran's statistic over the pairs of rows that share a cell,

.. math::
    z = \sum_{i \ne j} f_i f_j \Big/ \Big(2 \sum_{i \ne j} f_i^2 f_j^2\Big)^{1/2},

needs no model, so it sees what the fits cannot. Fitting lowers its mean, which is cautious.
"""

from itertools import product

import numpy as np
import scipy
from jaxtyping import Float, Int

from dpm_jax.columns.adjusting.adjustment import Adjustment
from dpm_jax.columns.adjusting.ranking import mid_ranks
from dpm_jax.columns.adjusting.smoother import Rows, Strata

#: The rows in a cell. Few see a fine pattern, and more a faint one.
_CELL_SIZES = 4, 16
#: The false discovery rate among the columns that are named.
_RATE = 0.05


def grids(adjustment: Adjustment) -> list[Strata]:
    """Cells in each numeric covariate, in all together, and in those within the strata."""
    (n, q), cells = adjustment.smooth.shape, []
    centred = (2 * mid_ranks(adjustment.smooth.T) - n - 1) / n
    spaces = [(axis[None], 0) for axis in centred] + [(centred, 0)] * (q > 1)
    spaces += [(centred, 1)] * (q > 0 and len(adjustment.groups.sizes) > 1)
    for (axes, stratified), size in product(spaces, _CELL_SIZES):
        strata = adjustment.strata * stratified
        each_side = max(round((n / size / (strata.max() + 1)) ** (1 / len(axes)) / 2), 1)
        keys = np.r_[np.sign(axes) * np.ceil(abs(axes) * each_side), strata[None]]
        cells.append(Strata(np.unique(keys, axis=1, return_inverse=True)[1].ravel()))
    return cells


def misfit(grids: list[Strata], features: Float[np.ndarray, "p D n"]) -> Float[np.ndarray, " p"]:
    """Each column's p-value, by Bonferroni's bound over its mean and spread, in every grid."""
    least = np.ones(len(features))
    for cells, feature in product(grids, features.swapaxes(0, 1)[:2]):
        z = _over_pairs(cells, feature) / np.sqrt(2 * _over_pairs(cells, feature**2).clip(1e-6))
        least = np.minimum(least, 2 * len(grids) * scipy.special.ndtr(-z))
    return least


def still_following(pvalues: Float[np.ndarray, " p"]) -> Int[np.ndarray, " named"]:
    """The columns to name in a warning, the clearest first."""
    named = np.flatnonzero(scipy.stats.false_discovery_control(pvalues) <= _RATE)
    return named[pvalues[named].argsort(kind="stable")]


def _over_pairs(cells: Strata, values: Rows) -> Float[np.ndarray, " p"]:
    """The sum of the products of every two different rows in a cell."""
    return (cells.sums(values) ** 2).sum(axis=1) - (values**2).sum(axis=1)
