r"""From sums of squares to a Bayes factor for change, and a p-value, on the device.

A *view* is a set of moments that may have changed. Its sum of squares Q, over its d degrees of
freedom, has the law :math:`F(d, \nu)` if none has. A normal prior on the changes makes that 1 + g
times as large, and the ratio of the two densities is a Bayes factor (Johnson, 2005):

.. math:: B = (1 + g)^{-d/2}
    \left(\frac{1 + Q / \nu}{1 + Q / (\nu (1 + g))}\right)^{(d + \nu) / 2}.

The views' Bayes factors are averaged, and their p-values are joined by Cauchy's rule (Liu and Xie,
2020), with the same weights. P-values are held as *surprisals*, -log p, which float32 can hold.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import betaln, logsumexp
from jaxtyping import Array, Float

from dpm_jax.runtime.fusion import materialize

Values = Float[Array, "V *pairs"]

#: Between rows: how many of the first moments each view holds, and its weight. Most changes that
#: are sought are of a trend, and with this weight those are found as often as by Spearman's z.
NESTED = {1: 0.55, 3: 0.25, 4: 0.1, 8: 0.1}
#: Between units, whose moments may vary together in any way, each moment is a view of its own.
SINGLE = (0.6, 0.1, 0.1, 0.08, 0.03, 0.03, 0.03, 0.03)

#: The prior's standard deviation of a condition's correlation about the mean of all.
_PRIOR_SD = 0.2
#: In Cauchy's rule a p-value near 1 would cancel a small one.
_LARGEST = 0.98
#: So many terms of the continued fraction give p within 0.1%, or 1% near the mean of hundreds of
#: degrees of freedom.
_TERMS = 14


class Views(NamedTuple):
    """Some sets of moments, each with its sum of ``squares`` Q and the degrees of freedom of that.

    ``rows`` is the information on which the prior's g rests.
    """

    squares: Values
    df: Values
    residual_df: Values
    rows: Values


def verdict(weights: Sequence[float], views: Views) -> tuple[Array, Array]:
    """Each pair's log Bayes factor and surprisal. A view with no freedom counts for nothing."""
    squares, df, nu, rows = map(materialize, views)
    shares = jnp.expand_dims(jnp.asarray(weights, df.dtype), range(1, df.ndim)) * (df > 0)
    shares /= shares.sum(axis=0, keepdims=True)
    g, ratio = _PRIOR_SD**2 * rows, squares / nu
    logs = (df + nu) / 2 * jnp.log1p(ratio * g / (1 + g + ratio)) - df / 2 * jnp.log1p(g)

    each = materialize(jnp.where(df > 0, f_surprisal(squares, df.clip(1), nu), 0))
    each = each.clip(-np.log(_LARGEST).item())
    most, angles = each.max(axis=0), jnp.pi * jnp.exp(-each.clip(max=20))
    # The mean of the cotangents of pi p, times pi times the least p.
    total = (shares * jnp.exp(each - most[None]) * angles / jnp.tan(angles)).sum(axis=0)
    near = -jnp.log(jnp.arctan2(jnp.pi * jnp.exp(-most), total) / jnp.pi)
    return logsumexp(logs, 0, shares), jnp.where(most < 20, near, most + jnp.log(total))


def f_surprisal(squares: Values, df: Values, residual_df: Values) -> Values:
    """-log of the chance that F(d, nu) exceeds Q / d.

    That is an incomplete beta function, here by DiDonato and Morris's continued fraction (1992).
    JAX's own has no logarithm, and runs a loop of unknown length.
    """
    ratio, a, b = (squares / residual_df).clip(1e-20), residual_df / 2, df / 2
    x, y = 1 / (1 + ratio), ratio / (1 + ratio)
    log_front = materialize(b * jnp.log(y) - a * jnp.log1p(ratio) - betaln(a, b))
    # Below the mean, the fraction is that of the other tail.
    beyond, excess = a * y > b * x, abs(a * y - b * x)
    a, b, x, y = (jnp.where(beyond, *two) for two in ((a, b), (b, a), (x, y), (y, x)))
    rest = jnp.zeros_like(ratio)
    for k in range(_TERMS, 0, -1):
        low, term = a + 2 * k - 1, k * (b - k) * x
        below = k + term / low + (a + k) / (low + 2) * (excess + 1 + k * (1 + y))
        rest = (a + k - 1) / low * (a + b + k - 1) / low * term * x / (below + rest)
    log_tail = log_front - jnp.log(a / (a + 1) * (excess + 1) + rest)
    return -jnp.where(beyond, log_tail, jnp.log1p(-jnp.exp(log_tail)))
