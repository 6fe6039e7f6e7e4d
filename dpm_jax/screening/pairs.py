"""Which pairs a screen tests, and the blocks in which it takes them.

Pairs are numbered, and found from their numbers on demand. Whether one is scored in a tile or in a
list depends on the table and the test alone. It never depends on what is left to do, so resuming
changes no result.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Int

from dpm_jax.columns.columns import Columns, Indices
from dpm_jax.columns.design import Design
from dpm_jax.data.table import Table
from dpm_jax.messages import note
from dpm_jax.runtime.programs import slices
from dpm_jax.screening.prepared import Block, Marks, Tile, Tiling

#: A variable's table, and its position there.
Place = tuple[Table, int]

_NUMBERS_AT_ONCE = 2**20

#: The ``description`` of all the pairs of one table, as checkpoints store it.
WITHIN = "within one table"


class Grid(NamedTuple):
    """Columns ``left`` against columns ``right``. A pair's number is ``offsets[x] + y``.

    ``within`` one table, the two are the same columns, and x comes before y.
    """

    left: Indices
    right: Indices
    offsets: Indices
    within: bool


class Square(NamedTuple):
    """All the pairs of a ``grid``'s columns ``x`` with its columns ``y``, which may be the same.

    ``side`` is that of their tile, or 0 if they are to be listed.
    """

    grid: Grid
    x: Indices
    y: Indices
    side: int

    @property
    def size(self) -> int:
        """The number of pairs."""
        across, down = len(self.x), len(self.y)
        return across * (across - 1) // 2 if self.x[0] == self.y[0] else across * down

    @property
    def tile(self) -> Tile | None:
        """The whole tile, if there is one."""
        return Tile(self.x, self.y, slice(None), self.side) if self.side else None

    def numbers(self, first: Indices, second: Indices) -> Indices:
        """The numbers of some of the pairs. A pair's x is its earlier column."""
        return self.grid.offsets[np.minimum(first, second)] + np.maximum(first, second)

    def block(self, to_do: Marks | None) -> tuple[Indices, Block]:
        """The pairs ``to_do``, with their numbers."""
        x, y, tile = self.x, self.y, self.tile
        first, second = np.repeat(x, len(y)), np.tile(y, len(x))
        chosen = first < second if x[0] == y[0] else slice(None)
        first, second = first[chosen], second[chosen]
        if y[0] < x[-1]:
            first, second = np.minimum(first, second), np.maximum(first, second)
        numbers = self.grid.offsets[first] + second
        if to_do is not None and not (wanted := to_do[numbers]).all():
            chosen = np.arange(len(x) * len(y))[chosen][wanted]
            numbers, first, second = numbers[wanted], first[wanted], second[wanted]
        return numbers, Block(first, second, tile and tile._replace(chosen=chosen))


class Pairs(NamedTuple):
    """``size`` pairs. ``at(numbers)`` gives the positions of their x and y among the ``variables``.

    ``description`` tells them from other pairs of those variables, in plain values.
    """

    variables: list[Place]
    size: int
    at: Callable[[Indices], tuple[Indices, Indices]]
    description: Any
    grid: Grid | None = None

    @property
    def names(self) -> np.ndarray:
        """Each variable's name."""
        return np.fromiter((table.names[j] for table, j in self.variables), object)

    def ends(self) -> tuple[Indices, Indices]:
        """The positions of every pair's x and y."""
        return self.at(np.arange(self.size))

    def subset(self, numbers: Indices) -> "Pairs":
        """Some of the pairs, over the same variables."""
        return Pairs(self.variables, len(numbers), lambda i: self.at(numbers[i]), numbers.tolist())

    def tiles_pay(self, tiling: Tiling) -> bool:
        """Whether enough of the pairs would be in tiles."""
        if self.grid is None:
            return False
        left, right = (int(tiling.alike[side].sum()) for side in self.grid[:2])
        fullest = min(left, tiling.side) * min(right, tiling.side)
        in_tiles = min(self.size, left * right // (2 if self.grid.within else 1))
        return in_tiles >= tiling.least_in_screen and fullest >= tiling.least_in_tile

    def blocks(
        self, size: int, tiling: Tiling | None, to_do: Marks | None = None, skip: int = 0
    ) -> Iterator[Square | tuple[Indices, Block]]:
        """The pairs after the first ``skip``, square by square if there is a ``tiling``.

        Else those ``to_do`` come ``size`` at a time, with their numbers.
        Checkpoints count pairs in this order, so it belongs to their format.
        """
        if tiling and self.grid:
            yield from _squares(self.grid, tiling, skip)
            return
        step = size * max(1, _NUMBERS_AT_ONCE // size)
        for start in range(skip, self.size, step):
            numbers = np.arange(start, min(start + step, self.size))
            numbers = numbers if to_do is None else numbers[to_do[start : start + step]]
            for part in slices(len(numbers), size):
                yield numbers[part], Block(*self.at(numbers[part]))


def read_columns(places: list[Place], design: Design) -> Columns:
    """Some tables' columns, under a design."""
    names = [table.names[j] for table, j in places]
    return Columns(lambda k: places[k][0].column(places[k][1]), names, design)


def choose_pairs(table: Table, other: Table | None, names: Iterable[Any] | None) -> Pairs:
    """The listed pairs, or else all pairs across two tables or within one."""
    if names is not None:
        pairs = _named(table, other, names)
    else:
        pairs = _within(table) if other is None else _across(table, other)
    if pairs.size == 0:
        cause = f"the table has only one {table.noun}" if names is None else "pairs is empty"
        raise ValueError(f"there is nothing to test: {cause}")
    return pairs


def _places(table: Table) -> list[Place]:
    return [(table, j) for j in range(len(table.names))]


def _within(table: Table) -> Pairs:
    width = len(table.names)
    starts = np.concatenate([[0], np.cumsum(np.arange(width - 1, 0, -1))])

    def at(numbers: Indices) -> tuple[Indices, Indices]:
        # The root of the quadratic that gives the starts. It is exact up to 10^7 columns.
        first = (width - 0.5 - np.sqrt((width - 0.5) ** 2 - 2 * numbers)).astype(np.int64)
        return first, numbers - starts[first] + first + 1

    every = np.arange(width)
    grid = Grid(every, every, starts - every - 1, within=True)
    return Pairs(_places(table), int(starts[-1]), at, WITHIN, grid)


def _across(table: Table, other: Table) -> Pairs:
    left, right = len(table.names), len(other.names)

    def at(numbers: Indices) -> tuple[Indices, Indices]:
        return numbers // right, left + numbers % right

    grid = Grid(np.arange(left), left + np.arange(right), np.arange(left) * right - left, False)
    return Pairs(_places(table) + _places(other), left * right, at, f"{left} by {right}", grid)


def _named(table: Table, other: Table | None, names: Iterable[Any]) -> Pairs:
    sides = (table, other or table)
    offsets = (0, 0 if other is None else len(table.names))
    positions = [{name: j for j, name in enumerate(side.names)} for side in sides]
    if isinstance(names, pd.DataFrame):
        names = (names[["x", "y"]] if {"x", "y"} <= set(names) else names).to_numpy(object)
    elif hasattr(names, "ndim"):
        names = np.asarray(names).tolist()
    found: dict[frozenset[int], tuple[int, int]] = {}
    repeats = 0
    for pair in names:
        if isinstance(pair, str) or not hasattr(pair, "__len__") or len(pair) != 2:
            raise ValueError(f"pairs must hold (x, y) pairs of column names, got {pair!r}")
        for name, known, where, side in zip(pair, positions, ("x", "y"), sides, strict=True):
            if name not in known:
                raise ValueError(f"pairs names {name!r} as {where}, which is no {side.noun}")
        first, second = (k[name] + o for name, k, o in zip(pair, positions, offsets, strict=True))
        if first == second:
            raise ValueError(f"pairs has {pair[0]!r} against itself")
        repeats += frozenset((first, second)) in found
        found.setdefault(frozenset((first, second)), (first, second))
    if repeats:
        note(f"{repeats} repeated pairs are tested once")
    return at_positions(table, other, np.array(list(found.values()), np.int64))


def at_positions(table: Table, other: Table | None, ends: Int[np.ndarray, "*P"]) -> Pairs:
    """Pairs of positions in the columns of ``table``, followed by those of ``other``."""
    # Only the columns that are named need to be ranked.
    needed, ends = np.unique(ends, return_inverse=True)
    columns = _places(table) + ([] if other is None else _places(other))
    return listed([columns[j] for j in needed], ends.reshape(-1, 2))


def listed(variables: list[Place], ends: Int[np.ndarray, "P 2"]) -> Pairs:
    """Pairs of positions among these variables."""
    return Pairs(variables, len(ends), lambda i: (ends[i, 0], ends[i, 1]), ends.tolist())


def _squares(grid: Grid, tiling: Tiling, skip: int) -> Iterator[Square]:
    alike = tiling.alike
    left, right = (_groups(side, tiling) for side in (grid.left, grid.right))
    for row, x in enumerate(left):
        for y in right[row:] if grid.within else right:
            square = Square(grid, x, y, tiling.side)
            if skip >= square.size:
                skip -= square.size
            elif alike[x[0]] and alike[y[0]] and square.size >= tiling.least_in_tile:
                yield square
            else:
                yield square._replace(side=0)


def _groups(side: Indices, tiling: Tiling) -> list[Int[np.ndarray, " _"]]:
    """The quick columns of tiles, the slow ones, and then the others, a tile's side at a time."""
    kinds = np.where(tiling.alike[side], 0 if tiling.slow is None else tiling.slow[side], 2)
    each = (side[kinds == kind] for kind in range(3))
    return [columns[part] for columns in each for part in slices(len(columns), tiling.side)]
