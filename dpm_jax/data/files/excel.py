"""Excel workbooks."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from typing import Any

import pandas as pd

from dpm_jax.data.files.cells import as_text, is_number
from dpm_jax.data.files.covariates import n_named
from dpm_jax.data.files.errors import damaged, option, uncomputed
from dpm_jax.data.files.grid import TEXT, Grid, Options
from dpm_jax.data.files.layout import find_layout
from dpm_jax.data.files.limits import check_limit
from dpm_jax.data.files.rows import HEAD_ROWS, Row, extent, is_footnote
from dpm_jax.data.labels import find_name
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
            sheet = _pick_sheet(book.worksheets, options, notes)
            rows = list(_rows(sheet))
        results = _formula_results(file, sheet.title)
    unknown = _uncomputed(file, results, notes)
    rows = _with_zeros(rows, unknown)
    width = max((len(row.cells) for row in rows), default=0)
    check_limit("worksheet cell", len(rows) * width)
    rows = [Row(number, [*cells, *[None] * (width - len(cells))]) for number, cells in rows]
    layout = find_layout(rows[:HEAD_ROWS], options, notes)
    if unknown and unknown[0][0] < layout.first_row:
        raise uncomputed(unknown[0][0])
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
    body = pd.DataFrame(list(cells), list(numbers), dtype=object)
    with_text = {j for (_, j), result in results.items() if result == "" and j < width}
    blank = {j: TEXT for j in with_text if body[j].isin([None, ""]).all()}
    return layout.grid(body)._replace(
        names=names, declared={**layout.declared, **blank}, uncomputed=unknown
    )


def _load(file: io.BufferedReader, *, values: bool) -> Any:
    openpyxl = import_extra("openpyxl", "excel")
    with damaged("workbook"):
        return openpyxl.load_workbook(file, read_only=True, data_only=values, keep_links=False)


def _all_cells(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # the declared size is often wrong
    with damaged("workbook"):
        yield from sheet.iter_rows()


def _rows(sheet: Any) -> Iterator[Row]:
    n_cells = 0
    for number, cells in enumerate(_all_cells(sheet), start=1):
        n_cells += len(cells)
        check_limit("worksheet cell", n_cells)
        check_limit("row", number)
        values = [cell.value for cell in cells]
        if filled := extent(values):
            yield Row(number, values[:filled])


def _pick_sheet(sheets: list[Any], options: Options, notes: list[str]) -> Any:
    titles, wanted = [sheet.title for sheet in sheets], options.sheet
    if wanted is not None:
        for keys in (titles, [str(number + 1) for number in range(len(sheets))]):
            if found := find_name(str(wanted), keys):
                return sheets[keys.index(found)]
        raise ValueError(
            f"there is no sheet {show(wanted)}; set {option('sheet')} to a number from 1 "
            f"or to one of {show_some(titles)}"
        )
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    if not visible:
        raise ValueError("the workbook has no worksheet; export the table again")

    def merit(sheet: Any) -> tuple[int, ...]:
        """A sample sheet names the covariates and the samples. Data have rows of numbers."""
        rows = [row.cells for row in islice(_rows(sheet), 50)]
        texts = [as_text(cell) for row in rows for cell in row]
        n_numeric = min(5, sum(any(map(is_number, row)) for row in rows))
        if options.is_sheet:
            return n_named(texts, options), not options.samples.isdisjoint(texts), n_numeric
        return n_numeric, -n_named(texts, options) if options.has_sheet else 0

    sheet = max(visible, key=merit)
    if len(visible) > 1:
        notes.append(
            f"read the sheet {show(sheet.title)} of {show_some(titles)}; "
            f"for another, set {option('sheet')}"
        )
    return sheet


def _formula_results(file: io.BufferedReader, title: str) -> dict[tuple[int, int], Any]:
    """What is stored for each formula, by row and column: None if nothing is."""
    with zipfile.ZipFile(file) as archive, damaged("workbook"):
        sheets = (name for name in archive.namelist() if name.startswith("xl/worksheets/"))
        if not any(re.search(rb"</(\w+:)?f>", archive.read(name)) for name in sheets):
            return {}
    with closing(_load(file, values=False)) as written, closing(_load(file, values=True)) as stored:
        rows = zip(_all_cells(written[title]), _all_cells(stored[title]), strict=True)
        return {
            (number, j): "" if result.value is None and result.data_type == "str" else result.value
            for number, cells in enumerate(rows, start=1)
            for j, (formula, result) in enumerate(zip(*cells, strict=True))
            if formula.data_type == "f"
        }


def _uncomputed(
    file: io.BufferedReader, results: dict[tuple[int, int], Any], notes: list[str]
) -> list[tuple[int, int]]:
    """A program that cannot compute stores nothing, or stores 0 and asks for a recalculation."""
    numbers = {place: value for place, value in results.items() if value not in (None, "")}
    computed = {j for (_, j), value in numbers.items() if value != 0}
    zeros = [place for place in numbers if place[1] not in computed]
    absent = [place for place, value in results.items() if value is None]
    if not zeros:
        return absent
    with zipfile.ZipFile(file) as archive, damaged("workbook"):
        asks = re.search(rb"fullCalcOnLoad=.(1|true)", archive.read("xl/workbook.xml"))
    if asks and not computed:
        return sorted(absent + zeros)
    if len(zeros) > 1 and (asks or not computed):
        notes.append(
            f"whole columns of formulas, from row {zeros[0][0]} on, are stored as 0; if they were "
            "never computed, open the workbook in a spreadsheet, recalculate it and save it again"
        )
    return absent


def _with_zeros(rows: list[Row], places: list[tuple[int, int]]) -> list[Row]:
    """Let uncomputed formulas stand as numbers, until it is known whether they are read."""
    cells = {number: list(values) for number, values in rows}
    for number, j in places:
        row = cells.setdefault(number, [])
        row += [None] * (j + 1 - len(row))
        row[j] = 0
    return [Row(number, cells[number]) for number in sorted(cells)]
