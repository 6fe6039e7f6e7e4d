"""Euclidean distances that round as the textbook formula does.

Rounded data give distances that are equal on paper and may differ in the last bit. HHG compares
them exactly, so the raw differences are squared and added in column order, with no fused or
reordered arithmetic.
"""

import numpy as np
from jaxtyping import Float

from dpm_jax.paper.comparators.compilation import compiled


def distances(
    origins: Float[np.ndarray, "m D"], points: Float[np.ndarray, "n D"]
) -> Float[np.ndarray, "m n"]:
    """The distance from each origin to each point."""
    result = np.zeros((len(origins), len(points)))
    if points.shape[1] == 1:
        return np.abs(np.subtract(origins, points.T, out=result), out=result)
    _add_squares(np.ascontiguousarray(origins), np.ascontiguousarray(points.T), result)
    return np.sqrt(result, out=result)


@compiled
def _add_squares(
    origins: Float[np.ndarray, "m D"],
    columns: Float[np.ndarray, "D n"],
    squares: Float[np.ndarray, "m n"],
) -> None:
    for i in range(len(origins)):
        for d in range(len(columns)):
            origin = origins[i, d]
            for j in range(columns.shape[1]):
                difference = origin - columns[d, j]
                squares[i, j] += difference * difference
