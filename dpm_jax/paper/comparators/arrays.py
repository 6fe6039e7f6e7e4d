"""Small array operations that several comparators share."""

from collections.abc import Callable

import numpy as np
import scipy
from jaxtyping import Float, Int, Real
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


def distances(
    origins: Float[np.ndarray, "m D"], points: Float[np.ndarray, "n D"]
) -> Float[np.ndarray, "m n"]:
    """The Euclidean distance from each origin to each point.

    Rounded data give distances that are equal on paper and may differ in the last bit. HHG compares
    them exactly, so they must come from the raw differences, and never from inner products.
    """
    if points.shape[1] == 1:
        return np.abs(differences := origins - points.T, out=differences)
    return scipy.spatial.distance.cdist(origins, points)
