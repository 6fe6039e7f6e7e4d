"""Long tables, with one measurement a row: telling them, and giving each variable a column."""

from itertools import permutations
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Int

from dpm_jax.data import names
from dpm_jax.data.columns import LARGEST_EXACT_FLOAT
from dpm_jax.data.files.cells import as_text, is_number, is_word
from dpm_jax.data.files.covariates import named
from dpm_jax.data.files.errors import option, uncomputed
from dpm_jax.data.files.grid import Grid, Options
from dpm_jax.data.files.limits import check_shape
from dpm_jax.data.files.row_labels import find_column
from dpm_jax.data.files.selection import matching
from dpm_jax.data.labels import find_name, plain_spaces
from dpm_jax.messages import count, show, show_some

_MOST_COLUMNS = 100  # of a table that is searched for keys

Codes = Int[np.ndarray, " n"]


class NotLong(ValueError):
    """``long`` names no column."""


class _Key(NamedTuple):
    """A column's distinct texts in order of appearance, and which each row has: -1 for none."""

    codes: Codes
    levels: list[str]


def widened(grid: Grid, options: Options, notes: list[str]) -> Grid:
    """The grid with a row for each sample, if it is a long table; or else as it is."""
    if isinstance(options.long, list):
        if not any(find_name(name, grid.names) for name in options.long):
            raise NotLong(
                f"{option('long')} names {show_some(options.long)}, but the columns are "
                f"{show_some(grid.names)}; name the sample's, the variable's and the value's"
            )
        columns = [find_column(name, grid, "long") for name in options.long]
    elif options.long is False or (columns := _detect(grid, options, notes)) == []:
        return grid
    if options.transpose:
        notes.append(f"a long table is read the same with or without {option('transpose')}")
    return _pivot(grid, columns, options, notes)


def _key(cells: pd.Series) -> _Key:
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    texts = np.array([plain_spaces(as_text(cell)) or None for cell in distinct], object)
    merged, levels = pd.factorize(texts)
    return _Key(merged[codes], levels.tolist())


def _pairs(first: _Key, second: _Key) -> Codes:
    return (first.codes + 1) * (len(second.levels) + 1) + second.codes + 1


def _n_pairs(first: _Key, second: _Key) -> int:
    return len(pd.unique(_pairs(first, second)))


def _detect(grid: Grid, options: Options, notes: list[str]) -> list[int]:
    """The sample, the variable and the value, if there is no doubt.

    Two columns of repeating labels must between them identify the rows. So do a subject and a
    visit, which is why one must be named as a column of variables.
    """
    n, called = len(grid.body), grid.names
    kept = any(matching(options.keep or (), called).values())
    if kept or options.row_labels is not None or not 3 <= len(called) <= _MOST_COLUMNS:
        return []
    covariates = named(called, options)
    if options.is_sheet and covariates:
        return []
    keys, values = _keys_and_values(grid, [j for j in range(len(called)) if j not in covariates])

    def merit(pair: tuple[int, int]) -> tuple[bool, bool, int]:
        sample, variable = (called[j] for j in pair)
        is_sample = _names_samples(sample)
        # Beside a column of samples and a lone one of values, the name need only be no other kind.
        valued = len(values) == 1 and names.names_values(called[values[0]])
        by_default = (
            is_sample and valued and not (_names_samples(variable) or _names_visits(variable))
        )
        is_variable = by_default or names.names_variables(variable)
        return (
            is_variable and not names.names_variables(sample),
            is_sample,
            -len(keys[pair[1]].levels),
        )

    for pair in sorted(permutations(keys, 2), key=merit, reverse=True) if values else ():
        (is_variable, is_sample, _), sizes = merit(pair), [len(keys[j].levels) for j in pair]
        sure, n_cells = is_variable and len(values) == 1, sizes[0] * sizes[1]
        if not (is_variable or n <= n_cells <= 2 * n):
            continue
        n_pairs = _n_pairs(keys[pair[0]], keys[pair[1]])
        crossed = n_pairs > 1.3 * max(sizes)  # neither is a group of the other
        if crossed and (n_pairs >= 0.9 * n or (sure and is_sample)):
            if sure:
                return [*pair, *values]
            _doubt(grid, {j: keys[j] for j in pair}, values, is_variable, notes)
            break
    return []


def _names_samples(name: str) -> bool:
    labels = names.names_labels(name) or names.names_organisms(name)
    return labels and not names.names_variables(name) and name.lower() != "name"


def _names_visits(name: str) -> bool:
    return names.names_times(name) or names.names_levels(name) or names.names_dates(name)


def _keys_and_values(grid: Grid, columns: list[int]) -> tuple[dict[int, _Key], list[int]]:
    """The columns of repeating labels, and those of measurements."""
    keys, values, n = {}, [], len(grid.body)
    for j in columns:
        name, some = grid.names[j], grid.body.iloc[:: n // 20 + 1, j].tolist()
        n_words, n_numbers = sum(map(is_word, some)), sum(map(is_number, some))
        is_label = (
            n_words > n_numbers or not name or names.names_labels(name) or _names_samples(name)
        )
        if (is_label or _names_visits(name)) and 1 < grid.body.iloc[:, j].nunique() <= 0.75 * n:
            keys[j] = _key(grid.body.iloc[:, j])
        elif n_numbers and not is_label:
            values.append(j)
    return keys, values


def _doubt(
    grid: Grid, pair: dict[int, _Key], values: list[int], is_variable: bool, notes: list[str]
) -> None:
    """Refuse a long table whose value is in doubt, and point out one that may be long."""
    sample, variable = pair.values()
    codes = {j: pd.factorize(grid.body.iloc[:, j], use_na_sentinel=False) for j in values}
    columns = {j: _Key(found, [""] * len(distinct)) for j, (found, distinct) in codes.items()}
    of_variable, of_sample = (
        {j for j in values if _n_pairs(key, columns[j]) <= len(key.levels)}
        for key in (variable, sample)
    )
    varying = [j for j in values if j not in of_variable | of_sample]
    likely = [j for j in varying if names.names_values(grid.names[j])]
    if not varying or (varying[1:] and not is_variable):
        return
    choice = ",".join(grid.names[j] for j in (*pair, (likely or varying)[0]))
    keys = " and ".join(show(grid.names[j]) for j in pair)
    advice = f"set {option('long')} to its sample, variable and value, as in {show(choice)}"
    if is_variable and (likely or of_variable - of_sample):
        raise ValueError(
            f"this is a long table, with a row for each {keys}; {advice}, or to test its columns "
            "as they are, set long=False (--no-long)"
        )
    notes.append(f"there is a row for each {keys}; if this is a long table, {advice}")


def _pivot(grid: Grid, columns: list[int], options: Options, notes: list[str]) -> Grid:
    """A column of labels, one for each variable, and the covariates."""
    for number, j in grid.uncomputed:
        if j in columns:
            raise uncomputed(number)
    sample, variable = (_key(grid.body.iloc[:, j]) for j in columns[:2])
    cells, numbers = grid.body.iloc[:, columns[2]], grid.body.index.to_numpy()
    shape = len(sample.levels), len(variable.levels)
    check_shape(*shape)
    placed = (sample.codes >= 0) & (variable.codes >= 0)
    for i in np.flatnonzero(~placed):
        if is_number(cells.iloc[i]):
            lacking = grid.names[columns[0] if sample.codes[i] < 0 else columns[1]]
            raise ValueError(f"row {numbers[i]} has no {show(lacking)}; fill it in, or delete it")
    _check_repeats(sample, variable, numbers, placed, options)

    place = sample.codes[placed], variable.codes[placed]
    exact = cells.dtype.kind == "f" or (
        cells.dtype.kind in "iu" and cells.between(-LARGEST_EXACT_FLOAT, LARGEST_EXACT_FLOAT).all()
    )
    matrix = np.full(shape, np.nan, float if exact else object)
    matrix[place] = cells.to_numpy(matrix.dtype, na_value=np.nan)[placed]
    origins = np.zeros((shape[0], 1 + shape[1]), np.int32)
    origins[place[0], 1 + place[1]] = numbers[placed]
    body = pd.DataFrame(matrix, copy=False)
    body.insert(0, -1, np.array(sample.levels, object))
    called = [grid.names[columns[0]], *variable.levels]
    for j in sorted(named(grid.names, options).keys() - set(columns)):
        body[len(called)] = _by_sample(grid.body.iloc[:, j], grid.names[j], sample)
        called.append(grid.names[j])
    if options.long is None:
        notes.append(
            f"read the long table of {show_some([grid.names[j] for j in columns])} as "
            f"{count(shape[0], 'sample')} of {count(shape[1], 'variable')}; to read it as it is, "
            "set long=False (--no-long)"
        )
    if n_absent := int((origins[:, 1:] == 0).sum()):
        notes.append(f"of {matrix.size:,} values, {n_absent:,} have no row and count as missing")
    body.index = pd.Index(origins.max(axis=1))
    return Grid(called, body, grid.style, labelled=True, origins=origins)


def _check_repeats(
    sample: _Key, variable: _Key, numbers: Codes, placed: np.ndarray, options: Options
) -> None:
    for key in (sample, variable):
        dropped = [j for places in matching(options.drop, key.levels).values() for j in places]
        placed = placed & ~np.isin(key.codes, dropped)
    pairs = _pairs(sample, variable)
    again = np.flatnonzero(pd.Series(pairs).duplicated().to_numpy() & placed)
    if again.size:
        i, first = again[0], np.argmax(pairs == pairs[again[0]])
        raise ValueError(
            f"{show(variable.levels[variable.codes[i]])} is measured twice for "
            f"{show(sample.levels[sample.codes[i]])}, in rows {numbers[first]} and {numbers[i]} "
            f"({count(again.size, 'repeat')} in all); keep one or their mean, give each its own "
            f"sample, or name the sample in {option('drop')}"
        )


def _by_sample(cells: pd.Series, name: str, sample: _Key) -> np.ndarray:
    """A covariate's one value for each sample."""
    key = _key(cells)
    known = (key.codes >= 0) & (sample.codes >= 0)
    codes = np.full(len(sample.levels), -1)
    codes[sample.codes[known]] = key.codes[known]
    for i in np.flatnonzero(known & (codes[sample.codes] != key.codes))[:1]:
        raise ValueError(
            f"{show(name)} varies within the sample {show(sample.levels[sample.codes[i]])}; "
            "a covariate has one value for each sample"
        )
    return np.array([*key.levels, ""], object)[codes]
