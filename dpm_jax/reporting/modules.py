"""A report's modules: those that it is given, or else those that the results allow."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from dpm_jax.inference.screening.returned import positions
from dpm_jax.reporting.packing import Packed, packed


def modules_of(results: pd.DataFrame, given: Any, across: bool) -> pd.DataFrame | None:
    """A table of each variable's ``module`` and ``hub``, or None if the results can have none."""
    if given is None:
        return None  # FIND
    table = getattr(given, "table", None)
    if not isinstance(table, pd.DataFrame) or not {"module", "hub"} <= set(table):
        raise TypeError(f"modules must be what dpm.modules returned, not {type(given).__name__}")
    if across or "x_size" in results:
        raise ValueError("modules are for a screen of the columns of one table; leave them out")
    return table


def packed_modules(table: pd.DataFrame | None, names: Sequence[Any]) -> Packed | None:
    """The members of each module in turn, its hubs first."""
    if table is None:
        return None
    members = table[table["module"] > 0].sort_values(["module", "hub"], ascending=[True, False])
    try:
        places = positions(members.index.to_series(), names, "the table")
    except ValueError:
        raise ValueError(
            "modules has variables that the table lacks; pass the modules of these results"
        ) from None
    return {
        "variables": packed(places),
        "module": packed(members["module"].to_numpy(np.int64)),
        "hub": packed(members["hub"].to_numpy(float)),
    }
