"""Variables, read and ranked once, and batches of pairs of them."""

import hashlib
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped, UInt32, UInt64

from dpm_jax.calibration.covariates.adjustment import Adjustment
from dpm_jax.calibration.covariates.conditional import Adjusted, adjust
from dpm_jax.calibration.ranks import MIN_ROWS, MISSING, Ranker, check_seed, ranks_within, scores_of
from dpm_jax.kernels.estimate import CONSTANT, OK, TOO_FEW
from dpm_jax.methods.resident import ResidentRanks

Keys = UInt32[np.ndarray, "P 2"]
Used = Bool[np.ndarray, "P n"]
#: A column's values, and which of them are observed.
Reader = Callable[[int], tuple[Shaped[np.ndarray, " n"], Bool[np.ndarray, " n"]]]

_CELLS_AT_ONCE = 2**20


class Ranked(NamedTuple):
    """What ``Ranker`` gives, for every column."""

    ranks: Int[np.ndarray, "p n"]
    levels: Int[np.ndarray, "p n"]
    streams: UInt64[np.ndarray, " p"]


class Columns:
    """``count`` variables of ``n_rows`` rows. Each view of them is made when first needed.

    Attributes:
        adjustment: the covariates that have been removed, if any.
        settings: what a checkpoint must know of how the columns were made.
    """

    adjustment: Adjustment | None = None

    def __init__(
        self,
        read: Reader,
        count: int,
        n_rows: int,
        seed: int,
        settings: dict[str, Any] | None = None,
    ) -> None:
        self._read, self.count, self.n_rows, self.seed = read, count, n_rows, check_seed(seed)
        self.settings = settings or {}

    @property
    def raw(self) -> "Columns":
        """The same columns on the same rows, before any adjustment."""
        return self

    def given(
        self, adjustment: Adjustment | None, settings: dict[str, Any] | None = None
    ) -> "Columns":
        """These columns' ranks given the covariates, which ``settings`` describe."""
        raw = Columns(self._read, self.count, self.n_rows, self.seed, settings)
        return raw if adjustment is None else AdjustedColumns(raw, adjustment)

    def with_seed(self, seed: int) -> "Columns":
        """The same columns, with their ties broken in another way."""
        other = Columns(self._read, self.count, self.n_rows, seed)
        return other.given(self.adjustment, self.settings)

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
    ) -> tuple[Int[np.ndarray, " P"], Int[np.ndarray, " P"]]:
        """Each pair's number of shared rows, and its status."""
        observed, own, commonest = self._coverage
        n = np.full(len(first), self.n_rows)
        if (own[first] < n).any() or (own[second] < n).any():
            shared = observed.take(first, axis=0) & observed.take(second, axis=0)
            n = np.bitwise_count(shared).sum(axis=1, dtype=int)
        # A column varies on any set of rows that outnumbers its commonest value.
        varies = n > np.maximum(commonest[first], commonest[second])
        flat = commonest == own
        doubtful = np.flatnonzero(~(varies | flat[first] | flat[second]))
        step = max(1, _CELLS_AT_ONCE // max(1, self.n_rows))
        for start in range(0, len(doubtful), step):
            part = doubtful[start : start + step]
            x, y = self.ranked.levels[first[part]], self.ranked.levels[second[part]]
            used = (x != MISSING) & (y != MISSING)
            varies[part] = _varies(x, used) & _varies(y, used)
        return n, np.where(n < MIN_ROWS, TOO_FEW, np.where(varies, OK, CONSTANT))

    @property
    def n_observed(self) -> Int[np.ndarray, " p"]:
        """The number of each column's values."""
        return self._coverage[1]

    @cached_property
    def alike(self) -> Bool[np.ndarray, " p"]:
        """The largest set of columns that can be tested and all use the same rows."""
        observed, own, commonest = self._coverage
        testable = (own >= MIN_ROWS) & (commonest < own)
        patterns = Counter(rows.tobytes() for rows in observed[testable])
        usual = max(patterns, key=patterns.__getitem__, default=None)
        return testable & np.array([rows.tobytes() == usual for rows in observed])

    @cached_property
    def _coverage(
        self,
    ) -> tuple[UInt64[np.ndarray, "p words"], Int[np.ndarray, " p"], Int[np.ndarray, " p"]]:
        """Each column's observed rows as bits, their number, and that of its commonest value."""
        levels = self.ranked.levels
        bits = np.zeros((self.count, -(-self.n_rows // 64) * 8), np.uint8)
        bits[:, : -(-self.n_rows // 8)] = np.packbits(levels != MISSING, axis=1)
        commonest = [np.bincount(column - MISSING)[1:].max(initial=0) for column in levels]
        return bits.view(np.uint64), np.bitwise_count(bits).sum(1, dtype=int), np.array(commonest)


class AdjustedColumns(Columns):
    """Columns as their ranks given covariates, which have no ties. The values are normal scores.

    A column that the covariates determine counts as constant.
    """

    adjustment: Adjustment

    def __init__(self, raw: Columns, adjustment: Adjustment) -> None:
        super().__init__(raw._read, raw.count, raw.n_rows, raw.seed, raw.settings)
        self._raw, self.adjustment = raw, adjustment

    @property
    def raw(self) -> Columns:
        return self._raw

    @cached_property
    def adjusted(self) -> Adjusted:
        """The ranks, and why some columns cannot be tested."""
        ranks, _, streams = self._raw.ranked
        return adjust(self.adjustment, self._raw.values, ranks, streams)

    @cached_property
    def ranked(self) -> Ranked:
        ranks, determined, too_few = self.adjusted
        lost = (determined | too_few)[:, None]
        levels = np.where(lost, np.minimum(ranks, 0), ranks) if lost.any() else ranks
        return Ranked(ranks, levels, self._raw.ranked.streams)

    @cached_property
    def values(self) -> Float[np.ndarray, "p n"]:
        return scores_of(self.ranked.ranks)

    @cached_property
    def digests(self) -> list[str]:
        return self._raw.digests

    def check(
        self, first: Int[np.ndarray, " P"], second: Int[np.ndarray, " P"]
    ) -> tuple[Int[np.ndarray, " P"], Int[np.ndarray, " P"]]:
        n, status = super().check(first, second)
        too_few = self.adjusted.too_few
        return n, np.where(too_few[first] | too_few[second], TOO_FEW, status)


class Prepared(NamedTuple):
    """Columns as one method sees them.

    Attributes:
        values: ranks, with ``MISSING`` in the gaps; or floats, with NaN.
        untied: whether they are ranks with their ties broken at random. Two independent
            columns are then a uniform permutation of each other, whatever their laws.
        levels: the ranks with their ties kept, for a method that reports on those.
        resident: the same columns on the devices, for a method that runs there.
        features: what stands for a column in place of its ranks, wherever it is not all zero.
    """

    values: Shaped[np.ndarray, "p n"]
    untied: bool
    levels: Int[np.ndarray, "p n"] | None = None
    resident: ResidentRanks | None = None
    features: Float[np.ndarray, "p D n"] | None = None


class Batch(NamedTuple):
    """P pairs of variables or of groups, as positions in the prepared columns.

    ``gaps`` says whether any of their values may be missing.
    """

    prepared: Prepared
    x: Int[np.ndarray, "P D1"]
    y: Int[np.ndarray, "P D2"]
    keys: Keys
    gaps: bool = False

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
        return self._replace(x=self.x[chosen], y=self.y[chosen], keys=self.keys[chosen])

    @property
    def used(self) -> Used | None:
        """The rows that each pair's variables share, unless there are no gaps."""
        if not self.gaps:
            return None
        values = self.prepared.values[np.hstack([self.x, self.y])]
        return (~np.isnan(values) if values.dtype.kind == "f" else values != MISSING).all(axis=1)

    def rows(self) -> tuple[Shaped[np.ndarray, "P D1 n"], Shaped[np.ndarray, "P D2 n"]]:
        """Both sides' values, with gaps in the same rows. Untied ranks are counted afresh."""
        used = self.used
        x, y = (self._shared(self.prepared.values[side], used) for side in (self.x, self.y))
        return x, y

    def pair(self, index: int) -> tuple[Shaped[np.ndarray, "D1 m"], Shaped[np.ndarray, "D2 m"]]:
        """One pair's values on the rows that it shares."""
        one = self.take(slice(index, index + 1))
        ((x,), (y,)), used = one.rows(), one.used
        return (x, y) if used is None else (x[:, used[0]], y[:, used[0]])

    def _shared(
        self, values: Shaped[np.ndarray, "P D n"], used: Used | None
    ) -> Shaped[np.ndarray, "P D n"]:
        if used is None:
            return values
        if self.prepared.untied:
            return np.stack([ranks_within(one, used) for one in values.swapaxes(0, 1)], 1)
        return np.where(used[:, None], values, np.nan if values.dtype.kind == "f" else MISSING)


def _varies(levels: Int[np.ndarray, "P n"], used: Used) -> Bool[np.ndarray, " P"]:
    lowest = levels.min(axis=1, where=used, initial=levels.shape[1])
    return levels.max(axis=1, where=used, initial=0) > lowest
