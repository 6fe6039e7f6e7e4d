r"""How much units differ, learnt from all the pairs at once.

A few units say little of one pair's variance. So, as in limma (Smyth, 2004), each pair's has a
scaled inverse chi-squared prior, of :math:`d_0` degrees of freedom about :math:`s_0^2`. Its own
estimate :math:`s^2`, on d, then gives way to :math:`(d_0 s_0^2 + d s^2) / (d_0 + d)`, on
:math:`d_0 + d`. Units differ more where there is a link, so :math:`s_0^2 = a + b \cdot link`.

The prior speaks only for pairs like those it was learnt from. So one whose moments are far larger
than nearly all of theirs, as a rare link among unlinked pairs, is left to its own units.
"""

import itertools

import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array, Float
from scipy.special import betaln

Values = Float[Array, "K *pairs"]

#: Most pairs have no link and one variance, which would make the prior too sure for the others.
_MOST_DF = 10
#: The prior is itself an estimate, and earns a degree of freedom with so many pairs
#: that have at least half of a pair's size.
_PAIRS_FOR_A_DF = 20
#: A *spread* is an array: the prior's degrees of freedom, the two terms of its variance, and the
#: falling sizes at which it has earned 0, 1, 2, ... of those degrees. This one has none.
_NO_SPREAD = np.r_[0.0, 1.0, 0.0, np.zeros(_MOST_DF + 1)]
#: Those of the trend and of the other moments, before either is fitted.
NO_SPREADS = np.stack([_NO_SPREAD, _NO_SPREAD])


def fit_spread(fields: Float[np.ndarray, "4 M"], n_pairs: int) -> Float[np.ndarray, " S"]:
    """The spread of maximum likelihood, under which s^2 / s_0^2 has the law F(d, d_0).

    ``fields`` are the last arguments of ``moderated``, for some moments of ``n_pairs`` pairs.
    """
    residual, df, link, size = fields
    if not (usable := (df > 0) & (residual > 0)).any() or n_pairs < _PAIRS_FOR_A_DF:
        return _NO_SPREAD
    residual, df, link = (field[usable].astype(float) for field in (residual, df, link))

    def cost(logs: Float[np.ndarray, "3"]) -> float:
        nu, base, slope = np.exp(logs)
        ratio = residual / (nu * (base + slope * link))
        terms = df / 2 * np.log(ratio) - (df + nu) / 2 * np.log1p(ratio)
        return float((betaln(df / 2, nu / 2) - terms).mean())

    bounds = (-2, np.log(min(_MOST_DF, n_pairs / _PAIRS_FOR_A_DF))), (-7, 7), (-12, 3)
    fitted = np.exp(scipy.optimize.minimize(cost, [0, 0, -3], bounds=bounds, tol=1e-12).x)
    larger = (np.arange(_MOST_DF + 1) * _PAIRS_FOR_A_DF / (n_pairs - 1)).clip(max=1)
    return np.r_[fitted, np.quantile(size[usable], 1 - larger)]


def moderated(
    spread: Float[Array, "S K *x"], residual: Values, df: Values, link: Values, size: Values
) -> tuple[Values, Values, Values]:
    """A pair's prior variance, its posterior variance, and the latter's degrees of freedom."""
    most, base, slope, *sizes = spread
    steps = itertools.pairwise(sizes)
    earned = sum(((high - size / 2) / (high - low).clip(1e-12)).clip(0, 1) for high, low in steps)
    expected, earned = base + slope * link, jnp.minimum(most, earned)
    total = jnp.maximum(earned + df, 1)
    return expected, jnp.maximum((earned * expected + residual) / total, 1e-6), total
