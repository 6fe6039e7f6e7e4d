"""The independent model's evidence for two untied scalars, under the default prior.

Untied normal scores are one set of numbers in some order, so the evidence depends on n alone. Its
excess over the scores' standard normal log density changes slowly with n, and ships on a grid.
"""

import functools
import json
import math
from importlib import resources
from typing import Any

import numpy as np

SHIPPED_FILE = "independent_evidence.json"


def most_rows() -> int:
    """The largest n that the table serves."""
    return int(_table()["sizes"][-1])


def log_normal_density(n: Any, squares: Any) -> Any:
    """The standard normal log density of ``n`` pairs of scores, whose squares have this sum."""
    return -n * math.log(2 * math.pi) - squares / 2


def of_default_prior(n: Any, squares: Any, xp: Any) -> Any:
    """The log evidence and its error as an array of ``xp``, which is NumPy or ``jax.numpy``."""
    table = _table()
    excess, mcse = (
        xp.interp(xp.log(n), np.log(table["sizes"]), table[name]) for name in ("excess", "mcse")
    )
    return xp.stack([log_normal_density(n, squares) + excess, mcse])


@functools.cache
def _table() -> dict[str, np.ndarray]:
    stored = json.loads((resources.files(__package__) / SHIPPED_FILE).read_text("utf-8"))
    return {name: np.array(values) for name, values in stored.items()}
