"""Reading the list of pairs that a screen is to test."""

import csv
import io
import os
from collections import Counter
from collections.abc import Callable, Collection
from functools import cache
from itertools import islice

from dpm_jax.data.files.cells import as_text
from dpm_jax.data.files.text import read_text, unpacked
from dpm_jax.data.files.writing import unescaped
from dpm_jax.data.labels import fold
from dpm_jax.messages import count, note, show_some

_SAMPLED_LINES = 200

Rows = list[tuple[int, list[str]]]


def read_pairs(
    path: str | os.PathLike[str], encoding: str | None = None, known: Collection[str] = ()
) -> list[tuple[str, str]]:
    """The names under a header's ``x`` and ``y``, or else in the first two columns of names.

    With the variables that are ``known``, a header is whatever names none of them. Other columns
    are ignored, so a screen's own output will do.
    """
    notes: list[str] = []
    find = _finder(known)
    try:
        with open(path, "rb") as file:
            text = read_text(unpacked(file), encoding, notes).decode()
        top = "".join(islice(io.StringIO(text), _SAMPLED_LINES))
        marks = sorted(",\t;|", key=text.count, reverse=True)
        mark = max([*marks, " "], key=lambda mark: _n_known(_split(top, mark), find).total())
        rows = _split(text, mark)
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path}: {error}") from error

    counts = _n_known(rows[:_SAMPLED_LINES], find)
    columns = sorted(j for j in counts if 2 * counts[j] >= max(counts.values()))[:2]
    columns = columns if columns[1:] else [0, 1]
    start = 0
    for i, (_, cells) in enumerate(rows):
        if {"x", "y"} <= set(header := [cell.lower() for cell in cells]):
            columns, start = [header.index("x"), header.index("y")], i + 1
            break
        if any(find(cells[j]) for j in columns if j < len(cells)):
            start = i
            if start:
                notes.append(
                    f"took {count(start, 'line')} at the top for a header, since "
                    f"{show_some(rows[start - 1][1])} name no variable"
                )
            break
    for message in notes:
        note(f"{path}: {message}")
    pairs = []
    for line, cells in rows[start:]:
        if len(cells) <= max(columns) or not all(cells[j] for j in columns):
            raise ValueError(f"line {line} of {path} does not name two columns")
        x, y = (find(cells[j]) or cells[j] for j in columns)
        pairs.append((x, y))
    return pairs


def _split(text: str, delimiter: str) -> Rows:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows = ((reader.line_num, list(map(as_text, row))) for row in reader)
    return [(line, cells) for line, cells in rows if any(cells)]


def _finder(known: Collection[str]) -> Callable[[str], str | None]:
    """The variable that a cell means: as it is, less our own escape, or else in another case."""
    exact, folded = set(known), Counter(map(fold, set(known)))
    unique = {fold(name): name for name in exact if folded[fold(name)] == 1}

    @cache
    def find(cell: str) -> str | None:
        spellings = (cell, unescaped(cell))
        return next((one for one in spellings if one in exact), unique.get(fold(spellings[1])))

    return find


def _n_known(rows: Rows, find: Callable[[str], str | None]) -> Counter[int]:
    return Counter(j for _, cells in rows for j, cell in enumerate(cells) if find(cell))
