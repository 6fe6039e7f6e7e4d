"""What a report adds for a comparison: the conditions, side by side."""

from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Int

from dpm_jax.designs.base import Design
from dpm_jax.designs.conditions import Conditions
from dpm_jax.inference.comparing.returned import conditions_of, most_changed
from dpm_jax.reporting.overview import shortened

_LONGEST_NAME = 60


def about(results: pd.DataFrame, design: Design) -> dict[str, Any]:
    """The conditions and the most changed variables, or nothing for a screen."""
    if not isinstance(design, Conditions):
        if conditions_of(results):
            raise ValueError(
                "these results of compare no longer carry their rows' conditions; pass its by"
            )
        return {}
    if conditions_of(results) != [str(one.label) for one in design.conditions]:
        raise ValueError("results lacks change or a condition's strength; pass all its columns")
    return {
        "conditions": [shortened(one.label, _LONGEST_NAME) for one in design.conditions],
        "sizes": [len(one.observations) for one in design.conditions],
        "units": results.attrs.get("units"),
        "mostChanged": [[shortened(x, _LONGEST_NAME), n] for x, n in most_changed(results).items()],
        "adjusted": any(one.within_units.adjustment for one in design.conditions),
    }


def some_rows(design: Conditions, most: int) -> Int[np.ndarray, " rows"]:
    """Rows from each condition in turn, so that a small one is drawn whole."""
    rng, turns = np.random.default_rng(0), np.empty(design.n_rows, int)
    for one in design.conditions:
        turns[one.observations] = rng.permutation(len(one.observations))
    return np.sort(np.argsort(turns, kind="stable")[:most])


def side_by_side(records: list[dict[str, Any]], shown: pd.DataFrame) -> list[dict[str, Any]]:
    """The pairs' records with their change, and a list of each effect size."""

    def lists(kind: str) -> list[Any]:
        values = shown[[f"{kind}_{name}" for name in conditions_of(shown)]].astype(float).round(2)
        return values.astype(object).where(values.notna(), None).to_numpy().tolist()

    words = (
        shortened(one, _LONGEST_NAME) if isinstance(one, str) else "" for one in shown["change"]
    )
    own = zip(records, words, lists("strength"), lists("spearman"), strict=True)
    return [record | {"change": word, "strength": a, "spearman": b} for record, word, a, b in own]
