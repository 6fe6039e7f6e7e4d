"""What a cell means: a number in some spelling, a missing value, or a word."""

import re
import unicodedata
from collections.abc import Iterable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dpm_jax.data.columns import (
    LARGEST_EXACT_FLOAT,
    Column,
    as_number,
    from_python_numbers,
    to_numbers,
)
from dpm_jax.messages import show

MISSING = frozenset(
    ["", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "-nan", "null", "none", "missing"]
    + ["\\n", ".", "?", "-", "--", "\N{EN DASH}", "\N{EM DASH}"]
)

DATE = re.compile(r"\d+[-./:]\d+[-./:]\d|\d+-[A-Z][a-z]{2}\b")

_NAMED = {"true": 1, "false": 0} | {
    sign + word: float(sign + "inf") for sign in ("", "+", "-") for word in ("inf", "infinity", "∞")
}
_PLAIN = str.maketrans("\N{MINUS SIGN}－＋．，\xa0\u202f\u2009’", "--+.,   '")


class NumberStyle(NamedTuple):
    """The decimal mark, and whether the other mark is known to separate thousands."""

    decimal: str = "."
    grouped: bool = False


POINT, COMMA = NumberStyle(".", True), NumberStyle(",", True)


class Codes(NamedTuple):
    """The user's own codes for a missing value. The words are in lower case."""

    numbers: tuple[float, ...] = ()
    words: frozenset[str] = frozenset()

    def spell(self, cell: Any) -> bool:
        """Whether a cell is one of the words."""
        return isinstance(cell, str) and cell.strip().lower() in self.words

    def declare(self, cell: Any) -> bool:
        """Whether a cell is one of the numbers or the words."""
        return parse_cell(cell, POINT) in self.numbers or self.spell(cell)


class Parsed(NamedTuple):
    """A column's numbers, with, by position, its words and its integers too large for a float."""

    name: str
    column: Column
    words: dict[int, str]
    big: dict[int, int]


def parse_column(series: pd.Series, name: str, style: NumberStyle, codes: Codes) -> Parsed:
    """Tell a column's numbers from its words and its missing values."""
    if series.dtype.kind in "iubf" or getattr(series.dtype, "ordered", False):
        values, observed = to_numbers(series, name)
        if codes.numbers and series.dtype.kind != "O":
            observed = observed & ~series.isin(codes.numbers).to_numpy(bool)
        if values.dtype.kind == "f":
            values = np.where(observed, values, np.nan) if codes.numbers else values
            return Parsed(name, Column(values, observed), {}, {})
        large = observed & ((values > LARGEST_EXACT_FLOAT) | (values < -LARGEST_EXACT_FLOAT))
        big = {i: int(values[i]) for i in np.flatnonzero(large).tolist()}
        return Parsed(name, Column(values, observed), {}, big)
    cells = [parse_cell(cell, style) for cell in series.tolist()]
    if any(codes):
        cells = [None if cell in codes.numbers or codes.spell(cell) else cell for cell in cells]
    words = {i: cell for i, cell in enumerate(cells) if isinstance(cell, str)}
    big = {
        i: cell
        for i, cell in enumerate(cells)
        if isinstance(cell, int) and LARGEST_EXACT_FLOAT < abs(cell) < 2**64
    }
    numbers = [None if isinstance(cell, str) else cell for cell in cells]
    for i in big:  # which variable it belongs to is not known until the table is oriented
        numbers[i] = float(big[i])
    return Parsed(name, from_python_numbers(numbers, f"column {show(name)}"), words, big)


def parse_cell(cell: Any, style: NumberStyle) -> int | float | str | None:
    """A number, None if it is missing, or else the cell's text."""
    if not isinstance(cell, str):
        try:
            return as_number(cell)
        except TypeError:
            return str(cell)
    text = cell.strip().lower()
    if not text.isascii():
        text = text.translate(_PLAIN)
    if text in MISSING:
        return None
    match = _number_pattern(style).fullmatch(text) if len(text) < 400 else None
    if match is None:
        return _NAMED.get(text, cell.strip())
    if match["separator"]:
        text = text.replace(match["separator"], "")
    return int(text) if text.lstrip("+-").isdecimal() else float(text.replace(",", "."))


def is_number(cell: Any) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return any(isinstance(parse_cell(cell, style), int | float) for style in (POINT, COMMA))


def is_word(cell: Any) -> bool:
    """Whether a cell is neither missing nor a number with either decimal mark."""
    return all(isinstance(parse_cell(cell, style), str) for style in (POINT, COMMA))


def as_text(cell: Any) -> str:
    """A cell as a name or a label: trimmed, and with accents in their composed form."""
    if not isinstance(cell, str):
        if parse_cell(cell, POINT) is None:
            return ""
        cell = str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)
    return unicodedata.normalize("NFC", cell).strip()


def guess_style(cells: Iterable[Any]) -> NumberStyle | None:
    """The style shown by cells such as 0.5 or 1.234,5; None if, like 1.234, none shows it."""
    points = commas = 0
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell):
            as_point, as_comma = (parse_cell(cell, style) for style in (POINT, COMMA))
            points += isinstance(as_comma, str) and not isinstance(as_point, str)
            commas += isinstance(as_point, str) and not isinstance(as_comma, str)
    if not points and not commas:
        return None
    return NumberStyle("." if points >= commas else ",", grouped=not (points and commas))


@cache
def _number_pattern(style: NumberStyle) -> re.Pattern[str]:
    mark = re.escape(style.decimal)
    separators = " '" + ({".": ",", ",": "."}[style.decimal] if style.grouped else "")
    grouped = rf"[1-9]\d{{0,2}}(?P<separator>[{separators}])\d{{3}}(?:(?P=separator)\d{{3}})*"
    return re.compile(rf"[+-]?(?:(?:\d+|{grouped})(?:{mark}\d*)?|{mark}\d+)(?:e[+-]?\d+)?")
