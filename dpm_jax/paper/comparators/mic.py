"""The maximal information coefficient of Reshef et al. (2011), with alpha = 0.6 and C = 15.

MIC is the largest mutual information over grids of at most n^0.6 cells, each divided by the log of
its grid's shorter side. As in the published approximation, one axis is cut into rows of nearly
equal size, and dynamic programming finds the best columns; then the axes change places. Cuts
never separate equal values, and they need only be tried between clumps: runs of points that lie
in one row. Clumps are merged until there are at most C for each column allowed.

A statistic costs O(C^2 n^1.8) time and little memory. Without ties, its null distribution depends
on n alone.
"""

import numpy as np
from jaxtyping import Float, Int, Real, UInt32

from dpm_jax.paper.comparators.arrays import k_log_k
from dpm_jax.paper.comparators.compilation import compiled

#: Time sets the limit: a null needs hundreds of statistics.
MAX_ROWS = 10_000

_ALPHA = 0.6
_CLUMPS_PER_COLUMN = 15
_SEVERAL_ROWS = np.int64(-1)

# A split of n sorted points into runs: where each run starts, and then n.
Edges = Int[np.ndarray, " _edges"]


def statistics(x: Real[np.ndarray, "#P n"], y: Real[np.ndarray, "#P n"]) -> Float[np.ndarray, " P"]:
    """The MIC of each of P pairs, between 0 and 1."""
    x, y = np.broadcast_arrays(np.asarray(x, np.float64), np.asarray(y, np.float64))
    n = x.shape[1]
    max_cells = int(max(n**_ALPHA, 4))
    table = k_log_k(n)
    scores = np.empty(len(x))
    for p in range(len(x)):
        across, up = _sorted(x[p]), _sorted(y[p])
        scores[p] = max(
            _best_score(*across, *up, max_cells, table), _best_score(*up, *across, max_cells, table)
        )
    return np.minimum(scores, 1)


def _sorted(values: Float[np.ndarray, " n"]) -> tuple[Int[np.ndarray, " n"], Edges]:
    """The sorting order, and the runs of equal values."""
    order = values.argsort()
    values = values[order]
    is_edge = np.ones(len(values) + 1, bool)
    is_edge[1:-1] = values[1:] != values[:-1]
    return order, is_edge.nonzero()[0]


@compiled
def _best_score(
    x_order: Int[np.ndarray, " n"],
    x_ties: Edges,
    y_order: Int[np.ndarray, " n"],
    y_ties: Edges,
    max_cells: int,
    table: Float[np.ndarray, " n+1"],
) -> float:
    """The best score among grids whose rows split y evenly."""
    n = len(x_order)
    x_rank = np.empty(n, np.uintp)
    for rank in range(n):
        x_rank[x_order[rank]] = rank
    row_of = np.empty(n, np.uintp)  # In order of x.
    best = 0.0
    for wanted_rows in range(2, max_cells // 2 + 1):
        max_columns = max_cells // wanted_rows
        rows = _equipartition(y_ties, wanted_rows)
        n_rows = len(rows) - 1
        if n_rows == 1:
            continue
        entropy = table[n]  # Times n, like every information below.
        for row in range(n_rows):
            entropy -= table[rows[row + 1] - rows[row]]
            for rank in range(rows[row], rows[row + 1]):
                row_of[x_rank[y_order[rank]]] = row
        clumps = _clumps(x_ties, row_of)
        if len(clumps) - 1 > _CLUMPS_PER_COLUMN * max_columns:
            clumps = _equipartition(clumps, _CLUMPS_PER_COLUMN * max_columns)
        fits = _best_columns(_counts_before(clumps, row_of, n_rows), max_columns, table)
        for n_columns in range(2, max_columns + 1):
            score = (entropy + fits[n_columns - 1]) / (n * np.log(min(n_columns, n_rows)))
            best = max(best, score)
    return best


@compiled
def _equipartition(groups: Edges, n_bins: int) -> Edges:
    """Merge consecutive groups into at most ``n_bins`` bins of nearly equal size."""
    n = groups[-1]
    bins = np.zeros(n_bins + 1, np.int64)
    closed, start, target = 0, 0, n / n_bins
    for group in range(1, len(groups) - 1):
        without, with_group = groups[group] - start, groups[group + 1] - start
        if abs(with_group - target) >= abs(without - target):
            closed += 1
            bins[closed] = start = groups[group]
            target = (n - start) / (n_bins - closed)
    bins[closed + 1] = n
    return bins[: closed + 2]


@compiled
def _clumps(ties: Edges, row_of: Int[np.ndarray, " n"]) -> Edges:
    """Join the runs of equal x that lie in one same row. A run that spans rows stands alone."""
    clumps = np.empty(len(ties), np.int64)
    count, previous = 0, _SEVERAL_ROWS
    for tie in range(len(ties) - 1):
        start = ties[tie]
        row = np.int64(row_of[start])
        for point in range(start + 1, ties[tie + 1]):
            if row_of[point] != row_of[start]:
                row = _SEVERAL_ROWS
        clumps[count] = start
        count += (row != previous) | (row == _SEVERAL_ROWS)
        previous = row
    clumps[count] = ties[-1]
    return clumps[: count + 1]


@compiled
def _counts_before(
    clumps: Edges, row_of: Int[np.ndarray, " n"], n_rows: int
) -> UInt32[np.ndarray, "rows+1 edges"]:
    """The points of each row that lie before each edge; last, those of all rows together."""
    counts = np.zeros((n_rows + 1, len(clumps)), np.uint32)
    for edge in range(1, len(clumps)):
        for row in range(n_rows):
            counts[row, edge] = counts[row, edge - 1]
        for point in range(clumps[edge - 1], clumps[edge]):
            counts[row_of[point], edge] += 1
        counts[n_rows, edge] = clumps[edge]
    return counts


@compiled
def _best_columns(
    counts: UInt32[np.ndarray, "rows+1 edges"], max_columns: int, table: Float[np.ndarray, " n+1"]
) -> Float[np.ndarray, " max_columns"]:
    """The largest -n H(row | column) with at most 1, 2, ..., ``max_columns`` columns."""
    n_rows, n_edges = len(counts) - 1, counts.shape[1]
    # best[k, t] is the optimum for the points before edge t, in at most k + 1 columns.
    best = np.full((max_columns, n_edges), -np.inf)
    fit = np.empty(n_edges)  # Of one column from edge `start` to each edge from `first` on.
    stop = np.uintp(n_edges)
    for start in range(n_edges - 1):
        # The last column ends at the last edge, and of two columns the second is the last.
        first = np.uintp(n_edges - 1 if max_columns == 2 and start > 0 else start + 1)
        before = counts[n_rows, start]
        for end in range(first, stop):
            fit[end] = -table[counts[n_rows, end] - before]
        for row in range(n_rows):
            before = counts[row, start]
            for end in range(first, stop):
                fit[end] += table[counts[row, end] - before]
        if start == 0:
            for k in range(max_columns):
                for end in range(first, stop):
                    best[k, end] = fit[end]
            continue
        for k in range(1, max_columns - 1):
            so_far = best[k - 1, start]
            for end in range(first, stop):
                best[k, end] = max(best[k, end], so_far + fit[end])
        best[-1, -1] = max(best[-1, -1], best[-2, start] + fit[-1])
    return best[:, -1].copy()
