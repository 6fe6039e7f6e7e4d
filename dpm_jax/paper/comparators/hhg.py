"""The statistic of Heller, Heller and Gorfine (2013), for scalars or groups.

Each ordered pair of points (i, j) draws a ball around i that reaches j, once in x and once in y.
The other n - 2 points fall in a 2 x 2 table, by whether they lie in each closed ball. The
statistic adds G = sum O log(O / E) over all n (n - 1) tables.

G is a signed sum of k log k over the cells and the margins. A permutation only reorders the
margins, so their part is computed once, and one count fixes the four cells: the points in both
balls. For each i we visit the neighbours outwards in x, tally the ranks of their distances in y,
and read off how many so far rank no higher than j.

Sorting costs O(n^2 log n), once. A permutation then costs two or three vector additions and four
look-ups for each table. The memory is 8 n^2 bytes.
"""

from typing import Any

import numpy as np
from jaxtyping import Float, Int, UInt16, UInt32
from llvmlite import ir
from numba import types

from dpm_jax.paper.comparators.arrays import Permuted, distances, k_log_k
from dpm_jax.paper.comparators.compilation import compiled, intrinsic
from dpm_jax.runtime.programs import slices

#: The neighbour tables of this many rows take 0.8 GB. A tally could not count beyond 32,768.
MAX_ROWS = 10_000

_SORTED_AT_ONCE = 2**18
# Permutations that advance in step. Each has its own tally, so none waits for its last update.
_LANES = 4
# A tally is a tree of running counts, with this many to a node and three levels at most.
_RADIX = 32


def permuted(x: Float[np.ndarray, "n Dx"], y: Float[np.ndarray, "n Dy"]) -> Permuted:
    """The sum of likelihood-ratio scores, as a function of permutations of ``y``'s rows."""
    n, table = len(x), k_log_k(len(x) - 2)
    (order, x_reach, x_balls), (_, y_reach, y_balls) = _neighbours(x), _neighbours(y)
    fixed = n * (n - 1) * table[-1] - (x_balls + y_balls) @ (table + table[::-1])

    def statistics(permutations: np.ndarray) -> Float[np.ndarray, " P"]:
        cells = _cell_terms(order, x_reach, y_reach, permutations.astype(np.uint32), table)
        return np.maximum(cells + fixed, 0)

    return statistics


def _neighbours(
    points: Float[np.ndarray, "n D"],
) -> tuple[UInt16[np.ndarray, "n n-1"], UInt16[np.ndarray, "n n"], Int[np.ndarray, " n-1"]]:
    """Each point's others, nearest first; their reach; and the number of balls of each reach.

    The reach at [i, j] counts the n - 2 other points that lie in the ball around i that reaches j.
    """
    n = len(points)
    order, reach = np.empty((n, n - 1), np.uint16), np.zeros((n, n), np.uint16)
    n_balls = np.zeros(n - 1, np.int64)
    for rows in slices(n, _SORTED_AT_ONCE // n):
        apart = distances(points[rows], points)
        np.fill_diagonal(apart[:, rows], -1)  # A point sorts before its duplicates.
        order[rows] = np.argsort(apart, axis=1)[:, 1:]
        _fill_reach(apart, order[rows], reach[rows], n_balls)
    return order, reach, n_balls


@compiled
def _fill_reach(
    apart: Float[np.ndarray, "m n"],
    order: UInt16[np.ndarray, "m n-1"],
    reach: UInt16[np.ndarray, "m n"],
    n_balls: Int[np.ndarray, " n-1"],
) -> None:
    for i in range(len(order)):
        last, radius = 0, np.inf
        for place in range(order.shape[1] - 1, -1, -1):
            distance = apart[i, order[i, place]]
            last = place if distance < radius else last
            reach[i, order[i, place]], radius = last, distance
            n_balls[last] += 1


@compiled
def _cell_terms(
    order: UInt16[np.ndarray, "n n-1"],
    x_reach: UInt16[np.ndarray, "n n"],
    y_reach: UInt16[np.ndarray, "n n"],
    permutations: UInt32[np.ndarray, "P n"],
    table: Float[np.ndarray, " n-1"],
) -> Float[np.ndarray, " P"]:
    """The sum of k log k over the cells of all tables."""
    n = len(order)
    others = np.uintp(n - 2)
    totals = np.zeros(len(permutations))
    in_y = np.zeros((_LANES, n - 1), np.uint16)
    in_both = np.empty_like(in_y)
    for start in range(0, len(permutations), _LANES):
        batch = permutations[start : start + _LANES]
        for i in range(n):
            reach = x_reach[i][order[i]]
            for p in range(len(batch)):
                partner = batch[p, i]
                for j in range(n - 1):
                    in_y[p, j] = y_reach[partner, batch[p, order[i, j]]]
            _count_in_both(reach, in_y, in_both)
            for p in range(len(batch)):
                subtotal = 0.0
                for j in range(n - 1):
                    row, column, both = reach[j], in_y[p, j], in_both[p, j]
                    subtotal += (table[both] + table[row - both]) + (
                        table[column - both] + table[others - row - column + both]
                    )
                totals[start + p] += subtotal
    return totals


@compiled
def _count_in_both(
    reach: UInt16[np.ndarray, " n-1"],
    in_y: UInt16[np.ndarray, "lanes n-1"],
    in_both: UInt16[np.ndarray, "lanes n-1"],
) -> None:
    """Around one point, count the others that lie in both of each neighbour's balls.

    The neighbours come in order of x, and ``in_y`` ranks them in y. A tally's leaves count the
    ranks up to their own within their node; the levels above count those in earlier nodes.
    """
    u = np.uintp
    radix, one = u(_RADIX), u(1)
    n_leaves = u(len(reach)) // radix + one
    deep = n_leaves > radix
    middle = n_leaves * radix
    top = middle + (n_leaves + radix - one) // radix * radix
    size = top + radix
    # Nodes that straddle two cache lines are much slower.
    memory = np.zeros(_LANES * np.intp(size) + _RADIX, np.uint16)
    tallies = memory[-np.intp(memory.ctypes.data // u(2)) % _RADIX :]
    tallied = u(0)
    for j in range(len(reach)):
        while tallied <= reach[j]:  # Tied neighbours lie in each other's balls.
            for p in range(_LANES):
                at, rank = u(p) * size, u(in_y[p, tallied])
                leaf = rank // radix
                _add_ones(tallies, at + leaf * radix, rank % radix)
                if deep:
                    _add_ones(tallies, at + middle + leaf // radix * radix, leaf % radix + one)
                    _add_ones(tallies, at + top, leaf // radix + one)
                else:
                    _add_ones(tallies, at + middle, leaf + one)
            tallied += one
        for p in range(_LANES):
            at, rank = u(p) * size, u(in_y[p, j])
            count = tallies[at + rank] + tallies[at + middle + rank // radix]
            if deep:
                count += tallies[at + top + rank // radix // radix]
            in_both[p, j] = count - one


@intrinsic
def _add_ones(typing_context: Any, counts: Any, node: Any, first: Any) -> Any:
    """``counts[node + first : node + _RADIX] += 1``, as one vector addition with no branch."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        array, node, first = arguments
        count, index = ir.IntType(16), ir.IntType(32)
        vector = ir.VectorType(count, _RADIX)
        data = context.make_array(signature.args[0])(context, builder, array).data
        address = builder.bitcast(builder.gep(data, [node]), vector.as_pointer())
        first = builder.insert_element(vector(None), builder.trunc(first, count), index(0))
        first = builder.shuffle_vector(first, first, ir.VectorType(index, _RADIX)(None))
        ones = builder.zext(builder.icmp_signed(">=", vector(list(range(_RADIX))), first), vector)
        builder.store(builder.add(builder.load(address, align=2), ones), address, align=2)

    return types.void(counts, node, first), generate
