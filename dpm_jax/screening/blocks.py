"""The order in which a screen takes its pairs: in tiles where that pays, and else by number.

Whether a pair is scored in a tile or in a list depends on the table and the method alone. It
never depends on what is left to do, so resuming changes no result.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from dpm_jax.columns.columns import Columns, Indices
from dpm_jax.encodings.batch import Tiler
from dpm_jax.engine.binding import Engine
from dpm_jax.runtime.threads import slices
from dpm_jax.screening.pairs import Pairs

Marks = Bool[np.ndarray, " pairs"]

_NUMBERS_AT_ONCE = 2**20


class Tile(NamedTuple):
    """Columns ``x`` by columns ``y``. ``chosen`` picks a block's pairs from it, row by row."""

    x: Indices
    y: Indices
    chosen: slice | np.ndarray


class Block(NamedTuple):
    """Pairs that are scored together: their numbers, and the positions of their columns."""

    numbers: Indices
    first: Indices
    second: Indices
    tile: Tile | None = None


def tiles_pay(pairs: Pairs, columns: Columns | Engine, tiler: Tiler) -> bool:
    """Whether enough of the pairs would be in tiles."""
    if pairs.grid is None or pairs.size < tiler.least_in_screen:
        return False
    left, right = (int(columns.alike[side].sum()) for side in (pairs.grid.left, pairs.grid.right))
    fullest = min(left, tiler.side) * min(right, tiler.side)
    copies = 2 if pairs.grid.within else 1
    return left * right >= copies * tiler.least_in_screen and fullest >= tiler.least_in_tile


def by_number(pairs: Pairs, size: int, to_do: Marks | None, skip: int) -> Iterator[Block]:
    """Blocks of ``size`` of the pairs ``to_do``, after the first ``skip``."""
    step = size * max(1, _NUMBERS_AT_ONCE // size)
    for start in range(skip, pairs.size, step):
        numbers = np.arange(start, min(start + step, pairs.size))
        numbers = numbers if to_do is None else numbers[to_do[start : start + step]]
        for part in slices(len(numbers), size):
            yield Block(numbers[part], *pairs.at(numbers[part]))


def by_tile(
    pairs: Pairs, columns: Columns | Engine, tiler: Tiler, to_do: Marks | None, skip: int
) -> Iterator[Block]:
    """The pairs ``to_do``, square by square, after the squares that hold the first ``skip``.

    Checkpoints count pairs in this order, so it belongs to their format.
    """
    grid, alike = pairs.grid, columns.alike
    assert grid is not None
    left, right = (_groups(side, alike, tiler.side) for side in (grid.left, grid.right))
    for row, x in enumerate(left):
        for y in right[row:] if grid.within else right:
            diagonal = x[0] == y[0]
            count = len(x) * (len(x) - 1) // 2 if diagonal else len(x) * len(y)
            if skip >= count:
                skip -= count
                continue
            first, second = np.repeat(x, len(y)), np.tile(y, len(x))
            chosen = first < second if diagonal else slice(None)
            if y[0] < x[-1]:  # a pair's x is its earlier column
                first, second = np.minimum(first, second), np.maximum(first, second)
            numbers = grid.offsets[first] + second
            if to_do is not None and not (wanted := to_do[numbers[chosen]]).all():
                chosen = np.arange(len(numbers))[chosen][wanted]
            tiled = alike[x[0]] and alike[y[0]] and count >= tiler.least_in_tile
            tile = Tile(x, y, chosen) if tiled else None
            if len(numbers := numbers[chosen]):
                yield Block(numbers, first[chosen], second[chosen], tile)


def _groups(side: Indices, alike: Bool[np.ndarray, " p"], size: int) -> list[Int[np.ndarray, " _"]]:
    """The columns that can be in tiles, and then the others, in groups of up to ``size``."""
    both = side[alike[side]], side[~alike[side]]
    return [columns[part] for columns in both for part in slices(len(columns), size)]
