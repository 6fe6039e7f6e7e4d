"""One variable as numbers, in a dtype that keeps their exact order."""

import math
from collections.abc import Mapping, Set
from decimal import Decimal
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse
from jaxtyping import Bool, Shaped

from dpm_jax.data.objects import anndata_matrix, as_pandas, is_anndata
from dpm_jax.messages import note, show

LARGEST_EXACT_FLOAT = 2**53


class Column(NamedTuple):
    """A variable: ``values`` (int64, uint64 or float64) mean nothing where not ``observed``."""

    values: Shaped[np.ndarray, " n"]
    observed: Bool[np.ndarray, " n"]


def as_column(values: Any, name: Any) -> Column:
    """Check one variable, of shape ``(n,)`` or ``(n, 1)``, which errors will call ``name``.

    NaN, None, ``pd.NA`` and masked entries are missing. Booleans and ordered categories
    become integers. Text, complex values and infinities are errors.
    """
    column = to_numbers(series := one_variable(values, name), name)
    infinite = np.flatnonzero(np.isinf(column.values))
    if infinite.size:
        raise ValueError(
            f"{name} is infinite in row {show(series.index[infinite[0]])}; "
            "replace infinities with finite values, or with NaN to leave those rows out"
        )
    return column


def one_variable(values: Any, name: Any) -> pd.Series:
    """Something of shape ``(n,)`` or ``(n, 1)`` as a series, not yet checked."""
    if len(variables := split_variables(values, name)) != 1:
        raise ValueError(f"{name} has {len(variables)} columns; pass a single variable")
    return variables[0]


def as_array(values: Any, name: Any) -> Shaped[np.ndarray, "..."]:
    """An array of any rank. Lists stay Python objects, lest an integer be rounded."""
    values = as_labelled(values)
    if scipy.sparse.issparse(values):
        return values.toarray()
    if isinstance(values, np.ma.MaskedArray):
        return np.ma.MaskedArray(np.asarray(values.data), values.mask)
    if isinstance(values, list | tuple | range | pd.api.extensions.ExtensionArray):
        try:
            return np.array(values, dtype=object)
        except ValueError:
            raise ValueError(f"the rows of {name} differ in shape; make them equal") from None
    if isinstance(values, str | Mapping | Set) or not hasattr(values, "__array__"):
        raise TypeError(
            f"{name} must be a list, an array or a pandas object, not {type(values).__name__}"
        )
    return np.asarray(values)


def as_labelled(values: Any) -> Any:
    """A variable or a group as a pandas object if it has names, and otherwise as it is."""
    if not is_anndata(values):
        return as_pandas(values)
    matrix, names = anndata_matrix(values)
    return pd.DataFrame(as_array(matrix, "X"), values.obs_names, names)


def split_variables(values: Any, name: Any) -> list[pd.Series]:
    """The columns of something of shape ``(n,)`` or ``(n, D)``, not yet checked."""
    values = as_labelled(values)
    if isinstance(values, pd.DataFrame):
        return [series for _, series in values.items()]
    if isinstance(values, pd.Series):
        return [values]
    if isinstance(values, pd.Index | pd.api.extensions.ExtensionArray):
        return [pd.Series(values)]
    array = as_array(values, name)
    if array.ndim not in (1, 2):
        raise ValueError(f"{name} has shape {array.shape}; pass shape (n,), or (n, D) for a group")
    return [as_series(column) for column in (array.T if array.ndim == 2 else [array])]


def as_series(array: Shaped[np.ndarray, " n"]) -> pd.Series:
    """Wrap an array, masked or not, without letting pandas guess a dtype."""
    if isinstance(array, np.ma.MaskedArray):
        if array.dtype.kind == "f":
            return as_series(array.filled(np.nan))
        return pd.Series(array.tolist(), dtype=object)
    if array.dtype.kind in "OSU" or array.dtype.names:
        return pd.Series(array.astype(object), dtype=object)
    if array.dtype.kind in "fV":  # V is how NumPy sees bfloat16
        array = array.astype(np.float64, copy=False)
    return pd.Series(array, copy=False)


def is_ordered(dtype: Any) -> bool:
    """Whether a dtype is one of ordered categories, pandas' own or Arrow's."""
    return getattr(getattr(dtype, "pyarrow_dtype", dtype), "ordered", False)


def to_numbers(values: Any, name: Any) -> Column:
    """Convert a series or a vector, letting infinities through."""
    if isinstance(values.dtype, pd.SparseDtype):
        values = np.asarray(values)
    elif isinstance(values, np.ma.MaskedArray):
        values = as_series(values)
    if is_ordered(dtype := values.dtype):
        if isinstance(dtype, pd.ArrowDtype):
            values = values.array.__arrow_array__().to_pandas()
        codes = values.cat.codes.to_numpy(np.int64)
        return Column(codes, codes >= 0)
    if dtype.kind in "iubf":
        beyond_int64 = dtype.kind == "u" and dtype.itemsize == 8
        wide = np.float64 if dtype.kind == "f" else np.uint64 if beyond_int64 else np.int64
        if isinstance(dtype, np.dtype) or dtype.kind == "f":
            return Column(numbers := np.asarray(values.astype(wide)), numbers == numbers)
        observed, numbers = values.notna().to_numpy(), np.zeros(len(values), wide)
        numbers[observed] = values.array[observed].to_numpy()
        return Column(numbers, observed)
    parsed = [as_number(cell) for cell in values.astype(object)]
    for i in (i for i, number in enumerate(parsed) if isinstance(number, str)):
        label, cell = [*pd.Series(values).items()][i]
        kind = "text" if isinstance(cell, str | bytes) else type(cell).__name__
        raise ValueError(
            f"{name} has the {kind} {show(cell)} in row {show(label)}; "
            "only real numbers can be tested: convert it, or use NaN for a missing value"
        )
    return from_python_numbers(parsed, name)


def as_number(cell: Any) -> Any:
    """A Python number, None for a missing value, or the text of anything else."""
    if cell is None or cell is pd.NA or cell is pd.NaT or cell is np.ma.masked:
        return None
    if getattr(cell, "ndim", None) == 0:
        cell = str(cell) if isinstance(cell, np.datetime64 | np.timedelta64) else cell.item()
    is_whole = isinstance(cell, Decimal) and cell.is_finite() and cell == cell.to_integral_value()
    if isinstance(cell, Integral) or is_whole:
        return int(cell)
    if not isinstance(cell, Real | Decimal):
        return str(cell)
    return None if math.isnan(cell) else float(cell)


def from_python_numbers(numbers: list[int | float | None], name: Any) -> Column:
    """Pack numbers as integers if they are such and fit in 64 bits, and else as floats."""
    observed = np.array([number is not None for number in numbers], dtype=bool)
    present = [number for number in numbers if number is not None]
    integers = [number for number in present if isinstance(number, int)]
    big = any(abs(number) > LARGEST_EXACT_FLOAT for number in integers)
    whole = len(integers) == len(present) or (big and all(number % 1 == 0 for number in present))
    if present and whole:
        for dtype in (np.int64, np.uint64):
            if np.iinfo(dtype).min <= min(present) and max(present) <= np.iinfo(dtype).max:
                return Column(np.array([int(number or 0) for number in numbers], dtype), observed)
    try:
        values = np.array(numbers, dtype=np.float64)
    except OverflowError:
        raise ValueError(f"{name} has an integer above 1e308; rescale it") from None
    if big and len(np.unique(values[observed])) < len(set(present)):
        note(f"{name} has integers too large to tell apart as floats; some are treated as ties")
    return Column(values, observed)
