"""A table's columns as the device sees them, and the test that runs any statistic on them.

A *statistic* has two pure steps (see ``geometry``). It runs on a list of pairs or on a tile, in a
compiled program to which the columns go once, so that a batch of pairs is sent as indices.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from dpm_jax.columns.columns import AdjustedColumns, Columns, Indices
from dpm_jax.columns.ranks import have_ties
from dpm_jax.copula.coding import Coded, code_ranks, shared_rows
from dpm_jax.copula.geometry import Statistic, over_list, over_tile
from dpm_jax.copula.levels import code_features, code_levels
from dpm_jax.copula.pieces import MOST_ROWS
from dpm_jax.copula.selection import Strongest, strongest
from dpm_jax.kernels.estimate import OK
from dpm_jax.nulls import SMALLEST
from dpm_jax.runtime.programs import (
    Gathered,
    Program,
    Resident,
    Shapes,
    blank_of,
    calls_at_once,
    devices,
    float_type,
    joined,
    on_cpu,
    padded_rows,
    slices,
)
from dpm_jax.screening.fdr import Histogram
from dpm_jax.screening.prepared import (
    Block,
    PreparedTest,
    Selected,
    Tally,
    Tile,
    Tiling,
    blank_records,
    put_records,
)

#: ``code(*arrays, used)`` makes some columns ready for their features, on the device. ``used``
#: marks the rows to keep, or is None for all that they have.
Code = Callable[..., Coded]

#: A CPU works in the host's memory, where large arrays are better read in place than held thrice.
_ROOM_ON_HOST = 2**31
#: In one call on a CPU: the most listed pairs, and the most pairs times rows.
_CPU_PAIRS, _CPU_CELLS = 512, 2**18
#: A call takes a few milliseconds, too little for the bookkeeping of a screen's block.
_CALLS_IN_A_BLOCK = 16
#: The least and the most side of a tile, and the most columns times rows on one side of it.
_CPU_TILES, _ACCELERATOR_TILES = (128, 512, 2**18), (512, 2048, 2**23)
#: A call holds several copies of its tile's arrays, so one side's are kept to so many bytes.
_SIDE_BYTES, _LEAST_SIDE = 2**26, 32
#: Work of fewer microseconds than this does not repay compiling the tiles' program.
_LEAST_FOR_TILES = 250_000


class DeviceColumns:
    """Arrays with the columns on their first axis. The first ``n_by_row`` have the rows on their
    last, if they have more."""

    def __init__(self, *arrays: np.ndarray) -> None:
        self.arrays, self.n_by_row = arrays, len(arrays)

    def shapes(self, n: int | None = None) -> Shapes:
        """A column's shape and dtype in each array, in a program for its own rows or for ``n``."""
        rows, dtypes = padded_rows(n or self.arrays[0].shape[-1]), {"f": float_type(), "i": "int32"}
        return tuple(
            (
                (*array.shape[1:-1], rows)
                if array.ndim > 1 and k < self.n_by_row
                else array.shape[1:],
                dtypes[array.dtype.kind],
            )
            for k, array in enumerate(self.arrays)
        )

    def take(self, columns: Indices) -> list[np.ndarray] | list[Gathered]:
        """Some columns' parts of the arrays, as a program's arguments."""
        if not self.stays_on_device:
            return [array[columns] for array in self.arrays]
        return [Gathered(resident, columns) for resident in self._resident]

    @cached_property
    def stays_on_device(self) -> bool:
        """Whether the columns make several pairs, and leave a device room to work."""
        room = (devices()[0].memory_stats() or {}).get("bytes_limit", _ROOM_ON_HOST)
        return len(self.arrays[0]) > 2 and sum(array.nbytes for array in self.arrays) < room / 2

    @cached_property
    def _resident(self) -> list[Resident]:
        """The arrays in a few sizes, so that most tables share their compiled programs."""
        count, resident = padded_rows(len(self.arrays[0]), least_step=128), []
        for array, (shape, _) in zip(self.arrays, DeviceColumns.shapes(self), strict=True):
            padded = np.full((count, *shape), blank_of(array), array.dtype)
            padded[tuple(map(slice, array.shape))] = array
            resident.append(Resident(padded))
        return resident


class Features(DeviceColumns):
    """Columns from whose arrays ``code`` makes features. The first array has -1 in the gaps.

    Attributes:
        name: what results call this encoding of the columns.
    """

    #: The most side of a patch, for a statistic that holds much for each pair.
    most_patch = 2**20

    def __init__(self, code: Code, *arrays: np.ndarray, name: str = "") -> None:
        super().__init__(*arrays)
        self.code, self.name = code, name

    @classmethod
    def of(cls, columns: Columns, may_be_tied: bool = False) -> "Features":
        """Those that adjusting gave the columns; or else polynomials of their levels.

        Untied columns have Legendre's, which are quicker, unless more are to join them that
        ``may_be_tied``.
        """
        if isinstance(columns, AdjustedColumns):
            ranks, _, _, df, features = columns.fit
            assert df is not None and features is not None
            return cls(code_features, ranks, features, df, name="given covariates")
        if may_be_tied or have_ties(columns.levels).any():
            return cls(code_levels, columns.levels, name="tied levels")
        return cls(code_ranks, columns.levels, name="ranks")

    def for_pairs(self, x: Int[np.ndarray, " X"], y: Int[np.ndarray, " Y"]) -> list[Any]:
        """A program's arguments for the columns on both sides of some pairs."""
        return [*self.take(x), *self.take(y)]

    def tile_side(self) -> int:
        """Large, so that the host has little to do; but small enough for a tile's features to be
        held whole, and for several cores to share the tiles."""
        (count, n), (side, most, cells) = self.arrays[0].shape, _tiles()
        while side < most and 2 * side * padded_rows(n) <= cells and 6 * side <= count:
            side *= 2
        each = 4 * sum(array[0].size for array in self.arrays)
        while side > _LEAST_SIDE and side * each > _SIDE_BYTES * (1 if on_cpu() else 32):
            side //= 2
        return side

    def patch_side(self, side: int) -> int:
        """The side of the patches in which a tile is scored. A CPU's moments then fit its cache,
        and 64 is fastest. Between patches of different shapes, results differ by rounding."""
        short = on_cpu() and self.arrays[0].shape[1] <= MOST_ROWS
        return min(side, _tiles()[0] // (1 + short), self.most_patch * (1 if on_cpu() else 4))


def _tiles() -> tuple[int, int, int]:
    return _CPU_TILES if on_cpu() else _ACCELERATOR_TILES


def list_size(n: int) -> int:
    """The listed pairs of ``n`` rows that one call takes."""
    return max(1, min(_CPU_PAIRS, _CPU_CELLS // padded_rows(n))) * (1 if on_cpu() else 16)


def score_block(
    statistic: Statistic, features: Features, block: Block, n: int | None = None, lone: bool = False
) -> Any:
    """What the statistic gives for a block's pairs: a named tuple of arrays.

    A list's program has room for ``n`` rows. That of a ``lone`` pair is quick to compile.
    """
    plan, (first, second, tile) = (statistic, features.code), block
    if tile is None:
        size = 1 if lone else list_size(n or features.arrays[0].shape[-1])
        program = Program(
            score_list, plan, 2 * features.shapes(n), size, "none" if lone else "full"
        )
        parts = slices(len(first), size)
        return joined(program(*features.for_pairs(first[part], second[part])) for part in parts)
    scores = _run_tile(score_tile, plan, features, tile)
    return jax.tree.map(lambda field: field[:, : len(tile.y)].ravel()[tile.chosen], scores)


def _run_tile(
    function: Callable[..., Any], plan: tuple[Any, ...], features: Features, tile: Tile, *more: Any
) -> Any:
    """A program's results for a tile's columns, ``more`` indices, and the patches that it needs."""
    x, y, chosen, side = tile
    count = side // (patch := features.patch_side(side))
    wanted = np.zeros((side, count), bool)  # a program's arguments all have ``side`` items
    if isinstance(chosen, slice):
        wanted[: -(-len(x) // patch), : -(-len(y) // patch)] = True
        wanted = np.triu(wanted) if more and x[0] == y[0] else wanted
    else:
        marks = np.zeros(len(x) * len(y), bool)
        marks[chosen] = True
        marks = np.pad(marks.reshape(len(x), -1), ((0, side - len(x)), (0, side - len(y))))
        wanted[:count] = marks.reshape(count, patch, count, patch).any(axis=(1, 3))
    items = *2 * features.shapes(), *len(more) * [((), "int32")], ((count,), "bool")
    return Program(function, plan, items, side)(*features.for_pairs(x, y), *more, wanted)


def score_tile(plan: tuple[Statistic, Code], *arrays: Array) -> Any:
    """The tile of some columns' ``arrays`` and some others'. The last marks the patches wanted."""
    (statistic, code), half, wanted = plan, len(arrays) // 2, arrays[-1]
    x, y = (code(*side, None) for side in (arrays[:half], arrays[half:-1]))
    return over_tile(statistic, x, y, wanted[: wanted.shape[1]])


def select_in_tile(plan: tuple[Statistic, Code, int], *arrays: Array) -> Strongest:
    """The strongest of a tile, in which x number i has pairs from ``starts[i]`` to ``stops[i]``."""
    *columns, starts, stops, wanted = arrays
    results, places = score_tile(plan[:2], *columns, wanted), jnp.arange(len(starts))[None]
    chosen = strongest(results, (places >= starts[:, None]) & (places < stops[:, None]), plan[2])
    return jax.tree.map(lambda field: field[None], chosen)


def score_list(plan: tuple[Statistic, Code], *arrays: Array) -> Any:
    """Each of some columns' ``arrays`` against the same one of some others', on shared rows."""
    (statistic, code), half, (count, rows) = plan, len(arrays) // 2, arrays[0].shape
    both = [jnp.concatenate(sides) for sides in zip(arrays[:half], arrays[half:], strict=True)]

    def coded(pairs: Int[Array, "2 piece"]) -> Coded:
        of_piece = [array[pairs.ravel()] for array in both]
        return code(*of_piece, shared_rows(of_piece[0]))

    return over_list(statistic, coded, jnp.arange(2 * count, dtype=jnp.int32).reshape(2, -1), rows)


class FeatureTest(PreparedTest):
    """A ``statistic`` of the ``features`` of some ``columns``, on the pairs that can be tested."""

    #: What a pair in a tile costs, over what it costs in a list.
    tile_cost = 0.05

    def __init__(self, columns: Columns, features: Features, statistic: Statistic) -> None:
        self.columns, self.features, self.statistic = columns, features, statistic
        n = columns.n_rows
        self.block_size, self.n_threads = _CALLS_IN_A_BLOCK * list_size(n), calls_at_once()
        side = features.tile_side()
        least = int(self.tile_cost * side * features.patch_side(side))
        self.tiling = Tiling(side, least, int(_LEAST_FOR_TILES / (4 + 0.014 * n)), columns.alike)

    def check(self, block: Block) -> tuple[Indices, Indices]:
        """Each listed pair's number of shared rows, and its status."""
        return self.columns.check(block.first, block.second)

    def measure(self, block: Block) -> Any:
        """The results of pairs that can all be tested: a named tuple of the records' fields."""
        return score_block(self.statistic, self.features, block)

    def score(self, block: Block) -> np.ndarray:
        if block.tile:
            return self.records(self.measure(block), self.columns.n_observed[block.tile.x[0]])
        records, (n, status) = blank_records(len(block.first), self.record), self.check(block)
        records["n"], records["status"], tested = n, status, np.flatnonzero(status == OK)
        if len(tested):
            results = self.measure(Block(block.first[tested], block.second[tested]))
            put_records(records, tested, self.records(results, n[tested]))
        return records

    def select(self, tile: Tile, count: int, bars: Float[np.ndarray, " p"]) -> Selected:
        (x, y, _, side), rows = tile, np.arange(tile.side)
        bounds = (rows + 1) * (x[0] == y[0]), len(y) * (rows < len(x))
        plan = self.statistic, self.features.code, count
        chosen = _run_tile(select_in_tile, plan, self.features, tile, *bounds)
        places, results, statuses, counts = jax.tree.map(lambda field: field[0], chosen)
        least = np.zeros((2, side, 1), np.float32)
        least[0, : len(x), 0], least[1, : len(y), 0] = (-np.log(bars[own]) - 1e-3 for own in (x, y))
        passing = np.flatnonzero((results.surprisal >= least) & (places >= 0))
        places, first = np.unique(places.ravel()[passing], return_index=True)
        results = jax.tree.map(lambda field: field.ravel()[passing[first]], results)
        records = self.records(results, self.columns.n_observed[x[0]])
        tally = Tally(statuses.astype(int), Histogram.of_counts(counts))
        return Selected(x[places // side], y[places % side], records, tally)

    def records(self, results: Any, n: Any) -> np.ndarray:
        """The records of what ``measure`` gave, for pairs of ``n`` rows."""
        fields, records = results._asdict() | {"n": n}, np.zeros(len(results[0]), self.record)
        if "surprisal" in fields:
            fields["pvalue"] = np.exp(-fields["surprisal"], dtype=float).clip(SMALLEST, 1)
        if "status" in fields:
            fields["mcse"] = abs(0 * fields["statistic"])
        for name in fields.keys() & set(self.record.names or ()):
            records[name] = fields[name]
        return records
