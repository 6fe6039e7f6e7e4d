"""Parquet and h5ad, which store their own names and types."""

import io
import os

import pandas as pd
import scipy.sparse

from dpm_jax.data.files.cells import as_text
from dpm_jax.data.files.errors import damaged
from dpm_jax.data.files.grid import Grid
from dpm_jax.data.files.limits import check_limit, check_shape
from dpm_jax.data.labels import unique_names
from dpm_jax.messages import import_extra


def read_parquet(file: io.BufferedReader) -> Grid:
    """Read a Parquet file. An index that pandas stored in it becomes the first column."""
    parquet = import_extra("pyarrow.parquet", "parquet")
    with damaged("Parquet file"):
        source = parquet.ParquetFile(file)
    metadata = source.metadata
    check_shape(metadata.num_rows, metadata.num_columns)
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    check_limit("byte", sum(group.total_byte_size for group in groups))
    with damaged("Parquet file"):
        frame = source.read().to_pandas(integer_object_nulls=True)
    names = [as_text(name) for name in frame.columns]
    body = frame.set_axis(range(len(names)), axis=1)
    labelled = not frame.index.equals(pd.RangeIndex(len(frame))) or frame.index.name is not None
    if labelled:
        body.insert(0, -1, frame.index.to_flat_index())
        names = [as_text(frame.index.name), *names]
    return Grid(names, body.set_axis(range(1, len(body) + 1)), labelled=labelled)


def read_h5ad(path: str | os.PathLike[str], transpose: bool) -> pd.DataFrame:
    """Read the matrix ``X`` alone, with the names of its rows and columns, sparse if it is."""
    anndata = import_extra("anndata", "h5ad")
    h5py = import_extra("h5py", "h5ad")
    with damaged("h5ad file"):
        file = h5py.File(path, "r")
    with file:
        if not all(part in file for part in ("X", "obs", "var")):
            raise ValueError("the file has no AnnData matrix X; save one with AnnData.write_h5ad")
        with damaged("h5ad file"):
            stored = file["X"]
            dense = hasattr(stored, "shape")
            n_rows, n_columns = map(int, stored.shape if dense else stored.attrs["shape"])
            n_stored = None if dense else stored["data"].size
        check_shape(n_rows, n_columns, n_stored)
        with damaged("h5ad file"):
            matrix = anndata.io.read_elem(stored)
            rows, columns = (anndata.io.read_elem(file[part]).index for part in ("obs", "var"))
    if transpose:
        matrix, rows, columns = matrix.T, columns, rows
    if dense:
        frame = pd.DataFrame(matrix)
    else:
        # SparseArray.from_spmatrix fills with zero, never NaN, whatever the dtype.
        matrix = scipy.sparse.csc_matrix(matrix)
        matrix.sum_duplicates()
        frame = pd.DataFrame(
            {j: pd.arrays.SparseArray.from_spmatrix(matrix[:, j]) for j in range(len(columns))}
        )
    frame.index = pd.Index([as_text(label) for label in rows], name=rows.name)
    frame.columns = pd.Index(unique_names(as_text(name) for name in columns))
    return frame
