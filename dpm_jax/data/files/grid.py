"""What the readers take and what they return."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Int

from dpm_jax.data.files.cells import Codes, NumberStyle


class Options(NamedTuple):
    """The keywords of ``read_table``, and what the command knows besides.

    ``samples`` are the data's row labels, when this is their sample sheet. ``has_sheet`` is that
    this workbook is also the sample sheet. ``flags`` is how this file's options begin.
    ``all_classes`` has every text column of a few repeated labels read as one of the ``strata``.
    """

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
    long: list[str] | bool | None = None
    samples: frozenset[str] = frozenset()
    has_sheet: bool = False
    flags: str = "--"
    all_classes: bool = False

    @property
    def is_sheet(self) -> bool:
        """Whether only covariates are read."""
        return self.keep == [] and bool(self.given or self.strata)


class Grid(NamedTuple):
    """Cells under their column names, of which a missing one is ``""``.

    ``body`` is indexed by the row numbers of the file, counted from 1, and its columns are
    numbered from 0. The three fields after ``style`` are what the file itself declares: that the
    first column holds the row labels; that some columns are no data, and of what kind they are;
    and which cells, by row and column, are formulas without a result. ``verbatim`` holds, by its
    label, the text of each row that may be a covariate, be it in the header. ``origins`` has each
    cell's row in the file, if that was a long table.
    """

    names: list[str]
    body: pd.DataFrame
    style: NumberStyle = NumberStyle()
    labelled: bool = False
    declared: Mapping[int, str] = {}
    uncomputed: Sequence[tuple[int, int]] = ()
    verbatim: Mapping[str, pd.Series] = {}
    transposed: bool = False
    origins: Int[np.ndarray, "rows columns"] | None = None

    def take(self, rows: list[int]) -> "Grid":
        """The rows at these positions."""
        origins = None if self.origins is None else self.origins[rows]
        return self._replace(body=self.body.iloc[rows], origins=origins)

    def row_number(self, i: int, name: str) -> int:
        """The row of the file in which a cell stands."""
        if self.origins is None:
            return int(self.body.index[i])
        return int(self.origins[i, self.names.index(name)])


#: The kinds of column that are skipped, as a note words them.
TEXT, ANNOTATION = "text or dates", "identifiers or annotation"
