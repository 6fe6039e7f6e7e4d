"""What a report says of the screen as a whole, in plain sentences."""

from typing import Any

import numpy as np
import pandas as pd

from dpm_jax.changes.returned import conditions_of
from dpm_jax.messages import count
from dpm_jax.reporting.names import shortened
from dpm_jax.screening.results import pvalue_histogram
from dpm_jax.screening.returned import is_significant

_LONGEST_TEXT, _LONGEST_NAME = 2_000, 300
#: The characters that the notes may have between them.
_FOR_NOTES = 200_000
#: The keywords that adjust, and what to call their values if those have no name.
_ADJUSTING = {"given": "covariates", "series": "the series", "units": "the units"}
_MEANINGS = {
    "method": "the test",
    "given": "adjusted for",
    "replicates": "labels of samples that count as one",
    "n_factors": "hidden factors removed",
    "time": "what orders the samples",
    "series": "labels of separate time series",
    "max_lag": "the most time steps between x and y",
    "by": "labels of the conditions",
    "units": "labels of donors or subjects",
    "counts": "whether raw counts are compared at equal depth",
    "sets": "the groups of variables",
    "categories": "columns tested as classes",
    "n_permutations": "the least number of shuffles behind a p-value",
    "fdr": "the false discovery rate",
    "correction": "how p becomes q: bh is Benjamini-Hochberg, by is Benjamini-Yekutieli",
    "dependent_share": "the share of pairs assumed dependent",
    "top": "the pairs kept for each variable",
    "layer": "the part of the data that was read",
    "seed": "fixes any random numbers",
    "prior": "the model's assumptions",
    "n_chains": "independent runs of the sampler",
    "n_sweeps": "steps in each run",
    "n_particles": "draws in each run",
    "hand_over": "whether a second sampler takes the hard pairs",
}


def overview(results: pd.DataFrame) -> dict[str, Any]:
    """The counts, settings and histogram: from ``attrs``, or else from the rows."""
    about, tested = results.attrs, int(results["statistic"].notna().sum())
    whole = "pvalue_histogram" in about
    if not whole:
        about = {
            "n_tested": tested,
            "n_skipped": len(results) - tested,
            "n_significant": int(is_significant(results).sum()),
            "pvalue_histogram": pvalue_histogram(results["pvalue"].to_numpy(float)),
        }
    settings = about.get("settings", {})
    return {
        "whole": whole,
        "counts": {name: about[f"n_{name}"] for name in ("tested", "skipped", "significant")},
        "fdr": settings.get("fdr"),
        "top": settings.get("top"),
        "histogram": about["pvalue_histogram"],
        "settings": [[name, shortened(value, _LONGEST_TEXT)] for name, value in settings.items()],
        "meanings": _MEANINGS,
    }


def listed_notes(notes: list[str]) -> list[str]:
    """Each one once, and all of them unless there are hundreds."""
    texts = [shortened(text, _LONGEST_TEXT) for text in dict.fromkeys(map(str, notes))]
    fit = int((np.cumsum([len(text) for text in texts]) <= _FOR_NOTES).sum())
    rest = f"{count(len(texts) - fit, 'more warning')} did not fit; they are in the results' attrs"
    return texts if fit == len(texts) else [*texts[:fit], rest]


def what_was_tested(
    results: pd.DataFrame, data: dict[str, Any], used: dict[str, Any], conditions: dict[str, int]
) -> list[str]:
    """Sentences on the ``data``, which is as in ``attrs``, and on the settings ``used``."""
    used = {name: shortened(value, _LONGEST_NAME) for name, value in used.items() if value}
    found = [_data(data, used), _pairs(results, data, used)]
    if "replicates" in used:
        found.append(
            f"Samples with the same {_called(used['replicates'], 'label')} are replicates and "
            f"were averaged, which leaves {count(data['n_observations'], 'observation')}."
        )
    if conditions:
        found += _conditions(conditions, used, results.attrs.get("units"))
    found += _time(used) + _adjustment(data, used)
    if "settings" not in results.attrs:
        found.append(
            "These results no longer carry their settings or warnings, so the page knows only "
            "what it was told of replicates and covariates."
        )
    elif not used.keys() & {"replicates", "time", "units"}:
        found.append("No samples were merged: each counts as independent of the others.")
    return found


def adjusted_for(used: dict[str, Any]) -> str:
    """Whatever was removed from each variable, as a phrase. It is empty if nothing was."""
    each = [_called(used.get(name), other) for name, other in _ADJUSTING.items() if used.get(name)]
    if factors := int(used.get("n_factors") or 0):
        each.append(count(factors, "hidden factor"))
    return " and ".join(shortened(one, _LONGEST_NAME) for one in each)


def _called(name: Any, otherwise: str) -> str:
    return otherwise if name == "unnamed values" else str(name)


def _data(data: dict[str, Any], used: dict[str, str]) -> str:
    tables = [
        f"{shortened(name, _LONGEST_NAME) or 'a table'} ({count(size, 'variable')})"
        for name, size in zip(data["files"], data["n_variables"], strict=True)
    ]
    layer = f", in the layer {used['layer']}" if "layer" in used else ""
    return f"The data are {' and '.join(tables)}{layer}, with {count(data['n_rows'], 'sample')}."


def _pairs(results: pd.DataFrame, data: dict[str, Any], used: dict[str, str]) -> str:
    first, *second = data["n_variables"]
    possible = first * second[0] if second else first * (first - 1) // 2
    about = results.attrs
    screened = about.get("n_tested", len(results)) + about.get("n_skipped", 0)
    if "x_size" in results:
        whom = "against the second table's variables" if second else "against each other"
        source = f" ({used['sets']})" if "sets" in used else ""
        which = f"Sets of variables{source} were tested {whom}"
    elif screened < possible and "n_tested" not in about:
        which = f"These results hold {screened:,} of the {possible:,} possible pairs, tested"
    elif screened < possible:
        which = f"{screened:,} of the {possible:,} possible pairs were tested"
    elif second:
        which = "Each variable of the first table was tested against each of the second"
    else:
        which = "Every pair of variables was tested"
    what = "a change in their link" if conditions_of(results) else "a link"
    method = f", by the method \u201c{used['method']}\u201d" if "method" in used else ""
    classes = " Columns of labels were tested as classes." if "categories" in used else ""
    return f"{which} for {what}{method}.{classes}"


def _conditions(conditions: dict[str, int], used: dict[str, str], units: str | None) -> list[str]:
    each = (f"{shortened(name, _LONGEST_NAME)} (n = {n:,})" for name, n in conditions.items())
    evidence = (
        f"The evidence is the units ({_called(used['units'], 'unnamed')})"
        + (f", which are {units}." if units else ".")
        if "units" in used
        else "The evidence is the rows. If they come from a few donors, a difference between "
        "those counts as a change."
    )
    return [f"The conditions are {', '.join(each)}.", evidence]


def _time(used: dict[str, str]) -> list[str]:
    if "time" not in used:
        return []
    series = f", one for each {_called(used['series'], 'label')}" if "series" in used else ""
    found = [
        f"The samples are {'time series' if series else 'a time series'}{series}, in the order of "
        f"{_called(used['time'], 'their times')}. The test allows for neighbours being alike."
    ]
    if "max_lag" in used:
        steps = count(int(used["max_lag"]), "step")
        found.append(f"Each pair was also tried up to {steps} apart, in both directions.")
    return found


def _adjustment(data: dict[str, Any], used: dict[str, str]) -> list[str]:
    if not (what := adjusted_for(used)):
        return ["Nothing was adjusted for."] if "fdr" in used else []
    found = [f"Each variable was adjusted for {what}, so a link is one that remains after that."]
    if data["n_strata"] > 1:
        found.append(f"Samples are compared only within each of {data['n_strata']:,} groups.")
    if "n_factors" in used:
        found.append("Hidden factors are the broadest patterns that the variables share.")
    return found
