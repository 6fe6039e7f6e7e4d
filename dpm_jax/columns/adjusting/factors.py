"""A table's broad principal components, and how many of them it can bear.

Components are sums of the columns themselves. Removing k of them from p independent columns of n
rows therefore ties those together: to first order in k / p, by the Marchenko-Pastur law, the
variance of a chance correlation grows by the share k (n - 2p) / p^2.
"""

import numpy as np
import scipy.linalg
from jaxtyping import Float, Int
from scipy.special import ndtri

from dpm_jax.columns.adjusting.adjustment import Adjustment
from dpm_jax.columns.adjusting.ranking import places
from dpm_jax.columns.ranks import MISSING

#: The most that the variance may grow, which takes Pearson's level from 0.05 to 0.06.
_MOST_GROWTH = 0.1
#: The columns needed for each factor, for the first order to hold.
_COLUMNS_EACH = 10
#: A component is broad if removing it lowers the median correlation by so many standard errors.
_LEAST_FALL = 0.015
#: The most columns whose pairs decide that.
_MOST_JUDGED = 1024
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
    kept = []
    for part in np.array_split(levels, 1 + levels.size // _CELLS_AT_ONCE):
        scores = ndtri(places(np.where(part == MISSING, np.nan, part)))
        scores = adjustment.groups.outside(adjustment.shared, scores)
        lengths = np.linalg.norm(scores, axis=1)
        kept.append(scores[lengths > 1e-6] / lengths[lengths > 1e-6, None])
    return np.concatenate(kept)


def components(columns: Float[np.ndarray, "p n"], most: int) -> Float[np.ndarray, "n count"]:
    """The leading principal components, up to the first that is not broad.

    Removing a broad one makes the typical pair less correlated. Removing one that mixes separate
    modules makes it more so, and one that is a small module's own changes next to nothing.
    """
    wide = len(columns) >= (n := columns.shape[1])
    gram = columns.T @ columns if wide else columns @ columns.T
    vectors = scipy.linalg.eigh(gram, subset_by_index=(len(gram) - most, len(gram) - 1))[1][:, ::-1]
    vectors = np.linalg.qr(vectors if wide else columns.T @ vectors).Q
    sample = columns[abs(columns @ vectors[:, 0]).argsort()[:: 1 + len(columns) // _MOST_JUDGED]]
    products, typical = sample @ sample.T, _typical_link(sample @ sample.T, n - 1)
    for count, loadings in enumerate(vectors.T @ sample.T):
        products -= np.outer(loadings, loadings)
        before, typical = typical, _typical_link(products, n - 2 - count)
        if typical > before - _LEAST_FALL:
            return vectors[:, :count]
    return vectors


def _typical_link(products: Float[np.ndarray, "p p"], freedom: int) -> float:
    """The median size of the correlations, in standard errors. By chance it is 0.67."""
    lengths = np.sqrt(products.diagonal().clip(1e-12))
    sizes = abs(products / np.outer(lengths, lengths))[np.triu_indices(len(products), 1)]
    return float(np.median(sizes) * freedom**0.5)
