"""What a report adds for a comparison: its conditions."""

from typing import Any

import pandas as pd

from dpm_jax.changes.returned import conditions_of
from dpm_jax.columns.design import Design


def conditions(results: pd.DataFrame, design: Design) -> dict[str, Any]:
    """Each condition's number of rows, or nothing for a screen."""
    if not design.parts:
        if conditions_of(results):
            raise ValueError(
                "these results of compare no longer carry their rows' conditions; pass its by"
            )
        return {}
    if conditions_of(results) != [str(one.label) for one in design.parts]:
        raise ValueError("results lacks change or a condition's strength; pass all its columns")
    return {str(one.label): len(one.observations) for one in design.parts}
