"""What the readers take and what they return."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from dpm_jax.data.files.cells import Codes, NumberStyle


class Options(NamedTuple):
    """The keywords of ``read_table``."""

    transpose: bool
    row_labels: str | bool | None
    header_row: int | None
    delimiter: str | None
    decimal: str | None
    encoding: str | None
    sheet: str | int | None
    layer: str | None
    keep: list[str] | None
    drop: list[str]
    missing: Codes
    given: list[str]
    strata: list[str]


class Grid(NamedTuple):
    """Cells under their column names, of which a missing one is ``""``.

    ``body`` is indexed by the row numbers of the file, counted from 1, and its columns are
    numbered from 0. The three fields after ``style`` are what the file itself declares: that the
    first column holds the row labels; that some columns are no data, and of what kind they are;
    and which cells, by row and column, are formulas without a result. ``verbatim`` holds, by its
    number, the text of each row that may be a covariate.
    """

    names: list[str]
    body: pd.DataFrame
    style: NumberStyle = NumberStyle()
    labelled: bool = False
    declared: Mapping[int, str] = {}
    uncomputed: Sequence[tuple[int, int]] = ()
    verbatim: Mapping[int, pd.Series] = {}


#: The kinds of column that are skipped, as a note words them.
TEXT, ANNOTATION = "text or dates", "identifiers or annotation"
