"""Parquet, which stores its own names and types."""

import io

import pandas as pd

from dpm_jax.data.files.cells import as_text
from dpm_jax.data.files.covariates import n_named
from dpm_jax.data.files.errors import damaged
from dpm_jax.data.files.grid import Grid, Options
from dpm_jax.data.files.limits import check_limit, check_shape
from dpm_jax.messages import import_extra


def read_parquet(file: io.BufferedReader, options: Options) -> Grid:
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
    labelled = frame.index.name is not None
    if labelled or not frame.index.equals(pd.RangeIndex(len(frame))):
        body.insert(0, -1, frame.index.to_flat_index())
        names = [as_text(frame.index.name), *names]
        labelled = labelled or frame.index.dtype.kind not in "iu"  # or else they are row numbers
    transposed = options.transpose
    if options.is_sheet and names and not (options.long or n_named(names, options)):
        transposed |= n_named(list(map(as_text, body.iloc[:, 0])), options) > 0
    body = body.set_axis(range(1, len(body) + 1))
    return Grid(names, body, labelled=labelled, transposed=transposed)
