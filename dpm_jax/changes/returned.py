"""What the plots and the report read off a comparison's table."""

import numpy as np
import pandas as pd

from dpm_jax.screening.returned import is_significant

#: A summary names so many variables.
_MOST_CHANGED = 10


def conditions_of(results: pd.DataFrame) -> list[str]:
    """The names of the conditions, or none if these are a screen's results."""
    names = [str(name) for name in results] if "change" in results else []
    return [name.removeprefix("strength_") for name in names if name.startswith("strength_")]


def most_changed(results: pd.DataFrame) -> dict[str, int]:
    """The variables with the most changed links, and how many each has. Evidence breaks ties."""
    changed = results[is_significant(results)]
    names = np.concatenate([changed[side].astype(str) for side in ("x", "y")])
    each = pd.Series(np.tile(changed["statistic"].to_numpy(float), 2)).groupby(names)
    ranked = each.agg(["size", "sum"]).sort_values(["size", "sum"], ascending=False)
    return ranked["size"].head(_MOST_CHANGED).to_dict()
