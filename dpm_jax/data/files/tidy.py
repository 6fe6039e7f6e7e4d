"""From a grid of cells to a frame of numbers, with samples in rows.

``row_labels`` and ``roles`` make the decisions. This carries them out, in order.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dpm_jax.data.columns import Column, from_python_numbers
from dpm_jax.data.files import roles
from dpm_jax.data.files.cells import Parsed, as_text, is_number, parse_column
from dpm_jax.data.files.covariates import as_covariate, beside, class_columns, named
from dpm_jax.data.files.errors import option, uncomputed
from dpm_jax.data.files.grid import TEXT, Grid, Options
from dpm_jax.data.files.row_labels import find_labels
from dpm_jax.data.files.selection import matching, select
from dpm_jax.data.labels import unique_names
from dpm_jax.messages import show, show_some


def tidy(
    grid: Grid, options: Options, notes: list[str]
) -> tuple[pd.DataFrame, dict[str, list[str]]]:
    """The table, and by name the other columns that identify its samples."""
    grid = _without_named_rows(grid, 0, options, notes)
    label, identifiers = find_labels(grid, options, notes)
    if label:
        grid = _without_named_rows(grid, label, options, notes)
    called = [name or f"column {j + 1}" for j, name in enumerate(grid.names)]
    labels = _row_names(grid, label)
    if options.all_classes and not options.transpose:
        found = [called[j] for j in class_columns(grid, options) if j != label]
        dropped = {called[j] for own in matching(options.drop, called).values() for j in own}
        options = options._replace(given=[*options.given, *(n for n in found if n not in dropped)])
    covariates, aside = _covariates(grid, labels if options.transpose else called, options)
    alone = options.is_sheet
    rows, chosen = select(labels, called, options._replace(keep=None) if alone else options, notes)
    if options.transpose:
        rows = [i for i in rows if i not in covariates]
    else:
        aside = {name: (cells.iloc[rows], only) for name, (cells, only) in aside.items()}
        chosen = [j for j in chosen if j not in covariates]
    if len(rows) < len(labels):
        grid, labels = grid.take(rows), [labels[i] for i in rows]

    def with_covariates(frame: pd.DataFrame, samples: list[int]) -> pd.DataFrame:
        found = {
            name: as_covariate(cells.iloc[samples], only_labels, grid.style, options)
            for name, (cells, only_labels) in aside.items()
        }
        return beside(frame, found)

    chosen = [j for j in chosen if j != label]
    if options.transpose and (alone or not rows):
        return with_covariates(pd.DataFrame(index=[called[j] for j in chosen]), chosen), {}
    columns: dict[int, Parsed] = {}
    skipped_rows: set[int] = set()
    if not alone:
        columns = _numeric_columns(grid, called, chosen, identifiers, options, notes)
        if not columns and (options.transpose or not covariates):
            raise ValueError(
                f"no column holds numbers (found {show_some(grid.names)}); check that this is the "
                f"table, or set {option('delimiter')}, {option('header_row')} or {option('keep')}"
            )
    if columns:
        columns, skipped_rows = _judge_values(columns, labels, label is not None, options, notes)
    rows = [i for i in range(len(labels)) if i not in skipped_rows]
    used = [
        *columns,
        *([] if options.transpose else covariates),
        *([] if label is None else [label]),
    ]
    _check_formulas(grid, rows, used)
    _check_words(list(columns.values()), skipped_rows, grid, None if label is None else labels)
    if unnamed := [called[j] for j in columns if not grid.names[j]]:
        notes.append(f"columns without a name are called {show_some(unnamed)}")

    if options.transpose:
        frame = _transposed(list(columns.values()), labels)
        frame = frame.iloc[:, rows] if skipped_rows else frame
        frame.index = pd.Index([called[j] for j in columns])
        frame.columns = pd.Index(unique_names(labels[i] for i in rows))
        return with_covariates(frame, list(columns)), {}
    arrays = (_array(parsed.column, parsed.big, parsed.name) for parsed in columns.values())
    frame = pd.DataFrame(dict(enumerate(arrays)), pd.RangeIndex(len(labels)))
    frame = frame.iloc[rows].reset_index(drop=True) if skipped_rows else frame
    frame.columns = pd.Index(unique_names(called[j] for j in columns))
    frame = with_covariates(frame, rows)
    if label is None:
        return frame, {}
    frame.index = pd.Index(_texts(grid, label, rows), name=grid.names[label] or None)
    return frame, {grid.names[j]: _texts(grid, j, rows) for j in identifiers if grid.names[j]}


def _texts(grid: Grid, j: int, rows: Sequence[int] | slice = slice(None)) -> list[str]:
    return [as_text(cell) for cell in grid.body.iloc[rows, j].tolist()]


def _covariates(
    grid: Grid, variables: list[str], options: Options
) -> tuple[set[int], dict[str, tuple[pd.Series, bool]]]:
    """Their positions; and by name their cells, and whether those are only labels.

    A name in another case takes no numbers from the data, where ``AGE`` may be a gene.
    """
    known = [*variables, *(name for name in grid.verbatim if name not in variables)]
    exact, positions, found = named(known, options, exactly=True), set(), {}
    for j, only_labels in named(known, options).items():
        if (cells := grid.verbatim.get(known[j])) is None:
            cells = grid.body.iloc[j] if options.transpose else grid.body.iloc[:, j]
        tested = j < len(variables) and not options.is_sheet
        if (
            j in exact
            or not tested
            or as_covariate(cells, False, grid.style, options).dtype != float
        ):
            positions.add(j)
            found[known[j]] = cells, only_labels
    return positions, found


def _row_names(grid: Grid, label: int | None) -> list[str]:
    texts = [""] * len(grid.body) if label is None else _texts(grid, label)
    return [text or f"row {number}" for text, number in zip(texts, grid.body.index, strict=True)]


def without_margins(grid: Grid) -> Grid:
    """Drop the columns that have neither a name nor a value."""
    kept = [
        j for j, name in enumerate(grid.names) if name or any(map(as_text, grid.body.iloc[:, j]))
    ]
    if not kept or grid.body.empty:
        raise ValueError("the table has no data; export it again")
    if len(kept) == len(grid.names) and not grid.verbatim:
        return grid
    moved = {old: new for new, old in enumerate(kept)}
    return grid._replace(
        names=[grid.names[j] for j in kept],
        body=grid.body.iloc[:, kept],
        declared={moved[j]: kind for j, kind in grid.declared.items() if j in moved},
        verbatim={name: cells.reindex(kept) for name, cells in grid.verbatim.items()},
        uncomputed=[(number, moved[j]) for number, j in grid.uncomputed if j in moved],
    )


def _without_named_rows(grid: Grid, j: int, options: Options, notes: list[str]) -> Grid:
    verdicts = roles.rows_by_name(grid, j, options.transpose)
    if not verdicts:
        return grid
    labels = _texts(grid, j)
    dropped = set().union(*matching(options.drop, labels).values())  # these go without a word
    if options.transpose:
        dropped |= named(labels, options).keys()
    verdicts = {i: verdict for i, verdict in verdicts.items() if i not in dropped}
    skipped = roles.report(verdicts, labels, "row", notes)
    return grid.take([i for i in range(len(labels)) if i not in skipped])


def _skipped_columns(
    verdicts: roles.Verdicts, called: Sequence[str], options: Options, notes: list[str]
) -> set[int]:
    """``keep`` has the last word: a column that it names is data, and one that it matches stays."""
    if options.keep is not None:
        named = set().union(*matching(options.keep, called, patterns=False).values())
        verdicts = {
            j: verdict._replace(certain=verdict.kind == TEXT)
            for j, verdict in verdicts.items()
            if j not in named or verdict.kind == TEXT
        }
    return roles.report(verdicts, called, "column", notes)


def _numeric_columns(
    grid: Grid,
    called: list[str],
    chosen: list[int],
    identifiers: Collection[int],
    options: Options,
    notes: list[str],
) -> dict[int, Parsed]:
    verdicts = roles.columns_by_name(grid, chosen, identifiers, options.transpose)
    wanted = {j for j in chosen if j not in verdicts or options.keep is not None}
    columns = {}
    for j, (_, series) in enumerate(grid.body.items()):
        if j in wanted:
            columns[j] = parse_column(series, called[j], grid.style, options.missing)
            if roles.is_text(columns[j]):
                verdicts[j] = roles.Verdict(TEXT)
    skipped = _skipped_columns(verdicts, called, options, notes)
    return {j: parsed for j, parsed in columns.items() if j not in skipped}


def _judge_values(
    columns: dict[int, Parsed],
    labels: list[str],
    labelled: bool,
    options: Options,
    notes: list[str],
) -> tuple[dict[int, Parsed], set[int]]:
    """The columns that stay, and the rows that go, once their values are seen."""
    parsed = list(columns.values())
    called = [one.name for one in parsed]
    matrix = np.empty((len(labels), len(parsed)), order="F")
    for j, one in enumerate(parsed):
        matrix[:, j] = np.where(one.column.observed, one.column.values, np.nan)
    if options.transpose:
        of_columns = roles.samples_in_columns(matrix, called)
    else:
        of_columns = roles.variables(matrix, called, transposed=False)
    skipped = _skipped_columns(of_columns, called, options, notes)
    stay = [j for j in range(len(parsed)) if j not in skipped]
    if not stay:
        raise ValueError(f"no column holds data (found {show_some(called)}); check the table")
    matrix = matrix[:, stay] if skipped else matrix
    if options.transpose:
        of_rows = roles.variables(matrix.T, labels, transposed=True)
        of_rows |= roles.text_rows([parsed[j] for j in stay])
    else:
        of_rows = roles.samples_in_rows(matrix, labels if labelled else None)
    positions = list(columns)
    return {positions[j]: parsed[j] for j in stay}, roles.report(of_rows, labels, "row", notes)


def _check_formulas(grid: Grid, rows: list[int], columns: list[int]) -> None:
    if grid.uncomputed:
        numbers, used = set(grid.body.index[rows]), set(columns)
        for number, j in grid.uncomputed:
            if number in numbers and j in used:
                raise uncomputed(number)


def _check_words(
    columns: list[Parsed], skipped_rows: set[int], grid: Grid, labels: list[str] | None
) -> None:
    strays = [(i, parsed) for parsed in columns for i in parsed.words if i not in skipped_rows]
    if not strays:
        return
    i, parsed = min(strays, key=lambda stray: stray[0])
    word = parsed.words[i]
    row = f"row {grid.row_number(i, parsed.name)}" + (
        "" if labels is None else f" ({show(labels[i])})"
    )
    place = f"{show(word)} in {row}, column {show(parsed.name)}"
    if is_number(word):
        raise ValueError(
            f"the decimal mark of {place} is ambiguous or unlike the other numbers'; "
            f"set {option('decimal')} to '.' or ',', and use that one throughout"
        )
    if len(columns) > 1 and all(i in column.words for column in columns):
        raise ValueError(
            f"{row} holds no numbers; if it has the column names, set {option('header_row')} to "
            f"its number, or else name it in {option('drop')}"
        )
    others = f" (the first of {len(strays):,} such cells)" if len(strays) > 1 else ""
    raise ValueError(
        f"{place} is not a number{others}; correct it, declare it in {option('missing')}, "
        f"or name the column in {option('drop')}"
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


def _transposed(columns: list[Parsed], variables: list[str]) -> pd.DataFrame:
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
