"""From a grid of cells to a frame of numbers, with samples in rows."""

import re
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dpm_jax.data.columns import LARGEST_EXACT_FLOAT, Column, from_python_numbers, to_numbers
from dpm_jax.data.files.cells import NumberStyle, as_text, is_number, parse_cell
from dpm_jax.data.files.errors import option
from dpm_jax.data.files.grid import Grid, Options
from dpm_jax.data.files.row_labels import find_labels
from dpm_jax.data.labels import unique_names
from dpm_jax.messages import count, show, show_some

_SUMMARY = re.compile(r"(grand |sub)?(totals?|sum|mean|average|median|stdev):?", re.IGNORECASE)
_NEARLY_NUMBER = re.compile(r"[<>≤≥~(]? ?[-+]?\d[\d.,]* ?[-)*%]?")
_DATE_NAME = re.compile(r"(.*[ _.-])?date([ _.-].*)?|day", re.IGNORECASE)
_GENE_ANNOTATION = frozenset(
    ["chr", "chrom", "chromosome", "start", "end", "stop", "strand", "length", "gene_length"]
    + ["width", "gweight", "description"]
)


class _Parsed(NamedTuple):
    """A column's numbers, with, by position, its words and its integers too large for a float."""

    name: str
    column: Column
    words: dict[int, str]
    big: dict[int, int]


def tidy(grid: Grid, options: Options, notes: list[str]) -> pd.DataFrame:
    """Pick the row labels, skip what is no variable, and refuse words among numbers."""
    grid = _without_margins(grid)
    label_column, identifiers = find_labels(grid, options, notes)
    grid = _without_summaries(grid, label_column or 0, notes)
    labels = None
    if label_column is not None:
        texts = [as_text(cell) for cell in grid.body.iloc[:, label_column]]
        labels = pd.Index(texts, name=grid.names[label_column] or None)
    columns = _numeric_columns(grid, label_column, identifiers, options, notes)
    text_rows = _text_rows(columns) if options.transpose else set()
    _check_words(columns, text_rows, grid, labels)
    names = [parsed.name for parsed in columns]
    if not options.transpose:
        arrays = (_array(parsed.column, parsed.big, parsed.name) for parsed in columns)
        frame = pd.DataFrame(dict(enumerate(arrays)), labels)
        frame.columns = pd.Index(unique_names(names))
        return frame
    variables = [
        label or f"row {number}"
        for label, number in zip(
            [""] * len(grid.body) if labels is None else labels, grid.body.index, strict=True
        )
    ]
    frame = _transposed(columns, variables)
    frame.index = pd.Index(names)
    if text_rows:
        skipped = [variables[i] for i in sorted(text_rows)]
        notes.append(f"skipped {count(len(skipped), 'row')} of text: {show_some(skipped)}")
        frame = frame.drop(columns=list(text_rows))
    frame.columns = pd.Index(unique_names(variables[i] for i in frame.columns))
    return frame


def _without_margins(grid: Grid) -> Grid:
    """Drop the columns that have neither a name nor a value."""
    kept = [
        j for j, name in enumerate(grid.names) if name or any(map(as_text, grid.body.iloc[:, j]))
    ]
    if not kept or grid.body.empty:
        raise ValueError("the table has no data; export it again")
    if len(kept) == len(grid.names):
        return grid
    return grid._replace(names=[grid.names[j] for j in kept], body=grid.body.iloc[:, kept])


def _without_summaries(grid: Grid, label_column: int, notes: list[str]) -> Grid:
    """Drop last rows such as ``Total``, which would make every pair look dependent."""
    labels = [as_text(cell) for cell in grid.body.iloc[-10:, label_column]]
    found: list[str] = []
    while len(labels) > 1 and _SUMMARY.fullmatch(labels[-1]):
        found.insert(0, labels.pop())
    if not found:
        return grid
    notes.append(
        f"skipped {show_some(found)} at the end as a summary of the other rows; "
        "rename a row to keep it"
    )
    return grid._replace(body=grid.body.iloc[: -len(found)])


def _numeric_columns(
    grid: Grid, label_column: int | None, identifiers: list[int], options: Options, notes: list[str]
) -> list[_Parsed]:
    columns, unnamed = [], []
    skipped: dict[str, list[str]] = {"text or dates": [], "identifiers or annotation": []}
    for j, (given, (_, series)) in enumerate(zip(grid.names, grid.body.items(), strict=True)):
        name = given or f"column {j + 1}"
        if j == label_column:
            continue
        if j in identifiers or (options.transpose and name.lower() in _GENE_ANNOTATION):
            skipped["identifiers or annotation"].append(name)
        elif _is_text(parsed := _parse(series, name, grid.style)) or _is_serial_date(parsed):
            skipped["text or dates"].append(name)
        else:
            columns.append(parsed)
            unnamed += [] if given else [name]
    if not columns:
        raise ValueError(
            f"no column holds numbers (found {show_some(grid.names)}); check that this is the "
            f"table, or set {option('delimiter')} or {option('header_row')}"
        )
    for kind, names in skipped.items():
        if names:
            notes.append(f"skipped {count(len(names), 'column')} of {kind}: {show_some(names)}")
    if unnamed:
        notes.append(f"columns without a name are called {show_some(unnamed)}")
    return columns


def _parse(series: pd.Series, name: str, style: NumberStyle) -> _Parsed:
    if series.dtype.kind in "iubf" or getattr(series.dtype, "ordered", False):
        values, observed = to_numbers(series, name)
        large = (values > LARGEST_EXACT_FLOAT) | (values < -LARGEST_EXACT_FLOAT)
        big = (
            {}
            if values.dtype.kind == "f"
            else {i: int(values[i]) for i in np.flatnonzero(large).tolist()}
        )
        return _Parsed(name, Column(values, observed), {}, big)
    cells = [parse_cell(cell, style) for cell in series.tolist()]
    words = {i: cell for i, cell in enumerate(cells) if isinstance(cell, str)}
    big = {
        i: cell
        for i, cell in enumerate(cells)
        if isinstance(cell, int) and LARGEST_EXACT_FLOAT < abs(cell) < 2**64
    }
    numbers = [None if isinstance(cell, str) else cell for cell in cells]
    for i in big:  # which variable it belongs to is not known until the table is oriented
        numbers[i] = float(big[i])
    return _Parsed(name, from_python_numbers(numbers, f"column {show(name)}"), words, big)


def _is_text(parsed: _Parsed) -> bool:
    """Whether words outnumber the numbers, counting such cells as 1,5 or <0.1 with the latter."""
    if not parsed.words:
        return False
    n_numbers = int(parsed.column.observed.sum())
    n_nearly = sum(
        is_number(word) or (n_numbers > 0 and _NEARLY_NUMBER.fullmatch(word) is not None)
        for word in parsed.words.values()
    )
    return len(parsed.words) - n_nearly > n_numbers + n_nearly


def _is_serial_date(parsed: _Parsed) -> bool:
    """Whether a column named as a date holds a spreadsheet's day numbers, from 1968 to 2064."""
    if not _DATE_NAME.fullmatch(parsed.name):
        return False
    days = parsed.column.values[parsed.column.observed]
    return days.size > 0 and days.min() > 25_000 and days.max() < 60_000


def _text_rows(columns: list[_Parsed]) -> set[int]:
    """The rows that are variables of text, such as each sample's tissue, in a transposed table."""
    words = [i for parsed in columns for i, word in parsed.words.items() if not is_number(word)]
    if not words:
        return set()
    n_numbers = sum(parsed.column.observed.astype(int) for parsed in columns)
    n_words = np.bincount(words, minlength=len(columns[0].column.values))
    return set(np.flatnonzero(n_words > n_numbers).tolist())


def _check_words(
    columns: list[_Parsed], text_rows: set[int], grid: Grid, labels: pd.Index | None
) -> None:
    strays = [(i, parsed) for parsed in columns for i in parsed.words if i not in text_rows]
    if not strays:
        return
    i, parsed = min(strays, key=lambda stray: stray[0])
    word = parsed.words[i]
    row = f"row {grid.body.index[i]}" + ("" if labels is None else f" ({show(labels[i])})")
    place = f"{show(word)} in {row}, column {show(parsed.name)}"
    if is_number(word):
        raise ValueError(
            f"the decimal mark of {place} is ambiguous or unlike the other numbers'; "
            f"set {option('decimal')} to '.' or ',', and use that one throughout"
        )
    others = f" (the first of {len(strays):,} such cells)" if len(strays) > 1 else ""
    raise ValueError(
        f"{place} is not a number{others}; correct it, leave it empty, or remove the column"
    )


def _array(column: Column, big: dict[int, int], name: str) -> Any:
    """NumPy's dtypes wherever they are exact, and pandas' nullable integers elsewhere."""
    if big:
        numbers = np.ma.array(column.values, mask=~column.observed).tolist()
        column = from_python_numbers([big.get(i, n) for i, n in enumerate(numbers)], show(name))
    if column.values.dtype.kind == "f" or column.observed.all():
        return column.values
    if big:
        return pd.arrays.IntegerArray(column.values, ~column.observed)
    return np.where(column.observed, column.values, np.nan)


def _transposed(columns: list[_Parsed], variables: list[str]) -> pd.DataFrame:
    matrix = np.stack([_array(parsed.column, {}, parsed.name) for parsed in columns])
    big: defaultdict[int, dict[int, int]] = defaultdict(dict)
    for j, parsed in enumerate(columns):
        for i, number in parsed.big.items():
            big[i][j] = number
    if not big:
        return pd.DataFrame(matrix, copy=False)
    arrays = (
        _array(Column(values, ~np.isnan(values)), big[i], variables[i])
        for i, values in enumerate(matrix.T)
    )
    return pd.DataFrame(dict(enumerate(arrays)))
