"""From a matrix of numbers alone to a frame, with samples in rows. Sparse stays sparse."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse

from dpm_jax.data.files.cells import as_text
from dpm_jax.data.files.covariates import as_covariate, beside, holds_classes
from dpm_jax.data.files.errors import check_limit
from dpm_jax.data.files.keywords import Options, matching, named, select


class Stored(NamedTuple):
    """A matrix as its file holds it, with what is known of its rows and of its columns.

    The index of each is their names, or 0, 1, ... for none. The format may itself put genes in
    rows, ``by_gene``.
    """

    values: Any
    rows: pd.DataFrame
    columns: pd.DataFrame
    by_gene: bool = False


def as_frame(stored: Stored, options: Options) -> tuple[pd.DataFrame, dict[str, list[str]]]:
    """The table that the options choose, and by name the other identifiers of its variables."""
    values, rows, columns, by_gene = stored
    if values.dtype.kind not in "iubf" or 0 in values.shape:
        raise ValueError("the matrix is empty or complex; only real numbers can be tested")
    turned = by_gene or options.transpose
    if by_gene and options.keep and not any(matching(options.keep, _names(columns, "")).values()):
        values, rows, columns, turned = values.T, columns, rows, False  # it names genes
    down, across = select(_names(rows, "row"), _names(columns, "column"), options)
    across = across[:0] if options.is_sheet and not turned else across
    sparse = scipy.sparse.issparse(values)
    if (len(down), len(across)) != values.shape:
        values = (values.tocsr() if sparse else values)[down.index][:, across.index]
    if turned:
        values, rows, columns, down, across = values.T, columns, rows, across, down
    check_limit("column", len(across))
    codes = [code for code in options.missing if not isinstance(code, str)]
    frame = _sparse_frame(values, codes) if sparse else pd.DataFrame(_masked(values, codes))
    if not isinstance(rows.index, pd.RangeIndex):
        frame.index = pd.Index(list(down), name=rows.index.name)
    frame.columns, rows = pd.Index(list(across)), rows.iloc[down.index].rename(columns=as_text)
    others = rows.columns.difference(frame.columns, sort=False) if options.categories else ()
    classes = (name for name in others if holds_classes(rows[name], ".", options))
    wanted = (dict.fromkeys(classes, False) | named(rows.columns, options)).items()
    covariates = {name: as_covariate(rows[name], only, ".", options) for name, only in wanted}
    texts = columns.iloc[across.index].select_dtypes(exclude=["floating", "bool"])
    known = {str(name): list(map(as_text, cells)) for name, cells in texts.items()}
    return beside(frame, covariates), known


def _names(lines: pd.DataFrame, noun: str) -> pd.Series:
    numbered = isinstance(lines.index, pd.RangeIndex)
    return pd.Series([f"{noun} {i + 1}" if numbered else as_text(i) for i in lines.index.tolist()])


def _masked(values: np.ndarray, codes: list[float]) -> np.ndarray:
    coded = codes and np.isin(values, np.array(codes, np.result_type(values, 0.5)))
    return np.where(coded, np.nan, values) if np.any(coded) else values


def _sparse_frame(values: Any, codes: list[float]) -> pd.DataFrame:
    if 0 in codes:
        raise ValueError("a sparse matrix's zeros are data; take 0 out of `missing`")
    matrix = scipy.sparse.csc_matrix(values)
    matrix.sum_duplicates()
    matrix.data = _masked(matrix.data, codes)
    # SparseArray.from_spmatrix fills with zero, never NaN, whatever the dtype.
    arrays = (pd.arrays.SparseArray.from_spmatrix(matrix[:, j]) for j in range(matrix.shape[1]))
    return pd.DataFrame(dict(enumerate(arrays)), pd.RangeIndex(matrix.shape[0]), copy=False)
