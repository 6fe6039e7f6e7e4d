"""The prepared test of sets and classes, whose members the plain test scores in pairs."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from dpm_jax.columns.columns import Columns, Indices
from dpm_jax.columns.ranks import MIN_ROWS
from dpm_jax.copula.alike.testing import alike_columns, copula_test
from dpm_jax.copula.features import Features
from dpm_jax.copula.shapes import SHAPES
from dpm_jax.copula.testing import EffectTest
from dpm_jax.groups.carriers import CARRIERS
from dpm_jax.groups.combining import N_PAIRED
from dpm_jax.groups.percentiles import percentiles
from dpm_jax.groups.preparing import Group, Preparer
from dpm_jax.groups.records import GROUP_RECORD, ColumnPairs, group_records
from dpm_jax.groups.variables import Variables
from dpm_jax.kernels.estimate import CONSTANT, STATUSES, TOO_FEW
from dpm_jax.screening.pairs import Pairs
from dpm_jax.screening.prepared import (
    ONE_PAIR,
    RECORD,
    Block,
    PreparedTest,
    TableColumns,
    Tile,
    Tiling,
    Words,
    blank_records,
)

#: What is scored together has at most so many pairs of columns, and members times rows.
_MOST_PAIRS, _MOST_CELLS = 2**20, 2**24
#: A square of sets has about so many columns a side: whole tiles, and a few seconds' work.
_SQUARE = 896
#: The summaries that join each set's members, at most.
_SUMMARIES = 4


class _Pair(NamedTuple):
    """Two variables that can be tested on ``n`` rows, and their ``place`` among the records."""

    place: int
    x: Group
    y: Group
    n: int


class GroupTest(PreparedTest):
    """The test of pairs of ``variables``. Two plain columns get what the plain test gives them.

    Members that two sets share are left out of both, and so are those that cannot be tested.
    ``seed`` draws the random sets among which a pair's percentile is found.
    """

    def __init__(self, columns: Columns, null_size: int, variables: Variables, seed: int) -> None:
        if columns.design.timeline and columns.design.timeline.max_lag:
            raise ValueError("max_lag cannot be used with groups, sets or classes; leave it out")
        self.columns, self.variables, self._seed = columns, variables, seed
        features = Features.of(columns, may_be_tied=True)
        self.plain = plain = copula_test(columns, null_size, features)
        further = [] if variables.sets.any() else plain.record.descr[len(RECORD.descr) :]
        self.record = np.dtype([*GROUP_RECORD.descr, *further])
        self.identity, self.about, self.layout = plain.identity, plain.about, variables.layout
        self._preparer = Preparer(columns, features)
        self._groups = list(map(self._preparer.group, variables.members, variables.classes))

        assert (tiling := plain.tiling) is not None
        self._of_columns, self.n_threads = tiling, plain.n_threads
        if variables.sets.any():
            width = float(np.mean([len(group.members) + _SUMMARIES for group in self._groups]))
            side = max(1, int(min(_SQUARE, _MOST_CELLS // (2 * columns.n_rows)) / width))
            in_tile, in_screen = (int(least / width**2) + 1 for least in tiling[1:3])
            self.block_size = max(1, int(_MOST_PAIRS / 4 / width**2))
            self.tiling = Tiling(side, in_tile, in_screen, np.ones(len(self._groups), bool))
        else:
            alike = variables.plain & columns.alike[: len(self._groups)]
            self.block_size, self.tiling = plain.block_size, tiling._replace(alike=alike, slow=None)

    def score(self, block: Block) -> np.ndarray:
        first, second, tile = block
        records, plain = _blank(len(first), self.record), self.variables.plain
        scalars = plain[first] & plain[second]
        if scalars.any():
            of_scalars = block if scalars.all() else Block(first[scalars], second[scalars])
            records[list(self.plain.record.names or ())][scalars] = self.plain.score(of_scalars)
        of_groups = self.score_groups(first[~scalars], second[~scalars], tile is not None)
        records[list(GROUP_RECORD.names or ())][~scalars] = of_groups
        return records

    def score_groups(self, first: Indices, second: Indices, in_tiles: bool) -> np.ndarray:
        """The records of pairs that each hold a set or classes.

        With ``in_tiles`` the pairs fill a square, so that their members are best scored in tiles.
        """
        records, pairs = _blank(len(first)), []
        for place, ends in enumerate(zip(first.tolist(), second.tolist(), strict=True)):
            x, y = self._preparer.apart(*(self._groups[end] for end in ends))
            n, sizes = np.count_nonzero(x.observed & y.observed), (len(x.members), len(y.members))
            if min(sizes) and n >= MIN_ROWS:
                pairs.append(_Pair(place, x, y, int(n)))
            else:
                status = CONSTANT if n >= MIN_ROWS and not (x.emptied or y.emptied) else TOO_FEW
                records[["n", "status", "x_size", "y_size"]][place] = n, status, *sizes
        for part in self._parts(pairs):
            records[[pair.place for pair in part]] = self._score_part(part, in_tiles)
        if not self.plain.null_size:
            records["pvalue"] = np.nan
        self._name_higher_classes(records, first, second)
        return self.variables.named_drivers(records, first, second)

    def table_columns(self, records: np.ndarray) -> TableColumns:
        return self.variables.table_columns(records) | alike_columns(records)

    def effect_sizes(self, pairs: Pairs, records: np.ndarray, progress: bool) -> TableColumns:
        if self.variables.sets.any():
            effects, plain = blank_records(pairs.size, EffectTest.record), np.False_
        else:
            effects = self.plain.effects(pairs, records, progress)
            plain = self.variables.plain[np.array(pairs.ends())].all(axis=0)
        shapes = np.where(plain, effects["shape"], len(SHAPES) + records["shape"])
        columns: TableColumns = {
            "strength": np.where(plain, effects["strength"], records["strength"]),
            "spearman": effects["spearman"] * self.variables.signs[np.array(pairs.ends())].prod(0),
            "shape": Words(SHAPES + CARRIERS, shapes),
        }
        if self.variables.sets.any():
            screened = pairs, records, self.columns.raw, self.variables
            columns["percentile"] = percentiles(*screened, self._scorer, self._seed, progress)
        return columns | alike_columns(records)

    def one_pair(self) -> dict[str, Any]:
        """The test of the first two variables, as the fields of a result."""
        (record,), variables = self.score(ONE_PAIR), self.variables
        if not (record["x_size"] and record["y_size"]):
            self.columns.refuse_lost()
        if np.isnan(record["statistic"]):
            raise ValueError(
                f"too few rows: x and y, or their members, have fewer than {MIN_ROWS} in common"
            )
        fields = {k: record[k].item() for k in ("n", "statistic", "mcse", "pvalue", "strength")}
        for name, plain in zip(("x_driver", "y_driver"), variables.plain, strict=True):
            fields[name] = None if plain or record[name] < 0 else variables.labels[record[name]]
        if not np.isnan(sign := variables.signs.prod()):
            fields["spearman"] = float(sign) * self._preparer.rank_correlation(0, 1)
        return fields | {
            "log_bayes_factor": fields["statistic"],
            "status": STATUSES[record["status"]],
            "shape": CARRIERS[record["shape"]],
            "samplers_apply": False,
            "classes": "".join(np.array(["x", "y"])[variables.classes]),
        }

    def _scorer(self, columns: Columns, variables: Variables) -> Any:
        """The ``score_groups`` of other ``variables``, which are made of raw ``columns``."""
        return GroupTest(columns.adjusted(), self.plain.null_size, variables, 0).score_groups

    def _name_higher_classes(self, records: np.ndarray, first: Indices, second: Indices) -> None:
        """Where a variable has two classes, turn its driver from its column into one of those."""
        has_binary = np.isin([first, second], list(self.variables.binary)).any(axis=0)
        for place in np.flatnonzero(has_binary & (records["x_driver"] >= 0)):
            x, y = records["x_driver"][place], records["y_driver"][place]
            correlation = self._preparer.rank_correlation(x, y)
            drivers = self.variables.higher_classes(first[place], second[place], correlation)
            for name, driver in drivers.items():
                records[name][place] = driver

    def _parts(self, pairs: list[_Pair]) -> Iterator[list[_Pair]]:
        """The pairs, in runs whose members and pairs of members fit in memory together."""
        held: dict[bytes, int] = {}
        start, total, most_members = 0, 0, _MOST_CELLS / self.columns.n_rows
        for k, (_, x, y, _) in enumerate(pairs):
            members = {x.key: len(x.members), y.key: len(y.members)}
            size = (len(x.members) + _SUMMARIES) * (len(y.members) + _SUMMARIES)
            held, total = held | members, total + size
            if k > start and (total > _MOST_PAIRS or sum(held.values()) > most_members):
                yield pairs[start:k]
                start, held, total = k, members, size
        if pairs:
            yield pairs[start:]

    def _score_part(self, part: Sequence[_Pair], in_tiles: bool) -> np.ndarray:
        """The records of one of the ``_parts``. Dense pairs of columns are scored in tiles."""
        groups = [pair.x for pair in part] + [pair.y for pair in part]
        distinct = {group.key: group for group in groups}
        prepared, columns, features, shared = self._preparer.prepare(list(distinct.values()))
        by_key = dict(zip(distinct, prepared, strict=True))
        pairs = [(by_key[pair.x.key], by_key[pair.y.key]) for pair in part]
        listed, test = ColumnPairs.of(pairs), copula_test(columns, self.plain.null_size, features)

        # The route depends on the pair and the table alone, so that resuming changes no bit.
        sizes = np.array([len(x.members) * len(y.members) for x, y in pairs])
        dense = in_tiles | (sizes >= self._of_columns.least_in_tile)
        tiled = dense[listed.test // N_PAIRED] & shared[listed.first] & shared[listed.second]
        scored = np.empty(len(tiled), test.record)
        tiles = _tiles(listed, np.flatnonzero(tiled), self._of_columns.side)
        for places, tile in [(np.flatnonzero(~tiled), None), *tiles]:
            scored[places] = test.score(Block(listed.first[places], listed.second[places], tile))

        n = np.array([pair.n for pair in part])
        return group_records(self._preparer.rows, pairs, n, listed, scored, test.strengths)


def _tiles(listed: ColumnPairs, places: Indices, side: int) -> Iterator[tuple[Indices, Tile]]:
    """The listed pairs at some ``places``, tile by tile: their places, and the tile."""
    if not len(places):
        return
    (x, row, across), (y, column, down) = (_in_runs(ends[places], side) for ends in listed[:2])
    tile = row * (len(y) // side + 1) + column
    order = np.argsort(tile.astype(np.min_scalar_type(tile.max())), kind="stable")
    for inside in np.split(order, np.flatnonzero(np.diff(tile[order])) + 1):
        xs, ys = x[row[inside[0]] * side :][:side], y[column[inside[0]] * side :][:side]
        yield places[inside], Tile(xs, ys, across[inside] * len(ys) + down[inside], side)


def _in_runs(ends: Indices, side: int) -> tuple[np.ndarray, Indices, Indices]:
    """The distinct columns among ``ends``; and each end's run of ``side`` of them, and its place.

    They come in the order of first use, which keeps groups together and most tiles full.
    """
    first = np.full(ends.max() + 1, len(ends))
    first[ends[::-1]] = np.arange(len(ends))[::-1]
    order = np.argsort(first)
    run, place = np.divmod(np.argsort(order), side)
    return order[: np.count_nonzero(first < len(ends))], run[ends], place[ends]


def _blank(size: int, record: np.dtype = GROUP_RECORD) -> np.ndarray:
    """Records of pairs that were not tested: single columns, with no drivers."""
    records = blank_records(size, record)
    records[["x_size", "y_size", "x_driver", "y_driver"]] = 1, 1, -1, -1
    return records
