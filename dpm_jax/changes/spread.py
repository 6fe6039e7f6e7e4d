r"""How much units differ, learnt from all the pairs at once.

A few units say little of one pair's variance. So, as in limma (Smyth, 2004), each pair's has a
scaled inverse chi-squared prior, of :math:`d_0` degrees of freedom about :math:`s_0^2`. Its own
estimate :math:`s^2`, on d, then gives way to :math:`(d_0 s_0^2 + d s^2) / (d_0 + d)`, on
:math:`d_0 + d`. Units differ more where there is a link, so :math:`s_0^2 = a + b \cdot link`.

The prior speaks only for pairs like those it was learnt from. So one whose moments are far larger
than nearly all of theirs, as a rare link among unlinked pairs, is left to its own units.
"""

from typing import NamedTuple, Self

import numpy as np
import scipy
from jaxtyping import Float
from scipy.special import betaln

Values = Float[np.ndarray, " P"]

#: Most pairs have no link and one variance, which would make the prior too sure for the others.
_MOST_DF = 10
#: The prior is itself an estimate, and earns a degree of freedom with so many pairs
#: that have at least half of a pair's size.
_PAIRS_FOR_A_DF = 20


class Spread(NamedTuple):
    """The prior's degrees of freedom, the two terms of its variance, and its pairs' sizes."""

    df: float = 0.0
    base: float = 1.0
    slope: float = 0.0
    sizes: Float[np.ndarray, " fitted"] = np.empty(0)

    @classmethod
    def fit(cls, fields: Float[np.ndarray, "4 M"], n_pairs: int) -> Self:
        """By maximum likelihood, under which s^2 / s_0^2 has the law F(d, d_0).

        ``fields`` are the arguments of ``moderated``, for some moments of ``n_pairs`` pairs.
        """
        residual, df, link, size = fields
        if not (usable := (df > 0) & (residual > 0)).any() or n_pairs < _PAIRS_FOR_A_DF:
            return cls()
        residual, df, link = (one[usable].astype(float) for one in (residual, df, link))

        def cost(logs: Float[np.ndarray, "3"]) -> float:
            own, base, slope = np.exp(logs)
            ratio = residual / (own * (base + slope * link))
            terms = df / 2 * np.log(ratio) - (df + own) / 2 * np.log1p(ratio)
            return float((betaln(df / 2, own / 2) - terms).mean())

        bounds = (-2, np.log(min(_MOST_DF, n_pairs / _PAIRS_FOR_A_DF))), (-7, 7), (-12, 3)
        own, base, slope = np.exp(
            scipy.optimize.minimize(cost, [0, 0, -3], bounds=bounds, tol=1e-12).x
        ).tolist()
        return cls(own, base, slope, np.quantile(size[usable], np.linspace(0, 1, n_pairs)))

    def expected(self, link: Values) -> Values:
        """The variance before a pair's own units are seen."""
        return self.base + self.slope * link

    def moderated(
        self, residual: Values, df: Values, link: Values, size: Values
    ) -> tuple[Values, Values]:
        """The variance after they are, and its degrees of freedom."""
        alike = np.interp(size / 2, self.sizes, np.arange(len(self.sizes))[::-1]) if self.df else 0
        earned = np.minimum(self.df, alike / _PAIRS_FOR_A_DF)
        total = np.maximum(earned + df, 1)
        return np.maximum((earned * self.expected(link) + residual) / total, 1e-6), total
