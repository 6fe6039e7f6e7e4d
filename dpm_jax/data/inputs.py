"""What a test and a screen accept: a pair of variables or groups, and one or two tables."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Int, Shaped

from dpm_jax.calibration.covariates.replicates import averaged
from dpm_jax.calibration.ranks import MIN_ROWS
from dpm_jax.data.columns import Column, as_column, as_labelled, split_variables
from dpm_jax.data.covariates import Covariates, Sources
from dpm_jax.data.labels import comparable, is_default, match_rows
from dpm_jax.data.objects import as_pandas, is_anndata
from dpm_jax.data.pairing import on_shared_identifier
from dpm_jax.data.table import Table, as_table, frame_of_columns
from dpm_jax.messages import count, note, show

Group = list[Shaped[np.ndarray, " n"]]
_Named = list[tuple[str, Column]]
_Pandas = pd.Series | pd.DataFrame


def pair_with_rows(x: Any, y: Any) -> tuple[Group, Group, Shaped[np.ndarray, " n"]]:
    """The complete rows of ``x`` and ``y``, one array a variable, and their positions in ``x``.

    Each has shape ``(n,)`` or ``(n, D)``. Two labelled objects are aligned by label, or by an
    identifier that both have, and anything else by position.
    """
    xs, ys, rows = _complete_pair(x, y)
    return _varying(xs, rows[0]), _varying(ys, rows[1]), rows[0]


class Pair(NamedTuple):
    """Two groups on the same observations, and what errors call each of their variables."""

    x: Group
    y: Group
    names: list[str]
    covariates: Covariates | None


def as_pair_given(x: Any, y: Any, given: Any, replicates: Any) -> Pair:
    """The rows that are complete and have every covariate, with replicates averaged."""
    sources = Sources([x, y], given, replicates)
    xs, ys, rows = _complete_pair(*sources.sides)
    covariates = sources.on(rows)
    kept = slice(None) if covariates is None else covariates.rows
    units = None if covariates is None else covariates.units
    first, second = _varying(xs, rows[0][kept], units), _varying(ys, rows[1][kept], units)
    return Pair(first, second, [name for name, _ in xs + ys], covariates)


def _complete_pair(x: Any, y: Any) -> tuple[_Named, _Named, list[np.ndarray]]:
    by_label = isinstance(x, _Pandas) and isinstance(y, _Pandas)
    x, y = as_labelled(x), as_labelled(y)
    if isinstance(x, _Pandas) and isinstance(y, _Pandas):
        x, y = on_shared_identifier(x, y)
        by_label = by_label or not (is_default(x.index) or is_default(y.index))
    xs, ys = _variables(x, "x"), _variables(y, "y")
    n_x, n_y = len(xs[0][1].values), len(ys[0][1].values)
    if by_label:
        x_rows, y_rows = match_rows(x.index, y.index, ("x", "y"))
    elif n_x == n_y:
        x_rows = y_rows = np.arange(n_x)
    else:
        raise ValueError(
            f"x and y have unequal lengths ({n_x} and {n_y}); give each one row per sample"
        )
    complete = np.all(
        [column.observed[x_rows] for _, column in xs]
        + [column.observed[y_rows] for _, column in ys],
        axis=0,
    )
    if complete.sum() < MIN_ROWS:
        raise ValueError(
            f"too few rows: x and y have {count(complete.sum(), 'complete row')}, "
            f"and the test needs at least {MIN_ROWS}"
        )
    return xs, ys, [x_rows[complete], y_rows[complete]]


def as_tables(
    table: Any, other: Any = None, *, layer: str | None = None
) -> tuple[Table, Table | None]:
    """One table, or two with the same rows in the same order.

    Rows are matched by label or on an identifier that both tables have, and otherwise by
    position. Columns of text or dates are skipped; constant and empty ones are kept. An AnnData
    gives its ``layer`` in place of ``X``.
    """
    if layer is not None and not (is_anndata(table) or is_anndata(other)):
        raise ValueError(
            f"layer is {show(layer)}, but only an AnnData object has layers; "
            "leave it out, or for an h5ad file pass it to read_table"
        )
    table, other = _converted(table, "the table"), _converted(other, "the other table")
    if other is None:
        return as_table(table, "the table", layer), None
    sides = [
        pd.DataFrame(index=one.obs_names) if is_anndata(one) else one for one in (table, other)
    ]
    if all(isinstance(side, _Pandas) for side in sides):
        table, other = (
            given if is_anndata(given) else labelled
            for given, labelled in zip((table, other), on_shared_identifier(*sides), strict=True)
        )
    first, second = as_table(table, "the table", layer), as_table(other, "the other table", layer)
    if first.labels is not None and second.labels is not None:
        if comparable(first.labels, second.labels):
            _check_orientation(first.labels, first.names, second.labels, second.names)
            rows = match_rows(first.labels, second.labels, ("the table", "the other table"))
            return first.take(rows[0]), second.take(rows[1])
        if first.n_rows == second.n_rows and not first.labels.equals(second.labels):
            note("only one of the tables has row labels, so rows are matched by position")
    if first.n_rows != second.n_rows:
        raise ValueError(
            f"the tables have unequal lengths ({first.n_rows} and {second.n_rows} rows); "
            "give both row labels, or the same rows in the same order"
        )
    return first, second


def as_tables_given(
    table: Any, other: Any, given: Any, replicates: Any, layer: str | None = None
) -> tuple[Table, Table | None, Covariates | None]:
    """``as_tables`` on the rows that have every covariate, with replicates averaged."""
    sources = Sources([table] if other is None else [table, other], given, replicates)
    tables = [one for one in as_tables(*sources.sides, layer=layer) if one is not None]
    covariates = sources.on([one.rows for one in tables])
    if covariates is not None:
        tables = [one.take(covariates.rows) for one in tables]
        if covariates.units is not None:
            tables = [one.averaged(covariates.units) for one in tables]
    return tables[0], None if other is None else tables[1], covariates


def _converted(data: Any, name: str) -> Any:
    data = as_pandas(data)
    return frame_of_columns(data, name) if isinstance(data, Mapping) else data


def _check_orientation(
    labels: pd.Index, names: list[Any], other_labels: pd.Index, other_names: list[Any]
) -> None:
    first, second = set(labels), set(other_labels)
    turned = not (first.isdisjoint(other_names) and second.isdisjoint(names))
    if turned and first.isdisjoint(second):
        raise ValueError(
            "the tables have no row label in common, but the rows of one are the columns of the "
            "other; transpose only the one with samples in columns (--transpose-first or "
            "--transpose-other)"
        )


def _variables(values: Any, side: str) -> _Named:
    variables = split_variables(values, side)
    if not variables:
        raise ValueError(f"{side} has no columns; pass at least one variable")
    named = []
    for j, series in enumerate(variables):
        if series.name is not None:
            name = f"{side} (column {show(series.name)})"
        else:
            name = side if len(variables) == 1 else f"{side} (column {j})"
        named.append((name, as_column(series, name)))
    return named


def _varying(
    variables: _Named, rows: Int[np.ndarray, " m"], units: Int[np.ndarray, " m"] | None = None
) -> Group:
    group = [column.values[rows] for _, column in variables]
    if units is not None:
        group = [averaged(values, np.ones(len(rows), bool), units) for values in group]
    for (name, _), values in zip(variables, group, strict=True):
        if (values == values[0]).all():
            raise ValueError(
                f"{name} is constant over the {len(values)} complete rows; "
                "only a variable that varies can be tested"
            )
    return group
