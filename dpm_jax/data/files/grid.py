"""What the readers take and what they return."""

import re
from typing import NamedTuple

import pandas as pd

from dpm_jax.data.files.cells import NumberStyle

_FEATURES = "gene|genes|probe|probeset|transcript|feature|protein|symbol|entrez|ensembl|orf"
_SAMPLES = "sample|samples|subject|patient|participant|individual|donor|cell|barcode|obs"
_SUFFIX = r"[ _.-]?(?:id|ids|name|names|no\.?|nr|num|number|symbol|#)"
_FEATURE_NAME = re.compile(rf"#? ?(?:(?:{_FEATURES})(?:{_SUFFIX})?|id_ref)", re.IGNORECASE)
_LABEL_NAME = re.compile(
    rf"#? ?(?:(?:{_SAMPLES}|row|record|run|case)(?:{_SUFFIX})?|(?:.*[ _.-])?id|index|name|no\.|#"
    r"|identifier|unnamed: 0|\.\.\.1)",
    re.IGNORECASE,
)


class Options(NamedTuple):
    """The keywords of ``read_table``."""

    transpose: bool
    row_labels: str | bool | None
    header_row: int | None
    delimiter: str | None
    decimal: str | None
    encoding: str | None
    sheet: str | int | None


class Grid(NamedTuple):
    """Cells under their column names, of which a missing one is ``""``.

    ``body`` is indexed by the row numbers of the file, counted from 1. ``labelled`` says
    that the file itself marks the first column as row labels.
    """

    names: list[str]
    body: pd.DataFrame
    style: NumberStyle = NumberStyle()
    labelled: bool = False


def names_features(name: str) -> bool:
    """Whether a column of this name lists genes or the like."""
    return _FEATURE_NAME.fullmatch(name) is not None


def names_labels(name: str) -> bool:
    """Whether a column of this name identifies rows."""
    return names_features(name) or _LABEL_NAME.fullmatch(name) is not None
