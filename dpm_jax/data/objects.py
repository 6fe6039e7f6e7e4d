"""The tables of other libraries, as pandas objects or as matrices, with their names."""

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
import scipy.sparse

from dpm_jax.messages import show, show_some


def is_anndata(data: Any) -> bool:
    """Whether this is an AnnData object, told without importing anndata."""
    parts = ("obs_names", "var_names", "X")
    return not isinstance(data, pd.DataFrame) and all(hasattr(data, part) for part in parts)


def anndata_matrix(data: Any, layer: str | None = None) -> tuple[Any, pd.Index]:
    """``X``, a layer or ``"raw"``, in memory and still sparse if it was, and its columns' names."""
    layers = [name for name in getattr(data, "layers", ()) if name is not None]
    others = [*layers, *([] if getattr(data, "raw", None) is None else ["raw"])]
    if layer in layers:
        matrix = data.layers[layer]
    elif layer in others:
        data = data.raw
        matrix = data.X
    elif layer not in (None, "X") or (matrix := data.X) is None:
        raise no_layer(layer, others)
    if hasattr(matrix, "to_memory"):
        matrix = matrix.to_memory()
    return matrix if scipy.sparse.issparse(matrix) else np.asarray(matrix), data.var_names


def no_layer(layer: str | None, others: list[str]) -> ValueError:
    """The error for a matrix that is not there."""
    absent = "no matrix X" if layer is None else f"no layer {show(layer)}"
    if not others:
        return ValueError(f"there is {absent}; the data have no layers to choose from")
    return ValueError(f"there is {absent}; set layer (--layer) to one of {show_some(others)}")


def as_pandas(data: Any) -> Any:
    """A table or a column of polars, pyarrow, xarray or the like as pandas'; else as it is."""
    if isinstance(data, pd.DataFrame | pd.Series | np.ndarray | list | tuple):
        return data
    library = type(data).__module__.partition(".")[0]
    if library == "pyarrow" and hasattr(data, "to_pandas"):
        return data.to_pandas(integer_object_nulls=True)  # restores an index that pandas stored
    if library == "xarray" and hasattr(data, "data_vars") and len(data.sizes) != 1:
        advice = "pass one of its variables, of shape (samples, variables)"
        raise ValueError(f"the Dataset has the dimensions {show_some(list(data.sizes))}; {advice}")
    if library == "xarray" and hasattr(data, "to_pandas") and len(data.sizes) in (1, 2):
        return data.reset_coords(drop=True).to_pandas()
    wrapped = nw.from_native(data, pass_through=True, allow_series=True)
    if isinstance(wrapped, nw.LazyFrame):
        wrapped = wrapped.collect()
    if isinstance(wrapped, nw.DataFrame):
        return pd.DataFrame({column.name: _series(column) for column in wrapped.iter_columns()})
    return _series(wrapped) if isinstance(wrapped, nw.Series) else data


def _series(column: Any) -> pd.Series:
    """Converted by hand, because polars' own way needs pyarrow and rounds integers beside gaps."""
    name = column.name or None
    if column.dtype == nw.Enum:
        order = list(column.dtype.categories)
        return pd.Series(pd.Categorical(column.to_list(), order, ordered=True), name=name)
    narrow = column.dtype.is_integer() and column.dtype not in (nw.Int128, nw.UInt128)
    if column.dtype.is_float() or (narrow and not column.null_count()):
        return pd.Series(column.to_numpy(), name=name)
    return pd.Series(column.to_list(), dtype=object, name=name)
