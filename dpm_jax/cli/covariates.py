"""The options for covariates and replicates, and finding the columns that they name."""

import argparse
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

#: The options that name one column each: those of a test or a screen, and of any command.
SINGLE = ("replicates", "time", "series")
_ANY_SINGLE = (*SINGLE, "by", "units")


def add_covariates(parser: argparse.ArgumentParser, factors: bool, time: bool = True) -> None:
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
    add(
        "--no-repair",
        dest="repair",
        action="store_false",
        help="do not allow for filled-in means, normalised zeros or copied rows",
    )
    if not time:
        return
    in_time = parser.add_argument_group("time series").add_argument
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
            help="also remove up to K broad principal components of FILE (default: 0)",
        )


def to_read(options: argparse.Namespace) -> dict[str, list[str]]:
    """The keywords with which ``read_table`` keeps the named columns."""
    if not hasattr(options, "given"):
        return {}
    time, labels = _named(options, ["time"]), _named(options, sorted({*_ANY_SINGLE} - {"time"}))
    return {
        "given": [*(options.given or ()), *time.values()],
        "strata": [*(options.strata or ()), *labels.values()],
    }


def find(
    options: argparse.Namespace, tables: "list[pd.DataFrame]"
) -> "tuple[list[pd.DataFrame], dict[str, Any]]":
    """The tables, and ``given`` and the like: names of their columns, or the sheet's."""
    from dpm_jax.data.files.selection import matching  # slow, and --help has no need of them
    from dpm_jax.data.labels import find_name

    items = (options.given or []) + (options.strata or [])
    files = [options.file, getattr(options, "other", None)][: len(tables)]
    read, sheet = list(tables), None
    if options.samples is not None:
        if not items and not _named(options):
            raise ValueError(
                "--samples needs --given, --strata, --replicates or --time to name a column"
            )
        read.append(_read_sheet(tables[0], options))
        first, sheet = _on_shared_labels(tables[0], read[-1], options)
        tables = [first, *tables[1:]]
    elif given := [name for name, value in vars(options).items() if _is_for_sheet(name, value)]:
        raise ValueError(f"--{given[0].replace('_', '-')} needs a sample sheet, in --samples")
    own = {name for table in read[: len(files)] for name in table.columns}
    known = [name for table in read for name in table.columns]
    labels = matching(to_read(options)["strata"], known, patterns=False)
    taken = set()

    def column(name: str) -> Any:
        found = find_name(name, known)
        if found is None:
            raise _no_column(name, read, [*files, options.samples], options)
        taken.add(found)
        if found not in own and sheet is not None:
            return sheet[found]
        if name in labels and found != name:  # it was read as a variable
            tables[:] = [t.astype({found: "category"}) if found in t else t for t in tables]
        return found

    tables = list(tables)
    covariates = [column(name) for name in matching(items, known, patterns=False)]
    single = {keyword: column(name) for keyword, name in _named(options).items()}
    for file, table in zip(files, tables, strict=True):
        if taken and taken.issuperset(table.columns):
            raise ValueError(
                f"{file} holds only covariates, so it has nothing to test; "
                "as a sample sheet, pass it in --samples"
            )
    unnamed = {one: None for one in _ANY_SINGLE if hasattr(options, one)}
    return tables, {"given": covariates or None} | unnamed | single


def _is_for_sheet(name: str, value: Any) -> bool:
    return name.startswith("samples_") and value is not None and value is not False


def _no_column(
    name: str, read: "list[pd.DataFrame]", files: list[str | None], options: argparse.Namespace
) -> ValueError:
    from dpm_jax.data.files.reading import UNREAD
    from dpm_jax.data.labels import did_you_mean

    every = [one for table in read for one in (*table, *table.attrs.get(UNREAD, "").splitlines())]
    advice = did_you_mean(name, [one for one in every if one != name]) or (
        "if the sheet is misread, set --samples-header-row, --samples-sheet or the like"
        if options.samples
        else "if a sample sheet has it, pass that in --samples"
    )
    where = " or ".join(dict.fromkeys(filter(None, files)))
    return ValueError(f"there is no column {name!r} in {where}; {advice}")


def _named(options: argparse.Namespace, keywords: Iterable[str] = _ANY_SINGLE) -> dict[str, str]:
    return {
        one: getattr(options, one) for one in keywords if getattr(options, one, None) is not None
    }


def _read_sheet(table: "pd.DataFrame", options: argparse.Namespace) -> "pd.DataFrame":
    """The sheet's named columns. Of the data's options, only the encoding carries over."""
    from dpm_jax.data.files.errors import advising
    from dpm_jax.data.files.keywords import KEYWORDS, as_options
    from dpm_jax.data.files.reading import read_file
    from dpm_jax.data.labels import is_default
    from dpm_jax.messages import note

    given = {name: getattr(options, f"samples_{name}", None) for name in KEYWORDS}
    given |= {"keep": given["keep"] or [], "encoding": given["encoding"] or options.encoding}
    samples = frozenset(() if is_default(table.index) else table.index)
    try:
        reading = as_options(**given | to_read(options), samples=samples, flags="--samples-")
    except ValueError as error:
        raise ValueError(advising(str(error), "--samples-")) from None
    sheet = read_file(options.samples, reading)
    codes = as_options(missing=options.missing, decimal=options.decimal).missing
    for name, values in sheet.items() if given["missing"] is None else ():
        for value in values.dropna().unique().tolist():
            if codes.declare(value):
                note(
                    f"{value!r} is a value of {name!r} in {options.samples}, since --missing is "
                    "for the data alone; if it is missing there too, set --samples-missing"
                )
    return sheet


def _on_shared_labels(
    table: "pd.DataFrame", sheet: "pd.DataFrame", options: argparse.Namespace
) -> "tuple[pd.DataFrame, pd.DataFrame]":
    """The table and the sheet, under labels that they share if they have any."""
    from dpm_jax.data.labels import is_default
    from dpm_jax.data.pairing import on_shared_identifier
    from dpm_jax.messages import show_some

    if is_default(table.index) or not table.index.isin(sheet.index).any():
        table, labels = on_shared_identifier(table, sheet.iloc[:, :0])
        sheet = sheet.set_axis(labels.index)
    labelled = not (is_default(table.index) or is_default(sheet.index))
    if labelled and len(sheet.columns) and not table.index.isin(sheet.index).any():
        raise ValueError(
            f"the data and {options.samples} have no row label in common "
            f"({show_some(list(table.index[:2]))} against {show_some(list(sheet.index[:2]))}); "
            "name the columns of labels in --row-labels and --samples-row-labels"
        )
    return table, sheet
