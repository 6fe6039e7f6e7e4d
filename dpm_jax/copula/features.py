"""A table's columns as the device sees them, and the test that runs any statistic on them.

A *statistic* has two pure steps (see ``geometry``). It runs on a list of pairs or on a tile, in a
compiled program to which the columns go once, so that a batch of pairs is sent as indices.
"""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from dpm_jax.columns.columns import AdjustedColumns, Columns, Indices
from dpm_jax.copula.coding import Coded, code_ranks, shared_rows
from dpm_jax.copula.geometry import Statistic, over_list, over_tile
from dpm_jax.copula.levels import code_features, code_levels
from dpm_jax.kernels.estimate import OK
from dpm_jax.runtime.programs import (
    Gathered,
    Program,
    Resident,
    Shapes,
    blank_of,
    calls_at_once,
    float_type,
    joined,
    on_cpu,
    padded_rows,
    slices,
)
from dpm_jax.screening.prepared import Block, PreparedTest, Tiling, blank_records

#: ``code(*arrays, used)`` makes some columns ready for their features, on the device. ``used``
#: marks the rows to keep, or is None for all that they have.
Code = Callable[..., Coded]

#: A CPU works in the host's memory, where large arrays are better read in place than held thrice.
_ROOM_ON_HOST = 2**31
#: In one call on a CPU: the most listed pairs, and the most pairs times rows.
_CPU_PAIRS, _CPU_CELLS = 512, 2**18
#: A call takes a few milliseconds, too little for the bookkeeping of a screen's block.
_CALLS_IN_A_BLOCK = 16
_CPU_SIDE, _ACCELERATOR_SIDE = 128, 512
#: A call holds several copies of its tile's features, so columns of more bytes get smaller tiles.
LARGE_COLUMN, _SMALL_SIDE = 2**20, 64
#: Work of fewer microseconds than this does not repay compiling the tiles' program.
_LEAST_FOR_TILES = 250_000


class DeviceColumns:
    """Arrays with the columns on their first axis, and the rows on their last if they have more."""

    def __init__(self, *arrays: np.ndarray) -> None:
        self.arrays = arrays

    def shapes(self, n: int | None = None) -> Shapes:
        """A column's shape and dtype in each array, in a program for its own rows or for ``n``."""
        rows, dtypes = padded_rows(n or self.arrays[0].shape[-1]), {"f": float_type(), "i": "int32"}
        return tuple(
            ((*array.shape[1:-1], rows) if array.ndim > 1 else (), dtypes[array.dtype.kind])
            for array in self.arrays
        )

    def take(self, columns: Indices) -> list[np.ndarray] | list[Gathered]:
        """Some columns' parts of the arrays, as a program's arguments."""
        if not self.stays_on_device:
            return [array[columns] for array in self.arrays]
        return [Gathered(resident, columns) for resident in self._resident]

    @cached_property
    def stays_on_device(self) -> bool:
        """Whether the columns make several pairs, and leave a device room to work."""
        room = (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit", _ROOM_ON_HOST)
        return len(self.arrays[0]) > 2 and sum(array.nbytes for array in self.arrays) < room / 2

    @cached_property
    def _resident(self) -> list[Resident]:
        """The arrays in a few sizes, so that most tables share their compiled programs."""
        count, resident = padded_rows(len(self.arrays[0]), least_step=128), []
        for array, (shape, _) in zip(self.arrays, self.shapes(), strict=True):
            padded = np.full((count, *shape), blank_of(array), array.dtype)
            padded[tuple(map(slice, array.shape))] = array
            resident.append(Resident(padded))
        return resident


class Features(DeviceColumns):
    """Columns from whose arrays ``code`` makes features. The first array has -1 in the gaps.

    Attributes:
        name: what results call this encoding of the columns.
        tile_side: the side of a tile, if the device's usual one would take too much memory.
    """

    def __init__(
        self, code: Code, *arrays: np.ndarray, name: str = "", tile_side: int | None = None
    ) -> None:
        super().__init__(*arrays)
        self.code, self.name, self.tile_side = code, name, tile_side

    @classmethod
    def of(cls, columns: Columns, may_be_tied: bool = False) -> "Features":
        """Those that adjusting gave the columns; or else polynomials of their levels.

        Untied columns have Legendre's, which are quicker, unless more are to join them that
        ``may_be_tied``.
        """
        if isinstance(columns, AdjustedColumns):
            ranks, _, _, df, features = columns.fit
            assert df is not None and features is not None
            side = _SMALL_SIDE if features[0].nbytes > LARGE_COLUMN else None
            return cls(code_features, ranks, features, df, name="given covariates", tile_side=side)
        if may_be_tied or any(columns.levels.max(axis=1, initial=-1) + 1 < columns.n_observed):
            return cls(code_levels, columns.levels, name="tied levels")
        return cls(code_ranks, columns.levels, name="ranks")

    def for_pairs(self, x: Int[np.ndarray, " X"], y: Int[np.ndarray, " Y"]) -> list[Any]:
        """A program's arguments for the columns on both sides of some pairs."""
        return [*self.take(x), *self.take(y)]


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
    x, y, chosen, side = tile
    marks, wanted = np.zeros(len(x) * len(y), bool), np.zeros((side, side), bool)
    marks[chosen] = True
    wanted[: len(x), : len(y)] = marks.reshape(len(x), len(y))
    program = Program(score_tile, plan, (*2 * features.shapes(), ((side,), "bool")), side)
    scores = program(*features.for_pairs(x, y), wanted)
    return jax.tree.map(lambda field: field[..., : len(y)].ravel()[chosen], scores)


def score_tile(plan: tuple[Statistic, Code], *arrays: Array) -> Any:
    """The tile of some columns' ``arrays`` and some others'. The last marks the pairs wanted."""
    (statistic, code), half = plan, len(arrays) // 2
    x, y = (code(*side, None) for side in (arrays[:half], arrays[half:-1]))
    return over_tile(statistic, x, y, arrays[-1])


def score_list(plan: tuple[Statistic, Code], *arrays: Array) -> Any:
    """Each of some columns' ``arrays`` against the same one of some others', on shared rows."""
    (statistic, code), half, (count, rows) = plan, len(arrays) // 2, arrays[0].shape
    both = [jnp.concatenate(sides) for sides in zip(arrays[:half], arrays[half:], strict=True)]

    def coded(pairs: Int[Array, "2 piece"]) -> Coded:
        of_piece = [array[pairs.ravel()] for array in both]
        return code(*of_piece, shared_rows(of_piece[0]))

    return over_list(statistic, coded, jnp.arange(2 * count, dtype=jnp.int32).reshape(2, -1), rows)


class FeatureTest(PreparedTest):
    """A statistic of the ``features`` of some ``columns``, on the pairs that can be tested.

    ``tile_costs`` are the microseconds on a core for each place of a tile, before those for its
    rows, and more for each pair that is wanted.
    """

    tile_costs = 3.1, 0.0

    def __init__(self, columns: Columns, features: Features) -> None:
        self.columns, self.features, n = columns, features, columns.n_rows
        self.block_size, self.n_threads = _CALLS_IN_A_BLOCK * list_size(n), calls_at_once()
        side = features.tile_side or (_CPU_SIDE if on_cpu() else _ACCELERATOR_SIDE)
        (tiled, wanted), listed = self.tile_costs, 4 + 0.014 * n
        share = (tiled + 0.0016 * n) / (listed - wanted)
        self.tiling = Tiling(side, share, int(_LEAST_FOR_TILES / listed), columns.alike)

    @abstractmethod
    def measure(self, block: Block, n: Int[np.ndarray, " P"]) -> dict[str, Any]:
        """Fields of the records of pairs that can all be tested, on ``n`` shared rows each."""

    def score(self, block: Block) -> np.ndarray:
        records = blank_records(len(block.first), self.record)
        tested: slice | np.ndarray = slice(None)
        if block.tile:
            records["n"] = self.columns.n_observed[block.tile.x[0]]
        else:
            records["n"], records["status"] = self.columns.check(block.first, block.second)
            tested = np.flatnonzero(records["status"] == OK)
            block = Block(block.first[tested], block.second[tested])
        if len(block.first):
            fields = self.measure(block, records["n"][tested])
            for name in fields.keys() & set(self.record.names or ()):
                records[name][tested] = fields[name]
        return records
