"""From the first rows of a sheet or file: its names, where its data begin, and their style."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import pandas as pd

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
from dpm_jax.data.files.covariates import n_named, named
from dpm_jax.data.files.errors import option
from dpm_jax.data.files.grid import ANNOTATION, Grid, Options
from dpm_jax.data.files.header import Header, find_header, spread
from dpm_jax.data.files.rows import HEAD_ROWS, Row, Shape
from dpm_jax.data.labels import plain_spaces
from dpm_jax.data.names import names_labels
from dpm_jax.messages import count, show


class Layout(NamedTuple):
    """One name per column, the number of the first row of data, and the rest of a `Grid`."""

    names: list[str]
    first_row: int
    style: NumberStyle
    labelled: bool
    declared: Mapping[int, str]
    verbatim: dict[str, pd.Series]
    transposed: bool

    def grid(self, body: pd.DataFrame) -> Grid:
        """The cells below the header, with what it says of them."""
        fields = {name: value for name, value in self._asdict().items() if name != "first_row"}
        return Grid(body=body, **fields)


def find_layout(head: list[Row], options: Options, notes: list[str]) -> Layout:
    """Interpret the opening comments and the first ``HEAD_ROWS`` rows."""
    if not head:
        raise ValueError("the file is empty; export the table again")
    if options.missing.words:  # a row of ND is data, and no heading
        spell = options.missing.spell
        head = [Row(n, ["NA" if spell(c) and is_word(c) else c for c in row]) for n, row in head]
    header, transposed = _header(head, options, notes)
    if not (data := head[header.end :]):
        raise ValueError("there are no rows of data below the header; export the table again")
    shape, names = Shape(data), header.names
    if not header.used:
        names = [f"column {j + 1}" if j < shape.extent else "" for j in range(shape.length)]
    elif options.header_row is None:
        _check_not_shifted(names, shape)

    verbatim, skipped = {}, []
    for i, row in enumerate(head[: header.end]):
        title = next(filter(None, map(as_text, row.cells)), "")
        if transposed and header.used != [i] and row.cells[1:] and named([title], options):
            cells = spread(row, shape) if i in header.used else shape.names(row)
            if shape.could_name(row) or cells[-1]:  # or else it is a title
                verbatim[title] = pd.Series(cells)
        chosen = options.header_row is not None and row.number < options.header_row
        if i not in header.used and title not in verbatim and not chosen:
            skipped.append((row.number, title))
    if skipped:
        notes.append(
            f"skipped {count(len(skipped), 'row')} of titles or annotation above the data, from "
            f"row {skipped[0][0]} ({show(skipped[0][1])}); if the column names are wrong, "
            f"set {option('header_row')}"
        )
    labelled = list(header.stub) == list(range(shape.first + 1))
    declared = dict.fromkeys(header.stub if transposed else (), ANNOTATION)
    style = _style(data, options, notes)
    return Layout(names, data[0].number, style, labelled, declared, verbatim, transposed)


def _header(head: list[Row], options: Options, notes: list[str]) -> tuple[Header, bool]:
    """The header and the orientation. Those of a sample sheet follow from the names sought."""
    numbers, transposed = [row.number for row in head], options.transpose
    if options.header_row == 0:
        return Header([], [], 0), transposed
    if options.header_row is not None and options.header_row not in numbers:
        raise ValueError(
            f"row {options.header_row} is empty or not among the first {HEAD_ROWS}; "
            f"set {option('header_row')} to the row of column names, counted from 1"
        )
    given = None if options.header_row is None else numbers.index(options.header_row)
    if options.is_sheet and not transposed and not options.long:
        guess = find_header(head, given, False, [])
        if not n_named(guess.names, options):
            texts = [[as_text(cell) for cell in row.cells] for row in head]
            shape = Shape(head[len(head) // 2 :])
            across = [
                n_named(cells, options) * shape.could_name(row)
                for row, cells in zip(head, texts, strict=True)
            ]
            if _lies_in_rows(texts, max(across), shape, options):
                transposed = True
                notes.append("the covariates are read from its rows")
            elif given is None and any(across):
                given = across.index(max(across))
    return find_header(head, given, transposed, notes), transposed


def _lies_in_rows(texts: list[list[str]], n_across: int, shape: Shape, options: Options) -> bool:
    """Whether the names sought begin rows, and any samples that are known stand side by side."""
    n_down = n_named([cells[shape.first] for cells in texts if cells[shape.first :]], options)
    n_samples = max(len(options.samples.intersection(map(plain_spaces, row))) for row in texts)
    return n_down >= max(n_across, 1) and n_samples != 1


def _check_not_shifted(names: list[str], shape: Shape) -> None:
    """R's short header, once saved by a spreadsheet, puts each name one column too far left."""
    if (
        len(names) > 2
        and all(names[:-1])
        and not names[-1]
        and not names_labels(names[0])
        and 0 not in shape.numeric
        and len(names) - 1 in shape.values(all_of_them=True)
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
