"""Excel workbooks."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from typing import Any

import pandas as pd

from dpm_jax.data.files.cells import is_number
from dpm_jax.data.files.errors import damaged, option
from dpm_jax.data.files.grid import Grid, Options
from dpm_jax.data.files.layout import HEAD_ROWS, Row, extent, find_layout, is_footnote
from dpm_jax.data.files.limits import check_limit
from dpm_jax.messages import count, import_extra, show, show_some


def read_excel(file: io.BufferedReader, options: Options, notes: list[str]) -> Grid:
    """Read one sheet."""
    with damaged("workbook"), zipfile.ZipFile(file) as archive:
        members = archive.infolist()
    if not any(member.filename == "xl/workbook.xml" for member in members):
        raise ValueError("this zip archive is no xlsx workbook; unpack it, or save it as xlsx")
    check_limit("byte", sum(member.file_size for member in members))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles that it drops
        with closing(_load(file, values=True)) as book:
            sheet = _pick_sheet(book.worksheets, options.sheet, notes)
            rows = list(_rows(sheet))
        _check_formulas(file, sheet.title, rows)
    width = max((len(row.cells) for row in rows), default=0)
    check_limit("worksheet cell", len(rows) * width)
    rows = [Row(number, [*cells, *[None] * (width - len(cells))]) for number, cells in rows]
    layout = find_layout(rows[:HEAD_ROWS], options, notes)
    rows = [row for row in rows if row.number >= layout.first_row]
    names = layout.names + [""] * (width - len(layout.names))
    end = len(rows)
    while width > 1 and end > 1 and is_footnote(rows[end - 1].cells):
        end -= 1
    if rows[end:]:
        notes.append(
            f"skipped {count(len(rows) - end, 'row')} of text without values, from row "
            f"{rows[end].number} ({show(rows[end].cells[0])})"
        )
    numbers, cells = zip(*rows[:end], strict=True)
    return Grid(names, pd.DataFrame(list(cells), list(numbers), dtype=object), layout.style)


def _load(file: io.BufferedReader, *, values: bool) -> Any:
    openpyxl = import_extra("openpyxl", "excel")
    with damaged("workbook"):
        return openpyxl.load_workbook(file, read_only=True, data_only=values, keep_links=False)


def _all_cells(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # the declared size is often wrong
    with damaged("workbook"):
        yield from sheet.iter_rows(values_only=True)


def _rows(sheet: Any) -> Iterator[Row]:
    n_cells = 0
    for number, cells in enumerate(_all_cells(sheet), start=1):
        n_cells += len(cells)
        check_limit("worksheet cell", n_cells)
        check_limit("row", number)
        if filled := extent(cells):
            yield Row(number, cells[:filled])


def _pick_sheet(sheets: list[Any], wanted: str | int | None, notes: list[str]) -> Any:
    titles = [sheet.title for sheet in sheets]
    if wanted is not None:
        for keys in (titles, [str(number + 1) for number in range(len(sheets))]):
            if str(wanted) in keys:
                return sheets[keys.index(str(wanted))]
        raise ValueError(
            f"there is no sheet {show(wanted)}; set {option('sheet')} to a number from 1 "
            f"or to one of {show_some(titles)}"
        )
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    if not visible:
        raise ValueError("the workbook has no worksheet; export the table again")

    def rows_with_numbers(sheet: Any) -> int:
        return min(5, sum(any(map(is_number, row.cells)) for row in islice(_rows(sheet), 50)))

    sheet = max(visible, key=rows_with_numbers)
    if len(visible) > 1:
        notes.append(
            f"read the sheet {show(sheet.title)} of {show_some(titles)}; "
            f"for another, set {option('sheet')}"
        )
    return sheet


def _check_formulas(file: io.BufferedReader, title: str, rows: list[Row]) -> None:
    """A workbook written by a program may hold formulas but not their results."""
    with zipfile.ZipFile(file) as archive, damaged("workbook"):
        sheets = (name for name in archive.namelist() if name.startswith("xl/worksheets/"))
        if not any(b"</f>" in archive.read(name) for name in sheets):
            return
    values = dict(rows)
    first = None
    with closing(_load(file, values=False)) as book:
        for number, cells in enumerate(_all_cells(book[title]), start=1):
            results = values.get(number, ())
            for j, cell in enumerate(cells):
                if isinstance(cell, str) and cell.startswith("="):
                    result = results[j] if j < len(results) else None
                    if result is None:
                        first = first or number
                    elif result != cell:
                        return
    if first:
        raise ValueError(
            f"the formulas, from row {first} on, have no stored results; "
            "open the workbook in a spreadsheet and save it again"
        )
