"""Checking the keywords of ``read_table``."""

import re
from collections.abc import Iterable
from numbers import Real
from typing import Any

from dpm_jax.data.files.cells import Codes, NumberStyle, as_text, parse_cell
from dpm_jax.data.files.errors import option
from dpm_jax.data.files.grid import Options
from dpm_jax.messages import show

KEYWORDS = Options._fields[: Options._fields.index("long") + 1]
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


def as_options(**keywords: Any) -> Options:
    """The keywords in the form that the readers take. Any may be left out."""
    found: dict[str, Any] = dict.fromkeys(KEYWORDS) | keywords
    for name in ("keep", "drop", "given", "strata"):
        if name != "keep" or found[name] is not None:
            found[name] = list(map(as_text, _listed(found[name], name)))
    categories = found.pop("categories", None) or None
    found["all_classes"] = categories is True or found.get("all_classes", False)
    found["strata"] += [] if categories is True else map(as_text, _listed(categories, "categories"))
    style = NumberStyle(found["decimal"] or ".")
    found["missing"] = _codes(_listed(found["missing"], "missing"), style)
    found["delimiter"] = _DELIMITER_NAMES.get(found["delimiter"], found["delimiter"])
    found["transpose"] = bool(found["transpose"])
    if found["long"] is not None and found["long"] is not False:
        found["long"] = _three_columns(found["long"])
    options = Options(**found)
    _check_options(options)
    return options


def _three_columns(long: Any) -> list[str]:
    names = long.split(",") if isinstance(long, str) else long
    names = list(map(as_text, names)) if isinstance(names, Iterable) else []
    if len(set(names)) != 3 or names[3:]:
        raise ValueError(
            f"{option('long')} must name three columns: the sample, the variable and the value"
        )
    return names


def _listed(given: Any, keyword: str) -> list[Any]:
    if given is None:
        return []
    items = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not all(isinstance(item, str | Real) and not isinstance(item, bool) for item in items):
        raise TypeError(f"{keyword} must be a string or a number, or a list of them")
    return items


def _codes(items: list[Any], style: NumberStyle) -> Codes:
    cells = [parse_cell(item, style) for item in items]
    numbers = tuple(cell for cell in cells if isinstance(cell, int | float))
    words = (item for item, cell in zip(items, cells, strict=True) if cell not in numbers)
    return Codes(numbers, frozenset(as_text(word).lower() for word in words) - {""})


def _check_options(options: Options) -> None:
    delimiter, header_row = options.delimiter, options.header_row
    if delimiter is not None and not re.fullmatch(r'[^\w"\r\n.+\-\x80-\U0010ffff]', delimiter):
        raise ValueError(
            f"{option('delimiter')} must be one punctuation mark, 'tab' or 'space', "
            f"not {show(delimiter)}"
        )
    if options.decimal not in (None, ".", ","):
        raise ValueError(f"{option('decimal')} must be '.' or ',', not {show(options.decimal)}")
    if not isinstance(options.row_labels, str | bool | None):
        raise TypeError("row_labels must be a column's name, True for the first column, or False")
    if not isinstance(options.layer, str | None):
        raise TypeError("layer must be the name of a layer")
    if header_row is not None and type(header_row) is not int:
        raise TypeError("header_row must be a row's number, from 1, or 0 for no header")
    if header_row is not None and header_row < 0:
        raise ValueError(f"{option('header_row')} must be a row's number, from 1, or 0 for none")
