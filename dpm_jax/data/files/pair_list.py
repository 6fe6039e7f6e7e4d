"""Reading the list of pairs that a screen is to test."""

import os
from collections import Counter
from collections.abc import Collection
from pathlib import Path

from dpm_jax.data.files.delimited import read_list
from dpm_jax.data.files.writing import unescaped
from dpm_jax.data.labels import fold
from dpm_jax.messages import count, note


def read_pairs(
    path: str | os.PathLike[str], encoding: str | None = None, known: Collection[str] = ()
) -> list[tuple[str, str]]:
    """The names under a header's ``x`` and ``y``, or else in the first two columns of names.

    With the variables that are ``known``, a header is whatever names none of them. Other columns
    are ignored, so a screen's own output will do.
    """
    cases = Counter(map(fold, exact := set(known)))
    folded = {fold(name): name for name in exact if cases[fold(name)] == 1}

    def find(cell: str) -> str | None:
        """The variable that a cell means: as it is, less our escape, or else in another case."""
        plain = cell if cell in exact else unescaped(cell)
        return plain if plain in exact else folded.get(fold(plain))

    rows = list((lines := read_list(Path(path), encoding)).values())
    counts = Counter(j for row in rows[:200] for j, cell in enumerate(row) if find(cell))
    columns = sorted(j for j in counts if 2 * counts[j] >= max(counts.values()))
    j, k = columns[:2] if columns[1:] else (0, 1)
    start = next((i for i, row in enumerate(rows) if any(map(find, row[j : k + 1]))), None)
    for i, row in enumerate(rows[: None if start is None else start + 1]):
        if {"x", "y"} <= set(header := [cell.lower() for cell in row]):
            j, k, start = header.index("x"), header.index("y"), i + 1
            break
        if i and i == start:
            note(f"{path}: took {count(i, 'line')} for a header, which name no variable")
    for number, row in list(lines.items())[start:]:
        if len(row) <= max(j, k) or not (row[j] and row[k]):
            raise ValueError(f"line {number} of {path} does not name two columns")
    return [(find(row[j]) or row[j], find(row[k]) or row[k]) for row in rows[start:]]
