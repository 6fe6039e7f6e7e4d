"""Long tables, with one measurement a row: telling them, and giving each variable a column."""

import numpy as np
import pandas as pd

from dpm_jax.data import names
from dpm_jax.data.files.cells import Grid, as_texts, is_number, mostly_words
from dpm_jax.data.files.errors import check_shape
from dpm_jax.data.files.keywords import Options, find_column, matching, named
from dpm_jax.data.labels import find_name, plain_spaces
from dpm_jax.messages import count, note, show

_AS_IT_IS = "to read it as it is, set long=False (--no-long)"


def widened(grid: Grid, options: Options) -> Grid:
    """The grid with a row for each sample, if it is a long table; or else as it is."""
    columns = [find_column(name, grid.names, "long") for name in options.long or ()]
    wide = any(matching(options.keep or [], grid.names).values()) or len(grid.names) > 100
    wide = wide or (options.is_sheet and bool(named(grid.names, options)))
    if options.long is None and options.row_labels is None and not wide:
        columns = _detect(grid, options)
    return _pivot(grid, columns, options) if columns else grid


def _key(cells: pd.Series) -> pd.Series:
    """A column as categories of plain text, in order of appearance. An empty cell is missing."""
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    texts = as_texts(pd.Series(distinct, dtype=object), plain_spaces)
    merged, levels = pd.factorize(texts.where(texts != ""))
    return pd.Series(pd.Categorical.from_codes(merged[codes], levels), cells.index)


def _groups(*keys: pd.Series) -> pd.Series:
    """The number of each row's combination of keys, in order of appearance."""
    return keys[0].groupby([*keys], sort=False, observed=True, dropna=False).ngroup()


def _detect(grid: Grid, options: Options) -> list[int]:
    """The sample, the variable and the value, if the table is long beyond doubt.

    Two columns of repeating labels must cross each other. So do a subject and a visit, which is
    why the names must tell that one holds variables.
    """
    called, n, covariates = grid.names, len(grid.body), named(grid.names, options)
    keys, values = {}, []
    for j, name in called.items():
        some = grid.body[j].iloc[:: n // 20 + 1]
        is_label = mostly_words(some) or not name or names.names_keys(name)
        if (is_label or names.names_visits(name)) and 1 < grid.body[j].nunique() <= 0.75 * n:
            keys[j] = _key(grid.body[j])
        elif not is_label and name not in covariates and any(map(is_number, some)):
            values.append(j)
    likely = [j for j in values if names.names_values(called[j])]
    ranked = sorted(keys, key=lambda j: (not names.names_samples(called[j]), -keys[j].nunique()))
    free = [j for j in ranked if called[j] not in covariates and not names.names_samples(called[j])]
    variables = [j for j in free if names.names_variables(called[j])]
    if not variables and likely == values and any(map(names.names_samples, called[ranked])):
        variables = [j for j in free if not names.names_visits(called[j])]
    for sample in ranked if values and free else ():
        columns = [sample, variable := (variables or free)[0], (likely or values)[0]]
        n_pairs = _groups(keys[sample], keys[variable]).max() + 1
        whole = names.names_samples(called[sample]) or _groups(*keys.values()).max() + 1 >= 0.9 * n
        whole = whole if variables else n_pairs >= 0.9 * n and not values[1:]
        if whole and n_pairs > 1.3 * max(keys[sample].nunique(), keys[variable].nunique()):
            choice = show(",".join(called[columns]))
            advice = f"set `long` to its sample, variable and value, as in {choice}"
            if variables and not values[1:]:
                note(f"read it as a long table of {choice}; {_AS_IT_IS}")
                return columns
            if variables and likely:
                raise ValueError(f"this is a long table; {advice}, or {_AS_IT_IS}")
            note(f"if it is a long table, {advice}")
            break
    return []


def _pivot(grid: Grid, columns: list[int], options: Options) -> Grid:
    """A column of labels, one for each variable, and the covariates.

    Where a sample has a variable more than once, the covariates tell its visits apart. What still
    repeats is a technical replicate, if ``replicates`` names one of the table's columns.
    """
    *sample, variable, value = columns
    covariates = [*grid.names.drop(columns[-2:]).loc[lambda n: n.isin(named(n, options))].index]
    keys = pd.DataFrame({j: _key(grid.body[j]) for j in [*columns[:-1], *covariates]})
    for j in columns[:-1]:
        for i in (i for i in keys.index[keys[j].isna()] if is_number(grid.body.loc[i, value])):
            raise ValueError(f"row {i} has no {show(grid.names[j])}; fill it in, or delete it")
        dropped = keys[j].isin(sum(matching(options.drop, keys[j].cat.categories).values(), []))
        keys = keys[keys[j].notna() & ~(dropped & keys[j].duplicated())]  # one stays, for ``drop``
    rows, places = _groups(*(keys[j] for j in sample)), _groups(keys[variable])
    if keys.duplicated(columns[:-1]).any():
        sample += [j for j in covariates if _groups(rows, keys[j]).max() > rows.max()]
        rows = _groups(*(keys[j] for j in sample))
    repeats = rows.groupby(cell := _groups(rows, places)).cumcount()
    if repeats.any() and not find_name(options.replicates or "?", grid.names[covariates]):
        i, advice = (repeats > 0).idxmax(), _how_to_tell_apart(grid.names, columns)
        twice = f"{show(keys[variable][i])} is measured twice for {show(keys[sample[0]][i])}"
        raise ValueError(f"{twice}, in rows {cell.eq(cell[i]).idxmax()} and {i}; {advice}")
    rows, levels = _groups(rows, repeats), keys[variable].unique()
    check_shape(*(shape := (rows.nunique(), len(levels))))
    origins = np.zeros(shape, np.int64)
    origins[rows, places] = keys.index
    cells = grid.body[value].astype(float if grid.body[value].dtype.kind == "f" else object)
    body = pd.DataFrame(cells.reindex(origins.ravel()).to_numpy().reshape(shape))
    if n_absent := (origins == 0).sum():
        note(f"{count(n_absent, 'value')} with no row count as missing")
    for j in covariates:
        if (keys[j].groupby(rows).nunique() > 1).any():
            raise ValueError(f"{show(grid.names[j])} varies within a sample, so it is no covariate")
        body[len(body.columns)] = keys[j].groupby(rows).first().astype(object)
    firsts = keys.loc[~rows.duplicated(), sample].astype(str)
    body.insert(0, -1, ["_".join(map(str, parts)) for parts in firsts.to_numpy()])
    called = ["" if sample[1:] else grid.names[sample[0]], *levels, *grid.names[covariates]]
    options.transpose, rows_of_cells = False, pd.DataFrame(origins)
    return Grid(pd.Series(called, body.columns), body, grid.marks, True, origins=rows_of_cells)


def _how_to_tell_apart(called: pd.Series, columns: list[int]) -> str:
    """The advice for a repeated measurement. A replicate must not become a sample of its own."""
    others = (j for j in called.index.drop(columns) if not called[j].lower().startswith("rep"))
    if visits := [j for j in others if names.names_visits(called[j])]:
        return f"set `long` to {','.join(called[[*columns[:-2], *visits, *columns[-2:]]])!r}"
    return f"set replicates or --replicates to {called[columns[0]]!r}, or add a visit to `long`"
