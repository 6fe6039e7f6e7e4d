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
from dpm_jax.columns.adjusting.projection import Features
from dpm_jax.columns.adjusting.ranking import ROUNDING, Runs
from dpm_jax.columns.adjusting.smoother import Fit, Rows, Strata
from dpm_jax.columns.adjusting.standardising import fit_with_steps
from dpm_jax.columns.polynomials import bin_of, degrees_earned, next_polynomial

#: Each further degree needs more rows like its own than a knot has.
MOST_TIED_DF = 4
#: The log marginal likelihood that a fit must gain to count.
_LEAST_GAIN = 1.0
#: A feature fades out where the levels leave it less than about this variance, out of 1.
_FADE = 0.1
#: Odd, so that a change of sign maps bins to bins.
_BINS = 33


class LocalLaw(NamedTuple):
    """The shares of a column's bins at knots along its index. A row lies between two knots."""

    bins: Int[np.ndarray, "p n"]
    knots: Int[np.ndarray, "sides p n"]
    weights: Float[np.ndarray, "sides p n"]
    shares: Float[np.ndarray, "knots bins"]

    @classmethod
    def along(
        cls, index: Rows, bins: Int[np.ndarray, "p n"], steps: Int[np.ndarray, " p"]
    ) -> "LocalLaw":
        """With so many even ``steps`` between knots, half by the index's rank, half by its value.

        By rank alone, rows on the two sides of a gap in the index would share a knot.
        """
        ranks = (Runs(index, tolerance=ROUNDING).twice_mid_ranks() + 1) / (2 * index.shape[1])
        values = (index - index.min(axis=1, keepdims=True)) / (
            np.ptp(index, axis=1)[:, None] + 1e-3
        )
        below, above = np.divmod(steps[:, None] * (ranks + values) / 2, 1)
        below = below.astype(int) + ((steps + 1).cumsum() - steps - 1)[:, None]
        knots, weights = np.stack([below, below + 1]), np.stack([1 - above, above])
        size = int((steps + 1).sum()) * _BINS
        counts = np.bincount((knots * _BINS + bins).ravel(), weights.ravel(), size).reshape(
            -1, _BINS
        )
        return cls(
            bins, knots, weights, counts / np.maximum(counts.sum(axis=1, keepdims=True), 1e-12)
        )

    def polynomials(self, degrees: int) -> Features:
        """Each row's polynomials in the mid-ranks at its knots."""
        shares = self.shares
        position = 3**0.5 * (2 * shares.cumsum(axis=1) - shares - 1)
        found, faded, strength = [root := np.sqrt(shares)], [], np.ones((len(shares), 1))
        for _ in range(degrees):
            new, variance = next_polynomial(position, found[-1], np.array(found))
            found.append(new)
            strength = np.minimum(strength, variance / (variance + _FADE))
            faded.append(self._at_rows(new * np.sqrt(strength) / np.where(root > 0, root, 1)))
        return np.stack(faded, axis=1)

    def scores(self, lots: Rows) -> Rows:
        """Quantile residuals (Dunn and Smyth, 1996): Phi^-1(P(lower bin) + lot * P(own bin))."""
        below = self._at_rows(self.shares.cumsum(axis=1) - self.shares)
        return ndtri((below + lots * self._at_rows(self.shares)).clip(1e-12, 1 - 1e-12))

    def _at_rows(self, table: Float[np.ndarray, "knots bins"]) -> Rows:
        return (table.take(self.knots * _BINS + self.bins) * self.weights).sum(axis=0)


class TiedFit(NamedTuple):
    """Features with mean zero at every value of the covariates, and the freedom that they lost.

    Attributes:
        model: the smoother's prior and amplitude in the fit of the ranks.
    """

    features: Features
    df: Int[np.ndarray, " p"]
    lost: Float[np.ndarray, " p"]
    law: LocalLaw
    model: Int[np.ndarray, "p 2"]


def fit_tied(adjustment: Adjustment, values: Rows) -> TiedFit:
    """The local polynomials of each column."""
    (count, n), bins = values.shape, _bins(values)
    plain = LocalLaw.along(np.zeros((count, n)), bins, np.ones(count, int)).polynomials(2)
    (index, trend), (by_spread, _) = (_index(adjustment, plain[:, d]) for d in (0, 1))
    explained = np.stack([index, by_spread], axis=1).var(axis=2) / (plain.var(axis=2) + 1e-12)
    # The mean is preferred: where both follow the covariates, it is the better estimated.
    index = np.where(explained[:, :1] + ROUNDING >= explained[:, 1:] / 2, index, by_spread)
    # Knots are 2 sqrt(n) rows apart, and closer where the index leaves little of the variance.
    steps = np.rint(np.sqrt(n / np.maximum(1 - explained[:, 0], 0.1)) / 2).astype(int).clip(1)
    law = LocalLaw.along(index, bins, steps)
    features, lost = law.polynomials(MOST_TIED_DF), np.zeros(count)
    model = np.zeros((count, 2), int)
    if trend is not None:
        model = np.c_[trend.prior, trend.amplitude]
        for feature in features.swapaxes(0, 1):
            feature[:] = adjustment.smoother.damped(feature, trend.prior, trend.amplitude)
        lost = adjustment.smoother.leverages(trend.prior, trend.amplitude).sum(axis=1)
    return TiedFit(features, _degrees(bins), lost, law, model)


def _index(adjustment: Adjustment, feature: Rows) -> tuple[Rows, Fit | None]:
    if not adjustment.n_numeric:
        return _shrunk_means(adjustment.groups, feature), None
    fit = fit_with_steps(adjustment, adjustment.smoother, feature, _LEAST_GAIN)[0]
    return fit.values + _shrunk_means(adjustment.groups, feature - fit.values), fit


def _shrunk_means(groups: Strata, values: Rows) -> Rows:
    """The strata's effects, times m t / (m t + s) for m rows, by one-way analysis of variance."""
    sizes, n = groups.sizes, len(groups.codes)
    if len(sizes) == 1:
        return np.zeros_like(values)
    values = values - values.mean(axis=1, keepdims=True)
    means = groups.means(values)
    within = ((values - means) ** 2).sum(axis=1, keepdims=True) / (n - len(sizes))
    excess = (means**2).sum(axis=1, keepdims=True) - (len(sizes) - 1) * within
    between = sizes[groups.codes] * excess.clip(0) / (n - sizes @ sizes / n)
    return means * between / (between + within + 1e-12)


def _bins(values: Rows) -> Int[np.ndarray, "p n"]:
    """Levels merged by their mid-ranks, in a way that a change of sign only mirrors."""
    n = values.shape[1]
    return bin_of(Runs(values).twice_mid_ranks() + 1 - n, n, _BINS)


def _degrees(bins: Int[np.ndarray, "p n"]) -> Int[np.ndarray, " p"]:
    """A degree for each part of a column after the first, much as in ``copula.levels``."""
    count, n = bins.shape
    sizes = np.bincount((bins + _BINS * np.arange(count)[:, None]).ravel(), minlength=count * _BINS)
    earned = degrees_earned(sizes.reshape(count, _BINS), max(5, 2 * n**0.5))
    return earned.astype(int).clip(1, MOST_TIED_DF)
