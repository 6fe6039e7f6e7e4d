"""The distance covariance of Székely, Rizzo and Bakirov (2007), for scalars or groups.

Take the distances a_ij between the x's and b_ij between the y's, and remove each matrix's row and
column means to get A and B. The statistic is n V^2 = sum A_ij B_ij / n.

For groups, A and B are kept (16 n^2 bytes) and a permutation reindexes B, in O(n^2). Two scalars
need no matrix (Huo and Székely, 2016): the row sums follow from sorting, and sum a_ij b_ij from
running sums over the points below and left of each point. That is O(n log n) time and O(n)
memory.
"""

from functools import partial

import numpy as np
from jaxtyping import Float, UInt32

from dpm_jax.paper.comparators.arrays import Permuted, distances
from dpm_jax.paper.comparators.compilation import compiled

#: For groups, whose two matrices then take 1.6 GB. Two scalars have no limit.
MAX_ROWS = 10_000


def permuted(x: Float[np.ndarray, "n Dx"], y: Float[np.ndarray, "n Dy"]) -> Permuted:
    """n V^2, as a function of permutations of ``y``'s rows. It has the units of x times y."""
    if x.shape[1] == y.shape[1] == 1:
        statistics = partial(_from_sorted, *_sorted(x[:, 0]), *_sorted(y[:, 0]))
    else:
        statistics = partial(_from_matrices, _centred_distances(x), _centred_distances(y))
    return lambda permutations: statistics(permutations.astype(np.uint32))


def _centred_distances(points: Float[np.ndarray, "n D"]) -> Float[np.ndarray, "n n"]:
    matrix = distances(points, points)
    means = matrix.mean(axis=1)
    matrix -= means[:, None]
    matrix -= means - means.mean()
    return matrix


@partial(compiled, fastmath={"reassoc"})
def _from_matrices(
    a: Float[np.ndarray, "n n"],
    b: Float[np.ndarray, "n n"],
    permutations: UInt32[np.ndarray, "P n"],
) -> Float[np.ndarray, " P"]:
    """The statistic of each permutation, from the two centred matrices of distances."""
    n = len(a)
    statistics = np.empty(len(permutations))
    for p in range(len(permutations)):
        permutation, total = permutations[p], 0.0
        for i in range(n):
            a_row, b_row = a[i], b[permutation[i]]
            below_diagonal = 0.0
            for j in range(i):
                below_diagonal += a_row[j] * b_row[permutation[j]]
            total += 2 * below_diagonal + a_row[i] * b_row[permutation[i]]
        statistics[p] = max(total / n, 0.0)
    return statistics


def _sorted(
    values: Float[np.ndarray, " n"],
) -> tuple[UInt32[np.ndarray, " n"], Float[np.ndarray, " n"], Float[np.ndarray, " n"]]:
    """The sorting order, the sorted values less their median, and their sums of distances."""
    n = len(values)
    order = np.argsort(values)
    values = values[order] - values[order[n // 2]]
    running = np.cumsum(values)
    distance_sums = (2 * np.arange(1, n + 1) - n) * values + running[-1] - 2 * running
    return order.astype(np.uint32), values, distance_sums


@compiled
def _from_sorted(
    x_order: UInt32[np.ndarray, " n"],
    x: Float[np.ndarray, " n"],
    a_sums: Float[np.ndarray, " n"],
    y_order: UInt32[np.ndarray, " n"],
    y: Float[np.ndarray, " n"],
    b_sums: Float[np.ndarray, " n"],
    permutations: UInt32[np.ndarray, "P n"],
) -> Float[np.ndarray, " P"]:
    """The statistic of each permutation of two scalars, from what ``_sorted`` gives for each.

    Over pairs, sum |dx dy| is twice the concordant pairs' sum of dx dy, less all pairs' sum.
    """
    n = len(x)
    y_rank = np.empty(n, np.int64)
    for rank in range(n):
        y_rank[y_order[rank]] = rank
    grand_means = (a_sums.sum() / n) * (b_sums.sum() / n)
    marginal_product = x.sum() * y.sum()
    tree = np.empty((n + 1, 4))  # A Fenwick tree over y's ranks, of 1, x, y and x y.
    statistics = np.empty(len(permutations))
    for p in range(len(permutations)):
        tree[:] = 0
        concordant = products = row_products = 0.0
        for i in range(n):
            rank = y_rank[permutations[p, x_order[i]]]
            xi, yi = x[i], y[rank]
            count = x_sum = y_sum = xy_sum = 0.0
            node = rank
            while node > 0:
                at = np.uintp(node)
                count += tree[at, 0]
                x_sum += tree[at, 1]
                y_sum += tree[at, 2]
                xy_sum += tree[at, 3]
                node &= node - 1
            node = rank + 1
            while node <= n:
                at = np.uintp(node)
                tree[at, 0] += 1
                tree[at, 1] += xi
                tree[at, 2] += yi
                tree[at, 3] += xi * yi
                node += node & -node
            concordant += count * xi * yi - xi * y_sum - yi * x_sum + xy_sum
            products += xi * yi
            row_products += a_sums[i] * b_sums[rank]
        distance_products = 2 * (2 * concordant - (n * products - marginal_product))
        statistics[p] = max((distance_products - 2 * row_products / n + grand_means) / n, 0.0)
    return statistics
