"""The words and tables that the commands print."""

import difflib

import pandas as pd

from dpm_jax.calibration.ranks import MIN_ROWS
from dpm_jax.inference.screening.results import Results

_CAVEAT = "The rows include replicates, so this illustrates the tool and is no biological finding."
EXAMPLE_GENES = (
    f"note: the paper's 94 yeast genes are not available, so these are E. coli genes. {_CAVEAT}"
)


def demo_opening(table: pd.DataFrame) -> str:
    """What the demo is about to do."""
    n, genes = table.shape
    return (
        f"Testing all {genes * (genes - 1) // 2} pairs of {genes} E. coli genes in {n} samples "
        f"(PRECISE, Sastry et al. 2019).\n{_CAVEAT}\n"
    )


def demo(results: pd.DataFrame, table: pd.DataFrame) -> str:
    """The strongest pairs, and the strongest of those that correlation would miss."""
    spearman = table.corr("spearman").stack()
    results = results.assign(
        spearman=spearman[pd.MultiIndex.from_frame(results[["x", "y"]])].to_numpy()
    )
    found = results[results["significant"]]
    hidden = found[found["spearman"].abs() < 1.96 / len(table) ** 0.5]

    def top(pairs: pd.DataFrame, count: int) -> str:
        shown = pairs.nlargest(count, "log_bayes_factor")
        shown = shown[["x", "y", "log_bayes_factor", "qvalue", "spearman", "status"]]
        formats = {"log_bayes_factor": "{:.1f}", "qvalue": "{:.1e}", "spearman": "{:.2f}"}
        return shown.to_string(index=False, formatters={k: v.format for k, v in formats.items()})

    parts = [f"The strongest pairs:\n{top(results, 10)}"]
    if len(hidden):
        parts.append(
            f"Dependent, though their rank correlation is not significant:\n{top(hidden, 5)}"
        )
    parts.append(
        f"{len(found)} of {len(results)} pairs are dependent at a false discovery rate of 0.05."
    )
    return "\n\n".join(parts)


def screen_summary(results: Results, correction: str) -> str:
    """Pairs tested, found, and skipped with the reason."""
    counts = results.status_counts()
    skipped = counts["constant"] + counts["too_few"]
    screened, found = results.pairs.size, int((results.qvalues <= results.fdr).sum())
    returned = []
    if results.tally:
        returned = [f"  {screened:,} returned as a variable's strongest, {found:,} of them found"]
        statuses, pvalues = results.tally
        screened = int(statuses.sum())
        found = int(pvalues.counts[pvalues.qvalues(correction, pvalues.edges) <= results.fdr].sum())
    lines = [
        f"{screened - skipped:,} pairs tested, {found:,} found dependent at a false "
        f"discovery rate of {results.fdr:g} ({correction}), {skipped:,} skipped",
        *returned,
    ]
    meanings = {
        "constant": "skipped as constant: a variable does not vary on the rows they share",
        "too_few": f"skipped as too_few: they share fewer than {MIN_ROWS} rows",
        "rough": "rough: do not quote the size of the Bayes factor",
        "unmixed": "unmixed: the direction of the Bayes factor is in doubt",
    }
    return "\n".join(lines + [f"  {counts[s]:,} {why}" for s, why in meanings.items() if counts[s]])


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
    close = difflib.get_close_matches(name, known, 3)
    hint = (
        f"did you mean {' or '.join(map(repr, close))}?"
        if close
        else f"it starts with {', '.join(map(repr, known[:4]))}"
    )
    return f"the table has no numeric column {name!r}; {hint}"
