"""Variables, read and ranked once, and batches of pairs of them."""

import hashlib
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped, UInt32, UInt64

from dpm_jax.calibration.ranks import MIN_ROWS, MISSING, Ranker, check_seed, ranks_within
from dpm_jax.kernels.estimate import CONSTANT, OK, TOO_FEW

Keys = UInt32[np.ndarray, "P 2"]
Used = Bool[np.ndarray, "P n"]
#: A column's values, and which of them are observed.
Reader = Callable[[int], tuple[Shaped[np.ndarray, " n"], Bool[np.ndarray, " n"]]]


class Ranked(NamedTuple):
    """What ``Ranker`` gives, for every column."""

    ranks: Int[np.ndarray, "p n"]
    levels: Int[np.ndarray, "p n"]
    streams: UInt64[np.ndarray, " p"]


class Columns:
    """``count`` variables of ``n_rows`` rows. Each view of them is made when first needed."""

    def __init__(self, read: Reader, count: int, n_rows: int, seed: int) -> None:
        self._read, self.count, self.n_rows, self.seed = read, count, n_rows, check_seed(seed)

    @classmethod
    def complete(cls, arrays: Sequence[Shaped[np.ndarray, " n"]], seed: int) -> "Columns":
        """Columns with no value missing."""
        observed = np.ones(len(arrays[0]), bool)
        return cls(lambda j: (arrays[j], observed), len(arrays), len(observed), seed)

    @cached_property
    def ranked(self) -> Ranked:
        """Ranks with ties broken and with ties kept, and each column's random stream."""
        ranks, levels = (np.empty((self.count, self.n_rows), np.int32) for _ in range(2))
        streams, ranker = np.empty(self.count, np.uint64), Ranker(self.seed)
        for j in range(self.count):
            ranks[j], levels[j], streams[j] = ranker(*self._read(j))
        return Ranked(ranks, levels, streams)

    @cached_property
    def values(self) -> Float[np.ndarray, "p n"]:
        """The values in float64, with NaN where they are missing.

        Huge integers are first shifted, which no method notices, so that they stay apart.
        """
        floats = np.full((self.count, self.n_rows), np.nan)
        for j in range(self.count):
            values, observed = self._read(j)
            kept = values[observed]
            integers = kept.dtype.kind in "iu" and len(kept)
            if integers and max(int(kept.max()), -int(kept.min())) > 2**53:
                kept = (kept - kept.min()).view(np.uint64)
            floats[j, observed] = kept
        return floats

    @cached_property
    def digests(self) -> list[str]:
        """A short name for each column's content, by which a checkpoint knows it."""
        found = []
        for j, levels in enumerate(self.ranked.levels):
            values, observed = self._read(j)
            content = levels.astype("<i4").tobytes() + values[observed].astype("<f8").tobytes()
            found.append(hashlib.sha256(content).hexdigest()[:16])
        return found

    def keys(self, first: Int[np.ndarray, " P"], second: Int[np.ndarray, " P"]) -> Keys:
        """Each ordered pair's random key, from the streams of its two columns."""
        streams = self.ranked.streams
        mixed = streams[first] * np.uint64(0x9E3779B97F4A7C15) + streams[second]
        return mixed.astype("<u8").view("<u4").reshape(-1, 2)

    def check(
        self, first: Int[np.ndarray, " P"], second: Int[np.ndarray, " P"]
    ) -> tuple[Int[np.ndarray, " P"], Int[np.ndarray, " P"], Used | None]:
        """Each pair's number of shared rows and its status, and those rows if any are missing."""
        whole, varies = self._whole_and_varies
        if whole[first].all() and whole[second].all():
            n, used = np.full(len(first), self.n_rows), None
            varies = varies[first] & varies[second]
        else:
            x, y = self.ranked.levels[first], self.ranked.levels[second]
            used = (x != MISSING) & (y != MISSING)
            n, varies = used.sum(axis=1), _varies(x, used) & _varies(y, used)
        return n, np.where(n < MIN_ROWS, TOO_FEW, np.where(varies, OK, CONSTANT)), used

    @cached_property
    def _whole_and_varies(self) -> tuple[Bool[np.ndarray, " p"], Bool[np.ndarray, " p"]]:
        levels = self.ranked.levels
        return levels.min(axis=1, initial=0) != MISSING, levels.max(axis=1, initial=0) > 0


class Prepared(NamedTuple):
    """Columns as one method sees them.

    Attributes:
        values: ranks, with ``MISSING`` in the gaps; or floats, with NaN.
        untied: whether they are ranks with their ties broken at random. Two independent
            columns are then a uniform permutation of each other, whatever their laws.
        levels: the ranks with their ties kept, for a method that reports on those.
    """

    values: Shaped[np.ndarray, "p n"]
    untied: bool
    levels: Int[np.ndarray, "p n"] | None = None


class Batch(NamedTuple):
    """P pairs of variables or of groups, as positions in the prepared columns.

    ``used`` marks the rows that each pair's variables share, unless all are complete.
    """

    prepared: Prepared
    x: Int[np.ndarray, "P D1"]
    y: Int[np.ndarray, "P D2"]
    keys: Keys
    used: Used | None = None

    @classmethod
    def reordered(
        cls,
        x: Shaped[np.ndarray, "D1 n"],
        y: Shaped[np.ndarray, "D2 n"],
        orders: Int[np.ndarray, "P n"],
        keys: Keys,
        untied: bool,
    ) -> "Batch":
        """``x`` against ``y`` with its rows put in each order."""
        values = np.concatenate([x, *y[:, orders].swapaxes(0, 1)])
        first = np.broadcast_to(np.arange(len(x)), (len(orders), len(x)))
        second = np.arange(len(x), len(values)).reshape(-1, len(y))
        return cls(Prepared(values, untied), first, second, keys)

    def take(self, chosen: slice | np.ndarray) -> "Batch":
        """Some of the pairs."""
        used = None if self.used is None else self.used[chosen]
        return Batch(self.prepared, self.x[chosen], self.y[chosen], self.keys[chosen], used)

    def rows(self) -> tuple[Shaped[np.ndarray, "P D1 n"], Shaped[np.ndarray, "P D2 n"]]:
        """Both sides' values, with gaps in the same rows. Untied ranks are counted afresh."""
        x, y = (self._shared(self.prepared.values[side]) for side in (self.x, self.y))
        return x, y

    def pair(self, index: int) -> tuple[Shaped[np.ndarray, "D1 m"], Shaped[np.ndarray, "D2 m"]]:
        """One pair's values on the rows that it shares."""
        (x,), (y,) = self.take(slice(index, index + 1)).rows()
        return (x, y) if self.used is None else (x[:, self.used[index]], y[:, self.used[index]])

    def _shared(self, values: Shaped[np.ndarray, "P D n"]) -> Shaped[np.ndarray, "P D n"]:
        if self.used is None:
            return values
        if self.prepared.untied:
            return np.stack([ranks_within(one, self.used) for one in values.swapaxes(0, 1)], 1)
        return np.where(self.used[:, None], values, np.nan if values.dtype.kind == "f" else MISSING)


def _varies(levels: Int[np.ndarray, "P n"], used: Used) -> Bool[np.ndarray, " P"]:
    lowest = levels.min(axis=1, where=used, initial=levels.shape[1])
    return levels.max(axis=1, where=used, initial=0) > lowest
