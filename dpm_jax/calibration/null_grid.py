"""Null distributions on a grid of sample sizes, and the table of them that ships."""

import functools
import json
import math
from collections.abc import Callable, Mapping
from importlib import resources
from typing import Any

import numpy as np
from jaxtyping import Float

from dpm_jax.calibration.pvalues import Sample

#: Beyond its last entry the grid goes on by doubling.
GRID = (5, 6, 8, 12, 20, 35, 60, 100, 170, 300, 550, 1000, 2000, 4000, 8000)
SHIPPED_FILE = "default_nulls.npz"


def neighbours(n: int) -> tuple[int, int]:
    """The grid's sizes on either side of ``n``; both are ``n`` if it is on the grid."""
    sizes = list(GRID)
    while sizes[-1] < n:
        sizes.append(2 * sizes[-1])
    return max(size for size in sizes if size <= n), min(size for size in sizes if size >= n)


def interpolate(n: int, null_at: Callable[[int], Sample]) -> Sample:
    """The null for ``n`` rows: each quantile linear in log n between the grid's nulls."""
    below, above = neighbours(n)
    if below == above:
        return null_at(n)
    weight = math.log(n / below) / math.log(above / below)
    return (1 - weight) * null_at(below) + weight * null_at(above)


def thin(null: Sample, size: int) -> Float[np.ndarray, " size"]:
    """``size`` evenly spaced quantiles, rounded up so that no p-value falls."""
    places = -(-np.arange(1, size + 1) * (len(null) + 1) // (size + 1))
    return null[places - 1]


def shipped(description: Mapping[str, Any]) -> dict[int, Sample]:
    """The shipped nulls by sample size, if they were made as ``description`` says."""
    made_with, table = _load_shipped()
    return table if made_with == json.loads(json.dumps(description)) else {}


@functools.cache
def _load_shipped() -> tuple[Any, dict[int, Sample]]:
    path = resources.files(__package__) / SHIPPED_FILE
    with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
        nulls = dict(zip(stored["sizes"].tolist(), stored["nulls"].astype(float), strict=True))
        return json.loads(str(stored["description"])), nulls
