"""Any kind of table in memory, as named columns that are converted one at a time."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse
from jaxtyping import Int

from dpm_jax.data.aliases import Aliases, aliases_of
from dpm_jax.data.classes import MOST_FOUND, as_classes, has_few_classes, is_unordered
from dpm_jax.data.columns import (
    Column,
    as_array,
    as_number,
    is_ordered,
    one_variable,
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


def as_table(data: Any, name: str, layer: str | None = None, categories: Any = ()) -> Table:
    """Check a table, which errors will call ``name``. Only an AnnData has a ``layer``.

    ``categories`` has the names of the columns of classes, or is True for all that may be such.
    """
    matrix, names, labels = _parts(data, name, layer)
    classes: dict[Any, np.ndarray] = {}
    if scipy.sparse.issparse(matrix):
        column, infinite = _sparse_columns(matrix)
    elif isinstance(matrix, np.ndarray) and matrix.dtype.kind in "iubf" and not categories:
        column, infinite = matrix.T.__getitem__, np.ma.filled(np.isinf(matrix), False).any(axis=0)
    else:
        named = dict(zip(names, split_variables(matrix, name), strict=True))
        kept, classes = _variables(named, () if is_anndata(data) else categories)
        names, column = list(kept), list(kept.values()).__getitem__
        infinite = [_has_infinity(values, key) for key, values in kept.items()]
    if not names:
        raise ValueError(
            f"{name} has no numeric column; convert numbers stored as text with pandas.to_numeric, "
            "or pass categories to test text as classes"
        )
    if not matrix.shape[0]:
        raise ValueError(f"{name} has no rows")
    if any(infinite):
        note(
            f"infinite values in {show_some([*compress(names, infinite)])} are treated as missing; "
            "if they come from log(0), use log(1 + x) or the raw values to keep those rows"
        )
    table = Table(names, labels, np.arange(matrix.shape[0]), lambda j: to_numbers(column(j), name))
    return replace(table, classes=classes, aliases=lambda: aliases_of(data, layer, names))


def is_variable(series: pd.Series, name: Any) -> bool:
    """False for a column of text or dates; an error for numbers with a stray word among them."""
    if series.dtype.kind in "iubfc" or is_ordered(series.dtype):
        return True
    if series.dtype.kind in "mM":
        return False
    cells = series.astype(object).dropna()
    others = cells[[isinstance(as_number(cell), str) for cell in cells]]
    if others.empty:
        return True
    words = others[pd.to_numeric(others.astype(str), errors="coerce").isna().to_numpy()]
    if 2 * len(words) > len(cells) or (words.empty and len(others) == len(cells)):
        return False
    stray = others if words.empty else words
    raise ValueError(
        f"column {show(name)} holds numbers but has {show(stray.iloc[0])} in row "
        f"{show(stray.index[0])}; replace it with a number or NaN, or drop the column"
    )


def frame_of_columns(data: Mapping[Any, Any], name: str) -> pd.DataFrame:
    """A dict of columns as a frame, with every integer exact."""
    columns = {key: one_variable(values, f"column {show(key)}") for key, values in data.items()}
    labels = [values.index for values in data.values() if isinstance(values, pd.Series)]
    if not all(index.equals(labels[0]) for index in labels):
        if len(labels) < len(columns) or any(index.has_duplicates for index in labels):
            raise ValueError(f"the row labels in {name} differ; pass only Series with unique ones")
        # Aligning may open gaps, which would turn NumPy's integers into floats.
        exact = {k: one.convert_dtypes() for k, one in columns.items() if one.dtype.kind in "iu"}
        return pd.DataFrame(columns | exact)
    if len(lengths := sorted({*map(len, columns.values())})) > 1:
        raise ValueError(
            f"the columns of {name} have unequal lengths ({show_some(lengths)}); pad them with NaN"
        )
    labels += [series.index for series in columns.values()]
    return pd.DataFrame({key: series.set_axis(labels[0]) for key, series in columns.items()})


def _parts(data: Any, name: str, layer: str | None) -> tuple[Any, list[Any], pd.Index | None]:
    """The values as a frame or a matrix, the columns' unique names, and any row labels."""
    if isinstance(data, str | os.PathLike):
        raise TypeError(f"{name} must be a table, not a path; read the file with read_table first")
    if isinstance(data, pd.Series | pd.DataFrame):
        frame = data.to_frame() if isinstance(data, pd.Series) else data
        return frame, unique_names(frame.columns), frame.index
    if is_anndata(data):
        matrix, names = anndata_matrix(data, layer)
        return matrix, unique_names(names), data.obs_names
    matrix = data if scipy.sparse.issparse(data) else as_array(data, name)
    if matrix.ndim != 2:
        raise ValueError(f"{name} has shape {matrix.shape}; pass shape (samples, variables)")
    return matrix, list(range(matrix.shape[1])), None


def _variables(columns: dict[Any, pd.Series], categories: Any) -> tuple[dict, dict]:
    """By name, the columns that can be tested, and the labels of those that became codes."""
    kept, classes = {}, {}
    for key, series in columns.items():
        if has_few_classes(series) if categories is True else key in categories:
            (codes, observed), classes[key] = as_classes(series, f"column {show(key)}")
            kept[key] = pd.Series(pd.arrays.IntegerArray(codes, ~observed))
        elif not (categories is True and is_unordered(series)) and is_variable(series, key):
            # A view spares every later reading pandas' overhead.
            is_plain = isinstance(series.dtype, np.dtype) and series.dtype.kind in "iubf"
            kept[key] = series.to_numpy() if is_plain else series
    if (skipped := [key for key in columns if key not in kept]) and categories is True:
        note(f"skipped {show_some(skipped)}, with identifiers, dates or over {MOST_FOUND} classes")
    elif skipped and kept:
        note(
            f"skipped {count(len(skipped), 'column')} of text or dates: {show_some(skipped)}; "
            "a screen tests text as classes if it is given categories"
        )
    return kept, classes


def _has_infinity(values: Any, key: Any) -> bool:
    if isinstance(values.dtype, pd.SparseDtype):
        values = np.append(values.array.sp_values, values.array.fill_value)
    if not (isinstance(values, np.ndarray) and values.dtype.kind in "iubf"):
        values = to_numbers(values, f"column {show(key)}").values
    return values.dtype.kind == "f" and bool(np.isinf(values).any())


def _sparse_columns(data: Any) -> tuple[Callable[[int], np.ndarray], Any]:
    """What makes one column of a sparse matrix dense, and whether each has an infinity."""
    matrix = scipy.sparse.csc_array(data)
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()

    def column(j: int) -> np.ndarray:
        span = slice(*matrix.indptr[j : j + 2])
        values = np.zeros(matrix.shape[0], matrix.dtype)
        values[matrix.indices[span]] = matrix.data[span]
        return values

    entries = np.flatnonzero(np.isinf(matrix.data))
    return column, np.diff(entries.searchsorted(matrix.indptr)) > 0
