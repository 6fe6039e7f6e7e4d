"""Any kind of table in memory, as named columns that are converted one at a time."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse
from jaxtyping import Int

from dpm_jax.data.aliases import Aliases
from dpm_jax.data.columns import (
    Column,
    as_array,
    as_number,
    as_series,
    is_ordered,
    split_variables,
    to_numbers,
)
from dpm_jax.data.labels import unique_names
from dpm_jax.data.objects import anndata_matrix, is_anndata
from dpm_jax.messages import count, note, show, show_some


@dataclass(frozen=True, eq=False)
class Table:
    """Numeric columns with unique ``names``; ``labels`` is None if the rows have none.

    Attributes:
        rows: positions in the data that the table was made from.
        classes: the columns that hold the codes of classes, by name, with those classes' labels.
        class_of: for columns that indicate one class each, by position, that class's label.
        aliases: gives the other names of the columns, by which the members of sets are found.
        sets: if the ``names`` are those of sets, the table of their members, and their positions.
    """

    names: list[Any]
    labels: pd.Index | None
    rows: Int[np.ndarray, " n"]
    _read: Callable[[int], Column]
    classes: Mapping[Any, np.ndarray] = field(default_factory=dict)
    class_of: Mapping[int, Any] = field(default_factory=dict)
    sets: tuple["Table", list[np.ndarray]] | None = None
    aliases: Callable[[], Aliases] = dict

    @property
    def n_rows(self) -> int:
        return len(self.rows)

    @property
    def noun(self) -> str:
        """What errors call one of the ``names``."""
        return "set" if self.sets else "numeric column"

    def column(self, j: int) -> Column:
        """A fresh copy of column ``j``, in which infinities count as missing."""
        values, observed = self._read(j)
        values, observed = values[self.rows], observed[self.rows]
        if values.dtype.kind == "f":
            observed &= np.isfinite(values)
            if np.count_nonzero(observed) < len(observed):
                values[~observed] = np.nan
        return Column(values, observed)

    def numeric_columns(self) -> Iterator[Column]:
        """Every column that holds numbers, rather than the codes of classes."""
        return (self.column(j) for j, name in enumerate(self.names) if name not in self.classes)

    def whole(self) -> "Table":
        """The table on all the rows of the data that it was made from, without their labels."""
        return replace(self, labels=None, rows=np.arange(len(self._read(0).values)))

    def changed(self, chosen: Iterable[int], change: Callable[[int, Column], Column]) -> "Table":
        """The table whose ``chosen`` columns go through ``change``, on the ``whole`` rows."""
        read, places = self._read, set(chosen)
        return replace(self, _read=lambda j: change(j, read(j)) if j in places else read(j))

    def take(self, rows: Int[np.ndarray, " m"]) -> "Table":
        """The table of these rows only."""
        labels = None if self.labels is None else self.labels[rows]
        return replace(self, labels=labels, rows=self.rows[rows])


def as_table(data: Any, name: str, layer: str | None = None) -> Table:
    """Check a table, which errors will call ``name``. Only an AnnData has a ``layer``."""
    if isinstance(data, str | os.PathLike):
        raise TypeError(f"{name} must be a table, not a path; read the file with read_table first")
    if isinstance(data, pd.Series):
        data = data.to_frame()
    if isinstance(data, pd.DataFrame):
        table = _from_series(split_variables(data, name), list(data.columns), data.index, name)
    elif is_anndata(data):
        matrix, names = anndata_matrix(data, layer)
        table = _from_matrix(matrix, list(names), data.obs_names, name)
    else:
        table = _from_matrix(data, None, None, name)
    if not table.names:
        raise ValueError(
            f"{name} has no numeric column; convert numbers stored as text with pandas.to_numeric, "
            "or pass categories to test text as classes"
        )
    if not table.n_rows:
        raise ValueError(f"{name} has no rows")
    return table


def is_variable(series: pd.Series, name: Any) -> bool:
    """False for a column of text or dates; an error for numbers with a stray word among them."""
    dtype = series.dtype
    if dtype.kind in "iubfc" or is_ordered(dtype):
        return True
    if dtype.kind in "mM":
        return False
    cells = series.astype(object)
    cells = cells[cells.notna()]
    others = cells[[not _is_number(cell) for cell in cells]]
    if others.empty:
        return True
    words = others[[not _spells_number(cell) for cell in others]]
    if 2 * len(words) > len(cells) or (words.empty and len(others) == len(cells)):
        return False
    stray = others if words.empty else words
    raise ValueError(
        f"column {show(name)} holds numbers but has {show(stray.iloc[0])} in row "
        f"{show(stray.index[0])}; replace it with a number or NaN, or drop the column"
    )


def _is_number(cell: Any) -> bool:
    try:
        as_number(cell)
    except TypeError:
        return False
    return True


def _spells_number(cell: Any) -> bool:
    try:
        float(cell)
    except (TypeError, ValueError):
        return False
    return isinstance(cell, str)


def frame_of_columns(data: Mapping[Any, Any], name: str) -> pd.DataFrame:
    """A dict of columns as a frame, with every integer exact."""
    columns = {}
    for key, values in data.items():
        variables = split_variables(values, f"column {show(key)}")
        if len(variables) != 1:
            raise ValueError(f"column {show(key)} of {name} is not one variable; pass shape (n,)")
        series = variables[0]
        # Aligning may open gaps, which would turn NumPy's integers into floats.
        columns[key] = series.convert_dtypes() if series.dtype.kind in "iu" else series
    indexes = [series.index for series in columns.values()]
    if all(isinstance(values, pd.Series) for values in data.values()):
        if any(index.has_duplicates and not index.equals(indexes[0]) for index in indexes[::-1]):
            raise ValueError(f"row labels are repeated in {name}; make them unique")
        return pd.DataFrame(columns)
    lengths = sorted({len(index) for index in indexes})
    if len(lengths) > 1:
        raise ValueError(
            f"the columns of {name} have unequal lengths ({show_some(lengths)}); pad them with NaN"
        )
    labelled = [values.index for values in data.values() if isinstance(values, pd.Series)]
    if any(not index.equals(labelled[0]) for index in labelled):
        raise ValueError(
            f"{name} mixes unlabelled columns with Series whose labels differ; pass only Series"
        )
    index = labelled[0] if labelled else indexes[0]
    return pd.DataFrame({key: series.set_axis(index) for key, series in columns.items()})


def _from_series(
    columns: list[pd.Series], names: list[Any], labels: pd.Index | None, name: str
) -> Table:
    kept, skipped = [], []
    for series, key in zip(columns, unique_names(names), strict=True):
        if is_variable(series, key):
            kept.append((key, series))
        else:
            skipped.append(key)
    if skipped and kept:
        note(
            f"skipped {count(len(skipped), 'column')} of text or dates: {show_some(skipped)}; "
            "a screen tests text as classes if it is given categories"
        )

    # Views of the commonest kind of column, which spare every later reading pandas' overhead.
    plain = {j: one.to_numpy() for j, (_, one) in enumerate(kept) if one.dtype in ("f4", "f8")}

    def read(j: int) -> Column:
        if j in plain:
            return Column(plain[j].astype(float, copy=False), ~np.isnan(plain[j]))
        return to_numbers(kept[j][1], f"column {show(kept[j][0])} of {name}")

    def stored(j: int) -> Any:
        if j in plain:
            return plain[j]
        array = kept[j][1].array
        if isinstance(array, pd.arrays.SparseArray) and array.dtype.subtype.kind in "iubf":
            return np.append(array.sp_values, array.fill_value).astype(float)
        return read(j).values

    _note_infinities([key for j, (key, _) in enumerate(kept) if np.isinf(stored(j)).any()])
    return Table([key for key, _ in kept], labels, np.arange(len(columns[0]) if kept else 0), read)


def _from_matrix(data: Any, names: list[Any] | None, labels: pd.Index | None, name: str) -> Table:
    sparse = scipy.sparse.issparse(data)
    matrix: Any = data if sparse else as_array(data, name)
    if matrix.ndim != 2:
        raise ValueError(f"{name} has shape {matrix.shape}; pass shape (samples, variables)")
    names = list(range(matrix.shape[1])) if names is None else names
    if not sparse and matrix.dtype.kind not in "iubf":
        return _from_series(split_variables(matrix, name), names, labels, name)
    if matrix.dtype.kind == "c":
        raise ValueError(f"{name} has complex values; only real numbers can be tested")
    names = unique_names(names)
    if sparse:
        matrix = scipy.sparse.csc_array(matrix)
        if not matrix.has_canonical_format:
            matrix = matrix.copy()
            matrix.sum_duplicates()
        entries = np.flatnonzero(np.isinf(matrix.data))
        infinite = np.unique(np.searchsorted(matrix.indptr, entries, side="right") - 1)
    else:
        infinite = np.flatnonzero(np.ma.filled(np.isinf(matrix), False).any(axis=0))
    _note_infinities([names[j] for j in infinite])

    def read(j: int) -> Column:
        if type(matrix) is np.ndarray and matrix.dtype.kind == "f":
            return Column(values := matrix[:, j].astype(float), ~np.isnan(values))
        if not sparse:
            return to_numbers(as_series(matrix[:, j]), name)
        span = slice(*matrix.indptr[j : j + 2])
        values = np.zeros(matrix.shape[0], matrix.dtype)
        values[matrix.indices[span]] = matrix.data[span]
        return to_numbers(as_series(values), name)

    return Table(names, labels, np.arange(matrix.shape[0]), read)


def _note_infinities(names: list[Any]) -> None:
    if names:
        note(
            f"infinite values in {show_some(names)} are treated as missing; if they come from "
            "log(0), use log(1 + x) or the raw values to keep those rows"
        )
