"""The facts about a screen as a whole, which the page's templates put into words."""

import re
from typing import Any

import numpy as np
import pandas as pd

from dpm_jax.messages import count
from dpm_jax.plots.tested import Tested
from dpm_jax.reporting.packing import shortened
from dpm_jax.screening.results import pvalue_histogram
from dpm_jax.screening.returned import is_significant

_LONGEST_TEXT = 2_000
#: The characters that the notes may have between them.
_FOR_NOTES = 200_000
#: A note's advice to whoever ran the screen starts with the first clause that names an option.
_ADVICE = re.compile(r"[;.] (?=[^;.']*(--[a-z]|\w=|\b[Pp]ass |is given))")


def overview(results: pd.DataFrame, tested: Tested, name: str | None) -> dict[str, Any]:
    """What the page says even without its script, as the templates' variables.

    The counts and the histogram come from the results' ``attrs``, or else from their rows.

    Args:
        results: the screen's table.
        tested: the tables that it tested.
        name: what to call the first table, in place of its file's name.
    """
    about, screened = results.attrs, tested.screened
    histogram = about.get("pvalue_histogram") or pvalue_histogram(results["pvalue"].to_numpy(float))
    n_tested, n_significant = int(results["statistic"].count()), int(is_significant(results).sum())
    of_rows = {"tested": n_tested, "skipped": len(results) - n_tested, "significant": n_significant}
    settings = about.get("settings", {})
    sizes = screened.sizes() | about.get("data", {})
    first, *second = sizes["n_variables"]
    files = [then or now for then, now in zip(sizes["files"], screened.files, strict=False)]
    files[0] = name or files[0]
    return {
        "name": shortened(" and ".join(filter(None, files)), 200),
        "files": [shortened(file) for file in files],
        "sizes": sizes,
        "possible": first * second[0] if second else first * (first - 1) // 2,
        "conditions": {str(part.label): len(part.observations) for part in screened.design.parts},
        "units": about.get("units"),
        "used": {key: shortened(value) for key, value in tested.used.items() if value},
        "has_settings": "settings" in about,
        "whole": "pvalue_histogram" in about,
        "counts": {kind: about.get(f"n_{kind}", n) for kind, n in of_rows.items()},
        "fdr": settings.get("fdr"),
        "top": settings.get("top"),
        "histogram": histogram,
        "settings": [[key, shortened(value, _LONGEST_TEXT)] for key, value in settings.items()],
    }


def listed_notes(notes: list[str]) -> dict[str, str]:
    """Each note, with its words for a reader who ran nothing. Hundreds may not all fit."""
    texts = [shortened(text, _LONGEST_TEXT) for text in dict.fromkeys(map(str, notes))]
    fit = int((np.cumsum([len(text) for text in texts]) <= _FOR_NOTES).sum())
    rest = f"{count(len(texts) - fit, 'more note')} did not fit; they are in the results' attrs"
    return {text: _ADVICE.split(text)[0] for text in texts[:fit] + [rest] * (fit < len(texts))}
