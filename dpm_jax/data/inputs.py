"""What a screen accepts: one table, or two."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from dpm_jax.data.classes import wanted_classes
from dpm_jax.data.covariates import no_such_column
from dpm_jax.data.labels import comparable, match_rows
from dpm_jax.data.objects import as_pandas, is_anndata
from dpm_jax.data.pairing import on_shared_identifier
from dpm_jax.data.table import Table, as_table, frame_of_columns
from dpm_jax.messages import note, show

_NAMES = "the table", "the other table"


def as_tables(
    table: Any, other: Any = None, *, layer: str | None = None, categories: Any = None
) -> tuple[Table, Table | None]:
    """One table, or two with the same rows in the same order.

    Rows are matched by label or on an identifier that both tables have, and otherwise by
    position. Columns of text or dates are skipped, unless they are ``categories``; constant and
    empty ones are kept. An AnnData gives its ``layer`` in place of ``X``.
    """
    if layer is not None and not (is_anndata(table) or is_anndata(other)):
        raise ValueError(
            f"layer is {show(layer)}, but only an AnnData object has layers; "
            "leave it out, or for an h5ad file pass it to read_table"
        )
    table, other = map(_converted, (table, other), _NAMES)
    if other is None:
        return _checked([table], layer, categories)[0], None
    sides = [
        pd.DataFrame(index=one.obs_names) if is_anndata(one) else one for one in (table, other)
    ]
    if all(isinstance(side, pd.Series | pd.DataFrame) for side in sides):
        table, other = (
            given if is_anndata(given) else labelled
            for given, labelled in zip((table, other), on_shared_identifier(*sides), strict=True)
        )
    first, second = _checked([table, other], layer, categories)
    if first.labels is not None and second.labels is not None:
        if comparable(first.labels, second.labels):
            _check_orientation(first, second)
            rows = match_rows(first.labels, second.labels, _NAMES)
            return first.take(rows[0]), second.take(rows[1])
        if first.n_rows == second.n_rows and not first.labels.equals(second.labels):
            note("only one of the tables has row labels, so rows are matched by position")
    if first.n_rows != second.n_rows:
        raise ValueError(
            f"the tables have unequal lengths ({first.n_rows} and {second.n_rows} rows); "
            "give both row labels, or the same rows in the same order"
        )
    return first, second


def _checked(sides: list[Any], layer: str | None, categories: Any) -> list[Table]:
    wanted = wanted_classes(categories)
    tables = [as_table(data, _NAMES[i], layer, wanted) for i, data in enumerate(sides)]
    for name in [] if wanted is True else wanted:
        if not any(name in table.classes for table in tables):
            known = [str(one) for data in sides for one in getattr(data, "columns", ())]
            is_typo = known and str(name) not in known
            why = no_such_column(str(name), known) if is_typo else "which is no column of a frame"
            raise ValueError(f"categories names {show(name)}, {why}")
    return tables


def _converted(data: Any, name: str) -> Any:
    data = as_pandas(data)
    return frame_of_columns(data, name) if isinstance(data, Mapping) else data


def _check_orientation(first: Any, second: Any) -> None:
    mine, theirs = set(first.labels), set(second.labels)
    if not mine & theirs and (mine & set(second.names) or theirs & set(first.names)):
        raise ValueError(
            "the tables have no row label in common, but the rows of one are the columns of the "
            "other; transpose only the one with samples in columns (--transpose-first or "
            "--transpose-other)"
        )
