"""What a test and a screen accept: a pair of variables or groups, and one or two tables."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Shaped

from dpm_jax import designs
from dpm_jax.calibration.ranks import MIN_ROWS
from dpm_jax.data.columns import Column, as_column, as_labelled, split_variables
from dpm_jax.data.covariates import Sources
from dpm_jax.data.labels import comparable, is_default, match_rows
from dpm_jax.data.objects import as_pandas, is_anndata
from dpm_jax.data.pairing import on_shared_identifier
from dpm_jax.data.table import Table, as_table, frame_of_columns
from dpm_jax.designs.base import Design
from dpm_jax.designs.columns import Columns
from dpm_jax.messages import count, note, show

Group = list[Shaped[np.ndarray, " n"]]
_Named = list[tuple[str, Column]]
_Pandas = pd.Series | pd.DataFrame


def pair_with_rows(x: Any, y: Any) -> tuple[Group, Group, Shaped[np.ndarray, " n"]]:
    """The complete rows of ``x`` and ``y``, one array a variable, and their positions in ``x``.

    Each has shape ``(n,)`` or ``(n, D)``. Two labelled objects are aligned by label, or by an
    identifier that both have, and anything else by position.
    """
    xs, ys, rows = _matched_pair(x, y)
    complete = _check_complete(xs + ys)
    x, y = ([column.values[complete] for _, column in side] for side in (xs, ys))
    return x, y, rows[0][complete]


def as_pair_given(
    x: Any, y: Any, seed: int = 0, keep_gaps: bool = False, **keywords: Any
) -> tuple[Columns, list[str]]:
    """The two variables under the keywords' design, and what errors call their columns.

    Only the complete rows are kept, unless two scalars are to ``keep_gaps`` as in a screen.
    """
    sources = Sources([x, y], keywords)
    xs, ys, rows = _matched_pair(*sources.sides)
    named, complete = xs + ys, _check_complete(xs + ys, vary=False)
    used = np.arange(len(complete)) if keep_gaps and len(named) == 2 else np.flatnonzero(complete)
    kept, known = sources.on([side[used] for side in rows])
    own = [(values[used[kept]], observed[used[kept]]) for _, (values, observed) in named]
    groups = np.split(np.arange(len(own)), [len(xs)])
    columns = Columns(own.__getitem__, len(own), designs.build(len(kept), known), seed, groups)
    _check_complete([(name, Column(*columns.read(j))) for j, (name, _) in enumerate(named)])
    return columns, [name for name, _ in named]


def _matched_pair(x: Any, y: Any) -> tuple[_Named, _Named, list[np.ndarray]]:
    """Both sides on the rows that they share, and those rows' positions in each."""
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
    xs, ys = (
        [(name, Column(values[rows], observed[rows])) for name, (values, observed) in side]
        for side, rows in ((xs, x_rows), (ys, y_rows))
    )
    return xs, ys, [x_rows, y_rows]


def _check_complete(variables: _Named, vary: bool = True) -> Bool[np.ndarray, " n"]:
    """The complete rows, if they are enough, and if each variable does ``vary`` on them."""
    complete = np.all([column.observed for _, column in variables], axis=0)
    if complete.sum() < MIN_ROWS:
        raise ValueError(
            f"too few rows: x and y have {count(complete.sum(), 'complete row')}, "
            f"and the test needs at least {MIN_ROWS}"
        )
    for name, (values, _) in variables if vary else ():
        if (values[complete] == values[complete.argmax()]).all():
            raise ValueError(
                f"{name} is constant over the {complete.sum()} complete rows; "
                "only a variable that varies can be tested"
            )
    return complete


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
    table: Any, other: Any, layer: str | None = None, **keywords: Any
) -> tuple[Table, Table | None, Design]:
    """``as_tables`` on the rows that have every covariate, and the keywords' design."""
    sources = Sources([table] if other is None else [table, other], keywords)
    tables = [one for one in as_tables(*sources.sides, layer=layer) if one is not None]
    kept, known = sources.on([one.rows for one in tables])
    as_given = np.array_equal(kept, np.arange(tables[0].n_rows))
    first, *rest = (one if as_given else one.take(kept) for one in tables)
    design = designs.build(len(kept), known, map(first.column, range(len(first.names))))
    return first, rest[0] if rest else None, design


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
