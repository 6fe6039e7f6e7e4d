"""The options that say how to read a table, and the reading itself."""

import argparse
import re
import warnings
from typing import TYPE_CHECKING, Any

from dpm_jax.cli.covariates import to_read

if TYPE_CHECKING:
    import pandas as pd


def add_reading(parser: argparse.ArgumentParser) -> None:
    """Give a command the options of ``read_table``, after its positional arguments."""
    group = parser.add_argument_group("reading the table", "What is not given is detected.")
    add = group.add_argument
    add("--transpose", action="store_true", help="the file has variables (genes) in rows")
    if any(action.dest == "other" for action in parser._actions):
        add("--transpose-first", action="store_true", help="only FILE has them in rows")
        add("--transpose-other", action="store_true", help="only OTHER has them in rows")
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
    add("--layer", metavar="NAME", help="the layer of an h5ad file, in place of X")
    add(
        "--keep",
        action="append",
        metavar="A,B",
        help="read only these columns of the file: names, or patterns such as 'LFQ *'",
    )
    add("--drop", action="append", metavar="A,B", help="leave out these columns or rows")
    add(
        "--missing",
        action="extend",
        type=lambda codes: codes.split(","),
        metavar="A,B",
        help="further codes for a missing value, such as -9 or ND",
    )
    # Before Python 3.14, argparse takes -9 for a value but -9,-99 for an option.
    parser._negative_number_matcher = re.compile(r"-\.?\d")


def read(path: str, options: argparse.Namespace, **changes: Any) -> "pd.DataFrame":
    """One table, read with the options and any ``changes`` to them."""
    from dpm_jax.data.files.grid import Options  # slow, and --help has no need of them
    from dpm_jax.data.files.reading import read_table

    given = {name: getattr(options, name, None) for name in Options._fields}
    given |= to_read(options) | changes
    return read_table(path, **{name: value for name, value in given.items() if value is not None})


def read_both(options: argparse.Namespace) -> "tuple[pd.DataFrame, pd.DataFrame | None]":
    """A screen's table, and its other table if it has one. ``--keep`` may mean only one."""
    from dpm_jax.data.files.selection import NothingKept

    first = options.transpose or options.transpose_first
    if options.other is None:
        if options.transpose_other:
            raise ValueError("--transpose-other needs a second file; for one, use --transpose")
        return read(options.file, options, transpose=first), None
    tables = []
    unmatched: list[str] = []
    for path, turn in ((options.file, first), (options.other, options.transpose_other)):
        turn = turn or options.transpose
        try:
            tables.append(read(path, options, transpose=turn))
        except NothingKept:
            if unmatched:
                raise
            unmatched.append(path)
            tables.append(read(path, options, transpose=turn, keep=None))
    for path in unmatched:
        warnings.warn(f"--keep matches no column of {path}, which is read whole", stacklevel=1)
    return tables[0], tables[1]
