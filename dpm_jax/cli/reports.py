"""The words and tables that the commands print."""

import pandas as pd

from dpm_jax.columns.ranks import MIN_ROWS
from dpm_jax.data.labels import did_you_mean
from dpm_jax.messages import count
from dpm_jax.screening.results import Results, correlation_misses

EXAMPLE_GENES = (
    "note: the paper's 94 yeast genes are not available, so these are E. coli genes. "
    "The rows include replicates, so this illustrates the tool and is no biological finding."
)


def demo_opening(table: pd.DataFrame, samples: pd.DataFrame) -> str:
    """What the demo is about to do."""
    (n, genes), own = table.shape, samples.nunique()
    return (
        f"Testing all {genes * (genes - 1) // 2} pairs of {genes} E. coli genes in {n} samples "
        f"(PRECISE, Sastry et al. 2019).\nReplicates count as one, which leaves "
        f"{own['condition']} conditions, compared within each of {own['project']} projects.\n"
    )


def demo(results: pd.DataFrame) -> str:
    """The strongest pairs, and the strongest that correlation would miss."""
    found = results[results["significant"]]
    hidden = found[correlation_misses(found)]

    def top(pairs: pd.DataFrame, count: int) -> str:
        formats = {"log_bayes_factor": ".1f", "qvalue": ".1e", "strength": ".2f", "spearman": ".2f"}
        shown = pairs.nlargest(count, "log_bayes_factor")[["x", "y", *formats, "shape", "status"]]
        formatters = {name: f"{{:{form}}}".format for name, form in formats.items()}
        return shown.to_string(index=False, formatters=formatters)

    parts = [f"The strongest pairs:\n{top(results, 10)}"]
    if len(hidden):
        parts.append(
            f"Dependent, though their rank correlation is not significant:\n{top(hidden, 5)}"
        )
    parts.append(
        f"{len(found)} of {len(results)} pairs are dependent at a false discovery rate of 0.05."
    )
    return "\n\n".join(parts)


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
