"""From a matrix of numbers alone to a frame, with samples in rows. Sparse stays sparse."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse

from dpm_jax.data.files.cells import NumberStyle, as_text
from dpm_jax.data.files.covariates import as_covariate, beside, named
from dpm_jax.data.files.errors import option
from dpm_jax.data.files.grid import Options
from dpm_jax.data.files.limits import check_shape
from dpm_jax.data.files.selection import matching, select
from dpm_jax.data.labels import unique_names
from dpm_jax.messages import show_some


class Stored(NamedTuple):
    """A matrix as its file holds it. ``by_gene`` if the format itself puts genes in rows.

    ``annotation`` describes the rows, as an AnnData's ``obs`` does.
    """

    values: Any
    labels: pd.Index | None
    names: pd.Index | None
    by_gene: bool = False
    annotation: pd.DataFrame | None = None


def as_frame(stored: Stored, options: Options, notes: list[str]) -> pd.DataFrame:
    """Apply the options to a matrix."""
    values, labels, names, by_gene, annotation = stored
    if values.dtype.kind not in "iubf":
        raise ValueError(f"the matrix holds {values.dtype} values; only real numbers can be tested")
    if 0 in values.shape:
        raise ValueError("the matrix is empty; export it again")
    if by_gene and options.transpose:
        notes.append(
            f"10x data are always read with cells in rows, with or without {option('transpose')}"
        )
    transposed = by_gene or options.transpose
    labelled = (names if transposed else labels) is not None
    title = getattr(names if transposed else labels, "name", None)
    rows, columns = (
        [f"{line} {i + 1}" for i in range(size)] if given is None else list(map(as_text, given))
        for given, line, size in zip((labels, names), ("row", "column"), values.shape, strict=True)
    )
    if by_gene and options.keep and not any(matching(options.keep, columns).values()):
        values, rows, columns, transposed = values.T, columns, rows, False  # it names genes
    only_obs = options.is_sheet and annotation is not None
    chosen = options._replace(keep=None) if only_obs else options
    kept_rows, kept_columns = select(rows, columns, chosen, notes)
    kept_columns = [] if only_obs else kept_columns
    rows, columns = [rows[i] for i in kept_rows], [columns[j] for j in kept_columns]
    sparse = scipy.sparse.issparse(values)
    if (len(rows), len(columns)) != values.shape:
        values = (values.tocsr() if sparse else values)[kept_rows][:, kept_columns]
    if transposed:
        values, rows, columns = values.T, columns, rows
    codes = options.missing.numbers
    if sparse:
        frame = _sparse_frame(scipy.sparse.csc_matrix(values), codes)
    else:
        frame = pd.DataFrame(_without_codes(values, codes))
    if labelled:
        frame.index = pd.Index(rows, name=title)
    frame.columns = pd.Index(unique_names(columns))
    if annotation is None or transposed:
        return frame
    called = list(map(as_text, annotation.columns))
    covariates = {
        called[j]: as_covariate(annotation.iloc[kept_rows, j], only_labels, NumberStyle(), options)
        for j, only_labels in named(called, options).items()
    }
    return beside(frame, covariates)


def _without_codes(values: np.ndarray, codes: tuple[float, ...]) -> np.ndarray:
    if not codes:
        return values
    coded = np.isin(values, np.array(codes, values.dtype if values.dtype.kind == "f" else None))
    return np.where(coded, np.nan, values) if coded.any() else values


def _sparse_frame(matrix: Any, codes: tuple[float, ...]) -> pd.DataFrame:
    if 0 in codes:
        raise ValueError(f"a sparse matrix's zeros are data; take 0 out of {option('missing')}")
    matrix.sum_duplicates()
    matrix.data = _without_codes(matrix.data, codes)
    # SparseArray.from_spmatrix fills with zero, never NaN, whatever the dtype.
    arrays = (pd.arrays.SparseArray.from_spmatrix(matrix[:, j]) for j in range(matrix.shape[1]))
    return pd.DataFrame(dict(enumerate(arrays)), pd.RangeIndex(matrix.shape[0]), copy=False)


def check_size(shape: Any, n_stored: int | None, transposed: bool) -> None:
    """Refuse a matrix by the size that it declares."""
    n_rows, n_columns = map(int, shape[::-1] if transposed else shape)
    check_shape(n_rows, n_columns, n_stored)


def note_feature_types(types: Any, notes: list[str]) -> None:
    """Say so if 10x data hold more than genes."""
    if len(kinds := list(dict.fromkeys(types))) > 1:
        notes.append(f"features of the types {show_some(kinds)} are all read as variables")
