"""The law of a heavily tied column given the covariates, and the polynomials of that law.

Residuals of counts are no use: those of the zeros are a function of the covariates. So each row
gets the polynomials that are orthonormal over the levels of the rows like it. Rows are alike if
they are near in an *index*: the fitted rank, with the strata's effects shrunk by empirical Bayes.
Every stratum thus borrows from all those with a similar index, and the more the smaller it is.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import ndtri

from dpm_jax.columns.adjusting.adjustment import Adjustment
from dpm_jax.columns.adjusting.priors import unit_range
from dpm_jax.columns.adjusting.projection import RARE, Features
from dpm_jax.columns.adjusting.ranking import ROUNDING, mid_ranks, places, uniforms
from dpm_jax.columns.adjusting.smoother import Rows, Streams, Weights, n_observed, row_mean
from dpm_jax.columns.adjusting.steps import fit_with_steps
from dpm_jax.columns.polynomials import bin_of, degrees_earned, next_polynomial

#: Each further degree needs more rows like its own than a knot has.
MOST_TIED_DF = 4
#: A feature fades out where the levels leave it less than about this variance, out of 1.
_FADE = 0.1
#: Odd, so that a change of sign maps bins to bins.
_BINS = 33


class LocalLaw(NamedTuple):
    """The shares of a column's bins at knots along its index. A row lies between two knots.

    Attributes:
        cells: each row's bin at its two knots, as places in the flattened ``shares``.
        weights: each row's at those knots; NaN in a gap.
    """

    cells: Int[np.ndarray, "sides p n"]
    weights: Float[np.ndarray, "sides p n"]
    shares: Float[np.ndarray, "knots bins"]

    @classmethod
    def along(cls, place: Rows, bins: Rows) -> "LocalLaw":
        """With a knot at each whole number of ``place``, which starts from 0."""
        below, above = np.divmod(place, 1)
        knots = below.max(axis=1).astype(int) + 2
        first = (below + np.nan_to_num(bins) / _BINS + (knots.cumsum() - knots)[:, None]) * _BINS
        cells = np.rint([first, first + _BINS]).astype(int)
        weights = np.where(np.isnan(bins), np.nan, [1 - above, above])
        counts = np.bincount(cells.ravel(), np.nan_to_num(weights).ravel(), knots.sum() * _BINS)
        counts = counts.reshape(-1, _BINS)
        return cls(cells, weights, counts / np.maximum(counts.sum(axis=1, keepdims=True), 1e-12))

    def polynomials(self, degrees: int) -> Features:
        """Each row's polynomials in the mid-ranks at its knots."""
        position = 3**0.5 * (2 * self.shares.cumsum(axis=1) - self.shares - 1)
        lower, faded, strength = [root := np.sqrt(self.shares)], [], np.ones((len(position), 1))
        for _ in range(degrees):
            new, variance = next_polynomial(position, lower[-1], np.array(lower))
            lower.append(new)
            strength = np.minimum(strength, variance / (variance + _FADE))
            faded.append(self._at_rows(new * np.sqrt(strength) / np.where(root > 0, root, 1)))
        return np.stack(faded, axis=1)

    def scores(self, rngs: Streams) -> Rows:
        """Quantile residuals (Dunn and Smyth, 1996): Phi^-1(P(lower bin) + lot * P(own bin))."""
        below = self._at_rows(self.shares.cumsum(axis=1) - self.shares)
        lots = uniforms(rngs, below.shape[1])
        return ndtri((below + lots * self._at_rows(self.shares)).clip(1e-12, 1 - 1e-12))

    def _at_rows(self, table: Float[np.ndarray, "knots bins"]) -> Rows:
        return (table.take(self.cells) * self.weights).sum(axis=0)


def fit_tied(adjustment: Adjustment, values: Rows) -> tuple[LocalLaw, Weights, np.ndarray]:
    """Each column's law among like rows, the weights in the fit of its ranks, and its degrees."""
    # Levels are merged by their mid-ranks, in a way that a change of sign only mirrors.
    n = n_observed(values)
    twice_centred = 2 * mid_ranks(values) - 1 - n
    bins, ranks = bin_of(twice_centred, n, _BINS), 3**0.5 * twice_centred / n
    (index, weights, explained), by_spread = (_index(adjustment, f) for f in (ranks, abs(ranks)))
    # The mean is preferred: where both follow the covariates, it is the better estimated.
    index = np.where(explained + ROUNDING >= by_spread[2] / 2, index, by_spread[0])
    # The more the index explains, the closer the knots. They are even half by its rank and half by
    # its value, since by rank alone the two sides of a gap in the index would share a knot.
    explained = np.maximum(explained, by_spread[2]).clip(max=0.9)
    steps = np.ceil(np.sqrt(n * explained / (1 - explained)) / 2)
    law = LocalLaw.along(steps * (places(index, ROUNDING) + unit_range(index)) / 2, bins)
    # A degree for each part of a column after the first, much as in ``copula.levels``.
    overall = LocalLaw.along(np.zeros_like(values), bins).shares[::2]
    earned = degrees_earned(n * overall, np.maximum(5, 2 * n**0.5))
    return law, weights, earned.astype(int).clip(1, MOST_TIED_DF)


def _index(adjustment: Adjustment, feature: Rows) -> tuple[Rows, Weights, Float[np.ndarray, "p 1"]]:
    """The fit of a bounded feature, its weights, and the share of the variance that it explains."""
    index, weights, _ = fit_with_steps(adjustment.smoother, adjustment.step_search, feature, RARE)
    index += adjustment.groups.effects(feature - index)
    return index, weights, row_mean(index**2) / (np.nanvar(feature, axis=1, keepdims=True) + RARE)
