"""The options that say how to read a table, and the reading itself."""

import argparse
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

_READING = ("transpose", "row_labels", "header_row", "delimiter", "decimal", "encoding", "sheet")


def add_reading(parser: argparse.ArgumentParser) -> None:
    """Give a command the options of ``read_table``."""
    group = parser.add_argument_group("reading the table", "What is not given is detected.")
    add = group.add_argument
    add("--transpose", action="store_true", help="the file has variables (genes) in rows")
    add(
        "--row-labels",
        nargs="?",
        const=True,
        metavar="NAME",
        help="the column of row labels; with no NAME, the first",
    )
    add(
        "--no-row-labels",
        dest="row_labels",
        action="store_const",
        const=False,
        help="every column is a variable",
    )
    add("--header-row", type=int, metavar="N", help="the line of column names; 0 for none")
    add("--delimiter", metavar="CHAR", help="one character, 'tab' or 'space'")
    add("--decimal", metavar="CHAR", help="'.' or ','")
    add("--encoding", metavar="NAME", help="such as utf-8 or cp1252")
    add("--sheet", metavar="NAME", help="the sheet of an Excel workbook")


def read(path: str, options: argparse.Namespace) -> "pd.DataFrame":
    """One table."""
    from dpm_jax.data.files.reading import read_table  # slow, and --help has no need of it

    given = {name: getattr(options, name) for name in _READING}
    return read_table(path, **{name: value for name, value in given.items() if value is not None})


def read_both(options: argparse.Namespace) -> "tuple[pd.DataFrame, pd.DataFrame | None]":
    """A screen's table, and its other table if it has one."""
    return read(options.file, options), None if options.other is None else read(
        options.other, options
    )
