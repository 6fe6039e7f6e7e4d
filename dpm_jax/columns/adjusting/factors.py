"""A table's principal components, and how many of them it can bear.

Components are sums of the columns themselves. Removing k of them from p independent columns of n
rows therefore ties those together: to first order in k / p, by the Marchenko-Pastur law, the
variance of a chance correlation grows by the share k (n - 2p) / p^2.
"""

import numpy as np
import scipy.linalg
from jaxtyping import Float, Int
from scipy.special import ndtri

from dpm_jax.columns.adjusting.adjustment import Adjustment
from dpm_jax.columns.ranks import level_sizes
from dpm_jax.runtime.programs import slices

#: The most that the variance may grow, which takes Pearson's level from 0.05 to 0.06.
_MOST_GROWTH = 0.1
#: The columns needed for each factor, for the first order to hold.
_COLUMNS_EACH = 10
_CELLS_AT_ONCE = 2**22


def most_factors(n_rows: int, n_columns: int) -> int:
    """The most components whose removal leaves independent columns all but independent."""
    by_rows = _MOST_GROWTH * n_columns**2 / max(n_rows - 2 * n_columns, 1)
    return int(min(by_rows, n_columns / _COLUMNS_EACH))


def leftovers(levels: Int[np.ndarray, "p n"], adjustment: Adjustment) -> Float[np.ndarray, "v n"]:
    """The columns' normal scores less the covariates' effect, at unit length, if any is left.

    Tied values share a score, and a missing one takes the mean. They are doubles, because in
    single precision the order of the rows would move the components enough to swap ranks.
    """
    kept, count = np.empty(levels.shape), 0
    basis, step = adjustment.bands.up_to(4).T, max(1, _CELLS_AT_ONCE // levels.shape[1])
    for part in slices(len(levels), step):
        scores = adjustment.groups.centred(np.stack([*map(_scores, levels[part])]))
        scores -= scores @ basis @ basis.T
        lengths = np.linalg.norm(scores, axis=1)
        varying = scores[lengths > 1e-6] / lengths[lengths > 1e-6, None]
        kept[count : count + len(varying)] = varying
        count += len(varying)
    return kept[:count]


def components(columns: Float[np.ndarray, "p n"], count: int) -> Float[np.ndarray, "n count"]:
    """The leading principal components, from the smaller of the two Gram matrices."""
    wide = len(columns) >= columns.shape[1]
    gram = columns.T @ columns if wide else columns @ columns.T
    vectors = scipy.linalg.eigh(gram, subset_by_index=(len(gram) - count, len(gram) - 1))[1]
    return vectors if wide else columns.T @ vectors


def _scores(levels: Int[np.ndarray, " n"]) -> Float[np.ndarray, " n"]:
    counts = level_sizes(levels)
    scores = ndtri((counts.cumsum() - (counts - 1) / 2) / (counts.sum() + 1))
    return np.append(scores - scores @ counts / max(counts.sum(), 1), 0)[levels]
