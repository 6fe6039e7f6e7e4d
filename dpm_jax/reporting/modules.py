"""A report's modules: those that it is given, or else those that the results allow."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from dpm_jax.changes.returned import conditions_of
from dpm_jax.reporting.packing import Packed, packed
from dpm_jax.screening.modules.find import modules
from dpm_jax.screening.modules.links import why_unfit
from dpm_jax.screening.modules.result import check_modules
from dpm_jax.screening.returned import positions


def modules_of(results: pd.DataFrame, given: Any, across: bool) -> pd.DataFrame | None:
    """A table of each variable's ``module`` and ``hub``, or None if the results can have none."""
    if given is None:
        return None if across or why_unfit(results) else modules(results).table
    check_modules(given)
    if across or conditions_of(results):
        raise ValueError("modules are for a screen of one table; leave them out")
    return given.table


def packed_modules(table: pd.DataFrame | None, names: Sequence[Any], start: int) -> Packed | None:
    """The members of each module in turn, hubs first. They are among ``names[start:]``."""
    if table is None:
        return None
    members = table[table["module"] > 0].sort_values(["module", "hub"], ascending=[True, False])
    try:
        places = start + positions(members.index.to_series(), names[start:], "the table")
    except ValueError:
        raise ValueError(
            "modules has variables that the screen lacks; pass the modules of these results"
        ) from None
    return {
        "count": members["module"].nunique(),
        "variables": packed(places),
        "module": packed(members["module"].to_numpy(np.int64)),
        "hub": packed(members["hub"].to_numpy(float)),
    }
