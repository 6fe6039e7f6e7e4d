"""The options for covariates and replicates, and finding the columns that they name."""

import argparse
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

#: The options that name one column each.
SINGLE = ("replicates", "time", "series")


def add_covariates(parser: argparse.ArgumentParser, factors: bool) -> None:
    """Give a command the options, with ``--n-factors`` if it has a whole table."""
    about = "Named columns are not tested. Rows with a missing covariate are left out."
    add = parser.add_argument_group("covariates and replicates", about).add_argument
    add(
        "--given",
        action="append",
        metavar="A,B",
        help="test dependence given these columns: text as strata, numbers as smooth effects",
    )
    add("--strata", action="append", metavar="A,B", help="covariates whose numbers are only labels")
    add("--replicates", metavar="NAME", help="rows with one label in this column count as one")
    add("--samples", metavar="FILE", help="a sample sheet that has those columns, by row label")
    in_time = parser.add_argument_group("time series", "These need --method copula.").add_argument
    in_time("--time", metavar="NAME", help="a column of numbers or ISO dates that orders the rows")
    in_time("--series", metavar="NAME", help="a column that labels separate series, as of subjects")
    in_time(
        "--max-lag",
        type=int,
        default=0,
        metavar="K",
        help="also test y up to K steps before and after x (default: 0)",
    )
    if factors:
        add(
            "--n-factors",
            type=int,
            default=0,
            metavar="K",
            help="also remove FILE's K leading principal components (default: 0)",
        )


def to_read(options: argparse.Namespace) -> dict[str, list[str]]:
    """The keywords with which ``read_table`` keeps the named columns."""
    if not hasattr(options, "given"):
        return {}
    time, labels = _named(options, ["time"]), _named(options, ["replicates", "series"])
    return {
        "given": [*(options.given or ()), *time.values()],
        "strata": [*(options.strata or ()), *labels.values()],
    }


def find(
    options: argparse.Namespace, tables: "list[pd.DataFrame]"
) -> "tuple[list[pd.DataFrame], dict[str, Any]]":
    """The tables, and ``given`` and the like: names of their columns, or the sheet's."""
    from dpm_jax.data.files.selection import matching  # slow, and --help has no need of it

    items = (options.given or []) + (options.strata or [])
    own = {name for table in tables for name in table.columns}
    sheet = None
    if options.samples is not None:
        if not items and not _named(options):
            raise ValueError(
                "--samples needs --given, --strata, --replicates or --time to name a column"
            )
        first, sheet = _with_sheet(tables[0], options)
        tables = [first, *tables[1:]]
    known = [*own, *([] if sheet is None else sheet.columns)]

    def column(name: str) -> Any:
        if name not in known:
            files = [options.file, getattr(options, "other", None), options.samples]
            advice = "" if options.samples else "; if a sample sheet has it, pass that in --samples"
            raise ValueError(
                f"there is no column {name!r} in {' or '.join(filter(None, files))}{advice}"
            )
        return name if name in own or sheet is None else sheet[name]

    given = [column(name) for name in matching(items, known, patterns=False)]
    single = {keyword: column(name) for keyword, name in _named(options).items()}
    return tables, {"given": given or None} | dict.fromkeys(SINGLE) | single


def _named(options: argparse.Namespace, keywords: Iterable[str] = SINGLE) -> dict[str, str]:
    return {one: getattr(options, one) for one in keywords if getattr(options, one) is not None}


def _with_sheet(
    table: "pd.DataFrame", options: argparse.Namespace
) -> "tuple[pd.DataFrame, pd.DataFrame]":
    """The table and the sheet's named columns, under labels that they share if they have any."""
    from dpm_jax.data.files.reading import read_table
    from dpm_jax.data.labels import is_default
    from dpm_jax.data.pairing import on_shared_identifier

    reading: dict[str, Any] = {"keep": [], "encoding": options.encoding, "missing": options.missing}
    reading |= to_read(options)
    sheet = read_table(options.samples, **reading)
    if is_default(sheet.index) and not is_default(table.index):
        by_first = read_table(options.samples, row_labels=True, **reading)
        if by_first.index.is_unique and table.index.isin(by_first.index).all():
            sheet = by_first
    if is_default(table.index) or not table.index.isin(sheet.index).any():
        table, labels = on_shared_identifier(table, sheet.iloc[:, :0])
        sheet = sheet.set_axis(labels.index)
    return table, sheet
