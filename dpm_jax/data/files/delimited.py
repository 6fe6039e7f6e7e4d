"""CSV, TSV and their relatives.

pandas parses the cells. The rows are counted out here first, because pandas pads a short row
without a word, and a file that was cut off would pass for one with missing values.
"""

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, dropwhile, islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dpm_jax.data.columns import LARGEST_EXACT_FLOAT
from dpm_jax.data.files.cells import MISSING, as_text, is_number
from dpm_jax.data.files.covariates import named
from dpm_jax.data.files.errors import one_line, option
from dpm_jax.data.files.grid import ANNOTATION, Grid, Options
from dpm_jax.data.files.layout import Layout, find_layout
from dpm_jax.data.files.limits import check_limit, check_shape
from dpm_jax.data.files.rows import HEAD_ROWS, Row, extent, is_footnote
from dpm_jax.data.files.selection import matching
from dpm_jax.data.names import names_labels
from dpm_jax.messages import count, show

_HEAD_BYTES = 4 * 2**20
_LINES_PER_RECORD = 100
_COMMENT_ROWS = 20_000
_GCT = re.compile(
    rb'"?#1\.[23]["\t,; ]*\n"?(\d+)"?[\t,;]"?(\d+)(?:["\t,;]+(\d+)["\t,;]+(\d+))?["\t,; ]*\n'
)
#: From 3.1 on, pandas reads every float exactly and has no such option.
_ROUNDS_FLOATS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_NA_VALUES = sorted(MISSING | {word.upper() for word in MISSING} | {"NaN", "None"})


class _Record(NamedTuple):
    number: int
    text: bytes
    n_fields: int


def read_delimited(data: bytes, options: Options, notes: list[str]) -> Grid:
    """Read UTF-8 text with Unix line ends."""
    declared = re.match(rb'"?sep=([ -~\t])"?[,;\t]*\n', data)
    if declared:
        data = data[declared.end() - 1 :]
    gct = _GCT.match(data) if options.header_row is None else None
    if gct:
        options = options._replace(header_row=3)
    delimiter = options.delimiter or (declared[1].decode() if declared else None)
    delimiter = delimiter or _guess_delimiter(data, options.is_sheet)
    records = _records(data, delimiter)
    head = _take_head(records)
    rows = [Row(record.number, _split(record, delimiter)) for record in head]
    metadata = range(4, 4 + int(gct[4] or 0) if gct else 0)
    rows = [row for row in rows if row.number not in metadata]
    layout = find_layout(rows, options._replace(delimiter=delimiter), notes)
    below: Iterable[_Record]
    below = dropwhile(lambda record: record.number < layout.first_row, chain(head, records))
    if layout.transposed and (options.given or options.strata):
        below = _keeping_covariates(below, delimiter, options, layout.verbatim)
    numbers, text = _collect(below, len(layout.names), delimiter, notes)
    body = _parse(text, layout, delimiter, options)
    body.index = pd.Index(numbers)
    grid = layout.grid(body)
    return _as_gct(grid, gct, notes) if gct else grid


def _keeping_covariates(
    records: Iterable[_Record], delimiter: str, options: Options, verbatim: dict[str, pd.Series]
) -> Iterator[_Record]:
    """Pass the records on, and keep the text of those that begin with a covariate's name."""
    for record in records:
        first = as_text(record.text.partition(delimiter.encode())[0].decode().strip(' "'))
        if record.n_fields > 1 and named([first], options):
            verbatim[first] = pd.Series(_split(record, delimiter))
        yield record


def _as_gct(grid: Grid, sizes: re.Match[bytes], notes: list[str]) -> Grid:
    """GCT's second line counts the genes, the samples and, in 1.3, the metadata of each."""
    n_genes, n_samples, n_metadata = int(sizes[1]), int(sizes[2]), int(sizes[3] or 1)
    found = len(grid.body), len(grid.names) - 1 - n_metadata
    if found != (n_genes, n_samples):
        notes.append(
            f"row 2 declares {n_genes:,} genes and {n_samples:,} samples, but there are "
            f"{found[0]:,} and {found[1]:,}; check that the file is not cut off"
        )
    if int(sizes[4] or 0):
        notes.append(f"skipped {count(int(sizes[4]), 'row')} of the samples' metadata, from row 4")
    metadata = range(1, 1 + n_metadata) if found[1] >= n_samples else ()
    return grid._replace(labelled=True, declared=dict.fromkeys(metadata, ANNOTATION))


def _guess_delimiter(data: bytes, is_sheet: bool) -> str:
    """The delimiter that gives most lines one length, and then most numbers, if any are due."""
    opening = islice(io.BytesIO(data), _COMMENT_ROWS)
    n_comments = next((i for i, line in enumerate(opening) if line[:1] not in b"#!\n"), 0)
    top = max(n_comments - 1, 0)
    lines = [line for line in islice(io.BytesIO(data), top, top + HEAD_ROWS) if line.strip()]
    if len(lines) > 20 and sum(map(len, lines)) > _HEAD_BYTES:
        lines = lines[:10] + lines[-10:]

    def merit(delimiter: str) -> tuple[int, float]:
        mark = delimiter.encode()
        bare = [re.sub(rb'"[^"]*"', b"x", line) if b'"' in line else line for line in lines]
        lengths = [len(line.split()) if mark == b" " else line.count(mark) + 1 for line in bare]
        later = Counter(lengths[len(lengths) // 2 :])
        length = max(later, key=lambda n: (later[n], n), default=1)
        if length == 1:
            return 0, 0
        typical = [line for line, n in zip(lines, lengths, strict=True) if n == length]
        cells = [
            cell.decode().strip(' "\n')
            for line in typical[:10] + typical[-10:]
            for cell in line.split(mark, 40)[:40]
        ]
        share = sum(map(is_number, cells)) / len(cells)
        n_fitting = sum(max(length - 1, 2) <= n <= length for n in lengths)
        return (n_fitting if share or is_sheet or n_fitting == len(lines) else 0), share

    merits = {delimiter: merit(delimiter) for delimiter in "\t;,|"}
    best = max(merits, key=merits.__getitem__)
    if merits[best][0]:
        return best
    if merit(" ")[0]:
        return " "
    return next((mark for mark in "\t;" if lines and mark.encode() in lines[-1]), ",")


def _records(data: bytes, delimiter: str) -> Iterator[_Record]:
    """The rows that are not blank. A quoted field may span lines."""
    mark = delimiter.encode()
    opening = rb"(?:^|(?<=" + re.escape(mark) + rb')) *+"'
    quoted, unclosed = re.compile(opening + rb'(?:[^"]++|"")*+"'), re.compile(opening)
    blank = re.compile(rb'(?:[\s%b]++|""|\xc2\xa0)*+' % re.escape(mark))
    lines = enumerate(io.BytesIO(data), start=1)
    opening_comment = True
    for number, text in lines:
        if blank.fullmatch(text):
            continue
        opening_comment = opening_comment and text.startswith((b"#", b"!"))
        bare, n_lines = text, 1
        while cut := text.rfind(b'"') + 1:
            start = quoted.sub(b"x", text[:cut])
            if opening_comment or not unclosed.search(start):
                bare = start + text[cut:]
                break
            following = next(lines, None)
            if following is None or n_lines == _LINES_PER_RECORD:
                raise _open_quote(number)
            text, n_lines = text + following[1], n_lines + 1
        if delimiter == " ":
            text, n_fields = b" ".join(text.split()), len(bare.split())
        else:
            n_fields = bare.count(mark) + 1
        if n_lines > 1 and n_fields > 2 and text.count(mark) >= n_lines * (n_fields - 1):
            raise _open_quote(number)  # it was closed by chance, and swallowed whole rows
        check_limit("column", n_fields)
        yield _Record(number, text.removesuffix(b"\n"), n_fields)


def _open_quote(number: int) -> ValueError:
    return ValueError(f'a quotation mark (") in row {number} is not closed; close or remove it')


def _take_head(records: Iterator[_Record]) -> list[_Record]:
    """The first rows: fewer of a wide table, but always far enough to get past its titles."""
    head: list[_Record] = []
    n_comments = size = 0
    for record in records:
        head.append(record)
        if len(head) - 1 == n_comments < _COMMENT_ROWS and re.match(rb'"?[#!]\D', record.text):
            n_comments += 1
        size += len(record.text)
        n_rows = len(head) - n_comments
        if n_rows == HEAD_ROWS or (size > _HEAD_BYTES and n_rows >= 20):
            break
    return head


def _split(record: _Record, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([record.text.decode()], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise ValueError(
            f"cannot split row {record.number} ({one_line(error)}); check {option('delimiter')}"
        ) from error


def _collect(
    records: Iterable[_Record], width: int, delimiter: str, notes: list[str]
) -> tuple[list[int], bytes]:
    """The numbers and the text of the rows of data, each with exactly ``width`` fields."""
    numbers: list[int] = []
    text = io.BytesIO()
    remarks: list[_Record] = []
    for record in records:
        line = record.text
        if record.n_fields != width:
            cells = _split(record, delimiter)
            if record.n_fields < width and (is_footnote(cells) or line.startswith(b"#")):
                remarks.append(record)
                continue
            if record.n_fields < width or extent(cells) > width:
                raise _ragged(record, width, delimiter)
            line = delimiter.encode().join(line.split(delimiter.encode())[: width - len(cells)])
        if remarks and not remarks[-1].text.startswith(b"#"):
            raise _ragged(remarks[-1], width, delimiter)
        numbers.append(record.number)
        text.write(line + b"\n")
        check_shape(len(numbers), width)
    if not numbers:
        raise ValueError("there are no rows of data below the header; export the table again")
    if remarks:
        notes.append(
            f"skipped {count(len(remarks), 'row')} of text without values, from row "
            f"{remarks[0].number} ({show(remarks[0].text.decode())})"
        )
    return numbers, text.getvalue()


def _ragged(record: _Record, width: int, delimiter: str) -> ValueError:
    fix = (
        "add the missing ones, or check that the file is not cut off"
        if record.n_fields < width
        else f"quote any value that holds {show(delimiter)}, or set {option('delimiter')}"
    )
    return ValueError(
        f"row {record.number} has {count(record.n_fields, 'field')} but the table has "
        f"{count(width, 'column')}; {fix}"
    )


def _parse(text: bytes, layout: Layout, delimiter: str, options: Options) -> pd.DataFrame:
    """Numbers where pandas reads them exactly; text elsewhere, and wherever labels may be."""

    def read(**keywords: Any) -> pd.DataFrame:
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            return pd.read_csv(
                io.BytesIO(text),
                sep=delimiter,
                header=None,
                skipinitialspace=True,
                skip_blank_lines=False,
                keep_default_na=False,
                **keywords,
            )

    first_named = next((j for j, name in enumerate(layout.names) if name), 0)
    keys = [options.row_labels, *(options.long[:2] if isinstance(options.long, list) else ())]
    wanted = [key for key in keys if isinstance(key, str)]
    chosen = matching(wanted, layout.names, patterns=False, any_case=True)
    written = set(named(layout.names, options)).union(*chosen.values())
    labels = [
        j
        for j, name in enumerate(layout.names)
        if j <= first_named or j in written or names_labels(name)
    ]
    long = _has_long_numbers(text, layout.style.decimal)
    try:
        body = read(
            # The space, trimmed later, keeps pandas from taking a label such as NA for a gap.
            converters=dict.fromkeys(labels, " {}".format),
            na_values=_NA_VALUES,
            decimal=layout.style.decimal if layout.style.decimal != delimiter else ".",
            **({"float_precision": "round_trip"} if long and _ROUNDS_FLOATS else {}),
        )
    except OverflowError:
        return read(dtype=object, na_filter=False)
    rounded = [j for j, series in body.items() if _may_be_rounded(series)] if long else []
    if rounded:
        body[rounded] = read(usecols=rounded, dtype=object, na_filter=False)
    return body


def _has_long_numbers(text: bytes, decimal: str) -> bool:
    """pandas' fast parser is exact only for up to 15 digits and exponents of one digit."""
    shapes = text.translate(bytes.maketrans(b"123456789E+" + decimal.encode(), b"000000000e-0"))
    exponents = re.finditer(rb"e(?<=0e)-?(0+)0", shapes)
    return b"0" * 16 in shapes or any(text[slice(*tens.span(1))].strip(b"0") for tens in exponents)


def _may_be_rounded(series: pd.Series) -> bool:
    """Beside a gap or a fraction, pandas turns integers into floats."""
    if series.dtype == object:
        values = np.array([cell for cell in series if isinstance(cell, float)])
    elif series.dtype.kind == "f":
        values = series.to_numpy()
    else:
        return False
    return bool((np.abs(values[np.isfinite(values)]) >= LARGEST_EXACT_FLOAT).any())
