"""Which of the first rows are the header, and the one name that they give each column.

A header starts at the first row that fills the table's width, and ends at the last row that is
plainly no data. Its row with the most distinct names names the columns. If those repeat, the
other rows are joined to them.
"""

import re
import statistics
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import accumulate
from typing import Any

import pandas as pd

from dpm_jax.data import names
from dpm_jax.data.files.cells import Grid, as_text, guess_marks, is_number, is_word
from dpm_jax.data.files.keywords import Options, named
from dpm_jax.data.labels import counts_rows
from dpm_jax.messages import count, note, show

COMMENT = re.compile(r'"?([#!%]|//)')
_MOST_ROWS, _SAMPLED_COLUMNS = 30, 60


class _Shape:
    """What the later of a file's first rows, which are data, look like."""

    def __init__(self, rows: list[Sequence[Any]]) -> None:
        self.width = statistics.mode(len(row) for row in reversed(rows[len(rows) // 3 :]))
        rows = [row for row in rows if len(row) == self.width]
        self.extent = max(map(extent, rows := rows[len(rows) // 2 :][-40:]))
        self.rows = [[*map(as_text, row[:_SAMPLED_COLUMNS])] for row in rows]
        columns = list(enumerate(zip(*self.rows, strict=True)))
        self.first = next((j for j, cells in columns if 2 * cells.count("") <= len(cells)), 0)
        self.numeric = [j for j, c in columns if sum(map(is_number, c)) > sum(map(is_word, c))]
        self.values = [j for j in self.numeric if j != self.first]

    def aligned(self, cells: Sequence[Any]) -> list[str]:
        """A row's text, a cell for each column. R writes no name over the row labels."""
        texts = [as_text(cell) for cell in cells[: extent(cells)]]
        shifted = len(cells) + 1 == self.width and len(texts) + 1 == self.extent
        return [""] * shifted + texts + [""] * (self.width - len(texts) - shifted)

    def is_full(self, row: list[str]) -> bool:
        """Whether a row fills most columns, or the last ones, as a title does not."""
        cells = row[self.first + 1 : self.extent] or row[self.first :]
        fits = len(row) == self.width or not COMMENT.match(row[0])
        return fits and (2 * cells.count("") < len(cells) or all(cells[-3:]))

    def tally(self, row: list[str]) -> tuple[int, int]:
        """How many numbers and how many words a row has in the numeric columns."""
        cells = [row[j] for j in self.numeric]
        return sum(map(is_number, cells)), sum(map(is_word, cells))

    def could_name(self, row: list[str]) -> bool:
        """Whether a row has words over the numbers, or a name such as ``sample`` first."""
        return self.tally(row)[1] > 0 or names.names_labels(row[self.first])

    def is_coarse(self, row: list[str]) -> bool:
        """Whether a row repeats a few values, as one of batches does."""
        cells = [row[j] for j in self.values if row[j]]
        return 2 * len(set(cells)) <= len(cells) > 2

    def keys(self, rows: list[list[str]]) -> Counter[tuple[str, ...]]:
        """How often each name occurs that these rows together give to the columns of values."""
        places = [*self.values, *range(_SAMPLED_COLUMNS, self.extent)]
        return Counter(zip(*([row[j] for j in places] for row in map(_spread, rows)), strict=True))

    def is_level(self, row: list[str], others: list[list[str]]) -> bool:
        """Whether most names of the other rows repeat, and this row tells some of them apart."""
        keys = self.keys(others)
        repeat = 2 * sum(n for n in keys.values() if n > 1) > keys.total()
        return repeat and len(self.keys([*others, row])) > len(keys)


def extent(cells: Sequence[Any]) -> int:
    """The number of cells up to the last one that is filled."""
    return next((j + 1 for j in reversed(range(len(cells))) if as_text(cells[j])), 0)


def read_header(head: dict[int, list[Any]], options: Options) -> tuple[Grid, int]:
    """What the first rows, by their numbers, say of the table; and its first row of data."""
    numbers, chosen = list(head), options.header_row
    if chosen and chosen not in numbers:
        raise ValueError(f"row {chosen} is empty; set `header_row` to the row of names")
    if not (below := [cells for number, cells in head.items() if number > (chosen or 0)]):
        raise ValueError("the table is empty; export it again")
    shape = _Shape([cells for cells in below if not COMMENT.match(as_text(cells[0]))] or [*below])
    rows = [shape.aligned(cells) for cells in head.values()]
    start = numbers.index(chosen) if chosen else _start(rows, shape, options)
    end = _end(rows, start, shape, options)
    used = [start] if chosen else _naming(rows[:end], start, shape, options)
    alone = chosen is None and used == [start] == [end - 1]
    if chosen == 0 or (alone and not _are_names(rows[start], numbers[start], shape)):
        used, end = [], 0 if chosen == 0 else start
    if not rows[end:]:
        raise ValueError("there are no rows of data below the header; export the table again")
    called, annotation = _names(rows[:end], used, shape, options)

    verbatim, skipped = {}, []
    for i, row in enumerate(rows[:end]):
        title = next(filter(None, row), "")
        if used != [i] and row[shape.extent - 1] and named([title], options):
            verbatim[title] = pd.Series(_spread(row) if i in used else row)
        elif i not in used and numbers[i] > (chosen or 0):
            skipped.append(f"from row {numbers[i]} ({show(title)})")
    advice = "if the column names are wrong, set `header_row`"
    if skipped:
        note(f"skipped {count(len(skipped), 'row')} of titles, {skipped[0]}; {advice}")
    if used[1:]:
        note(f"joined the names of {len(used)} rows; {advice}")
    marks = _marks([cell for i in numbers[end:] for cell in head[i][:100]][:3000], options)
    return Grid(pd.Series(called), pd.DataFrame(), marks, False, annotation, verbatim), numbers[end]


def _start(rows: list[list[str]], shape: _Shape, options: Options) -> int:
    """The first full row that is no comment; or if that is data, the comment that is a header."""
    full = [i for i, row in enumerate(rows) if shape.is_full(row)] or [0]
    start = next((i for i in full if not COMMENT.match(rows[i][0])), full[-1])
    start = max((i for i in full if i <= start and shape.could_name(rows[i])), default=start)
    if options.is_sheet and not (options.transpose or options.long or named(rows[start], options)):
        return next((i for i in full if named(rows[i][shape.first + 1 :], options)), start)
    return start


def _end(rows: list[list[str]], start: int, shape: _Shape, options: Options) -> int:
    """The first row of data. Numbers above a row that is no data may still be the header's."""
    patterns = Counter(re.sub(r"\d+", "0", row[shape.first]) for row in shape.rows)
    usual = [key for key, n in patterns.items() if "0" in key and 2 * n > len(shape.rows)]
    corner, end = rows[start][shape.first], start + 1
    for i, row in enumerate(rows[end:-1][:_MOST_ROWS], end):
        label, (numbers, words) = row[shape.first], shape.tally(row)
        is_sample = re.sub(r"\d+", "0", label) in usual and shape.first not in shape.numeric
        if is_sample or options.missing & {*map(str.lower, row)}:
            break
        unlabelled = not label and not patterns[""]
        coarse = shape.is_coarse(row) and not any(map(shape.is_coarse, shape.rows))
        if numbers:  # only a further level, such as replicates 1, 2, 1, 2
            even = shape.is_coarse(row) and len({*shape.keys([row]).values()}) == 1
            even = even and bool(label) == bool(corner) and not names.names_features(corner)
            closes = (even or names.names_levels(label)) and shape.is_level(row, rows[start:i])
            closes = closes or (coarse and unlabelled)
        else:  # units, types, a comment, or the row in which pandas names the index
            closes = words > 1 or unlabelled or i > 1 or names.names_labels(label)
            closes = closes and bool(shape.values) or bool(re.match(r"[#!]\D", row[0]))
        if closes or any(map(names.names_quality, [label] if label else row)):
            end = i + 1
        elif not (coarse or unlabelled):
            break
    return end


def _naming(rows: list[list[str]], start: int, shape: _Shape, options: Options) -> list[int]:
    """The row with the most distinct names, and the nearest others if they tell those apart."""
    places = [j for j in range(shape.first + 1, shape.width) if rows[start][j]]

    def merit(i: int) -> tuple[Any, ...]:
        row, leads = rows[i], names.names_labels(rows[i][shape.first])
        fits = i == start or (shape.is_full(row) and (leads or not COMMENT.match(row[0])))
        n_sought = 0 if options.transpose else len(named(row, options))
        n_distinct = len({row[j] for j in places} - {""})
        return fits, n_sought, n_distinct, shape.tally(row)[1] > 0, leads, i >= start, all(row)

    used = [best := max(range(len(rows)), key=merit)]
    for i in sorted(range(len(rows)), key=lambda i: abs(i - best))[1:_MOST_ROWS]:
        if not COMMENT.match(rows[i][0]) and shape.is_level(rows[i], [rows[k] for k in used]):
            used.append(i)
    return sorted(used) if {*shape.keys([rows[i] for i in used]).values()} == {1} else [best]


def _spread(row: list[str]) -> list[str]:
    """A row's names, each carried on through the gaps that merged cells leave."""
    carried: Iterable[str] = accumulate(row[1:], lambda before, name: name or before)
    return [row[0], *carried]


def _names(
    rows: list[list[str]], used: list[int], shape: _Shape, options: Options
) -> tuple[list[str], list[int]]:
    """Each column's name; and the columns that only the last row names, as in a vendor's report."""
    if not used:
        return [f"column {j + 1}" * (j < shape.extent) for j in range(shape.width)], []
    called, last = rows[used[0]][: shape.width], rows[-1][: shape.width]
    if used[1:]:
        levels = enumerate(zip(*(_spread(rows[i]) for i in used), strict=False))
        called = ["_".join(filter(None, p)) * (shape.first < j < shape.extent) for j, p in levels]
    shifted = called[2:] and all(called[:-1]) and not called[-1] and is_number(shape.rows[-1][-1])
    if shifted and not (options.header_row or 0 in shape.numeric or names.names_labels(called[0])):
        raise ValueError("the names may be one column too far left; move them, or name the last")
    steps = [row for row in rows[:-1] if shape.is_full(row)]
    stub = [j for j, name in enumerate(last) if name and not any(row[j] for row in steps)]
    stepped = options.transpose and (steps[1:] or len(rows) - 1 not in used)
    filled = [name or last[j] * is_word(last[j]) for j, name in enumerate(called)]
    return filled, stub if stepped else []


def _are_names(row: list[str], number: int, shape: _Shape) -> bool:
    """Whether a lone first row is a header. One of numbers may be time points, or already data."""
    if shape.could_name(row) or not shape.tally(row)[0]:
        return True
    cells, advice = row[shape.first : shape.extent], f"set `header_row` to {number}, or else to 0"
    is_gene = names.is_gene_id(cells[0]) or names.is_read_counter(cells[0])
    if any(map(is_word, cells)) and not is_gene:
        raise ValueError(f"row {number} has numbers where column names belong; {advice}")
    are_names = not cells[0] or (len(cells) > 1 and counts_rows(cells))
    role = "column names" if are_names else "data, so the columns are named by position"
    note(f"took the numbers in row {number} as {role}; to choose, {advice}")
    return are_names


def _marks(cells: list[Any], options: Options) -> str:
    marks = {".": ".,", ",": ",."}.get(options.decimal or "") or guess_marks(cells)
    dotted = (c for c in cells if isinstance(c, str) and "." in c and is_number(c))
    if not marks and options.delimiter != "," and (cell := next(dotted, None)):
        advice = "if it separates thousands, set `decimal` to ','"
        note(f"read the point in {show(cell)} as a decimal mark; {advice}")
    return marks or "."
