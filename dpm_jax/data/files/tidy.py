"""From a grid of cells to a frame of numbers, with samples in rows.

``row_labels`` and ``roles`` make the decisions. This carries them out, in order. Until the last
step, rows and columns go by their places in the file.
"""

import re
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from dpm_jax.data import names
from dpm_jax.data.columns import LARGEST_EXACT_FLOAT, from_python_numbers
from dpm_jax.data.files import roles
from dpm_jax.data.files.cells import UNCOMPUTED, Grid, as_texts, is_number, parse_cell
from dpm_jax.data.files.covariates import as_covariate, beside, holds_classes
from dpm_jax.data.files.keywords import Options, named, select
from dpm_jax.data.files.row_labels import find_labels
from dpm_jax.data.labels import plain_spaces
from dpm_jax.data.times import holds_dates, in_iso
from dpm_jax.messages import show, show_some

_NEARLY_NUMBER = re.compile(r"[<>≤≥~(]? ?[-+]?\d[\d.,]* ?[-)*%]?")
_RECALCULATE = "have no stored results; recalculate the workbook in a spreadsheet, and save it"

#: Words, each after its row and its column.
Words = list[tuple[Any, Any, str]]


def tidy(grid: Grid, options: Options) -> tuple[pd.DataFrame, dict[str, list[str]]]:
    """The table; and by name the file's other identifiers, of samples or if transposed of genes."""
    keys = [] if options.row_labels is False else find_labels(grid, options)
    body, turned = grid.body, bool(options.transpose)
    called = pd.Series({j: name or f"column {j + 1}" for j, name in grid.names.items()})
    labels = as_texts(body[keys[0]]) if keys else pd.Series("", body.index)
    titles = labels.mask(labels == "", labels.index[labels == ""].to_series().map("row {}".format))
    last = as_texts(body.iloc[-5:, 0])  # a row of totals says so in its first cell
    titles.update(last[last.map(names.names_summary)])
    rows, columns = select(titles, called, options)
    columns = columns.drop(keys[:1], errors="ignore")

    wanted = named([*titles, *grid.verbatim] if turned else called, options)
    for j, name in columns.items() if options.categories and not turned else ():
        if holds_classes(body[j], grid.marks, options):
            wanted.setdefault(name, False)
    if turned:
        aside = {name: body.loc[i] for i, name in titles[titles.isin(wanted)].items()}
        aside, rows = aside | grid.verbatim, rows[~rows.isin(wanted)]
    else:
        aside = {name: body[j] for j, name in called[called.isin(wanted)].items()}
        columns = columns[~columns.isin(wanted)]
    rows = roles.apply(roles.rows_by_name(rows, turned), rows, "row", options)
    frame = pd.DataFrame(index=(columns if turned else rows).index)
    if not options.is_sheet and not rows.empty:
        frame = _numbers(grid, rows, columns, keys[1:] + grid.annotation, options)
        if frame.empty and (turned or not aside):
            advice = "set `header_row`" + " or `delimiter`" * bool(options.delimiter)
            raise ValueError(f"no column holds numbers among {show_some(list(called))}; {advice}")

    samples, variables = frame.index, frame.columns
    aside = {n: as_covariate(c[samples], wanted[n], grid.marks, options) for n, c in aside.items()}
    heads = (titles if turned else called)[variables]
    index = in_iso((called if turned else labels)[samples].map(plain_spaces), options.date_format)
    if any((texts == UNCOMPUTED).any() for texts in (heads, index, *aside.values())):
        raise ValueError(f"the formulas among the names or covariates {_RECALCULATE}")
    frame.columns = pd.Index(heads.tolist())
    title = grid.names[keys[0]] or None if keys and not turned else None
    frame.index = pd.Index(index.tolist() if keys or turned else range(len(index)), name=title)
    places = variables if turned else samples
    known = {called[j]: as_texts(body[j][places]).tolist() for j in keys[1:] if grid.names[j]}
    return beside(frame, aside), known


def _numbers(
    grid: Grid, rows: pd.Series, columns: pd.Series, declared: list[int], options: Options
) -> pd.DataFrame:
    """The samples and variables among these rows and columns, as numbers."""
    turned = bool(options.transpose)
    cells, words, text = _parse(grid.body.loc[rows.index, columns.index], grid.marks, options)
    dates = (j for j, n in columns.items() if names.names_dates(n) and holds_dates(cells[j], n))
    verdicts = roles.columns_by_name(columns, turned)
    blank = (j for j, name in columns.items() if names.names_labels(name) and not cells[j].count())
    verdicts |= {j: (roles.ANNOTATION, roles.SKIP) for j in [*declared, *blank] if j in columns}
    verdicts |= dict.fromkeys([*text, *dates], (roles.TEXT, roles.SKIP))
    classes = (j for j in text if not turned and holds_classes(grid.body[j], grid.marks, options))
    verdicts |= dict.fromkeys(classes, (roles.CLASSES, roles.SKIP))
    if (columns := roles.apply(verdicts, columns, "column", options)).empty:
        return pd.DataFrame(index=rows.index)
    is_ready = cells.columns.equals(columns.index) and object not in list(cells.dtypes)
    numbers = cells if is_ready else cells[columns.index].infer_objects()
    if codes := [code for code in options.missing if not isinstance(code, str)]:
        numbers = numbers.mask(numbers.isin(codes))
    matrix = numbers.to_numpy(float)
    is_large = np.isfinite(matrix) & (abs(matrix) >= LARGEST_EXACT_FLOAT)
    large = rows.index[is_large.any(axis=1)] if turned else columns.index[is_large.any(axis=0)]
    if turned:  # a variable of text, such as each sample's tissue, is no error
        columns = roles.apply(roles.samples_in_columns(matrix, columns), columns, "column", options)
        counts = Counter(i for i, j, word in words if j in columns and not is_number(word))
        texts = (i for i, n in counts.items() if n > numbers.loc[i, columns.index].count())
        verdicts = dict.fromkeys(texts, (roles.TEXT, roles.SKIP))
    else:
        verdicts = roles.samples_in_rows(matrix, rows)
    rows = roles.apply(verdicts, rows, "row", options)
    if numbers.shape != (len(rows), len(columns)):
        numbers = numbers.loc[rows.index, columns.index]
    if words := [(i, j, word) for i, j, word in words if i in rows and j in columns]:
        raise ValueError(_stray(words, grid, rows, columns))
    frame = pd.DataFrame(numbers.to_numpy().T, columns.index, rows.index) if turned else numbers
    for j in frame.columns.intersection(large):
        line = (cells.loc[[j]].astype(object).iloc[0] if turned else cells[j])[frame.index]
        frame[j] = _exact(line.astype(object).where(frame[j].notna()))
    return frame


def _parse(cells: pd.DataFrame, marks: str, options: Options) -> tuple[Any, Words, pd.Index]:
    """The cells as numbers or NaN, the words among those numbers, and the columns of text."""
    for j in (j for j, dtype in cells.dtypes.items() if getattr(dtype, "ordered", False)):
        cells[j] = cells[j].cat.codes.where(cells[j].notna())
    mixed = cells.loc[:, [dtype not in (np.float64, np.int64) for dtype in cells.dtypes]]
    codes, distinct = pd.factorize(mixed.to_numpy(object).ravel())
    parsed = np.array([*(options.parse(cell, marks) for cell in distinct), None], object)
    codes, is_word = codes.reshape(mixed.shape), np.array([isinstance(p, str) for p in parsed])
    # A cell such as <0.1 does not make a column text, so that it is reported.
    numeric = np.array([is_number(p) if isinstance(p, str) else p is not None for p in parsed])
    prose = ~numeric & [isinstance(p, str) and not _NEARLY_NUMBER.fullmatch(p) for p in parsed]
    n_numbers, strays = numeric[codes].sum(axis=0), is_word[codes]
    is_text = (prose[codes].sum(axis=0) > n_numbers) | (strays.any(axis=0) & (n_numbers == 0))
    i, j = np.nonzero(strays & ~is_text)
    words = list(zip(mixed.index[i], mixed.columns[j], parsed[codes[i, j]], strict=True))
    parsed[is_word | pd.isna(parsed)] = np.nan
    numbers = pd.DataFrame(parsed[codes], mixed.index, mixed.columns)
    if mixed.size:
        cells = pd.concat([cells.drop(columns=mixed.columns), numbers], axis=1)
    return cells, words, mixed.columns[is_text]


def _stray(words: Words, grid: Grid, rows: pd.Series, columns: pd.Series) -> str:
    """The error for the first word among the numbers."""
    i, j, word = words[0]
    number = i if grid.origins is None else grid.origins.loc[i, j]
    row = f"row {number}" + f" ({show(rows[i])})" * (rows[i] != f"row {i}")
    place = f"{show(word)} in {row}, column {show(columns[j])}"
    if word == UNCOMPUTED:
        return f"the formulas, from row {number} on, {_RECALCULATE}"
    if is_number(word):
        return f"the decimal mark of {place} is ambiguous or unlike the rest; set `decimal`"
    if sum(stray[0] == i for stray in words) == len(columns) > 1:
        return f"{row} holds no numbers; name it in `drop`, or if it has the names in `header_row`"
    return f"{place} is not a number; name it in `missing`, or the column in `drop`"


def _exact(cells: pd.Series) -> pd.Series:
    """A variable in NumPy's dtypes where those are exact, and else in pandas' nullable integers."""
    values, seen = from_python_numbers([parse_cell(cell) for cell in cells], "a variable")
    gaps = values.dtype.kind != "f" and not seen.all()
    return pd.Series(pd.arrays.IntegerArray(values, ~seen) if gaps else values, cells.index)
