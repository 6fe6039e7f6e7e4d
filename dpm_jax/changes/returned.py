"""A comparison's table as users hand it back, and the data behind it."""

import numpy as np
import pandas as pd
from jaxtyping import Int

from dpm_jax.changes.conditions import Conditions
from dpm_jax.columns.columns import Columns
from dpm_jax.screening.returned import is_significant

#: A summary names so many variables.
_MOST_CHANGED = 10


def conditions_of(results: pd.DataFrame) -> list[str]:
    """The names of the conditions, or none if these are a screen's results."""
    names = [str(name) for name in results] if "change" in results else []
    return [name.removeprefix("strength_") for name in names if name.startswith("strength_")]


def most_changed(results: pd.DataFrame) -> dict[str, int]:
    """The variables with the most changed links in these rows, and then with the most evidence."""
    found = results[is_significant(results)]
    names = np.concatenate([found[side].astype(str) for side in ("x", "y")])
    each = pd.Series(np.tile(found["statistic"].to_numpy(float), 2)).groupby(names)
    ranked = each.agg(["size", "sum"]).sort_values(["size", "sum"], ascending=False)
    return ranked["size"].head(_MOST_CHANGED).to_dict()


def levels_within(
    columns: Columns,
) -> tuple[Int[np.ndarray, "p n"], list[Int[np.ndarray, " _"]]]:
    """Each column's levels as they were tested, and the parts of the rows that each rank alone."""
    if not isinstance(columns.design, Conditions):
        return columns.ranked.levels, [np.arange(columns.n_rows)]
    levels, conditions = (
        np.empty((columns.count, columns.n_rows), np.int32),
        columns.design.conditions,
    )
    for one in conditions:
        levels[:, one.observations] = one.columns(columns).under(keep_ties=True).ranked.levels
    return levels, [one.observations for one in conditions]
