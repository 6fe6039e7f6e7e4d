"""The statistic of Heller, Heller and Gorfine (2013), for scalars or groups.

Each ordered pair of points (i, j) draws a ball around i that reaches j, once in x and once in y.
The other n - 2 points fall in a 2 x 2 table, by whether they lie in each closed ball. The
statistic adds G = sum O log(O / E) over all n (n - 1) tables.

G is a signed sum of k log k over the cells and the margins. A permutation only reorders the
margins, so their part is computed once, and one count fixes the four cells: the points in both
balls. For each i we visit the neighbours outwards in x, mark their places in y in a bitset, and
count the marks up to j's. Sorting costs O(n^2 log n), once; a permutation then costs one mark
and one count per table. The memory is 8 n^2 bytes.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, UInt16, UInt32, UInt64
from numba import types
from numba.extending import intrinsic

from dpm_jax.comparators.arrays import (
    Permuted,
    as_permutations,
    common_rows,
    k_log_k,
    unit_scaled,
)
from dpm_jax.comparators.compilation import compiled
from dpm_jax.comparators.distances import distances

#: The neighbour tables of this many rows take 0.8 GB.
MAX_ROWS = 10_000

_SORTED_AT_ONCE = 2**18


class _Neighbours(NamedTuple):
    """Each point's other points, nearest first."""

    order: UInt16[np.ndarray, "n n-1"]
    #: The last place that is no farther: also how many of the n - 2 others the ball holds.
    reach: UInt16[np.ndarray, "n n-1"]


def permuted(x: Float[np.ndarray, "n Dx"], y: Float[np.ndarray, "n Dy"]) -> Permuted:
    """The sum of likelihood-ratio scores, as a function of permutations of ``y``'s rows."""
    n = common_rows(x, y)
    near_x, near_y = _neighbours(x), _neighbours(y)
    table = k_log_k(n - 2)
    margins = _margin_terms(near_x.reach, table) + _margin_terms(near_y.reach, table)
    fixed = n * (n - 1) * table[-1] - margins
    by_point = _index_by_point(*near_y)

    def statistics(permutations: np.ndarray) -> Float[np.ndarray, " P"]:
        cells = _cell_terms(*near_x, by_point, as_permutations(permutations, n), table)
        return np.maximum(cells + fixed, 0)

    return statistics


def chi_square(x: Float[np.ndarray, "n Dx"], y: Float[np.ndarray, "n Dy"]) -> float:
    """The sum of Pearson's chi-square over the same tables. An empty margin adds nothing."""
    n = common_rows(x, y)
    near_x, by_point = _neighbours(x), _index_by_point(*_neighbours(y))
    identity = np.arange(n, dtype=np.uint32)
    in_y, in_both = np.empty((2, n - 1), np.uint16)
    total, others = 0.0, n - 2.0
    for order, reach, places in zip(*near_x, by_point, strict=True):
        _count_in_balls(order, reach, places, identity, _new_marks(n), in_y, in_both)
        row, column, both = (count.astype(float) for count in (reach, in_y, in_both))
        spread = row * (others - row) * column * (others - column)
        total += others * np.sum((others * both - row * column) ** 2 / np.maximum(spread, 1))
    return float(total)


def _neighbours(points: Float[np.ndarray, "n D"]) -> _Neighbours:
    n = len(points)
    if n > np.iinfo(np.uint16).max:
        raise ValueError(f"HHG cannot index {n} rows")
    points, _ = unit_scaled(points)
    order, reach = np.empty((2, n, n - 1), np.uint16)
    step = _SORTED_AT_ONCE // n
    for start in range(0, n, step):
        rows = slice(start, start + step)
        apart = distances(points[rows], points)
        np.fill_diagonal(apart[:, rows], -1)  # A point sorts before its duplicates.
        order[rows] = np.argsort(apart, axis=1)[:, 1:]
        _find_reach(apart, order[rows], reach[rows])
    return _Neighbours(order, reach)


@compiled
def _find_reach(
    apart: Float[np.ndarray, "m n"],
    order: UInt16[np.ndarray, "m n-1"],
    reach: UInt16[np.ndarray, "m n-1"],
) -> None:
    for i in range(len(order)):
        last, radius = 0, np.inf
        for place in range(order.shape[1] - 1, -1, -1):
            distance = apart[i, order[i, place]]
            last = place if distance < radius else last
            reach[i, place], radius = last, distance


@compiled
def _index_by_point(
    order: UInt16[np.ndarray, "n n-1"], reach: UInt16[np.ndarray, "n n-1"]
) -> UInt32[np.ndarray, "n n"]:
    """For each i and j, j's place among i's neighbours in 16 bits, and its reach above them."""
    n = len(order)
    by_point = np.zeros((n, n), np.uint32)
    for i in range(n):
        for place in range(n - 1):
            by_point[i, order[i, place]] = place | np.int64(reach[i, place]) << 16
    return by_point


@compiled
def _margin_terms(reach: UInt16[np.ndarray, "n n-1"], table: Float[np.ndarray, " n-1"]) -> float:
    """The sum of k log k over one variable's margins, in all tables."""
    times = np.zeros(len(table), np.int64)
    for inside in reach.ravel():
        times[inside] += 1
    total = 0.0
    for inside in range(len(table)):
        total += times[inside] * (table[inside] + table[-1 - inside])
    return total


@compiled
def _cell_terms(
    order: UInt16[np.ndarray, "n n-1"],
    reach: UInt16[np.ndarray, "n n-1"],
    by_point: UInt32[np.ndarray, "n n"],
    permutations: UInt32[np.ndarray, "P n"],
    table: Float[np.ndarray, " n-1"],
) -> Float[np.ndarray, " P"]:
    """The sum of k log k over the cells of all tables."""
    n = len(order)
    others = np.uintp(n - 2)
    marks = _new_marks(n)
    in_y, in_both = np.empty(n - 1, np.uint16), np.empty(n - 1, np.uint16)
    totals = np.zeros(len(permutations))
    for p in range(len(permutations)):
        permutation = permutations[p]
        for i in range(n):
            places = by_point[permutation[i]]
            _count_in_balls(order[i], reach[i], places, permutation, marks, in_y, in_both)
            subtotal = 0.0
            for j in range(n - 1):
                row, column, both = reach[i, j], in_y[j], in_both[j]
                subtotal += (table[both] + table[row - both]) + (
                    table[column - both] + table[others - row - column + both]
                )
            totals[p] += subtotal
    return totals


@compiled
def _new_marks(n: int) -> UInt64[np.ndarray, "3 words"]:
    return np.empty((3, n // 64 + 1), np.uint64)


@intrinsic
def _popcount(typing_context: Any, word: Any) -> Any:
    return types.int64(types.uint64), lambda context, builder, signature, args: builder.ctpop(*args)


# A block's counter holds seven 9-bit fields: the marks before each of its words but the first.
_ONE_MORE = np.array([sum(1 << 9 * f for f in range(7 - word)) for word in range(8)], np.uint64)
_UP_TO = np.array([(2 << bit) - 1 for bit in range(64)], np.uint64)


@compiled
def _count_in_balls(
    order: UInt16[np.ndarray, " n-1"],
    reach: UInt16[np.ndarray, " n-1"],
    places: UInt32[np.ndarray, " n"],
    permutation: UInt32[np.ndarray, " n"],
    marks: UInt64[np.ndarray, "3 words"],
    in_y: UInt16[np.ndarray, " n-1"],
    in_both: UInt16[np.ndarray, " n-1"],
) -> None:
    """Around one point, count the others in each neighbour's y-ball, and in both its balls."""
    marks[:] = 0
    n_blocks = (len(order) + 511) >> 9
    marked = 0
    for j in range(len(order)):
        while marked <= reach[j]:
            place = np.int64(places[permutation[order[np.uintp(marked)]]]) & 0xFFFF
            marks[0, place >> 6] |= np.uint64(1 << (place & 63))
            marks[1, place >> 9] += _ONE_MORE[place >> 6 & 7]
            for block in range(1, n_blocks):
                marks[2, block] += np.uint64(block > place >> 9)
            marked += 1
        last = np.int64(places[permutation[order[j]]]) >> 16
        count = _popcount(marks[0, last >> 6] & _UP_TO[last & 63])
        count += np.int64(marks[1, last >> 9]) >> 9 * (7 - (last >> 6 & 7)) & 511
        in_y[j], in_both[j] = last, count + np.int64(marks[2, last >> 9]) - 1
