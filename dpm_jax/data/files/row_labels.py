"""Telling the column that labels the rows from the variables."""

from typing import Any

import numpy as np

from dpm_jax.data.files.cells import as_text, is_word, parse_cell
from dpm_jax.data.files.errors import option
from dpm_jax.data.files.grid import Grid, Options, names_labels
from dpm_jax.messages import show, show_some


def find_labels(grid: Grid, options: Options, notes: list[str]) -> tuple[int | None, list[int]]:
    """The position of the row labels, and of other columns that only number the rows."""
    if options.row_labels is False:
        return None, []
    named = [
        j
        for j, name in enumerate(grid.names)
        if names_labels(name) and _identifies(grid, j, may_repeat=j == 0)
    ]
    if isinstance(options.row_labels, str):
        if as_text(options.row_labels) not in grid.names:
            raise ValueError(
                f"there is no column {show(options.row_labels)}; "
                f"set {option('row_labels')} to one of {show_some(grid.names)}"
            )
        chosen: int | None = grid.names.index(as_text(options.row_labels))
    elif options.row_labels or grid.labelled:
        chosen = 0
    else:
        chosen = _guess(grid, named, options, notes)
    unnamed = [] if grid.names[0] else [0]
    return chosen, [j for j in unnamed + named if j != chosen]


def _guess(grid: Grid, named: list[int], options: Options, notes: list[str]) -> int | None:
    first = _cells(grid, 0)
    if not grid.names[0] or 0 in named:
        chosen = 0
    elif _is_text(first) and (options.transpose or (not named and _is_distinct(first))):
        return 0
    elif named:
        chosen = named[0]
    else:
        if len(first) >= 5 and _counts_rows([parse_cell(cell, grid.style) for cell in first]):
            notes.append(
                f"the first column, {show(grid.names[0])}, counts the rows but is kept as a "
                f"variable; if it labels them, set {option('row_labels')} to its name"
            )
        return None
    if not _is_text(_cells(grid, chosen)):
        name = grid.names[chosen]
        column = f"column {show(name)}" if name else "the unnamed first column"
        notes.append(
            f"took the numbers in {column} as row labels; "
            "to test them as a variable, set row_labels=False (--no-row-labels)"
        )
    return chosen


def _cells(grid: Grid, j: int) -> list[Any]:
    return grid.body.iloc[:, j].tolist()


def _identifies(grid: Grid, j: int, *, may_repeat: bool) -> bool:
    """Measurements under a name such as ``index`` give themselves away by fractions or ties."""
    cells = _cells(grid, j)
    parsed = [parse_cell(cell, grid.style) for cell in cells]
    if any(isinstance(value, float) and not value.is_integer() for value in parsed):
        return _is_text(cells)
    return any(value is not None for value in parsed) and (may_repeat or _is_distinct(cells))


def _is_text(cells: list[Any]) -> bool:
    sample = [cell for cell in cells[:: len(cells) // 1000 + 1] if as_text(cell)]
    return 2 * sum(map(is_word, sample)) > len(sample)


def _is_distinct(cells: list[Any]) -> bool:
    """Labels repeat now and then by mistake; groups, such as tissues, repeat all the time."""
    return len(set(map(as_text, cells))) > 0.8 * len(cells)


def _counts_rows(values: list[Any]) -> bool:
    return values[0] in (0, 1) and values == (np.arange(len(values)) + values[0]).tolist()
