"""Excel workbooks.

openpyxl is called directly, because ``pandas.read_excel`` cannot tell ``#DIV/0!`` from ``#N/A``,
takes a formula without a result for an empty cell, and cannot be stopped at a limit.
"""

import re
import zipfile
from itertools import islice
from typing import Any, BinaryIO

import pandas as pd

from dpm_jax.data.files.cells import UNCOMPUTED, Grid, as_text, is_number, is_word
from dpm_jax.data.files.errors import check_limit, damaged
from dpm_jax.data.files.header import extent, read_header
from dpm_jax.data.files.keywords import Options, named
from dpm_jax.data.labels import find_name
from dpm_jax.messages import import_extra, note, show, show_some


def read_excel(file: BinaryIO, options: Options) -> Grid:
    """Read one sheet."""
    archive = damaged("workbook")(zipfile.ZipFile)(file)
    if "[Content_Types].xml" not in archive.namelist():
        raise ValueError("this zip archive is no xlsx workbook; unpack it, or save it as xlsx")
    check_limit("byte", sum(member.file_size for member in archive.infolist()))
    values = _values(sheet := _pick_sheet(_load(file, values=True).worksheets, options))
    blank = _mark_formulas(values, sheet, file) if _has(file, rb"</(\w+:)?f>") else ()
    rows = {number: cells[:n] for number, cells in enumerate(values, 1) if (n := extent(cells))}
    width = max(map(len, rows.values()), default=0)
    check_limit("worksheet cell", len(rows) * width)
    while width > 1 and len(last := rows[max(rows)]) == 1 and is_word(last[0]):
        note(f"skipped the remark {show(rows.popitem()[1][0])}")
    rows = {number: cells + [None] * (width - len(cells)) for number, cells in rows.items()}
    grid, first = read_header(dict(islice(rows.items(), 300 + (options.header_row or 0))), options)
    grid.body = pd.DataFrame(list(rows.values()), list(rows), dtype=object).loc[first:]
    grid.annotation += [j for j in blank if j < width and grid.body[j].isna().all()]
    return grid


@damaged("workbook")
def _load(file: BinaryIO, *, values: bool) -> Any:
    load = import_extra("openpyxl", "excel").load_workbook
    return load(file, read_only=True, data_only=values, keep_links=False)


@damaged("workbook")
def _has(file: BinaryIO, pattern: bytes) -> bool:
    archive = zipfile.ZipFile(file)
    return any(re.search(pattern, archive.read(name)) for name in archive.namelist())


def _values(sheet: Any, n_rows: int | None = None, values_only: bool = True) -> list[list[Any]]:
    sheet.reset_dimensions()  # the declared size is often wrong
    unread, rows, n_cells = islice(sheet.iter_rows(values_only=values_only), n_rows), [], 0
    while (row := damaged("workbook")(next)(unread, None)) is not None:
        rows.append(list(row))
        check_limit("worksheet cell", n_cells := n_cells + len(row))
        check_limit("row", len(rows))
    return rows


def _pick_sheet(sheets: list[Any], options: Options) -> Any:
    titles = show_some([sheet.title for sheet in sheets])
    by_name = {str(i): sheet for i, sheet in enumerate(sheets, 1)} | {s.title: s for s in sheets}

    def merit(sheet: Any) -> tuple[int, ...]:
        """A sample sheet names the covariates and the samples. Data have rows of numbers."""
        rows = [list(map(as_text, row)) for row in _values(sheet, 50)]
        texts, n_numeric = sum(rows, []), min(5, sum(any(map(is_number, row)) for row in rows))
        n_named, shown = len(named(texts, options)), sheet.sheet_state == "visible"
        if options.is_sheet:
            return shown, n_named, not options.samples.isdisjoint(texts), n_numeric
        return shown, n_numeric, -n_named * options.has_sheet

    if options.sheet is None and sheets[1:]:
        title = max(sheets, key=merit).title
        note(f"read the sheet {show(title)} of {titles}; for another, set `sheet`")
    elif (title := find_name(str(options.sheet or 1), by_name)) is None:
        raise ValueError(f"there is no sheet {show(options.sheet)}; set `sheet` to one of {titles}")
    return by_name[title]


def _mark_formulas(rows: list[list[Any]], sheet: Any, file: BinaryIO) -> set[int]:
    """Mark the formulas without a result, and return the columns in which some give no text.

    A program that cannot compute stores nothing, or stores 0 and asks for a recalculation.
    """
    written, stored = _values(_load(file, values=False)[sheet.title]), _values(sheet, None, False)
    places = [(i, j) for i, row in enumerate(written) for j, c in enumerate(row) if c != rows[i][j]]
    all_zero = {rows[i][j] for i, j in places} - {None} == {0}
    asks = all_zero and _has(file, rb"fullCalcOnLoad=.(1|true)")
    if all_zero and not asks:
        note("all formulas are stored as 0; were they computed?")
    for i, j in places:
        if stored[i][j].data_type != "str" and (rows[i][j] is None or asks):
            rows[i][j] = UNCOMPUTED
    return {j for i, j in places if rows[i][j] is None}
