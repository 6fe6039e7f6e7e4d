"""A table's columns under a design: read, ranked and adjusted once."""

import hashlib
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped, UInt64
from scipy.special import ndtr

from dpm_jax.columns.adjusting.batches import Treatment
from dpm_jax.columns.adjusting.checking import still_following
from dpm_jax.columns.adjusting.conditional import Adjusted, adjust
from dpm_jax.columns.adjusting.tied import MOST_TIED_DF
from dpm_jax.columns.design import Design, Part
from dpm_jax.columns.known import Observed
from dpm_jax.columns.polynomials import FULL_DF, legendre_on_host, score_and_square
from dpm_jax.columns.ranks import (
    MIN_ROWS,
    MISSING,
    have_ties,
    heavily_tied,
    level_sizes,
    levels_of,
    mid_scores,
)
from dpm_jax.kernels.estimate import CONSTANT, OK, TOO_FEW
from dpm_jax.messages import count, note, show_some
from dpm_jax.runtime.programs import slices

Indices = Int[np.ndarray, " P"]

_CELLS_AT_ONCE = 2**20
#: The bytes for each value: its level, its fit besides the features, and what alike rows add.
_LEVEL_BYTES, _FIT_BYTES, _ALIKE_BYTES = 4, 12, 16
#: So many columns show what share of all are tied.
_SAMPLED = 32
#: What results call each ``Treatment``: those of tested columns, and then the others.
_TREATMENTS = "ranks of residuals", "tied levels among like rows"
_UNTESTED = "constant or determined", "too few values"


class Columns:
    """Named columns, of which ``source(j)`` gives the j-th on the data's own rows.

    Each view of them, such as their ``levels``, is made when first needed.
    """

    def __init__(
        self, source: Callable[[int], Observed], names: Sequence[Any] | np.ndarray, design: Design
    ) -> None:
        self.source, self.names, self.design = source, np.fromiter(names, object), design
        self.count, self.n_rows = len(names), design.n_rows

    @classmethod
    def complete(cls, arrays: Sequence[Shaped[np.ndarray, " n"]]) -> "Columns":
        """Columns of exchangeable rows, with no value missing."""
        observed = np.ones(len(arrays[0]), bool)
        return cls(lambda j: (arrays[j], observed), range(len(arrays)), Design(len(observed)))

    @property
    def raw(self) -> "Columns":
        """The same columns on the same rows, before any adjustment."""
        return self

    def adjusted(self) -> "Columns":
        """The columns given the design's covariates, with their ties kept. Each call fits anew."""
        if (adjustment := self.design.adjustment) is None:
            return self
        return AdjustedColumns(self, adjust(adjustment, self.unmerged(), self.design.replicates))

    def bytes_needed(self) -> int:
        """About the memory that these raw columns take once they are ready to be tested."""
        design, each = self.design, _LEVEL_BYTES
        each += _ALIKE_BYTES * bool(design.neighbours) + _FIT_BYTES * bool(design.adjustment)
        if design.adjustment:
            some = self.take(np.arange(self.count)[:: -(-self.count // _SAMPLED)]).levels
            each += int(4 * np.where(heavily_tied(some), MOST_TIED_DF, FULL_DF).mean())
        return each * self.count * self.n_rows

    def take(self, chosen: Int[np.ndarray, " c"]) -> "Columns":
        """Some of the raw columns."""
        return Columns(lambda j: self.source(int(chosen[j])), self.names[chosen], self.design)

    def within(self, part: Part) -> "Columns":
        """The raw columns on a part of the rows, under that part's design."""

        def source(j: int) -> Observed:
            values, observed = self.source(j)
            return values[part.rows], observed[part.rows]

        return Columns(source, self.names, part.design)

    def levels_in_parts(self) -> tuple[Int[np.ndarray, "p n"], list[np.ndarray]]:
        """The levels as they are tested, and the observations of each part that is ranked alone."""
        if not self.design.parts:
            return self.levels, [np.arange(self.n_rows)]
        levels = np.empty((self.count, self.n_rows), np.int32)
        for part in self.design.parts:
            levels[:, part.observations] = self.within(part).adjusted().levels
        return levels, [part.observations for part in self.design.parts]

    def read(self, j: int) -> Observed:
        """A column's raw observations."""
        return self.design.observations(self.source(j))

    def unmerged(self) -> Float[np.ndarray, "p m"]:
        """The ``values`` on the data's own rows, before any replicates are merged."""
        return Columns(self.source, self.names, Design(len(self.design.observation_of_row))).values

    @cached_property
    def levels(self) -> Int[np.ndarray, "p n"]:
        """Each column's ranks, on which equal values are equal, with ``MISSING`` in the gaps."""
        levels = np.empty((self.count, self.n_rows), np.int32)
        for j in range(self.count):
            levels[j] = levels_of(*self.read(j))
        return levels

    @cached_property
    def values(self) -> Float[np.ndarray, "p n"]:
        """The raw values in float64, with NaN where they are missing.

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

    def curves(self, chosen: Indices) -> Float[np.ndarray, "P 4 n"]:
        """Four features of some columns, on the host: the normal score, its square, and the
        polynomials of degrees 3 and 4. They are 0 in the gaps."""
        scores = mid_scores(self.levels[chosen])
        features = legendre_on_host(2 * ndtr(scores.ravel()) - 1).T.reshape(-1, *scores.shape)
        return np.nan_to_num(np.stack([scores, score_and_square(features)[1], *features[3:5]], 1))

    @cached_property
    def digests(self) -> list[str]:
        """A short name for each column's content, by which a checkpoint knows it."""
        digests = []
        for j, levels in enumerate(self.levels):
            values, observed = self.read(j)
            content = levels.astype("<i4").tobytes() + values[observed].astype("<f8").tobytes()
            digests.append(hashlib.sha256(content).hexdigest()[:16])
        return digests

    @property
    def varies(self) -> Bool[np.ndarray, " p"]:
        """Whether each column has two values or more."""
        return self.levels.max(axis=1) > 0

    @property
    def treatments(self) -> list[str]:
        """What adjusting did to each column, if they are adjusted."""
        return []

    def refuse_lost(self) -> None:
        """Raise an error for the first column of which the covariates leave nothing to test."""

    def give_notes(self) -> None:
        """Name the columns that the covariates determine, and those that still follow them."""

    def check(self, first: Indices, second: Indices) -> tuple[Indices, Indices]:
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
        for run in slices(len(doubtful), max(1, _CELLS_AT_ONCE // max(1, self.n_rows))):
            part = doubtful[run]
            x, y = self.levels[first[part]], self.levels[second[part]]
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
        levels = self.levels
        bits = np.zeros((self.count, -(-self.n_rows // 64) * 8), np.uint8)
        bits[:, : -(-self.n_rows // 8)] = np.packbits(levels != MISSING, axis=1)
        own = np.bitwise_count(bits).sum(1, dtype=int)
        commonest, tied = own.clip(max=1), np.flatnonzero(have_ties(levels))
        commonest[tied] = [level_sizes(levels[j]).max() for j in tied]
        return bits.view(np.uint64), own, commonest


class AdjustedColumns(Columns):
    """Columns given covariates, whose levels are the ranks of their ``fit``.

    A column that the covariates determine is constant. ``words`` name the two ways to fit.
    """

    def __init__(self, raw: Columns, fit: Adjusted, words: tuple[str, str] = _TREATMENTS) -> None:
        super().__init__(raw.source, raw.names, raw.design)
        self._raw, self.fit, self._words = raw, fit, (*words, *_UNTESTED)
        lost = fit.treatment >= Treatment.DETERMINED
        self.levels = (
            np.where(lost[:, None], np.minimum(fit.ranks, 0), fit.ranks)
            if lost.any()
            else fit.ranks
        )

    @property
    def raw(self) -> Columns:
        return self._raw

    @property
    def treatments(self) -> list[str]:
        return [self._words[treatment] for treatment in self.fit.treatment]

    def curves(self, chosen: Indices) -> Float[np.ndarray, "P 4 n"]:
        if (fitted := self.fit.features) is None:
            return super().curves(chosen)
        spare = (0, 0), (1, FULL_DF - fitted.shape[1]), (0, 0)
        features = np.pad(fitted[chosen], spare).swapaxes(0, 1).astype(float)
        return np.stack([*score_and_square(features), *features[3:5]], axis=1)

    def check(self, first: Indices, second: Indices) -> tuple[Indices, Indices]:
        n, status = super().check(first, second)
        too_few = self.fit.treatment == Treatment.TOO_FEW
        return n, np.where(too_few[first] | too_few[second], TOO_FEW, status)

    def refuse_lost(self) -> None:
        for name in self.names[self.fit.treatment == Treatment.TOO_FEW]:
            raise ValueError(f"too many covariates for the values that {name} has; leave some out")
        for name in self.names[self.fit.treatment == Treatment.DETERMINED]:
            raise ValueError(
                f"the covariates determine {name}, so nothing of it is left to "
                "test; leave out the covariate that it is a function of"
            )

    def give_notes(self) -> None:
        if lost := list(self.names[(self.fit.treatment == Treatment.DETERMINED) & self.raw.varies]):
            note(
                f"the covariates determine {show_some(lost)}, whose pairs get the status 'constant'"
            )
        assert self.fit.misfit is not None
        if named := [self.names[j] for j in still_following(self.fit.misfit)]:
            note(
                f"the covariates' effect could not be fully removed from "
                f"{count(len(named), 'column')}: {show_some(named)}; a link between two such "
                "columns may be due to the covariates. Pass batches as labels, and add any "
                "product or period that matters as a covariate of its own"
            )


def stacked(columns: Iterable[Observed]) -> Float[np.ndarray, "p n"]:
    """Some columns' values as one array, with NaN in the gaps."""
    values, observed = map(np.array, zip(*columns, strict=True))
    return np.where(observed, values, np.nan)


def _varies(
    levels: Int[np.ndarray, "P n"], used: Bool[np.ndarray, "P n"]
) -> Bool[np.ndarray, " P"]:
    lowest = levels.min(axis=1, where=used, initial=levels.shape[1])
    return levels.max(axis=1, where=used, initial=0) > lowest
