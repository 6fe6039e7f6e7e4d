"""The facts about a screen as a whole, which the page's templates put into words."""

from typing import Any

import numpy as np
import pandas as pd

from dpm_jax.changes.returned import conditions_of
from dpm_jax.columns.design import Design
from dpm_jax.messages import count
from dpm_jax.reporting.names import shortened
from dpm_jax.screening.results import pvalue_histogram
from dpm_jax.screening.returned import is_significant
from dpm_jax.screening.screened import Screened

_LONGEST_TEXT = 2_000
#: The characters that the notes may have between them.
_FOR_NOTES = 200_000
#: The keywords that adjust, and what to call their values if those have no name.
_ADJUSTING = {"given": "covariates", "series": "the series", "units": "the units"}


def overview(
    results: pd.DataFrame, screened: Screened, used: dict[str, Any], name: str | None
) -> dict[str, Any]:
    """What the page says even without its script, as the templates' variables.

    The counts and the histogram come from the results' ``attrs``, or else from their rows.

    Args:
        results: the screen's table.
        screened: the tables that it tested.
        used: the screen's settings, or those that ``report`` was told of.
        name: what to call the first table, in place of its file's name.
    """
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
    sizes = screened.sizes() | results.attrs.get("data", {})
    first, *second = sizes["n_variables"]
    files = [then or now for then, now in zip(sizes["files"], screened.files, strict=False)]
    files[0] = name or files[0]
    return {
        "name": shortened(" and ".join(filter(None, files)), 200),
        "files": [shortened(file) for file in files],
        "sizes": sizes,
        "possible": first * second[0] if second else first * (first - 1) // 2,
        "conditions": _rows_by_condition(results, screened.design),
        "units": results.attrs.get("units"),
        "used": {key: shortened(value) for key, value in used.items() if value},
        "has_settings": "settings" in results.attrs,
        "whole": whole,
        "counts": {kind: about[f"n_{kind}"] for kind in ("tested", "skipped", "significant")},
        "fdr": settings.get("fdr"),
        "top": settings.get("top"),
        "histogram": about["pvalue_histogram"],
        "settings": [[key, shortened(value, _LONGEST_TEXT)] for key, value in settings.items()],
    }


def listed_notes(notes: list[str]) -> list[str]:
    """The notes without repeats: all of them, unless there are hundreds."""
    texts = [shortened(text, _LONGEST_TEXT) for text in dict.fromkeys(map(str, notes))]
    fit = int((np.cumsum([len(text) for text in texts]) <= _FOR_NOTES).sum())
    rest = f"{count(len(texts) - fit, 'more warning')} did not fit; they are in the results' attrs"
    return texts if fit == len(texts) else [*texts[:fit], rest]


def adjusted_for(used: dict[str, Any]) -> str:
    """Whatever was removed from each variable, as a phrase. It is empty if nothing was."""
    removed = [called(used[key], unnamed) for key, unnamed in _ADJUSTING.items() if used.get(key)]
    if factors := int(used.get("n_factors") or 0):
        removed.append(count(factors, "hidden factor"))
    return " and ".join(map(shortened, removed))


def called(setting: Any, unnamed: str) -> str:
    """The name of the values that a setting holds, or ``unnamed`` if they have none."""
    return unnamed if setting == "unnamed values" else str(setting)


def _rows_by_condition(results: pd.DataFrame, design: Design) -> dict[str, int]:
    """The number of rows in each condition of a comparison. A screen has no conditions."""
    rows = {str(part.label): len(part.observations) for part in design.parts}
    if conditions_of(results) == list(rows):
        return rows
    if rows:
        raise ValueError("results lacks change or a condition's strength; pass all its columns")
    raise ValueError("these results of compare no longer carry their rows' conditions; pass its by")
