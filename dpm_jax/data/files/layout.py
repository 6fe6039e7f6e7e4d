"""Finding the header, among titles, comments and units, from the first rows of a sheet or file."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from dpm_jax.data.files.cells import (
    COMMA,
    POINT,
    NumberStyle,
    as_text,
    guess_style,
    is_number,
    is_word,
    parse_cell,
)
from dpm_jax.data.files.covariates import named
from dpm_jax.data.files.errors import option
from dpm_jax.data.files.grid import Options
from dpm_jax.data.names import is_gene_id, is_read_counter, names_labels
from dpm_jax.messages import count, show

HEAD_ROWS = 300
_SAMPLED_COLUMNS = 60
_MARK = re.compile(r"[#!%;*]|//")


class Row(NamedTuple):
    """A row that is not blank, and its number in the file, from 1."""

    number: int
    cells: Sequence[Any]


class Layout(NamedTuple):
    """One name per column, the number of the first row of data, and how numbers are spelled."""

    names: list[str]
    first_row: int
    style: NumberStyle


def find_layout(head: list[Row], options: Options, notes: list[str]) -> Layout:
    """Interpret the opening comments and the first ``HEAD_ROWS`` rows."""
    if not head:
        raise ValueError("the file is empty; export the table again")
    if options.missing.words:  # a row of ND is data, and no heading
        spell = options.missing.spell
        head = [Row(n, ["NA" if spell(cell) else cell for cell in cells]) for n, cells in head]
    if options.transpose:  # and so is a row of text that is a covariate
        for i in named([as_text(row.cells[0]) for row in head], options).keys() - {0}:
            number, (label, *cells) = head[i]
            head = [*head[:i], Row(number, [label, *["NA"] * len(cells)]), *head[i + 1 :]]
    if options.header_row is None:
        header, data = _guess_header(head, notes)
    else:
        header = next((row for row in head if row.number == options.header_row), None)
        data = [row for row in head if row.number > options.header_row]
        if header is None and options.header_row:
            raise ValueError(
                f"row {options.header_row} is empty or not among the first {HEAD_ROWS}; "
                f"set {option('header_row')} to the row of column names, counted from 1"
            )
    if not data:
        raise ValueError("there are no rows of data below the header; export the table again")
    shape = _Shape(data)
    if header is None:
        names = [f"column {j + 1}" for j in range(shape.length)]
        names = [name if j < shape.extent else "" for j, name in enumerate(names)]
    else:
        names = shape.names(header)
        if options.header_row is None:
            _check_not_shifted(names, shape)
    return Layout(names, data[0].number, _style(data, options, notes))


def extent(cells: Sequence[Any]) -> int:
    """The number of cells up to the last one that is filled."""
    return next((j + 1 for j in reversed(range(len(cells))) if as_text(cells[j])), 0)


def is_footnote(cells: Sequence[Any]) -> bool:
    """Whether a row below the data is a lone remark."""
    return extent(cells) == 1 and is_word(cells[0])


class _Shape:
    """What typical rows of data look like. Wide tables are judged by their first columns."""

    def __init__(self, rows: list[Row]) -> None:
        lengths = Counter(len(row.cells) for row in rows if not is_footnote(row.cells))
        self.length = max(lengths, key=lambda n: (lengths[n], n), default=len(rows[0].cells))
        typical = [row.cells for row in rows if len(row.cells) == self.length]
        self.extent = max(map(extent, typical))
        sampled = [cells[:_SAMPLED_COLUMNS] for cells in typical[-40:]]
        columns = list(enumerate(zip(*sampled, strict=True)))
        self.used = [j for j, cells in columns if any(map(as_text, cells))]
        self.numeric = [
            j for j, cells in columns if sum(map(is_number, cells)) > sum(map(is_word, cells))
        ]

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


def _guess_header(head: list[Row], notes: list[str]) -> tuple[Row | None, list[Row]]:
    # Of the opening comments, only the last can be the header.
    n_comments = next((i for i, row in enumerate(head) if not _is_comment(row)), 0)
    top = max(n_comments - 1, 0)
    shape = _Shape(head[(top + len(head)) // 2 :])
    # Above a row of names, even lines that start as #1 or % fat do are comments.
    marks = "".join("#" if _MARK.match(as_text(row.cells[0])) else " " for row in head)
    block = re.match(r" {0,3}#{2,}(?= )", marks)
    if (
        block
        and block.end() > n_comments
        and not any(map(shape.could_name, head[: marks.index("#")]))
    ):
        for i in (block.end() - 1, block.end()):
            numbers, words = shape.tally(head[i].cells)
            top = i if words and not numbers else top
    start = next((i for i in range(top, len(head)) if shape.could_name(head[i])), top)
    end = start + 1
    numbers, words = shape.tally(shape.names(head[start]))
    header: Row | None = head[start]
    if numbers and not words and len(head[start].cells) >= shape.length - 1:
        if not _numbers_are_names(head[start], shape, notes):
            header, end = None, start
    elif shape.numeric:
        while end < len(head) and _is_heading(head[end], shape):
            end += 1
        filled = {row.number for row in head}  # a title tends to have a blank row below it
        header = max(head[start:end], key=lambda r: (_merit(r, shape), r.number + 1 in filled))
        # A narrow row under the header is damaged data, which must not pass for a heading.
        end = next(
            (
                i
                for i in range(head.index(header) + 1, end)
                if len(head[i].cells) < shape.length - 1 or shape.tally(head[i].cells)[0]
            ),
            end,
        )
    skipped = [row for row in head[:end] if row is not header]
    if skipped:
        first = next(text for text in map(as_text, skipped[0].cells) if text)
        notes.append(
            f"skipped {count(len(skipped), 'row')} of titles or annotation above the data, from "
            f"row {skipped[0].number} ({show(first)}); if the column names are wrong, "
            f"set {option('header_row')}"
        )
    return header, head[end:]


def _is_heading(row: Row, shape: _Shape) -> bool:
    numbers, words = shape.tally(row.cells)
    if len(row.cells) < shape.length:
        return True
    if numbers:
        return False
    # One word among gaps is more likely a stray in the data. Dashes stand for "no unit".
    first = as_text(row.cells[0])
    dashes = {as_text(cell) for cell in row.cells} <= {"", "-"}
    return words > 1 or dashes or _is_comment(row) or (words == 1 and names_labels(first))


def _is_comment(row: Row) -> bool:
    """Whether a row starts with # or !, other than in a label such as #1 or an error value."""
    return re.match(r"!|#(?!\d+$|N/A|[A-Z/0]+[!?]$)", as_text(row.cells[0])) is not None


def _merit(row: Row, shape: _Shape) -> tuple[bool, int, bool]:
    """Names are distinct, where groups above them and units below them repeat or have gaps."""
    names = shape.names(row)
    fits = len(row.cells) >= shape.extent - 1 and shape.could_name(row)
    distinct = {names[j] for j in shape.used[1:] or shape.used} - {""}
    return fits and not _is_comment(row), len(distinct), len(row.cells) >= shape.extent


def _numbers_are_names(row: Row, shape: _Shape, notes: list[str]) -> bool:
    """Whether a first row of numbers is a header, such as time points, or already data."""
    names = shape.names(row)[shape.used[0] :]
    counting = any(names == [str(j + start) for j in range(len(names))] for start in (0, 1))
    if names_labels(names[0]):
        return True
    if not names[0] or (counting and len(names) > 1):
        notes.append(
            f"took the numbers in row {row.number} as column names; "
            f"if they are data, set {option('header_row')} to 0"
        )
        return True
    if any(map(is_word, names)) and not (is_gene_id(names[0]) or is_read_counter(names[0])):
        raise ValueError(
            f"row {row.number} has numbers where column names belong; set {option('header_row')} "
            f"to {row.number} if they are names, or to 0 if the table has none"
        )
    notes.append(
        f"row {row.number} holds numbers, so the columns are named by position; "
        f"if it is the header, set {option('header_row')} to {row.number}"
    )
    return False


def _check_not_shifted(names: list[str], shape: _Shape) -> None:
    """R's short header, once saved by a spreadsheet, puts each name one column too far left."""
    if (
        len(names) > 2
        and all(names[:-1])
        and not names[-1]
        and not names_labels(names[0])
        and 0 not in shape.numeric
        and min(len(names), _SAMPLED_COLUMNS) - 1 in shape.numeric
    ):
        raise ValueError(
            f"the last column has no name and {show(names[0])} stands over text, so the names "
            "may be one column too far left; move them right, or name the last column"
        )


def _style(data: list[Row], options: Options, notes: list[str]) -> NumberStyle:
    if options.decimal is not None:
        return NumberStyle(options.decimal, grouped=True)
    rows = data[: max(5, 10_000 // len(data[0].cells))]
    cells = [cell for row in rows for cell in row.cells]
    style = guess_style(cells)
    if style is None and options.delimiter != ",":
        _note_points(cells, notes)
    return style or NumberStyle()


def _note_points(cells: Iterable[Any], notes: list[str]) -> None:
    for cell in cells:
        dotted = isinstance(cell, str) and "." in cell and is_number(cell)
        if dotted and parse_cell(cell, POINT) != parse_cell(cell, COMMA):
            notes.append(
                f"read the point in numbers such as {show(cell)} as a decimal mark; "
                f"if it separates thousands, set {option('decimal')} to ','"
            )
            return
