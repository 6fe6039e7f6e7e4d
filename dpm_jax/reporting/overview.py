"""What a report says of the screen as a whole."""

from typing import Any

import pandas as pd

from dpm_jax.inference.screening.results import pvalue_histogram
from dpm_jax.inference.screening.returned import is_significant

_MOST_NOTES, _LONGEST_TEXT = 60, 1_000


def overview(results: pd.DataFrame, cautions: list[str]) -> dict[str, Any]:
    """The counts, settings, notes and histogram: from ``attrs``, or else from the rows."""
    about, tested = results.attrs, int(results["statistic"].notna().sum())
    whole = "pvalue_histogram" in about
    if not whole:
        about = {
            "n_tested": tested,
            "n_skipped": len(results) - tested,
            "n_significant": int(is_significant(results).sum()),
            "pvalue_histogram": pvalue_histogram(results["pvalue"].to_numpy(float)),
        }
    notes = [shortened(text, _LONGEST_TEXT) for text in (*cautions, *about.get("notes", ()))]
    if len(notes) > _MOST_NOTES:
        notes[_MOST_NOTES:] = [f"{len(notes) - _MOST_NOTES:,} more notes are not shown"]
    settings = about.get("settings", {})
    return {
        "whole": whole,
        "counts": {name: about[f"n_{name}"] for name in ("tested", "skipped", "significant")},
        "fdr": settings.get("fdr"),
        "histogram": about["pvalue_histogram"],
        "settings": [[name, shortened(value, _LONGEST_TEXT)] for name, value in settings.items()],
        "notes": notes,
    }


def shortened(value: Any, most: int) -> str:
    """``value`` as text of at most so many characters."""
    text = str(value)
    return text if len(text) <= most else f"{text[: most - 1]}\N{HORIZONTAL ELLIPSIS}"
