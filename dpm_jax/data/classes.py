"""Unordered classes: which columns are such, and their codes."""

from typing import Any

import numpy as np
import pandas as pd

from dpm_jax.columns.ranks import MOST_MEMBERS
from dpm_jax.data.columns import Column, is_ordered
from dpm_jax.messages import show

#: ``categories=True`` takes columns of up to so many classes.
MOST_FOUND = 100


def wanted_classes(categories: Any) -> Any:
    """A screen's keyword as True, or as a list of names."""
    if categories is None or isinstance(categories, bool | np.bool_):
        return bool(categories) or []
    return list(categories) if pd.api.types.is_list_like(categories) else [categories]


def is_unordered(series: pd.Series) -> bool:
    """Whether a column is text alone, or has categories with no order."""
    dtype = getattr(series.dtype, "pyarrow_dtype", series.dtype)
    if hasattr(dtype, "ordered"):
        return not is_ordered(dtype) and bool(series.notna().any())
    return pd.api.types.infer_dtype(series) == "string" and bool(series.notna().any())


def as_classes(series: pd.Series, name: str) -> tuple[Column, np.ndarray]:
    """Codes in the classes' own order, a categorical's or else sorted, and their labels."""
    classes = pd.Categorical(series).remove_unused_categories()
    codes, labels = classes.codes, classes.categories
    if why := _why_not(codes, MOST_MEMBERS):
        numbers = pd.to_numeric(pd.Series(labels, dtype=object), errors="coerce").notna().mean()
        advice = "convert it with pandas.to_numeric" if numbers > 0.5 else "leave it out"
        raise ValueError(f"{name} {why}, such as {show(labels[0])}; {advice}")
    return Column(codes.astype(np.int64), codes >= 0), np.asarray(labels, object)


def indicated(codes: Column) -> list[int]:
    """The classes that get an indicator: all that occur, but of two only the rarer."""
    seen = pd.unique(codes.values[codes.observed]).tolist()
    if len(seen) == 2:
        return [min(seen, key=np.bincount(codes.values[codes.observed]).__getitem__)]
    return seen or [0]


def indicator(codes: Column, code: int) -> Column:
    """1 in the rows of one class, and 0 in the others."""
    return Column((codes.values == code).astype(np.int64), codes.observed)


def has_few_classes(series: pd.Series) -> bool:
    """Whether ``categories=True`` takes a column: text or truth values that repeat."""
    has_classes = is_unordered(series) or pd.api.types.infer_dtype(series) == "boolean"
    return has_classes and not _why_not(pd.factorize(series)[0], MOST_FOUND)


def _why_not(codes: np.ndarray, most: int) -> str:
    sizes = np.bincount(codes[codes >= 0])
    if 2 * (sizes == 1).sum() > sizes.sum() > 1:
        return f"holds identifiers and not classes: {len(sizes):,} values in {sizes.sum():,} rows"
    return f"has {len(sizes):,} classes, beyond the limit of {most:,}" if len(sizes) > most else ""
