"""Which pairs a screen tests. They are numbered, and found from their numbers on demand."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Int

from dpm_jax.columns.columns import Columns, Indices
from dpm_jax.data.columns import Column
from dpm_jax.data.table import Table
from dpm_jax.designs.base import Design
from dpm_jax.designs.variables import Variables
from dpm_jax.messages import note


class Grid(NamedTuple):
    """Columns ``left`` against columns ``right``. A pair's number is ``offsets[x] + y``.

    ``within`` one table, the two are the same columns, and x comes before y.
    """

    left: Indices
    right: Indices
    offsets: Indices
    within: bool


class Pairs(NamedTuple):
    """``at(numbers)`` gives the positions, in ``columns``, of those pairs' x and y.

    If there are ``variables`` that are made of the columns, the positions are in those.
    """

    columns: list[tuple[Table, int]]
    size: int
    at: Callable[[Indices], tuple[Indices, Indices]]
    description: Any
    grid: Grid | None = None
    variables: Variables | None = None

    @property
    def names(self) -> np.ndarray:
        """Each column's name."""
        return np.fromiter((table.names[j] for table, j in self.columns), object)

    @property
    def variable_names(self) -> np.ndarray:
        """The name at each position."""
        return self.names if self.variables is None else self.variables.names

    def read(self, design: Design, seed: int) -> Columns:
        """The columns, for a method to encode."""

        def read(index: int) -> Column:
            table, position = self.columns[index]
            return table.column(position)

        def some_pairs(count: int) -> tuple[Indices, Indices]:
            return self.at(np.linspace(0, self.size - 1, min(count, self.size)).round().astype(int))

        return Columns(read, len(self.columns), design, seed, some_pairs=some_pairs)


def choose_pairs(table: Table, other: Table | None, names: Iterable[Any] | None) -> Pairs:
    """The listed pairs, or else all pairs across two tables or within one."""
    if names is not None:
        pairs = _named(table, other, names)
    else:
        pairs = _within(table) if other is None else _across(table, other)
    if pairs.size == 0:
        few = (
            "there is only one set"
            if table.sets
            else "the table has fewer than two numeric columns"
        )
        cause = few if names is None else "pairs is empty"
        raise ValueError(f"there is nothing to test: {cause}")
    return pairs


def subset(pairs: Pairs, numbers: Indices) -> Pairs:
    """Some of the pairs, over the same columns."""
    return pairs._replace(
        size=len(numbers),
        at=lambda i: pairs.at(numbers[i]),
        description=numbers.tolist(),
        grid=None,
    )


def _columns(table: Table) -> list[tuple[Table, int]]:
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
    return Pairs(_columns(table), int(starts[-1]), at, "within one table", grid)


def _across(table: Table, other: Table) -> Pairs:
    left, right = len(table.names), len(other.names)

    def at(numbers: Indices) -> tuple[Indices, Indices]:
        return numbers // right, left + numbers % right

    grid = Grid(np.arange(left), left + np.arange(right), np.arange(left) * right - left, False)
    return Pairs(_columns(table) + _columns(other), left * right, at, f"{left} by {right}", grid)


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
                what = "set" if side.sets else "numeric column"
                raise ValueError(f"pairs names {name!r} as {where}, which is no {what}")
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
    columns = _columns(table) + ([] if other is None else _columns(other))
    return listed([columns[j] for j in needed], ends.reshape(-1, 2))


def listed(columns: list[tuple[Table, int]], ends: Int[np.ndarray, "P 2"]) -> Pairs:
    """Pairs of positions in these columns."""
    return Pairs(columns, len(ends), lambda i: (ends[i, 0], ends[i, 1]), ends.tolist())
