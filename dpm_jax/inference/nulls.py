"""The null distribution that all pairs of scalars with one number of rows share."""

from typing import Any

import jax
import numpy as np

from dpm_jax import storage
from dpm_jax.calibration import null_grid
from dpm_jax.calibration.pvalues import CHAINS_RUN_HIGH, Null, empirical_pvalues, tail_pvalues
from dpm_jax.inference.settings import STATISTICS_VERSION, Settings
from dpm_jax.inference.statistics import Scores, rank_statistic
from dpm_jax.runtime import cache
from dpm_jax.runtime.devices import uses_x64
from dpm_jax.runtime.progress import progress_bar
from dpm_jax.runtime.threads import in_threads

_NULL_STREAM = 0x6E756C6C  # keeps these permutations apart from data drawn with the same seed


def describe_null(settings: Settings, size: int) -> dict[str, Any]:
    """What a null's distribution depends on, besides the number of rows."""
    return {**settings.describe(), "size": size, "version": STATISTICS_VERSION}


def simulate_null(settings: Settings, n: int, size: int, seed: int, progress: bool = False) -> Null:
    """The sorted statistics of ``size`` random pairings of ``n`` ranks, cached on disk."""

    def simulate() -> storage.Arrays:
        statistic = rank_statistic(settings, n)

        def score(start: int) -> Scores:
            # A stream for each permutation, so that the batch size changes nothing.
            indices = range(start, min(start + statistic.batch_size, size))
            streams = [np.random.default_rng([_NULL_STREAM, seed, n, i]) for i in indices]
            keys = np.array([rng.integers(2**32, size=2, dtype=np.uint32) for rng in streams])
            shuffled = np.array([rng.permutation(n) for rng in streams])
            return statistic.score(keys, np.broadcast_to(np.arange(n), shuffled.shape), shuffled)

        values = []
        starts = range(0, size, statistic.batch_size)
        with progress_bar(f"null for n = {n}", size, progress, unit=" permutations") as bar:
            for scores in in_threads(score, starts, statistic.n_threads):
                values.append(scores.statistic)
                bar.update(len(scores.statistic))
        return {"null": np.sort(np.concatenate(values))}

    machine = {
        "jax": jax.__version__,
        "numpy": np.__version__,
        "device": jax.local_devices()[0].device_kind,
        "x64": uses_x64(),
    }
    key = describe_null(settings, size) | machine | {"n": n, "seed": seed}
    return cache.cached("nulls", key, simulate)["null"]


def null_pvalues(settings: Settings, statistics: np.ndarray, null: Null) -> np.ndarray:
    """A screen's p-values. Only a Bayes factor's go on below 1 / (B + 1)."""
    if not settings.bayesian:
        return empirical_pvalues(statistics, null)
    return tail_pvalues(
        statistics, null, CHAINS_RUN_HIGH if settings.method == "rjmcmc" else np.inf
    )


class SharedNulls:
    """The nulls of a screen over ``n_rows`` rows, made when first needed.

    A Bayes factor's null changes slowly with n, so pairs with missing values borrow from a
    grid of sizes. No null depends on the seed: every screen can use the cached ones.
    """

    def __init__(self, settings: Settings, size: int, n_rows: int, progress: bool) -> None:
        self._settings, self._size, self._n_rows, self._progress = settings, size, n_rows, progress
        self._shipped = null_grid.shipped(describe_null(settings, size))
        self._simulated: dict[int, Null] = {}

    def null(self, n: int) -> Null:
        """The sorted null for pairs with ``n`` complete rows."""
        if n <= max(self._shipped, default=0):
            return null_grid.interpolate(n, self._at)
        if n == self._n_rows or not self._settings.bayesian:
            return self._at(n)
        return null_grid.interpolate(n, self._at)

    def pvalues(self, statistics: np.ndarray, n: np.ndarray) -> np.ndarray:
        """Each statistic's p-value against the null for its own ``n``."""
        result = np.empty(len(statistics))
        for size in np.unique(n):
            result[n == size] = null_pvalues(
                self._settings, statistics[n == size], self.null(int(size))
            )
        return result

    def _at(self, n: int) -> Null:
        if n in self._shipped:
            return self._shipped[n]
        if n not in self._simulated:
            self._simulated[n] = simulate_null(self._settings, n, self._size, 0, self._progress)
        return self._simulated[n]
