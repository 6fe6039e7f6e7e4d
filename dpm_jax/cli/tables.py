"""The options that say how to read a table, and the reading itself."""

import argparse
import os
import re
import warnings
from typing import TYPE_CHECKING, Any

from dpm_jax.cli.covariates import to_read

if TYPE_CHECKING:
    import pandas as pd

_OFF = {"action": "store_const", "const": False}
_OPTIONS: dict[str, dict[str, Any]] = {
    "transpose": {"action": "store_true", "help": "the file has variables (genes) in rows"},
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


def read(path: str, options: argparse.Namespace, **changes: Any) -> "pd.DataFrame":
    """One table, read with the options and any ``changes`` to them."""
    from dpm_jax.data.files.keywords import KEYWORDS, as_options  # --help has no need of them
    from dpm_jax.data.files.reading import read_file

    given = {name: getattr(options, name, None) for name in KEYWORDS}
    sheet = getattr(options, "samples", None)
    given["has_sheet"] = sheet is not None and os.path.realpath(sheet) == os.path.realpath(path)
    given["categories"] = getattr(options, "categories", None)
    return read_file(path, as_options(**given | to_read(options) | changes))


def read_both(options: argparse.Namespace) -> "tuple[pd.DataFrame, pd.DataFrame | None]":
    """A screen's table, and its other table if it has one. An option may mean only one."""
    from dpm_jax.data.files.long import NotLong
    from dpm_jax.data.files.selection import NothingKept

    first = options.transpose or options.transpose_first
    if options.other is None:
        if options.transpose_other:
            raise ValueError("--transpose-other needs a second file; for one, use --transpose")
        return read(options.file, options, transpose=first), None
    tables = []
    unmatched: dict[str, str] = {}
    for path, turn in ((options.file, first), (options.other, options.transpose_other)):
        changes = {"transpose": turn or options.transpose}
        while True:
            try:
                tables.append(read(path, options, **changes))
                break
            except (NothingKept, NotLong) as error:
                name = "keep" if isinstance(error, NothingKept) else "long"
                if name in unmatched:
                    raise
                unmatched[name], changes[name] = path, None
    for name, path in unmatched.items():
        how = "whole" if name == "keep" else "without it"
        warnings.warn(f"--{name} matches no column of {path}, which is read {how}", stacklevel=1)
    return tables[0], tables[1]
