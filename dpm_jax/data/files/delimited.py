"""CSV, TSV, GCT and their relatives.

pandas parses the cells. The fields of each row are counted here first, because pandas pads a short
row without a word, and a file that was cut off would pass for one with missing values.
"""

import csv
import io
import re
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from dpm_jax.data import names
from dpm_jax.data.columns import LARGEST_EXACT_FLOAT
from dpm_jax.data.files.cells import LEVELS, MISSING, Grid, as_text, is_number, is_word
from dpm_jax.data.files.errors import check_limit, check_shape, damaged, naming_the_file
from dpm_jax.data.files.header import COMMENT, extent, read_header
from dpm_jax.data.files.keywords import Options, named
from dpm_jax.data.files.text import read_text, unpacked
from dpm_jax.data.labels import fold
from dpm_jax.messages import count, note, show

#: GCT's second line counts the genes, the samples and, in 1.3, the metadata of each.
_GCT = re.compile(r"#1\.[23]\W*\n\W?(\d+)\W+(\d+)(?:[^\w\n]+(\d+)\W+(\d+))?[^\w\n]*\n")
#: From 3.1 on, pandas reads every float exactly and has no such option.
_EXACT = {"float_precision": "round_trip"} if re.match(r"2\.|3\.0\.", pd.__version__) else {}


def read_list(path: Path, encoding: str | None = None) -> dict[int, list[str]]:
    """The cells of a list of names, by row number. Its rows may differ in length."""
    with naming_the_file(path), open(path, "rb") as file:
        text = read_text(unpacked(file), encoding)
        rows, mark = _rows(text, "\t" if "\t" in re.sub('"[^"\n]*"', "", text[:100_000]) else None)
        return {number: [*map(as_text, _split(row, mark))] for number, row in rows.items()}


@damaged("table")
def _split(text: str, delimiter: str) -> list[str]:
    """The fields of one row."""
    return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))


def _rows(text: str, delimiter: str | None) -> tuple[dict[int, str], str]:
    """The rows that are not blank, by their numbers; and the delimiter, which may be found."""
    check_limit("line byte", max(map(len, lines := text.split("\n"))))
    if declared := re.fullmatch(r'"?sep=([ -~\t])"?[,;\t]*', lines[0]):
        lines[0], delimiter = "", delimiter or declared[1]
    if (delimiter := delimiter or _guess_delimiter(lines)) == " ":
        lines = [" ".join(line.split()) for line in lines]
    rows, blank = {}, re.compile(rf'(?:[\s{re.escape(delimiter)}]|"")*+')
    for i, line in enumerate(lines):
        if '"' in line and line.count('"') % 2 and not COMMENT.match(line):  # it may span lines
            reader = csv.reader(lines[i : i + 100], delimiter=delimiter, skipinitialspace=True)
            n_marks, n = max(len(damaged("table")(next)(reader)) - 1, 1), reader.line_num
            line, lines[i + 1 : i + n] = "\n".join(lines[i : i + n]), [""] * (n - 1)
            if n > 1 and line.count(delimiter) >= n * n_marks:  # it swallowed rows
                raise ValueError(f'a quotation mark (") in row {i + 1} is not closed; remove it')
        if not blank.fullmatch(line):
            rows[i + 1] = line
    return rows, delimiter


def _guess_delimiter(lines: list[str]) -> str:
    """Of the marks that give most rows one length, a tab, or the one that leaves most in numbers.

    ``csv.Sniffer`` gives up on title rows and on R's short header. Shown only the later rows, it
    splits at decimal commas, or if told to prefer semicolons, at those of a taxonomy.
    """
    top = [line for line in lines[:20_000] if line.strip() and not COMMENT.match(line)][:300]
    top = [re.sub('"[^"]*"', "x", line) for line in (top[len(top) // 2 :] or lines)[-20:]]

    def merit(mark: str) -> tuple[bool, bool, int]:
        rows = [line.split(mark.strip(" ") or None, 500) for line in top]
        lengths = Counter(len(row) if mark != "\t" else 2 for row in rows if row[1:])
        even = 2 * max(lengths.values(), default=0) >= len(rows)
        digits = sum(len(cell) for row in rows for cell in row[:40] if even and is_number(cell))
        return even and mark != " ", even and mark in "\t ", digits

    return max(",\t;| ", key=merit)


def read_delimited(text: str, options: Options) -> Grid:
    """Read text with Unix line ends."""
    rows, delimiter = _rows(text, options.delimiter)
    options.delimiter, gct = delimiter, options.header_row is None and _GCT.match(text)
    if gct:
        options.header_row = 3
        rows = {i: row for i, row in rows.items() if not 3 < i < 4 + int(gct[4] or 0)}
    texts = list(rows.values())[:20_000]
    start = next((i for i, row in enumerate(texts) if not COMMENT.match(row)), 0)
    check_limit("column", width := max([0, *(row.count(delimiter) for row in texts[: start + 40])]))
    n_head = start + (options.header_row or 0) + max(40, 300_000 // (width + 999))
    head = {number: _split(rows[number], delimiter) for number in list(rows)[:n_head]}
    grid, first_row = read_header(head, options)
    rows = _checked(rows, first_row, len(grid.names), options)
    if gct and len(rows) != int(gct[1]):
        note(f"row 2 declares {gct[1]} genes, but there are {len(rows):,}")
    if gct and len(grid.names) > int(gct[2]) + (n_metadata := int(gct[3] or 1)):
        grid.labelled, grid.annotation = True, list(range(1, 1 + n_metadata))
    grid.body = _parse(rows, grid, options)
    grid.body.index = pd.Index(np.fromiter(rows, int))
    return grid


def _checked(rows: dict[int, str], first: int, width: int, options: Options) -> dict[int, str]:
    """The rows of data, each with ``width`` fields. Remarks among them and below them go."""
    kept, remarks, mark = {}, [], str(options.delimiter)
    end = next((number for number in reversed(rows) if mark in rows[number]), 0)
    for number, row in (item for item in rows.items() if item[0] >= first):
        is_quoted = row.rfind('"') > row.find(mark)
        n_fields = len(_split(row, mark)) if is_quoted else row.count(mark) + 1
        if n_fields == width or n_fields > width >= extent(_split(row, mark)):
            kept[number] = row.rsplit(mark, n_fields - width)[0]
        elif n_fields < width and (row[0] == "#" or (number > end and is_word(row))):
            remarks.append(f"from row {number} ({show(row)})")
        else:
            cause = f"row {number} has {count(n_fields, 'field')} but the table has {width}"
            raise ValueError(f"{cause}; check that it is not cut off, or set `delimiter`")
    if remarks:
        note(f"skipped {count(len(remarks), 'remark')}, {remarks[0]}")
    check_shape(len(kept), width)
    return kept


def _parse(rows: dict[int, str], grid: Grid, options: Options) -> pd.DataFrame:
    """Numbers where pandas reads them exactly; text elsewhere, and wherever labels may be."""
    data, decimal = "\n".join(rows.values()).encode(), grid.marks[0]
    layout = {"sep": options.delimiter, "header": None, "skipinitialspace": True}
    read = damaged("table")(partial(pd.read_csv, keep_default_na=False, **layout))
    keys = [options.row_labels, *(options.long or [])[:-1], *named(grid.names, options)]
    labels = grid.names.map(fold).isin(map(fold, map(str, keys))) | grid.names.map(names.names_keys)
    labels |= grid.names.index <= (grid.names != "").argmax()
    # Among the rows of a transposed table may be labels, of which 1.1 and 1.10 are two.
    labels |= bool(options.transpose and options.strata) and not options.has_sheet
    # pandas' fast parser is exact only for up to 15 digits and exponents of one digit.
    shapes = data.translate(bytes.maketrans(b"123456789E+" + decimal.encode(), b"000000000e-0"))
    tens = (data[slice(*match.span(1))] for match in re.finditer(rb"e(?<=0e)-?(0+)0", shapes))
    long = b"0" * 16 in shapes or any(digits.strip(b"0") for digits in tens)
    gaps = MISSING - LEVELS if options.categories else MISSING
    body = read(
        io.BytesIO(data),
        # The space, trimmed later, keeps pandas from taking a label such as NA for a gap.
        converters=dict.fromkeys(labels.index[labels], " {}".format),
        na_values=[*gaps, *map(str.upper, gaps), *map(str.title, gaps), "NaN"],
        decimal="." if decimal == options.delimiter else decimal,
        **(_EXACT if long else {}),
    )
    if long and (rounded := [j for j, cells in body.items() if _may_be_rounded(cells)]):
        body[rounded] = read(io.BytesIO(data), usecols=rounded, dtype=object, na_filter=False)
    return body


def _may_be_rounded(cells: pd.Series) -> bool:
    """Beside a gap or a fraction, pandas turns integers into floats."""
    floats = cells if cells.dtype.kind == "f" else [c for c in cells if isinstance(c, float)]
    return bool((np.nan_to_num(np.abs(np.asarray(floats)), posinf=0) >= LARGEST_EXACT_FLOAT).any())
