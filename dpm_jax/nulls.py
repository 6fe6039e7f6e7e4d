"""P-values from a sample of a statistic's null distribution, and the making of such samples.

The formulas take NumPy's arrays or JAX's, so the same lines serve the host and ``jit``.
"""

import threading
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float, Int, UInt32

from dpm_jax.runtime import cache
from dpm_jax.runtime.programs import describe_device, slices
from dpm_jax.runtime.progress import progress_bar
from dpm_jax.runtime.threads import in_threads

Either = np.ndarray | Array
#: Values of a statistic under independence, sorted.
Sample = Float[np.ndarray, " B"]
Values = Float[np.ndarray, " P"]
#: A raw random key for each data set, and an order of y's rows for each.
Keys = UInt32[np.ndarray, "P 2"]
Orders = Int[np.ndarray, "P n"]

#: The share of the null that lies beyond the start of the extrapolated tail.
TAIL_SHARE = 0.03
#: No p-value is smaller. Nearer the least float, spreadsheets and some parsers would read 0.
SMALLEST = 1e-300
#: Permuting stops once this many permuted statistics have reached the observed one.
ENOUGH_EXCEEDANCES = 20
#: Statistics this close, relative to their size, differ by rounding and count as tied.
TIE = 1e-5
#: The numbers of rows at which nulls are drawn. Beyond its last entry the grid goes on by doubling.
GRID = (5, 6, 8, 12, 20, 35, 60, 100, 170, 300, 550, 1000, 2000, 4000, 8000)
_STREAM = 0x6E756C6C  # keeps these permutations apart from data drawn with the same seed


def least_reaching(observed: Any, least_size: float = 0.0) -> Any:
    """The least value that counts as reaching a statistic, once rounding is allowed for."""
    return observed - TIE * abs(observed).clip(least_size)


def pvalue_of_count(n_reaching: Any, size: int) -> Any:
    """The p-value of a statistic that ``n_reaching`` of ``size`` null values reach. Never 0."""
    return (1 + n_reaching) / (1 + size)


def empirical_pvalues(statistics: Any, null: Float[Either, " B"]) -> Any:
    """The p-values of statistics against a sorted sample of their null."""
    return pvalue_of_count(_count_reaching(statistics, null), len(null))


def tail_pvalues(log_bayes_factors: Any, null: Float[Either, " B"], trusted: float = np.inf) -> Any:
    """Empirical p-values, continued as p0 exp(t0 - t) beyond the null's 97th percentile t0.

    That is how the null tail of a likelihood ratio falls. Where the sample shows a heavier
    tail, as with very short chains, the sample wins. What a statistic has above ``trusted``
    counts at two thirds.
    """
    xp, size = null.__array_namespace__(), len(null)
    start = null[-max(1, round(TAIL_SHARE * size))]
    reaching = _count_reaching(log_bayes_factors, null)
    at_start, at_end = (t - (t - trusted).clip(0) / 3 for t in (start, log_bayes_factors))
    tail = empirical_pvalues(start, null) * xp.exp(xp.minimum(at_start - at_end, 0))
    far = xp.maximum(tail, reaching / (1 + size))
    return xp.where(log_bayes_factors > start, far, pvalue_of_count(reaching, size))


def sequential_pvalue(statistic: float, batches: Iterable[Values]) -> tuple[float, Sample]:
    """Besag and Clifford's p-value, which stops drawing once the pair is plainly null.

    Returns it with the sorted permuted statistics that it used. How they are cut into
    batches changes neither.
    """
    drawn, reached = np.empty(0), np.empty(0, int)
    for batch in batches:
        drawn = np.concatenate([drawn, batch])
        reached = np.flatnonzero(drawn >= least_reaching(np.float64(statistic)))
        if len(reached) >= ENOUGH_EXCEEDANCES:
            used = int(reached[ENOUGH_EXCEEDANCES - 1]) + 1
            return ENOUGH_EXCEEDANCES / used, np.sort(drawn[:used])
    return pvalue_of_count(len(reached), len(drawn)), np.sort(drawn)


def smallest_in(dtype: Any) -> float:
    """The least p-value in a precision. In float32 it leaves room for sums of inverses."""
    return SMALLEST if np.dtype(dtype).itemsize > 4 else 1e-30


def threshold(null: Sample, level: float = 0.05) -> float:
    """The value that a statistic must pass for p <= level; NaN if the null is too small."""
    allowed = int(level * (len(null) + 1) + 1e-9)
    return float(null[-allowed]) if allowed else np.nan


def thin(null: Sample, size: int) -> Float[np.ndarray, " size"]:
    """``size`` evenly spaced quantiles of a null, rounded up so that no p-value falls."""
    places = -(-np.arange(1, size + 1) * (len(null) + 1) // (size + 1))
    return null[places - 1]


def between_sizes(sizes: Sequence[int], table: Float[Either, "sizes ..."], n: Any) -> Any:
    """The quantiles of a null for ``n`` rows, from a ``table`` of those for some ``sizes``.

    They are linear in log n between the sizes.
    """
    xp = table.__array_namespace__()
    logs, places = (
        np.asarray(values, table.dtype) for values in (np.log(sizes), range(len(sizes)))
    )
    place = xp.interp(xp.log(xp.maximum(n, 1).astype(table.dtype)), logs, places)
    below = xp.minimum(place.astype(np.int32), len(sizes) - 2)
    return table[below] + (place - below) * (table[below + 1] - table[below])


class Permutable(NamedTuple):
    """One pair of ``n`` rows. ``score(keys, orders)`` gives its statistic for each order of y.

    A call takes up to ``batch_size`` orders, and ``n_threads`` calls should be in flight.
    """

    score: Callable[[Keys, Orders], Values]
    n: int
    batch_size: int
    n_threads: int

    def permuted(
        self, draw: Callable[[slice], tuple[Keys, Orders]], size: int, label: str, progress: bool
    ) -> Generator[Values, None, None]:
        """The statistics of ``size`` permutations, which ``draw`` gives a batch at a time."""
        draws = map(draw, slices(size, self.batch_size))
        with (
            progress_bar(label, size, progress, unit=" permutations") as bar,
            closing(in_threads(lambda drawn: self.score(*drawn), draws, self.n_threads)) as batches,
        ):
            for statistics in batches:
                bar.update(len(statistics))
                yield statistics

    def shuffled(self, size: int, progress: bool = False, seed: int = 0) -> Values:
        """The statistics of ``size`` permutations, which are the same for every pair of n rows."""

        def draw(part: slice) -> tuple[Keys, Orders]:
            # A stream for each permutation, so that the batch size changes nothing.
            rngs = [np.random.default_rng([_STREAM, seed, self.n, i]) for i in range(size)[part]]
            keys = np.concatenate([random_keys(rng, 1) for rng in rngs])
            return keys, np.concatenate([random_orders(rng, self.n, 1) for rng in rngs])

        return np.concatenate([*self.permuted(draw, size, f"null for n = {self.n}", progress)])


def random_keys(rng: np.random.Generator, count: int) -> Keys:
    """Raw keys for the statistics of ``count`` permutations."""
    return rng.integers(2**32, size=(count, 2), dtype=np.uint32)


def random_orders(rng: np.random.Generator, n: int, count: int) -> Orders:
    """``count`` random orders of ``n`` rows."""
    return rng.permuted(np.tile(np.arange(n), (count, 1)), axis=1)


class SimulatedNulls:
    """Nulls that many pairs share, drawn by ``draw(n)`` when first needed and kept on disk.

    ``description`` must name all else that they depend on. No sample depends on a user's seed.
    ``shipped`` holds any that need not be drawn, by their number of rows.
    """

    def __init__(
        self,
        draw: Callable[[int], Values],
        description: dict[str, Any],
        shipped: Mapping[int, Sample] | None = None,
    ) -> None:
        self._draw, self._description, self._lock = draw, description, threading.Lock()
        self._samples = dict(shipped or {})

    def at(self, n: int) -> Sample:
        """The null for exactly ``n`` rows."""

        def draw() -> dict[str, Sample]:
            return {"null": np.sort(self._draw(n)).astype(float)}

        with self._lock:
            if n not in self._samples:
                key = self._description | describe_device() | {"n": n}
                self._samples[n] = cache.cached("nulls", key, draw)["null"]
            return self._samples[n]

    def near(self, n: int) -> Sample:
        """The null for ``n`` rows, interpolated between those on the grid.

        That suits a Bayes factor, whose null changes slowly with the rows.
        """
        sizes = [*GRID, *(GRID[-1] * 2**k for k in range(1, (n // GRID[-1]).bit_length() + 1))]
        if n in sizes:
            return self.at(n)
        above = int(np.searchsorted(sizes, n))
        ends = sizes[above - 1 : above + 1]
        return between_sizes(ends, np.stack([self.at(size) for size in ends]), n)


def _count_reaching(statistics: Any, null: Float[Either, " B"]) -> Any:
    return len(null) - null.searchsorted(least_reaching(statistics))
