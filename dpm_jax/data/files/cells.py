"""A grid of cells, and what a cell means: a number in some spelling, a missing value, or a word.

``marks`` is how a file writes numbers: its decimal mark, and then the other mark if that is known
to separate thousands.
"""

import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from dpm_jax.data.columns import as_number

#: Missing among numbers, but among words a level, as of a treatment or a marker.
LEVELS = frozenset(["none", ".", "?", "-", "--", "\N{EN DASH}", "\N{EM DASH}"])
_GAPS = ["", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "-nan", "null", "missing", "\\n"]
MISSING = LEVELS.union(_GAPS)
#: Stands for a formula without a result, which is an error only if its cell is read.
UNCOMPUTED = "=UNCOMPUTED()"

_NAMED = {"true": 1, "false": 0, "inf": np.inf, "+inf": np.inf, "-inf": -np.inf}
_PLAIN = str.maketrans("\N{MINUS SIGN}－＋．，\xa0\u202f\u2009’", "--+.,   '") | {ord("∞"): "inf"}


@dataclass
class Grid:
    """Unchecked cells under their column names, as text, a workbook or Parquet holds them.

    Attributes:
        names: each column's name, or ``""``, by the column's place in the file.
        body: the cells, by the file's row numbers from 1 and by those places.
        marks: how numbers are written.
        labelled: whether the file declares that its first column holds the row labels.
        annotation: the columns that the file declares to be no data.
        verbatim: by its title, the text of each row that is a covariate, be it in the header.
        origins: each cell's row in the file, if that was a long table.
    """

    names: pd.Series
    body: pd.DataFrame
    marks: str = "."
    labelled: bool = False
    annotation: list[int] = field(default_factory=list)
    verbatim: dict[str, pd.Series] = field(default_factory=dict)
    origins: pd.DataFrame | None = None


def parse_cell(cell: Any, marks: str = ".,") -> Any:
    """A number, None if the cell is missing, or else its text."""
    if not isinstance(cell, str):
        return as_number(cell)
    text = (cell if cell.isascii() else cell.translate(_PLAIN)).strip().lower()
    if len(text) > 300 or not (match := _number_pattern(marks).fullmatch(text)):
        return None if text in MISSING else _NAMED.get(text.removesuffix("inity"), cell.strip())
    text = text.replace(match["separator"] or " ", "")
    return int(text) if text.lstrip("+-").isdecimal() else float(text.replace(",", "."))


def is_number(cell: Any) -> bool:
    """Whether a cell is a number with either decimal mark, or a formula."""
    parsed = (parse_cell(cell, marks) for marks in (".,", ",."))
    return any(isinstance(value, int | float) or value == UNCOMPUTED for value in parsed)


def is_word(cell: Any) -> bool:
    """Whether a cell is neither missing nor a number."""
    return parse_cell(cell) is not None and not is_number(cell)


def mostly_words(cells: Iterable[Any]) -> bool:
    """Whether there are more words than numbers."""
    return sum(is_word(cell) - is_number(cell) for cell in cells) > 0


def as_text(cell: Any) -> str:
    """A cell as a name or a label: trimmed, and with accents in their composed form."""
    if isinstance(cell, str):
        return unicodedata.normalize("NFC", cell).strip()
    is_whole = isinstance(cell, float) and cell.is_integer()
    return "" if parse_cell(cell) is None else str(int(cell) if is_whole else cell)


def as_texts(cells: pd.Series, then: Callable[[str], str] = str) -> pd.Series:
    """`as_text` of each cell, and ``then`` a further change."""
    codes, distinct = pd.factorize(cells)
    texts = [then(as_text(cell)) for cell in distinct.tolist()]
    return pd.Series(np.array([*texts, ""], object)[codes], cells.index)


def guess_marks(cells: Iterable[Any]) -> str | None:
    """The marks shown by cells such as 0.5 or 1.234,5; None if, like 1.234, none shows them."""
    marked = [cell for cell in cells if isinstance(cell, str) and ("." in cell or "," in cell)]
    fits = [[not isinstance(parse_cell(cell, m), str) for m in (".,", ",.")] for cell in marked]
    points, commas = fits.count([True, False]), fits.count([False, True])
    marks = ".," if points >= commas else ",."
    return marks[0] if points and commas else marks if points or commas else None


@cache
def _number_pattern(marks: str) -> re.Pattern[str]:
    mark = re.escape(marks[0])
    grouped = rf"[1-9]\d{{0,2}}(?P<separator>[ '{marks[1:]}])\d{{3}}(?:(?P=separator)\d{{3}})*"
    return re.compile(rf"[+-]?(?:(?:\d+|{grouped})(?:{mark}\d*)?|{mark}\d+)(?:e[+-]?\d+)?")
