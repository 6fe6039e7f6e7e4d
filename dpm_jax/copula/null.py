"""The null of the copula engine's statistic, by a pair's rows and degrees of freedom.

It ships as a table of the *surprisal*, -log p, which ``benchmarks.builders.copula_null`` simulated.
The table's knots are even in the root of the statistic's height above its lowest value, so a device
finds them with no search. The formulas take NumPy's arrays or JAX's.
"""

import functools
import itertools
from importlib import resources
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from dpm_jax.columns.polynomials import DEGREES
from dpm_jax.nulls import Sample

FILE = "null.npz"
#: The numbers of rows in the table. Between them the surprisal is linear in 1 / n.
SIZES = (5, 6, 7, 8, 9, 10, 12, 15, 20, 28, 40, 60, 100, 170, 300, 700, np.inf)
#: The knots, and the step between their roots. Past the last, p falls as a Bayes factor's must.
KNOTS, STEP = 128, 0.036
#: Beyond this surprisal the tail of skewed moments falls more slowly, as Poisson's does. The rate
#: was fitted to shuffled counts, grades and rare levels.
_TAIL, _SLOWER = 3.0, 0.06
#: What a Bayes factor must stay below 1 / p by, in logarithms, lest p itself be a little small.
_MARGIN = 0.7


class Ties(NamedTuple):
    """What a pair's null depends on besides its rows.

    Attributes:
        x_df: x's degrees of freedom, like ``y_df``.
        skewness: the ``deviance.joint_skewness`` of the moments.
    """

    x_df: Any
    y_df: Any
    skewness: Any


def calibrated(statistic: Any, n: Any, ties: Ties | None) -> tuple[Any, Any]:
    """The log Bayes factor and the surprisal of a statistic on ``n`` rows.

    Under its null a Bayes factor passes 1 / a with a chance of at most a. So 1 / p bounds it, which
    matters where rare levels break the normal law.
    """
    xp, (lowest, table) = statistic.__array_namespace__(), _shipped()
    across, down = (
        (sum((df > degree).astype(np.int32) for degree in DEGREES[:-1]) for df in ties[:2])
        if ties
        else 2 * [len(DEGREES) - 1]
    )
    kind = across * len(DEGREES) + down

    def look_up(stored: np.ndarray, place: Any) -> Any:
        return xp.take(xp.asarray(stored.ravel(), statistic.dtype), place, mode="clip")

    def knot_below(place: Any, count: int) -> tuple[Any, Any]:
        below = place.astype(np.int32).clip(0, count - 2)
        return below, (place - below.astype(place.dtype)).clip(max=1)

    steps = itertools.pairwise(1 / size for size in SIZES)
    size, later = knot_below(sum(((a - 1 / n) / (a - b)).clip(0, 1) for a, b in steps), len(SIZES))
    height = (statistic - look_up(lowest, kind)).clip(1e-12)
    knot, higher = knot_below(xp.sqrt(height) / STEP, KNOTS)
    first = (kind * len(SIZES) + size) * KNOTS + knot
    surprisal = (height - (STEP * (KNOTS - 1)) ** 2).clip(0) + sum(
        weight * share * look_up(table, first + by_size + by_knot)
        for by_size, weight in ((0, 1 - later), (KNOTS, later))
        for by_knot, share in ((0, 1 - higher), (1, higher))
    )
    if ties:
        excess = (surprisal - _TAIL).clip(0)
        surprisal += excess / (1 + _SLOWER * ties.skewness * xp.log1p(excess)) - excess
    return xp.minimum(statistic, (surprisal - _MARGIN).clip(0)), surprisal


def null_sample(size: int, n: int, ties: Ties | None = None) -> Sample:
    """``size`` evenly spaced quantiles of one pair's log Bayes factor under independence."""
    grid = _shipped()[0].min() + np.linspace(0, 10, 4000) ** 2
    statistics, surprisals = calibrated(grid, np.float64(n), ties)
    return np.interp(-np.log1p(-np.arange(1, size + 1) / (size + 1)), surprisals, statistics)


@functools.cache
def _shipped() -> tuple[Float[np.ndarray, "D D"], Float[np.ndarray, "D D sizes knots"]]:
    with (resources.files(__package__) / FILE).open("rb") as file, np.load(file) as stored:
        return stored["lowest"], stored["surprisals"]
