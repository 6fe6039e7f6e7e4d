"""The ranks of a column's values, and how heavily they are tied.

A column's *levels* are zero-based ranks on which equal values are equal, with no number skipped.
"""

from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped
from scipy.special import ndtri

#: The rank of a missing value.
MISSING = -1
#: The fewest complete rows that any method tests.
MIN_ROWS = 5
#: The most columns that one variable, such as a set, may have. Every pair of those is tested.
MOST_MEMBERS = 2_000
#: A column is heavily tied if two of its rows are equal with more than this chance, as with 33
#: equal levels or a sixth of zeros. A fit of its mean and spread then leaves its ties in place.
_HEAVILY_TIED = 0.03
#: A column is fine if its ties hold at most this share of the variance of its ranks: one level
#: with 8% of the rows, or 45 equal levels. Up to there the untied null still holds.
FINE_TIES = 5e-4


def levels_of(
    values: Shaped[np.ndarray, " n"], observed: Bool[np.ndarray, " n"]
) -> Int[np.ndarray, " n"]:
    """A column's levels, ranked exactly in its own dtype, with ``MISSING`` in the gaps."""
    levels, rows = np.full(len(values), MISSING, np.int32), observed.nonzero()[0]
    rows = rows[values[rows].argsort()]
    in_order, levels[rows[:1]] = values[rows], 0
    levels[rows[1:]] = (in_order[1:] != in_order[:-1]).cumsum()
    return levels


def level_sizes(levels: Int[np.ndarray, " n"]) -> Int[np.ndarray, " levels"]:
    """The number of rows at each level of a column."""
    return np.bincount(levels - MISSING)[1:]


def tied_share(sizes: Any, n: Any) -> Any:
    """The share of the ranks' variance that lies within levels of sizes t: sum(t^3 - t) / n^3."""
    return (sizes * (sizes**2 - 1)).sum(axis=-1) / n**3


def tied_shares(levels: Int[np.ndarray, "p n"]) -> Float[np.ndarray, " p"]:
    """Each column's ``tied_share``, or NaN if it does not vary."""
    shares = np.zeros(len(levels))
    for j in np.flatnonzero(have_ties(levels)):
        shares[j] = tied_share(sizes := level_sizes(levels[j]).astype(float), sizes.sum())
    return np.where(levels.max(axis=1, initial=0) > 0, shares, np.nan)


def have_ties(levels: Int[np.ndarray, "p n"]) -> Bool[np.ndarray, " p"]:
    """Whether any two rows of each column are equal."""
    return levels.max(axis=1, initial=MISSING) + 1 < np.count_nonzero(levels != MISSING, axis=1)


def heavily_tied(levels: Int[np.ndarray, "p n"]) -> Bool[np.ndarray, " p"]:
    """The columns that vary, and whose levels of sizes t have sum t(t - 1) > 0.03 n(n - 1)."""
    each = ((sizes, int(sizes.sum())) for sizes in map(level_sizes, levels))
    return np.array([len(t) > 1 and t @ (t - 1) > _HEAVILY_TIED * n * (n - 1) for t, n in each])


def scores_of(ranks: Int[np.ndarray, "*columns n"]) -> Float[np.ndarray, "*columns n"]:
    """Phi^-1(rank / (n + 1)) for zero-based ranks along the last axis; NaN where missing."""
    used = ranks != MISSING
    if used.all():
        return ndtri(np.arange(1, ranks.shape[-1] + 1) / (ranks.shape[-1] + 1)).take(ranks)
    return np.where(used, ndtri((ranks + 1) / (used.sum(axis=-1, keepdims=True) + 1)), np.nan)


def mid_scores(levels: Int[np.ndarray, "p n"]) -> Float[np.ndarray, "p n"]:
    """The normal scores of each column's mid-ranks, with NaN in the gaps."""
    scores = np.empty(levels.shape)
    for j, column in enumerate(levels):
        sizes = level_sizes(column)
        of_levels = ndtri((sizes.cumsum() - sizes / 2) / max(sizes.sum(), 1))
        scores[j] = np.append(of_levels, np.nan)[column]
    return scores
