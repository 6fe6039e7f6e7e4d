"""The options for covariates and replicates, and finding the columns that they name."""

import argparse
import warnings
from typing import TYPE_CHECKING, Any

from dpm_jax.cli.tables import ANY_SINGLE, named_columns, read, read_worded, to_read

if TYPE_CHECKING:
    import pandas as pd

#: The options that name one column each, in a test or a screen.
SINGLE = ("replicates", "time", "series", "units")
#: What an AnnData's ``obs`` may call the donors, if a sheet calls them something else.
_DONORS = [name + end for name in ("donor", "patient", "subject", "sample") for end in ("", "_id")]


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
        help="do not allow for filled-in values, normalised zeros or copied rows",
    )
    if not time:
        return
    alike = parser.add_argument_group("rows that are alike").add_argument
    alike("--units", metavar="NAME", help="a column of subjects or donors, whose rows are alike")
    alike(
        "--part",
        choices=("both", "within", "between"),
        default="both",
        help="test the link within the units, between them, or both (default)",
    )
    alike(
        "--coordinates",
        action="append",
        default=[],
        metavar="X,Y",
        help="one to three columns of places; an h5ad's obsm KEY is KEY_1,KEY_2",
    )
    alike("--time", metavar="NAME", help="a column of numbers or dates that orders the rows")
    alike("--series", metavar="NAME", help="a column that labels separate series or maps")
    alike(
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


def find(
    options: argparse.Namespace, tables: "list[pd.DataFrame]"
) -> "tuple[list[pd.DataFrame], dict[str, Any]]":
    """The tables, and ``given`` and the like: names of their columns, or the sheet's."""
    from dpm_jax.data.files.keywords import matching  # slow, and --help has no need of them
    from dpm_jax.data.labels import find_name

    items = (options.given or []) + (options.strata or [])
    axes, outcomes = getattr(options, "coordinates", []), getattr(options, "events", [])
    files = [options.file, getattr(options, "other", None)][: len(tables)]
    sources, sheet = list(tables), None
    if options.samples is not None:
        if not (items or axes or outcomes or named_columns(options)):
            raise ValueError(
                "--samples needs --given, --strata, --replicates or the like to name a column"
            )
        sources.append(_read_sheet(tables[0], options))
        first, sheet = _on_shared_labels(tables[0], sources[-1], options)
        tables = [first, *tables[1:]]
    elif given := [name for name, value in vars(options).items() if _is_for_sheet(name, value)]:
        raise ValueError(f"--{given[0].replace('_', '-')} needs a sample sheet, in --samples")
    in_data = {name for table in sources[: len(files)] for name in table.columns}
    known = [name for table in sources for name in table.columns]
    taken = set()

    def column(name: str) -> Any:
        if (spelled := find_name(name, known)) is None:
            raise _no_column(name, sources, [*files, options.samples], options)
        taken.add(spelled)
        return spelled if spelled in in_data or sheet is None else sheet[spelled]

    covariates = [column(name) for name in matching(items, known, glob=False)]
    single = {keyword: column(name) for keyword, name in named_columns(options).items()}
    if axes:
        single["coordinates"] = [column(name) for name in matching(axes, known, glob=False)]
    for time, event in outcomes:
        times = column(time)
        taken.discard(name := getattr(times, "name", times))
        single.setdefault("events", {})[name] = column(event)
        if not isinstance(times, str):  # the sheet's times are tested, as a second table
            tables = [tables[0], tables[1].join(times) if tables[1:] else times.to_frame()]
    for file, table in zip(files, tables, strict=False):
        if taken and taken.issuperset(table.columns):
            raise ValueError(
                f"{file} holds only covariates, so it has nothing to test; "
                "as a sample sheet, pass it in --samples"
            )
    unnamed = {keyword: None for keyword in ANY_SINGLE if hasattr(options, keyword)}
    return tables, {"given": covariates or None} | unnamed | single


def _is_for_sheet(name: str, value: Any) -> bool:
    return name.startswith("samples_") and value is not None


def _no_column(
    name: str, sources: "list[pd.DataFrame]", files: list[str | None], options: argparse.Namespace
) -> ValueError:
    from dpm_jax.data.files.reading import UNREAD
    from dpm_jax.data.labels import did_you_mean
    from dpm_jax.data.times import holds_dates

    every = [x for table in sources for x in (*table, *table.attrs.get(UNREAD, "").splitlines())]
    advice = did_you_mean(name, [x for x in every if x != name]) or (
        "if the sheet is misread, set --samples-header-row, --samples-sheet or the like"
        if options.samples
        else "if a sample sheet has it, pass that in --samples"
    )
    labels = sources[0].index
    if name == getattr(options, "time", None) and holds_dates(labels.to_series(), labels.name):
        column = labels.name or "column 1"
        advice = f"its dates are in {column!r}, so pass --time {column!r}"
    where = " or ".join(dict.fromkeys(filter(None, files)))
    return ValueError(f"there is no column {name!r} in {where}; {advice}")


def _read_sheet(table: "pd.DataFrame", options: argparse.Namespace) -> "pd.DataFrame":
    """The sheet's named columns. Of the data's options, only two carry over."""
    from dpm_jax.data.files.keywords import KEYWORDS, Options
    from dpm_jax.data.labels import is_default
    from dpm_jax.messages import note

    given = {name: getattr(options, f"samples_{name}", None) for name in KEYWORDS}
    given |= {name: given[name] or getattr(options, name) for name in ("encoding", "date_format")}
    given |= {"keep": [], "samples": frozenset(() if is_default(table.index) else table.index)}
    sheet = read_worded(options.samples, given | to_read(options), {" (--": " (--samples-"})
    codes = Options(missing=options.missing, decimal=options.decimal)
    for name, values in sheet.items() if given["missing"] is None else ():
        for value in values.dropna().unique().tolist():
            if codes.missing and codes.parse(value, ".") is None:
                note(
                    f"{value!r} is a value of {name!r} in {options.samples}, since --missing is "
                    "for the data alone; if it is missing there too, set --samples-missing"
                )
    return sheet


def _on_shared_labels(
    table: "pd.DataFrame", sheet: "pd.DataFrame", options: argparse.Namespace
) -> "tuple[pd.DataFrame, pd.DataFrame]":
    """The table and the sheet, under labels that they share if they have any."""
    from dpm_jax.data.files.keywords import matching
    from dpm_jax.data.labels import find_name, is_default
    from dpm_jax.data.pairing import on_shared_identifier
    from dpm_jax.messages import show_some

    apart = is_default(table.index) or not table.index.isin(sheet.index).any()
    may_join = not is_default(sheet.index) and (apart or sheet.index.name in table)
    if may_join and (joined := _joined(table, sheet, options)) is not None:
        kept = to_read(options)
        named = matching(kept["given"] + kept["strata"], table.columns, glob=False)
        is_named = find_name(sheet.index.name or "", named)
        return table.drop(columns=[] if is_named else [sheet.index.name], errors="ignore"), joined
    if apart:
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


def _joined(
    table: "pd.DataFrame", sheet: "pd.DataFrame", options: argparse.Namespace
) -> "pd.DataFrame | None":
    """A sheet with one row a donor on the data's rows, if a column of the data names the donors."""
    from dpm_jax.data.files.cells import as_texts
    from dpm_jax.data.labels import find_name, for_samples
    from dpm_jax.messages import note

    title, columns = sheet.index.name, table
    if title not in table:
        with warnings.catch_warnings(action="ignore"):  # its notes have been given
            turned = getattr(options, "transpose_first", None) or options.transpose
            strata = [*to_read(options)["strata"], title or "donor", *_DONORS]
            columns = read(
                options.file,
                options,
                transpose=turned,
                strata=strata,
                categories=True,
                has_sheet=False,
            )
    names = [name for name, dtype in columns.dtypes.items() if dtype == "category" or name == title]
    labels = {name: as_texts(columns[name]) for name in names}
    shares = {
        name: cells.isin(sheet.index).mean()
        for name, cells in labels.items()
        if not cells.is_unique
    }
    name = find_name(title or "", shares) or max(shares, key=shares.__getitem__, default=None)
    if name is None or not shares[name] or len(columns) != len(table):
        return None
    donors = labels[name]
    rows = {
        key: for_samples(cells, donors.unique(), options.samples) for key, cells in sheet.items()
    }
    note(f"joined {options.samples} to the rows by their {name!r}")
    return type(sheet)(rows).reindex(donors).set_axis(table.index)
