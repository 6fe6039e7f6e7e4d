"""The words and tables that the commands print."""

import numpy as np
import pandas as pd

from dpm_jax.columns.ranks import MIN_ROWS
from dpm_jax.data.labels import did_you_mean
from dpm_jax.messages import count
from dpm_jax.screening.results import Results

EXAMPLE_GENES = (
    "note: the paper's 94 yeast genes are not available, so these are E. coli genes. "
    "The rows include replicates, so this illustrates the tool and is no biological finding."
)


def screen_summary(results: Results) -> str:
    """Pairs tested, found, and skipped with the reason."""
    counts = results.status_counts()
    tested, found, skipped = (results.attrs[f"n_{n}"] for n in ("tested", "significant", "skipped"))
    lines = [
        f"{tested:,} pairs tested, {found:,} found dependent at a false discovery rate of "
        f"{results.correction.fdr:g} ({results.correction.name}), {skipped:,} skipped",
        f"  by method {results.about['settings']['method']}",
    ]
    if results.tally:
        lines.append(
            f"  {results.pairs.size:,} returned as a variable's strongest, "
            f"{results.significant.sum():,} of them found"
        )
    if "direct" in results.columns:
        lines.append(f"  {np.count_nonzero(results.columns['direct']):,} of those found are direct")
    meanings = {
        "constant": "skipped as constant: a variable does not vary on the rows they share",
        "too_few": f"skipped as too_few: they share fewer than {MIN_ROWS} rows",
        "rough": "rough: do not quote the size of the Bayes factor",
        "unmixed": "unmixed: the direction of the Bayes factor is in doubt",
    }
    if "sets" in results.about["settings"]:
        meanings["too_few"] += ", or a set has no member of its own"
    if {"given", "replicates", "series", "n_factors"} & results.about["settings"].keys():
        meanings["constant"] += ", or the covariates determine it"
        meanings["too_few"] += ", or too few for the covariates"
    lines += [f"  {counts[s]:,} {why}" for s, why in meanings.items() if counts[s]]
    treatments = results.about.get("treatments", {})
    lines += [f"  {count(number, 'column')} adjusted: {how}" for how, number in treatments.items()]
    return "\n".join(lines)


def power(table: pd.DataFrame) -> str:
    """The power table as the paper lays it out."""
    stars = table["differs"].map({True: "*", False: " "})
    cells = table["power"].map("{:.2f}".format) + stars + table["se"].map("({:.2f})".format)
    wide = table.assign(cell=cells).pivot(index=["scenario", "n"], columns="method", values="cell")
    wide = wide.loc[table["scenario"].unique(), table["method"].unique()]
    return (
        f"{wide.rename_axis(columns=None).to_string()}\n\n"
        "Power at a 5% level, with standard errors. A star marks a significant difference from\n"
        "rjmcmc (McNemar's test). 'paper' is rjmcmc with the paper's prior."
    )


def unknown_column(name: str, known: list[str]) -> str:
    """The error for a column that the table lacks."""
    hint = did_you_mean(name, known) or f"it starts with {', '.join(map(repr, known[:4]))}"
    return f"the table has no numeric column {name!r}; {hint}"
