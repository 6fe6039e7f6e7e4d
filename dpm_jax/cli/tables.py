"""The options that say how to read a table, and the reading itself."""

import argparse
import re
import warnings
from functools import reduce
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

#: The options that name one column each, in any command.
ANY_SINGLE = ("replicates", "time", "series", "by", "units", "event")

_ON = {"action": "store_const", "const": True}
_OFF = {"action": "store_const", "const": False}
_OPTIONS: dict[str, dict[str, Any]] = {
    "transpose": _ON | {"help": "the file has variables (genes) in rows"},
    "no-transpose": _OFF | {"help": "a Matrix Market file has cells in rows"},
    "long": {"metavar": "SAMPLE,VARIABLE,VALUE", "help": "the file has one measurement a row"},
    "no-long": _OFF | {"help": "it only looks as if it had"},
    "row-labels": {
        "nargs": "?",
        "const": True,
        "metavar": "NAME",
        "help": "the column of row labels; with no NAME, the first",
    },
    "no-row-labels": _OFF | {"help": "every column is a variable"},
    "header-row": {"type": int, "metavar": "N", "help": "the line of column names; 0 for none"},
    "delimiter": {"metavar": "CHAR", "help": "one character, 'tab' or 'space'"},
    "decimal": {"metavar": "CHAR", "help": "'.' or ','"},
    "encoding": {"metavar": "NAME", "help": "such as utf-8 or cp1252"},
    "sheet": {"metavar": "NAME", "help": "the sheet of an Excel workbook"},
    "layer": {"metavar": "NAME", "help": "the layer of an h5ad file, in place of X"},
    "date-format": {"metavar": "FORMAT", "help": "such as %%d/%%m/%%Y, if dates are ambiguous"},
    "keep": {
        "action": "append",
        "metavar": "A,B",
        "help": "read only these columns of the file: names, or patterns such as 'LFQ *'",
    },
    "drop": {"action": "append", "metavar": "A,B", "help": "leave out these columns or rows"},
    "missing": {
        "action": "extend",
        "type": lambda codes: codes.split(","),
        "metavar": "A,B",
        "help": "further codes for a missing value, such as -9 or ND",
    },
}


def add_reading(parser: argparse.ArgumentParser) -> None:
    """Give a command the options of ``read_table``, after its other arguments."""
    has = {action.dest for action in parser._actions}
    about = "What is not given is detected."
    if "samples" in has:
        about += " For the sample sheet, write --samples-sheet, --samples-missing and so on."
    add = parser.add_argument_group("reading the table", about).add_argument
    for flag, keywords in _OPTIONS.items():
        name = flag.removeprefix("no-").replace("-", "_")
        add(f"--{flag}", dest=name, **keywords)
        if "samples" in has:
            unlisted: dict[str, Any] = keywords | {"help": argparse.SUPPRESS}
            add(f"--samples-{flag}", dest=f"samples_{name}", **unlisted)
        if flag == "transpose" and "other" in has:
            add("--transpose-first", action="store_true", help="only FILE has them in rows")
            add("--transpose-other", action="store_true", help="only OTHER has them in rows")
    # Before Python 3.14, argparse takes -9 for a value but -9,-99 for an option.
    parser._negative_number_matcher = re.compile(r"-\.?\d")


def to_read(options: argparse.Namespace) -> dict[str, Any]:
    """The options with which a file's named columns are kept."""
    if not hasattr(options, "given"):
        return {}
    labels = named_columns(options)
    time = [labels.pop("time")] if "time" in labels else []
    given = [*(options.given or ()), *time, *getattr(options, "coordinates", ())]
    given += [name for outcome in getattr(options, "events", ()) for name in outcome]
    strata = [*(options.strata or ()), *labels.values()]
    return {"given": given, "strata": strata, "replicates": options.replicates}


def named_columns(options: argparse.Namespace) -> dict[str, str]:
    """The options that name one column each, and were given."""
    return {key: name for key in ANY_SINGLE if (name := getattr(options, key, None)) is not None}


def read_worded(path: str, keywords: dict[str, Any], wording: dict[str, str]) -> "pd.DataFrame":
    """One file, with the ``wording`` of its errors and notes changed to suit the command."""
    from dpm_jax.data.files.keywords import Options  # slow, and --help has no need of them
    from dpm_jax.data.files.reading import read_file

    def reword(message: str) -> str:
        return reduce(lambda text, change: text.replace(*change), wording.items(), message)

    try:
        return read_file(path, Options(**keywords), reword)
    except ValueError as error:
        error.args = (reword(str(error)),)
        raise


def read(path: str, options: argparse.Namespace, **changes: Any) -> "pd.DataFrame":
    """One table, read with the options and any ``changes`` to them."""
    from dpm_jax.data.files.keywords import KEYWORDS

    keywords = {name: getattr(options, name, None) for name in (*KEYWORDS, "categories")}
    keywords["has_sheet"] = getattr(options, "samples", None) is not None
    offers_classes = options.command == "screen" and options.method in ("auto", "copula")
    wording = {} if offers_classes else {"; to test classes, set categories (--categories)": ""}
    if getattr(options, "other", None) and not options.transpose:
        wording["(--transpose)"] = f"(--transpose-{'first' if path == options.file else 'other'})"
    return read_worded(path, keywords | to_read(options) | changes, wording)


def read_both(options: argparse.Namespace) -> "tuple[pd.DataFrame, pd.DataFrame | None]":
    """A screen's table, and its other table if it has one. An option may mean only one."""
    first = options.transpose_first or options.transpose
    if options.other is None:
        if options.transpose_other:
            raise ValueError("--transpose-other needs a second file; for one, use --transpose")
        return read(options.file, options, transpose=first), None
    tables = []
    unmatched: dict[str, tuple[str, ValueError]] = {}
    for path, turn in ((options.file, first), (options.other, options.transpose_other)):
        changes = {"transpose": turn or options.transpose}
        while True:
            try:
                tables.append(read(path, options, **changes))
                break
            except ValueError as error:
                if not (absent := re.search(r"no column .* (keep|long|row_labels) \(", str(error))):
                    raise
                keyword = absent[1]
                if keyword in unmatched:
                    raise unmatched[keyword][1] from None
                unmatched[keyword], changes[keyword] = (path, error), None
    for keyword, (path, _) in unmatched.items():
        flag, how = keyword.replace("_", "-"), "whole" if keyword == "keep" else "without it"
        warnings.warn(f"--{flag} matches no column of {path}, which is read {how}", stacklevel=1)
    return tables[0], tables[1]
