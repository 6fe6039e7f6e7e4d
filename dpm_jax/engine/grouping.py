"""The engine for sets and classes, which has the plain one score their columns."""

import copy
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from dpm_jax.columns.columns import Columns, Indices
from dpm_jax.columns.ranks import MIN_ROWS
from dpm_jax.designs.variables import Variables
from dpm_jax.encodings.batch import Batch, Scorer, Tiler
from dpm_jax.engine.binding import RECORD, Engine, Scored
from dpm_jax.groups.combining import N_BANK
from dpm_jax.groups.preparing import Group, Preparer
from dpm_jax.groups.records import GROUP_RECORD, ColumnPairs, group_records
from dpm_jax.kernels.estimate import CONSTANT, TOO_FEW
from dpm_jax.methods.base import Method
from dpm_jax.statistics.effects import EffectSizes

#: What is scored together has at most so many pairs of columns, and members times rows.
_MOST_PAIRS, _MOST_CELLS = 2**20, 2**24
#: A square of sets has about so many columns a side: whole tiles, and a few seconds' work.
_SQUARE = 896
#: The summaries that join each set's members, at most.
_SUMMARIES = 4


class _Pair(NamedTuple):
    place: int
    x: Group
    y: Group
    n: int


class GroupEngine(Engine):
    """Its pairs are of ``variables``. Two plain columns get what the plain engine gives them.

    Members that two sets share are left out of both, and so are those that cannot be tested.
    """

    def __init__(
        self, method: Method, columns: Columns, variables: Variables, size: int = 0, **options: Any
    ) -> None:
        if not columns.design.exchangeable:
            raise ValueError(
                "time cannot be used with groups, sets or classes; test single columns"
            )
        self.plain = Engine(method, columns, size, **options)
        vars(self).update(vars(self.plain))
        self.variables, self.record = variables, GROUP_RECORD
        self._preparer = Preparer(self.columns, self.encoding)
        self._groups = list(map(self._preparer.group, variables.members, variables.classes))
        # These take their precision from this thread.
        self._effects = EffectSizes().scorer(self.columns.n_rows)._replace(n_threads=1)
        self._tiler, _ = self.plain.tiler(), self.plain.scorer
        widths = [len(group.members) + _SUMMARIES for group in self._groups]
        self._width = float(np.mean(widths))

    @property
    def alike(self) -> Bool[np.ndarray, " V"]:
        if self.variables.sets.any():
            return np.ones(len(self._groups), bool)
        return self.variables.plain & self.columns.alike[: len(self._groups)]

    @cached_property
    def scorer(self) -> Scorer:
        if not self.variables.sets.any():
            return self.plain.scorer
        size = max(1, int(_MOST_PAIRS / 4 / self._width**2))
        return self.plain.scorer._replace(batch_size=size, batches_at_once=1)

    def tiler(self, side: int | None = None) -> Tiler | None:
        if not self.variables.sets.any() or self._tiler is None:
            return self.plain.tiler(side)
        columns = min(_SQUARE, _MOST_CELLS // (2 * self.columns.n_rows))
        tile, screen = (int(least / self._width**2) + 1 for least in self._tiler[2:])
        return Tiler(self._tiler.score, side or max(1, int(columns / self._width)), tile, screen)

    def score_tile(self, tiler: Tiler, x: np.ndarray, y: np.ndarray, chosen: Any) -> Scored:
        if self.variables.sets.any():
            return self.score(np.repeat(x, len(y))[chosen], np.tile(y, len(x))[chosen], True)
        scored = self.plain.score_tile(tiler, x, y, chosen)
        records = _blank(len(scored.records))
        records[list(RECORD.names or ())] = scored.records
        return scored._replace(records=records)

    def score(self, first: Indices, second: Indices, in_tiles: bool = False) -> Scored:
        records, plain = _blank(len(first)), self.variables.plain
        scalars = plain[first] & plain[second]
        others, (own, tested, found) = (
            np.flatnonzero(~scalars),
            self.plain.score(first[scalars], second[scalars]),
        )
        records[list(RECORD.names or ())][scalars] = own
        pairs = []
        for place in others.tolist():
            x, y = self._preparer.apart(self._groups[first[place]], self._groups[second[place]])
            n = int(np.count_nonzero(x.observed & y.observed))
            if len(x.members) and len(y.members) and n >= MIN_ROWS:
                pairs.append(_Pair(place, x, y, n))
                continue
            status = CONSTANT if n >= MIN_ROWS and not (x.emptied or y.emptied) else TOO_FEW
            records[["n", "status", "x_size", "y_size"]][place] = (
                n,
                status,
                len(x.members),
                len(y.members),
            )
        for part in self._parts(pairs):
            records[[pair.place for pair in part]] = self._score_part(part, in_tiles)
        if not self.null.size:
            records["pvalue"] = np.nan
        return Scored(records, np.flatnonzero(scalars)[tested], found)

    def _parts(self, pairs: Sequence[_Pair]) -> Iterator[list[_Pair]]:
        part: list[_Pair] = []
        held: dict[bytes, int] = {}
        members = size = 0
        for pair in pairs:
            new = {one.key: len(one.members) for one in (pair.x, pair.y) if one.key not in held}
            own = (len(pair.x.members) + _SUMMARIES) * (len(pair.y.members) + _SUMMARIES)
            cells = (members + sum(new.values())) * self.columns.n_rows
            if part and (size + own > _MOST_PAIRS or cells > _MOST_CELLS):
                yield part
                part, held, members, size = [], {}, 0, 0
                new = {one.key: len(one.members) for one in (pair.x, pair.y)}
            part.append(pair)
            held, members, size = held | new, members + sum(new.values()), size + own
        if part:
            yield part

    def _score_part(self, part: Sequence[_Pair], in_tiles: bool) -> np.ndarray:
        groups = [pair.x for pair in part] + [pair.y for pair in part]
        distinct = {one.key: one for one in groups}
        engine = copy.copy(self.plain)
        prepared, engine.columns, engine.encoding, shared = self._preparer.prepare(
            list(distinct.values())
        )
        by_key = dict(zip(distinct, prepared, strict=True))
        pairs = [(by_key[pair.x.key], by_key[pair.y.key]) for pair in part]
        listed = ColumnPairs.of(pairs)

        # The route depends on the pair and the table alone, so that resuming changes no bit.
        assert self._tiler is not None
        sizes = np.array([len(x.members) * len(y.members) for x, y in pairs])
        dense = in_tiles | (sizes >= self._tiler.least_in_tile)
        tiled = dense[listed.test // N_BANK] & shared[listed.first] & shared[listed.second]
        scored = np.empty(len(tiled), RECORD)
        if (rest := np.flatnonzero(~tiled)).size:
            scored[rest] = engine.calibrated(engine.score(listed.first[rest], listed.second[rest]))
        for places, x, y, chosen in _tiles(listed, np.flatnonzero(tiled), self._tiler.side):
            scored[places] = engine.calibrated(engine.score_tile(self._tiler, x, y, chosen))

        def strengths(first: Indices, second: Indices) -> np.ndarray:
            batch = Batch.of(engine.encoding, engine.columns, first, second)
            return self._effects.score_all(batch).strength if len(first) else np.empty(0)

        n = np.array([pair.n for pair in part])
        return group_records(self._preparer.rows, pairs, n, listed, scored, strengths)


def _tiles(
    listed: ColumnPairs, places: Indices, side: int
) -> Iterator[tuple[Indices, Int[np.ndarray, " _"], Int[np.ndarray, " _"], Indices]]:
    """These of the pairs, by tiles: their places, the tile's columns, and their places in it."""
    if not len(places):
        return
    columns, local = [], []
    for ends in (listed.first[places], listed.second[places]):
        # In the order of first use, which keeps each group together and leaves few tiles half full.
        first = np.full(ends.max() + 1, len(ends))
        first[ends[::-1]] = np.arange(len(ends))[::-1]
        order = np.argsort(first)
        columns.append(order[: np.count_nonzero(first < len(ends))])
        local.append(tuple(part[ends] for part in np.divmod(np.argsort(order), side)))
    (x, y), ((row, across), (column, down)) = columns, local
    tile = row * (len(y) // side + 1) + column
    order = np.argsort(tile.astype(np.min_scalar_type(tile.max())), kind="stable")
    for own in np.split(order, np.flatnonzero(np.diff(tile[order])) + 1):
        xs, ys = (one[at[own[0]] * side :][:side] for one, at in ((x, row), (y, column)))
        yield places[own], xs, ys, across[own] * len(ys) + down[own]


def _blank(size: int) -> np.ndarray:
    blank = (0, np.nan, np.nan, np.nan, 0, 1, 1, -1, -1, np.nan, 0)
    return np.full(size, np.array(blank, GROUP_RECORD))


def bind(
    method: Method, columns: Columns, variables: Variables | None, size: int = 0, **options: Any
) -> Engine:
    """The engine for these variables, or for the columns if there are none."""
    if variables is None:
        return Engine(method, columns, size, **options)
    return GroupEngine(method, columns, variables, size, **options)
