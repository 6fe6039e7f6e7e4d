r"""From sums of squares to a Bayes factor for change, and a p-value.

A *view* is a set of moments that may have changed. Its sum of squares Q, over its d degrees of
freedom, has the law :math:`F(d, \nu)` if none has. A normal prior on the changes makes that 1 + g
times as large, and the ratio of the two densities is a Bayes factor (Johnson, 2005):

.. math:: B = (1 + g)^{-d/2}
    \left(\frac{1 + Q / \nu}{1 + Q / (\nu (1 + g))}\right)^{(d + \nu) / 2}.

The views' Bayes factors are averaged, and their p-values are joined by Cauchy's rule (Liu and Xie,
2020), with the same weights.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import fdtrc, logsumexp

from dpm_jax.nulls import SMALLEST

Values = Float[np.ndarray, " P"]

#: Between rows: how many of the first moments each view holds, and its weight. Most changes that
#: are sought are of a trend, and with this weight those are found as often as by Spearman's z.
NESTED = {1: 0.55, 3: 0.25, 4: 0.1, 8: 0.1}
#: Between units, whose moments may vary together in any way, each moment is a view of its own.
SINGLE = (0.6, 0.1, 0.1, 0.08, 0.03, 0.03, 0.03, 0.03)

#: The prior's standard deviation of a condition's correlation about the mean of all.
_PRIOR_SD = 0.2
#: In Cauchy's rule a p-value near 1 would cancel a small one.
_LARGEST = 0.98


class View(NamedTuple):
    """``squares`` is Q, and ``rows`` the information on which the prior's g rests."""

    weight: float
    squares: Values
    df: Values
    residual_df: Values
    rows: Values


def verdict(views: Sequence[View]) -> tuple[Values, Values]:
    """Each pair's log Bayes factor and p-value. A view with no freedom counts for nothing."""
    logs, weights, tangents = [], [], []
    for weight, squares, df, nu, rows in views:
        g, ratio = _PRIOR_SD**2 * rows, squares / nu
        logs.append(
            (df + nu) / 2 * np.log((1 + ratio) / (1 + ratio / (1 + g))) - df / 2 * np.log1p(g)
        )
        pvalues = fdtrc(df.clip(1), nu, squares / df.clip(1))
        tangents.append(1 / np.tan(np.pi * pvalues.clip(SMALLEST, _LARGEST)))
        weights.append(weight * (df > 0) + SMALLEST)
    shares = np.array(weights) / sum(weights)
    return logsumexp(logs, b=shares, axis=0), np.arctan2(1, (shares * tangents).sum(0)) / np.pi
