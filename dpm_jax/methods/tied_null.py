"""The nulls of pairs that keep their ties: one for each kind of pair, or else the pair's own."""

import functools

import numpy as np
from jaxtyping import Int

from dpm_jax.calibration import null_grid
from dpm_jax.calibration.pvalues import Null
from dpm_jax.methods.base import Method, Statistics, Values
from dpm_jax.methods.columns import Batch
from dpm_jax.methods.shared_null import describe_null
from dpm_jax.runtime import cache, devices

Levels = Int[np.ndarray, " n"]

#: Raise this with any change to the code that alters the null of a kind.
_VERSION = 1
#: One pair gets its own null below so many rows, or if its two columns' rows outside their
#: commonest levels would share fewer than so many by chance.
_FEW_ROWS, _FEW_SHARED = 100, 20
#: The most permutations, and permutations times rows, beyond those that are asked for.
_MOST_DRAWS, _MOST_CELLS = 8_192, 2**21
_STREAM = 0x74696573
#: Statistics of one table, summed in another order, differ by less than this.
_ROUNDING = 3e-4


class KindNulls:
    """The nulls of every kind but the first, on the grid of sizes, made when first needed."""

    def __init__(self, method: Method, size: int) -> None:
        self._method, self._size = method, size
        self._at = functools.cache(self._load)
        self.null = functools.lru_cache(256)(self._interpolate)

    def pvalues(
        self, statistics: Values, n: Int[np.ndarray, " P"], kind: Int[np.ndarray, " P"]
    ) -> Values:
        """Each statistic's p-value against the null of its own kind and ``n``."""
        groups = (n - n.min()).astype(np.int64) * (int(kind.max()) + 1) + kind
        # Small integers sort in linear time.
        order = np.argsort(groups.astype(np.min_scalar_type(groups.max())), kind="stable")
        result = np.empty(len(statistics))
        for same in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1):
            null = self.null(int(kind[same[0]]), int(n[same[0]]))
            result[same] = self._method.shared_pvalues(statistics[same], null)
        return result

    def _interpolate(self, kind: int, n: int) -> Null:
        return null_grid.interpolate(n, functools.partial(self._at, kind))

    def _load(self, kind: int, n: int) -> Null:
        key = describe_null(self._method, self._size) | devices.describe()
        key |= {"n": n, "kind": kind, "kinds": _VERSION}
        simulate = functools.partial(self._method.null_of_kind, kind, n, self._size)
        return cache.cached("nulls", key, lambda: {"null": simulate()})["null"]


def needs_own_null(x: Levels, y: Levels) -> bool:
    """Whether a pair's statistic takes so few values that its kind's null would be too cautious."""
    x_rest, y_rest = (len(levels) - int(np.bincount(levels).max()) for levels in (x, y))
    return len(x) < _FEW_ROWS or x_rest * y_rest < _FEW_SHARED * len(x)


def own_null(method: Method, x: Levels, y: Levels, found: Statistics, size: int) -> Null:
    """``size`` evenly spaced values of a pair's permutation null, which no seed changes."""
    first, second = sorted(tuple(np.bincount(levels).tolist()) for levels in (x, y))
    draws = max(size, min(_MOST_DRAWS, _MOST_CELLS // len(x)))
    null, (observed,) = _permuted(method, first, second, draws, devices.uses_x64()), found.statistic
    same = abs(null - observed) < _ROUNDING * (1 + abs(observed))
    return null_grid.thin(np.where(same, observed, null), size)


@functools.lru_cache(maxsize=64)
def _permuted(
    method: Method, first: tuple[int, ...], second: tuple[int, ...], draws: int, x64: bool
) -> Null:
    x, y = (np.arange(len(sizes), dtype=np.int32).repeat(sizes)[None] for sizes in (first, second))
    n, rng = x.shape[1], np.random.default_rng(_STREAM)
    scorer, values = method.scorer(n), []
    for start in range(0, draws, scorer.batch_size):
        count = min(scorer.batch_size, draws - start)
        orders = rng.permuted(np.tile(np.arange(n), (count, 1)), axis=1)
        batch = Batch.reordered(x, y, orders, np.zeros((count, 2), np.uint32), untied=False)
        values.append(scorer.score(batch).statistic)
    return np.sort(np.concatenate(values))
