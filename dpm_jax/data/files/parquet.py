"""Parquet files and partitioned folders, which store their own names and types."""

from pathlib import Path

import pandas as pd

from dpm_jax.data.files.cells import Grid, as_text
from dpm_jax.data.files.errors import check_limit, check_shape, damaged
from dpm_jax.messages import import_extra


def read_parquet(path: Path) -> Grid:
    """Read Parquet. An index that pandas stored in it becomes the first column."""
    with damaged("Parquet file"):
        dataset = import_extra("pyarrow.parquet", "parquet").ParquetDataset(path)
        parts = [fragment.metadata for fragment in dataset.fragments]
    check_shape(sum(part.num_rows for part in parts), len(dataset.schema))
    groups = (part.row_group(i) for part in parts for i in range(part.num_row_groups))
    check_limit("byte", sum(group.total_byte_size for group in groups))
    with damaged("Parquet file"):
        frame = dataset.read().to_pandas(integer_object_nulls=True)
    nested = [field.name for field in dataset.schema if field.type.num_fields]
    frame = frame.assign(**{name: frame[name].map(str) for name in nested if name in frame})
    # Integers under no name are row numbers.
    labelled = frame.index.name is not None or frame.index.dtype.kind not in "iu"
    if labelled or not frame.index.equals(pd.RangeIndex(len(frame))):
        frame.insert(0, frame.index.name or "", frame.index.to_flat_index(), allow_duplicates=True)
    body = frame.set_axis(range(frame.shape[1]), axis=1).set_axis(range(1, len(frame) + 1))
    return Grid(pd.Series([as_text(name) for name in frame.columns]), body, labelled=labelled)
