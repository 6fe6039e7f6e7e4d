"""Small array operations that several comparators share."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float, Int, Real, UInt32
from scipy.special import xlogy

#: Maps P permutations to the statistic of ``(x, y[permutation])`` for each.
Permuted = Callable[[Int[np.ndarray, "P n"]], Float[np.ndarray, " P"]]


def k_log_k(n: int) -> Float[np.ndarray, " {n}+1"]:
    """The table of k log k for k = 0, ..., n, with 0 log 0 = 0."""
    k = np.arange(n + 1.0)
    return xlogy(k, k)


def unit_scaled(values: Real[np.ndarray, "*shape"]) -> tuple[Float[np.ndarray, "*shape"], int]:
    """Write ``values`` as ``scaled * 2**exponent``, with ``scaled`` inside (-1, 1).

    A power of two changes no digit, so equal distances stay equal, and no square overflows.
    """
    values = np.asarray(values, np.float64)
    exponent = int(np.frexp(np.abs(values).max())[1])
    return np.ldexp(values, -exponent), exponent


def as_permutations(rows: np.ndarray, n: int) -> UInt32[np.ndarray, "P {n}"]:
    """Check that each row holds 0, ..., n - 1 once, since compiled loops index with it blindly."""
    rows = np.asarray(rows)
    if rows.ndim != 2 or rows.shape[1] != n:
        raise ValueError(f"expected permutations of shape (P, {n}), got {rows.shape}")
    narrow = np.ascontiguousarray(rows, np.uint32)
    if (narrow != rows).any() or (np.sort(narrow, axis=1) != np.arange(n, dtype=np.uint32)).any():
        raise ValueError(f"each row must be a permutation of 0, ..., {n - 1}")
    return narrow


def common_rows(x: np.ndarray, y: np.ndarray) -> int:
    """The number of rows of two tables, which must agree."""
    if x.ndim != 2 or y.ndim != 2 or len(x) != len(y):
        raise ValueError(f"expected shapes (n, Dx) and (n, Dy), got {x.shape} and {y.shape}")
    return len(x)
