"""Rows that count as one observation.

Averaging them is enough only if the units are of one size. Otherwise the averages' spread follows
the size in every column at once, so the size becomes a covariate.
"""

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

#: Sizes become strata, which is exact, if that takes at most this share of the units' freedom.
_MOST_FOR_SIZES = 1 / 6


def averaged(
    values: Shaped[np.ndarray, " m"], observed: Bool[np.ndarray, " m"], units: Int[np.ndarray, " m"]
) -> Float[np.ndarray, " n"]:
    """The mean of each unit's observed values, or NaN. Equal values keep their value exactly."""
    n = units.max(initial=-1) + 1
    values, units, least = values[observed].astype(float), units[observed], np.full(n, np.nan)
    np.fmin.at(least, units, values)
    shares = (values - least[units]) / np.bincount(units)[units]
    return least + np.bincount(units, shares, n)


def with_sizes(
    strata: Int[np.ndarray, " n"], smooth: Float[np.ndarray, "n q"], sizes: Int[np.ndarray, " n"]
) -> tuple[Int[np.ndarray, " n"], Float[np.ndarray, "n r"]]:
    """The strata and the smooth covariates, with the units' sizes added to one of them."""
    crossed = np.unique(strata * (sizes.max() + 1) + sizes, return_inverse=True)[1]
    if crossed.max() - strata.max() <= _MOST_FOR_SIZES * (len(sizes) - strata.max() - 1):
        return crossed, smooth
    return strata, np.c_[smooth, np.log(sizes)]
