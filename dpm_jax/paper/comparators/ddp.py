"""Data-derived partitions of the ranks into 3 x 3 cells (Heller et al., 2016).

Each unordered pair of points cuts both axes at its ranks, which sorts the other n - 2 points into
a 3 x 3 table. Tables with an empty row or column are skipped. The statistic is the mean of
G = sum O log(O / E) over the rest, divided by n. Its null distribution depends on n alone.

A table follows from the number of points below and left of each of its four crossings. Visiting
the pairs in order of x keeps these as running counts, so a statistic costs O(n^2) time and O(n)
memory.
"""

from typing import no_type_check

import numpy as np
from jaxtyping import Float, Integer, UInt32

from dpm_jax.paper.comparators.arrays import k_log_k
from dpm_jax.paper.comparators.compilation import compiled

#: Time sets the limit: a null needs hundreds of statistics.
MAX_ROWS = 10_000


def statistics(
    x_ranks: Integer[np.ndarray, "#P n"], y_ranks: Integer[np.ndarray, "#P n"]
) -> Float[np.ndarray, " P"]:
    """The statistic of each pair of zero-based, untied ranks; NaN if every table is skipped."""
    n = x_ranks.shape[-1]
    x_ranks, y_ranks = np.broadcast_arrays(x_ranks, y_ranks)
    heights = np.empty(y_ranks.shape, np.uint32)
    np.put_along_axis(heights, x_ranks, y_ranks, axis=1)
    table = k_log_k(n)
    return np.array([_mean_score(height, table) for height in heights]) / n


@compiled
@no_type_check  # or run-time checks would wrap ``term``, which Numba must inline
def _mean_score(height: UInt32[np.ndarray, " n"], table: Float[np.ndarray, " n+1"]) -> float:
    """The mean G, where ``height[u]`` is the y-rank of the point with x-rank ``u``."""
    n = len(height)

    def term(count: int | np.integer) -> float:
        return table[np.uintp(count)]

    # For each point, how many are lower than it: among those to its left, and left of the cut.
    lower_before = np.zeros(n, np.int32)
    lower_left = np.zeros(n, np.int32)
    for u in range(n):
        count = 0
        for k in range(u):
            count += height[k] < height[u]
        lower_before[u] = count

    total, kept = 0.0, 0
    for first in range(1, n - 3):
        passed = height[first - 1]
        for u in range(n):
            lower_left[u] += passed < height[u]
        v = np.int64(height[first])
        if v == 0 or v == n - 1:
            continue
        left_v = np.int64(lower_before[first])
        middle_v = np.int64(height[first + 1] < v)
        subtotal = 0.0
        for second in range(first + 2, n - 1):
            at = np.uintp(second)
            w = np.int64(height[at])
            low, high = min(v, w), max(v, w)
            if low > 0 and high < n - 1 and high - low > 1:
                # Points lower than either cut, in the left strip and in the middle strip.
                left_w = np.int64(lower_left[at])
                middle_w = lower_before[at] - left_w - (v < w)
                left_low, left_high = min(left_v, left_w), max(left_v, left_w)
                middle_low, middle_high = min(middle_v, middle_w), max(middle_v, middle_w)
                right_low = low - left_low - middle_low
                right_high = high - 1 - left_high - middle_high
                middle, right = second - first - 1, n - 1 - second
                subtotal += (
                    (term(left_low) + term(left_high - left_low) + term(first - left_high))
                    + (
                        term(middle_low)
                        + term(middle_high - middle_low)
                        + term(middle - middle_high)
                    )
                    + (term(right_low) + term(right_high - right_low) + term(right - right_high))
                    - (term(low) + term(high - low - 1) + term(n - 1 - high))
                    - (term(middle) + term(right) + (term(first) - term(n - 2)))
                )
                kept += 1
            middle_v += w < v
        total += subtotal
    return total / kept if kept else np.nan
