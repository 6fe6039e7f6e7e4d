"""A report's heat map: the variables of the strongest pairs, with like ones side by side."""

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from scipy.cluster.hierarchy import leaves_list, linkage
from scipy.spatial.distance import pdist

#: The most variables on an axis, at which their names are still legible.
_MOST_VARIABLES = 50


def rows_within(ends: Int[np.ndarray, "P 2"], count: int, across: bool) -> Int[np.ndarray, " M"]:
    """The pairs among the leading variables of the first ``count`` pairs."""
    sides = ends[:count].T if across else 2 * [ends[:count].ravel()]
    x, y = (pd.unique(side)[:_MOST_VARIABLES] for side in sides)
    inside = np.flatnonzero(np.isin(ends[:, 0], x) & np.isin(ends[:, 1], y))
    return inside[~pd.DataFrame(ends[inside]).duplicated().to_numpy()]


def clustered(
    ends: Int[np.ndarray, "P 2"], strengths: Float[np.ndarray, " P"], across: bool
) -> dict[str, list[int]]:
    """The variables of the rows and of the columns, from the pairs among them."""
    x, y = ends.T
    if not across:  # each pair goes on both sides of the diagonal
        x, y, strengths = np.r_[x, y], np.r_[y, x], np.r_[strengths, strengths]
    (rows, i), (columns, j) = (np.unique(side, return_inverse=True) for side in (x, y))
    profiles = np.zeros((len(rows), len(columns)))
    profiles[i, j] = np.nan_to_num(strengths)
    if not across:
        np.fill_diagonal(profiles, 1)
    return {
        "rows": rows[_order(profiles)].tolist(),
        "columns": columns[_order(profiles.T)].tolist(),
    }


def _order(profiles: Float[np.ndarray, "A B"]) -> Int[np.ndarray, " A"]:
    if len(profiles) < 3:
        return np.arange(len(profiles))
    return leaves_list(linkage(pdist(profiles), "average", optimal_ordering=True))
