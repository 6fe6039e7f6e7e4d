"""The null distribution that all pairs of untied scalars with one number of rows share."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Int

from dpm_jax.calibration import null_grid
from dpm_jax.calibration.pvalues import TAIL_SHARE, Null, tabulated
from dpm_jax.methods.base import Method, Values
from dpm_jax.methods.columns import Batch
from dpm_jax.runtime import cache, devices
from dpm_jax.runtime.progress import progress_bar
from dpm_jax.runtime.threads import in_threads

_NULL_STREAM = 0x6E756C6C  # keeps these permutations apart from data drawn with the same seed
#: So many statistics at once, all for one n, repay a table of their p-values.
_LEAST_TO_TABULATE = 8192


def describe_null(method: Method, size: int) -> dict[str, Any]:
    """What a null's distribution depends on, besides the number of rows."""
    return {**method.describe(), "size": size, "version": method.version}


def simulate_null(method: Method, n: int, size: int, seed: int, progress: bool = False) -> Null:
    """The sorted statistics of ``size`` random pairings of ``n`` ranks, cached on disk."""

    def simulate() -> dict[str, Null]:
        scorer, ranks = method.scorer(n), np.arange(n)[None]

        def score(start: int) -> Values:
            # A stream for each permutation, so that the batch size changes nothing.
            indices = range(start, min(start + scorer.batch_size, size))
            streams = [np.random.default_rng([_NULL_STREAM, seed, n, i]) for i in indices]
            keys = np.array([rng.integers(2**32, size=2, dtype=np.uint32) for rng in streams])
            orders = np.array([rng.permutation(n) for rng in streams])
            return scorer.score(Batch.reordered(ranks, ranks, orders, keys, untied=True)).statistic

        values = []
        with progress_bar(f"null for n = {n}", size, progress, unit=" permutations") as bar:
            for part in in_threads(score, range(0, size, scorer.batch_size), scorer.n_threads):
                values.append(part)
                bar.update(len(part))
        return {"null": np.sort(np.concatenate(values))}

    key = describe_null(method, size) | devices.describe() | {"n": n, "seed": seed}
    return cache.cached("nulls", key, simulate)["null"]


def null_for_one_pair(method: Method, n: int, size: int, seed: int, progress: bool) -> Null:
    """``size`` null values: evenly spaced ones of a shipped null, or else simulated ones."""
    shipped = null_grid.shipped(describe_null(method, method.null_size))
    if size > method.null_size or n > max(shipped, default=0):
        return simulate_null(method, n, size, seed, progress)
    return null_grid.thin(null_grid.interpolate(n, shipped.__getitem__), size)


class SharedNulls:
    """The nulls of a screen over ``n_rows`` rows, made when first needed.

    A Bayes factor's null changes slowly with n, so pairs with missing values borrow from a
    grid of sizes. No null depends on the seed: every screen can use the cached ones.
    """

    def __init__(self, method: Method, size: int, n_rows: int, progress: bool) -> None:
        self._method, self._size, self._n_rows, self._progress = method, size, n_rows, progress
        self._shipped = null_grid.shipped(describe_null(method, size))
        self._simulated: dict[int, Null] = {}
        self._table = functools.lru_cache(4)(self._tabulate)
        self._recent = functools.lru_cache(256)(self.null)

    def null(self, n: int) -> Null:
        """The sorted null for pairs with ``n`` complete rows."""
        if n <= max(self._shipped, default=0):
            return null_grid.interpolate(n, self._at)
        if n == self._n_rows or not self._method.bayesian:
            return self._at(n)
        return null_grid.interpolate(n, self._at)

    def pvalues(self, statistics: Values, n: Int[np.ndarray, " P"]) -> Values:
        """Each statistic's p-value against the null for its own ``n``."""
        if len(n) >= _LEAST_TO_TABULATE and (n == n[0]).all():
            return self._table(int(n[0]))(statistics)
        result, order = np.empty(len(statistics)), np.argsort(n)
        for same in np.split(order, np.flatnonzero(np.diff(n[order])) + 1):
            null = self._recent(int(n[same[0]]))
            result[same] = self._method.shared_pvalues(statistics[same], null)
        return result

    def _tabulate(self, n: int) -> Callable[[Values], Values]:
        null = self.null(n)
        steps = null[0], null[int((1 - TAIL_SHARE) * len(null))]
        return tabulated(lambda statistics: self._method.shared_pvalues(statistics, null), *steps)

    def _at(self, n: int) -> Null:
        if n in self._shipped:
            return self._shipped[n]
        if n not in self._simulated:
            self._simulated[n] = simulate_null(self._method, n, self._size, 0, self._progress)
        return self._simulated[n]
