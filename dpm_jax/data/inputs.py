"""What a test and a screen accept: a pair of variables or groups, and one or two tables."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Shaped

from dpm_jax.calibration.ranks import MIN_ROWS
from dpm_jax.data.columns import Column, as_column, as_labelled, split_variables
from dpm_jax.data.labels import is_default, match_rows
from dpm_jax.data.objects import as_pandas, is_anndata
from dpm_jax.data.pairing import on_shared_identifier
from dpm_jax.data.table import Table, as_table, frame_of_columns
from dpm_jax.messages import count, note, show

Group = list[Shaped[np.ndarray, " n"]]
_Pandas = pd.Series | pd.DataFrame


def as_pair(x: Any, y: Any) -> tuple[Group, Group]:
    """The complete rows of ``x`` and ``y``, as one array per variable of each.

    Each has shape ``(n,)`` or ``(n, D)``. Two labelled objects are aligned by label, or by an
    identifier that both have, and anything else by position.
    """
    return pair_with_rows(x, y)[:2]


def pair_with_rows(x: Any, y: Any) -> tuple[Group, Group, Shaped[np.ndarray, " n"]]:
    """``as_pair``, and the positions in ``x`` of the rows that it keeps."""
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
    return _varying(xs, x_rows[complete]), _varying(ys, y_rows[complete]), x_rows[complete]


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
        if _comparable(first.labels, second.labels):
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


def _comparable(first: pd.Index, second: pd.Index) -> bool:
    """Whether both are labels. pandas' default 0, 1, ... counts only beside other integers."""
    default = [is_default(first), is_default(second)]
    integers = first.dtype.kind in "iu" and second.dtype.kind in "iu"
    return not any(default) or (integers and not all(default))


def _variables(values: Any, side: str) -> list[tuple[str, Column]]:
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


def _varying(variables: list[tuple[str, Column]], rows: Shaped[np.ndarray, " n"]) -> Group:
    group = [column.values[rows] for _, column in variables]
    for (name, _), values in zip(variables, group, strict=True):
        if (values == values[0]).all():
            raise ValueError(
                f"{name} is constant over the {len(rows)} complete rows; "
                "only a variable that varies can be tested"
            )
    return group
