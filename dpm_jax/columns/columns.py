"""A table's columns under a design, read and ranked once."""

import hashlib
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped, UInt32, UInt64

from dpm_jax.columns.adjusting.adjustment import Adjustment
from dpm_jax.columns.adjusting.batches import Treatment
from dpm_jax.columns.adjusting.checking import still_following
from dpm_jax.columns.adjusting.conditional import Adjusted, adjust
from dpm_jax.columns.ranks import MIN_ROWS, MISSING, Ranked, Ranker, level_sizes, scores_of
from dpm_jax.designs.base import Design, Observed
from dpm_jax.kernels.estimate import CONSTANT, OK, TOO_FEW
from dpm_jax.messages import count, note, show_some
from dpm_jax.paper.random_ranks import random_ranks
from dpm_jax.runtime.threads import slices

Indices = Int[np.ndarray, " P"]
Keys = UInt32[np.ndarray, "P 2"]

_CELLS_AT_ONCE = 2**20
#: What results call each ``Treatment``: with no random numbers, and with them.
_UNTESTED = "constant or determined", "too few values"
_TREATMENTS = "ranks of residuals", "tied levels among like rows", *_UNTESTED
_RANDOM_TREATMENTS = "random ranks of residuals", "ties broken among like rows", *_UNTESTED


@dataclass(eq=False)
class Columns:
    """``count`` columns. Each view of them is made when first needed.

    A *variable* is a column, unless ``groups`` lists each variable's columns. In a screen,
    ``some_pairs(count)`` gives up to so many of its pairs, for a method that learns from them.
    """

    source: Callable[[int], Observed]
    count: int
    design: Design
    seed: int
    groups: Sequence[np.ndarray] | None = None
    some_pairs: Callable[[int], tuple[Indices, Indices]] | None = None

    def __post_init__(self) -> None:
        self.n_rows = self.design.n_rows

    @classmethod
    def complete(cls, arrays: Sequence[Shaped[np.ndarray, " n"]], seed: int) -> "Columns":
        """Columns of exchangeable rows, with no value missing."""
        observed = np.ones(len(arrays[0]), bool)
        return cls(lambda j: (arrays[j], observed), len(arrays), Design(len(observed)), seed)

    @property
    def raw(self) -> "Columns":
        """The same columns on the same rows, before any adjustment."""
        return self

    def under(self, keep_ties: bool) -> "Columns":
        """The columns as they are tested: given the design's covariates, if it has any."""
        if self.design.adjustment is None or not (keep_ties or self._follow_the_design):
            return self
        return AdjustedColumns(self, keep_ties)

    @cached_property
    def _follow_the_design(self) -> bool:
        """Whether there is anything to remove: equal replicates with no gaps are plain means."""
        adjustment, units = self.design.adjustment, self.design.units
        if units is None or (adjustment and (adjustment.n_numeric or adjustment.strata.any())):
            return True
        varying = self.design.replicates is not None and self.design.replicates.varying.size
        gaps = (not self.source(j)[1].all() for j in range(self.count))
        return bool(varying or np.ptp(np.bincount(units)) or any(gaps))

    def read(self, j: int) -> Observed:
        """A column's raw observations."""
        return self.design.observations(self.source(j))

    def members(self, variables: Indices) -> Int[np.ndarray, "P D"]:
        """The columns of some variables of one size."""
        groups = self.groups
        return variables[:, None] if groups is None else np.stack([groups[v] for v in variables])

    @property
    def dims(self) -> tuple[int, int]:
        """The number of columns in a pair's x and in its y."""
        return (1, 1) if self.groups is None else (len(self.groups[0]), len(self.groups[-1]))

    @cached_property
    def ranked(self) -> Ranked:
        """Ranks with ties broken and with ties kept, and each column's random stream."""
        ranks, levels = (np.empty((self.count, self.n_rows), np.int32) for _ in range(2))
        streams, ranker = np.empty(self.count, np.uint64), Ranker(self.seed)
        for j in range(self.count):
            ranks[j], levels[j], streams[j] = ranker(*self.read(j))
        return Ranked(ranks, levels, streams)

    @cached_property
    def values(self) -> Float[np.ndarray, "p n"]:
        """The values in float64, with NaN where they are missing.

        Huge integers are first shifted, which no method notices, so that they stay apart.
        """
        floats = np.full((self.count, self.n_rows), np.nan)
        for j in range(self.count):
            values, observed = self.read(j)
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
            values, observed = self.read(j)
            content = levels.astype("<i4").tobytes() + values[observed].astype("<f8").tobytes()
            found.append(hashlib.sha256(content).hexdigest()[:16])
        return found

    @property
    def has_ties(self) -> bool:
        """Whether any raw column has a value twice."""
        return any(self.raw.ranked.levels.max(axis=1, initial=-1) + 1 < self.raw.n_observed)

    def keys(self, first: Indices, second: Indices) -> Keys:
        """Each ordered pair's random key, from the streams of its two columns."""
        streams = self.ranked.streams
        mixed = streams[first] * np.uint64(0x9E3779B97F4A7C15) + streams[second]
        return mixed.astype("<u8").view("<u4").reshape(-1, 2)

    def check(self, first: Indices, second: Indices) -> tuple[Indices, Indices]:
        """Each pair's number of shared rows, and its status. Groups must be complete."""
        first, second = self.members(first)[:, 0], self.members(second)[:, 0]
        observed, own, commonest = self._coverage
        n = np.full(len(first), self.n_rows)
        if (own[first] < n).any() or (own[second] < n).any():
            shared = observed.take(first, axis=0) & observed.take(second, axis=0)
            n = np.bitwise_count(shared).sum(axis=1, dtype=int)
        # A column varies on any set of rows that outnumbers its commonest value.
        varies = n > np.maximum(commonest[first], commonest[second])
        flat = commonest == own
        doubtful = np.flatnonzero(~(varies | flat[first] | flat[second]))
        for run in slices(len(doubtful), max(1, _CELLS_AT_ONCE // max(1, self.n_rows))):
            part = doubtful[run]
            x, y = self.ranked.levels[first[part]], self.ranked.levels[second[part]]
            used = (x != MISSING) & (y != MISSING)
            varies[part] = _varies(x, used) & _varies(y, used)
        return n, np.where(n < MIN_ROWS, TOO_FEW, np.where(varies, OK, CONSTANT))

    def refuse_lost(self, names: Sequence[str]) -> None:
        """Raise an error for the first column of which the covariates leave nothing to test."""

    def note_lost(self, names: np.ndarray) -> None:
        """Name the columns that vary, but count as constant because of the covariates."""

    def note_misfit(self, names: Sequence[Any]) -> None:
        """Name the columns that still follow the covariates."""

    @property
    def treatments(self) -> list[str]:
        """What adjusting did to each column, if they are adjusted."""
        return []

    @property
    def random(self) -> bool:
        """Whether adjusting drew random numbers."""
        return False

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
        commonest = [level_sizes(column).max(initial=0) for column in levels]
        return bits.view(np.uint64), np.bitwise_count(bits).sum(1, dtype=int), np.array(commonest)


class AdjustedColumns(Columns):
    """Columns given covariates: as features if they keep their ties, and else as random ranks.

    The values are the ranks' normal scores. A column that the covariates determine is constant.
    """

    def __init__(self, raw: Columns, keep_ties: bool) -> None:
        super().__init__(raw.source, raw.count, raw.design, raw.seed, raw.groups)
        self._raw, self._keep_ties = raw, keep_ties

    @property
    def raw(self) -> Columns:
        return self._raw

    def under(self, keep_ties: bool) -> Columns:
        return self if keep_ties == self._keep_ties else self._raw.under(keep_ties)

    @cached_property
    def adjusted(self) -> Adjusted:
        """The one fit of each column."""
        if self._keep_ties:
            return adjust(*self._to_fit(), self.design.replicates)
        return random_ranks(*self._to_fit(), self._raw.ranked.streams, self.design.replicates)

    def _to_fit(self) -> tuple[Adjustment, Float[np.ndarray, "p m"]]:
        adjustment, units = self.design.adjustment, self.design.units
        assert adjustment is not None
        rows = Design(self.n_rows if units is None else len(units))
        return adjustment, Columns(self.source, self.count, rows, self.seed).values

    @property
    def treatments(self) -> list[str]:
        words = _TREATMENTS if self._keep_ties else _RANDOM_TREATMENTS
        return [words[one] for one in self.adjusted.treatment]

    @property
    def random(self) -> bool:
        return not self._keep_ties

    @cached_property
    def ranked(self) -> Ranked:
        ranks, lost = self.adjusted.ranks, self.adjusted.treatment >= Treatment.DETERMINED
        levels = np.where(lost[:, None], np.minimum(ranks, 0), ranks) if lost.any() else ranks
        return Ranked(ranks, levels, self._raw.ranked.streams)

    @cached_property
    def values(self) -> Float[np.ndarray, "p n"]:
        return scores_of(self.ranked.ranks)

    def check(self, first: Indices, second: Indices) -> tuple[Indices, Indices]:
        n, status = super().check(first, second)
        too_few = self.adjusted.treatment == Treatment.TOO_FEW
        lacking = too_few[self.members(first)].any(1) | too_few[self.members(second)].any(1)
        return n, np.where(lacking, TOO_FEW, status)

    def refuse_lost(self, names: Sequence[str]) -> None:
        for j in np.flatnonzero(self.adjusted.treatment == Treatment.TOO_FEW).tolist():
            raise ValueError(
                f"too many covariates for the values that {names[j]} has; leave some out"
            )
        for j in np.flatnonzero(self.adjusted.treatment == Treatment.DETERMINED).tolist():
            raise ValueError(
                f"the covariates determine {names[j]}, so nothing of it is left to "
                "test; leave out the covariate that it is a function of"
            )

    def note_lost(self, names: np.ndarray) -> None:
        varies = self._raw.ranked.levels.max(axis=1) > 0
        if lost := list(names[(self.adjusted.treatment == Treatment.DETERMINED) & varies]):
            note(
                f"the covariates determine {show_some(lost)}, whose pairs get the status 'constant'"
            )

    def note_misfit(self, names: Sequence[Any]) -> None:
        pvalues = self.adjusted.misfit
        if pvalues is None:  # the noise in random ranks would hide what the fits have left
            pvalues = adjust(*self._to_fit(), self.design.replicates, keep_features=False).misfit
        assert pvalues is not None
        if named := [names[j] for j in still_following(pvalues)]:
            note(
                f"the covariates' effect could not be fully removed from "
                f"{count(len(named), 'column')}: {show_some(named)}; a link between two such "
                "columns may be due to the covariates. Pass batches as labels, and add any "
                "product or period that matters as a covariate of its own"
            )


def _varies(
    levels: Int[np.ndarray, "P n"], used: Bool[np.ndarray, "P n"]
) -> Bool[np.ndarray, " P"]:
    lowest = levels.min(axis=1, where=used, initial=levels.shape[1])
    return levels.max(axis=1, where=used, initial=0) > lowest
