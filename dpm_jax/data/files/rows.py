"""The first rows of a sheet or file, and what its typical rows of data look like."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from dpm_jax.data.files.cells import as_text, is_number, is_word

HEAD_ROWS = 300
_SAMPLED_COLUMNS = 60


class Row(NamedTuple):
    """A row that is not blank, and its number in the file, from 1."""

    number: int
    cells: Sequence[Any]


def extent(cells: Sequence[Any]) -> int:
    """The number of cells up to the last one that is filled."""
    return next((j + 1 for j in reversed(range(len(cells))) if as_text(cells[j])), 0)


def is_footnote(cells: Sequence[Any]) -> bool:
    """Whether a row below the data is a lone remark."""
    return extent(cells) == 1 and is_word(cells[0])


def is_comment(row: Row) -> bool:
    """Whether a row starts with # or !, other than in a label such as #1 or an error value."""
    return re.match(r"!|#(?!\d+$|N/A|[A-Z/0]+[!?]$)", as_text(row.cells[0])) is not None


class Shape:
    """What typical rows of data look like. Wide tables are judged by their first columns."""

    def __init__(self, rows: list[Row]) -> None:
        lengths = Counter(len(row.cells) for row in rows if not is_footnote(row.cells))
        self.length = max(lengths, key=lambda n: (lengths[n], n), default=len(rows[0].cells))
        typical = [row.cells for row in rows if len(row.cells) == self.length]
        self.extent = max(map(extent, typical))
        self.sampled = [cells[:_SAMPLED_COLUMNS] for cells in typical[-40:]]
        columns = list(enumerate(zip(*self.sampled, strict=True)))
        self.used = [j for j, cells in columns if any(map(as_text, cells))]
        self.numeric = [
            j for j, cells in columns if sum(map(is_number, cells)) > sum(map(is_word, cells))
        ]
        self.first = self.used[0] if self.used else 0
        self._patterns = Counter(_pattern(as_text(cells[self.first])) for cells in self.sampled)

    def names(self, row: Row) -> list[str]:
        """A row as a header. R leaves out the name over the row labels."""
        names = [as_text(cell) for cell in row.cells[: extent(row.cells)]]
        if len(row.cells) == self.length - 1 and self.extent > len(names) > 0:
            trailing = len(row.cells) - len(names)
            names = ["", *names] if self.extent == self.length - trailing else names
        return names + [""] * (self.extent - len(names))

    def could_name(self, row: Row) -> bool:
        """Whether a row fills most columns, as a title does not."""
        names, columns = self.names(row), self.used[1:] or self.used
        return 2 * sum(bool(names[j]) for j in columns) > len(columns)

    def tally(self, cells: Sequence[Any]) -> tuple[int, int]:
        """How many numbers and how many words a row has in the numeric columns."""
        found = [cells[j] for j in self.numeric if j < len(cells)]
        return sum(map(is_number, found)), sum(map(is_word, found))

    def label(self, row: Row) -> str:
        """What a row has in the first column that the data use."""
        return as_text(row.cells[self.first]) if self.first < len(row.cells) else ""

    def is_labelled_as_data(self, row: Row) -> bool:
        """Whether its label differs from most of theirs in its digits alone."""
        pattern = _pattern(self.label(row))
        return "0" in pattern and 2 * self._patterns[pattern] > len(self.sampled)

    def values(self, *, all_of_them: bool = False) -> list[int]:
        """The numeric columns after the first. Those that were not sampled count as such."""
        further = range(_SAMPLED_COLUMNS, self.extent) if all_of_them else ()
        return [j for j in (*self.numeric, *further) if j != self.first]


def _pattern(label: str) -> str:
    return re.sub(r"\d+", "0", label)
