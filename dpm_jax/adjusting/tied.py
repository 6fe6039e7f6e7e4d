"""The features of heavily tied columns given covariates, on the host and with no randomness.

Ranks given covariates break ties at random, which drowns a column that is mostly zeros. Here each
row gets the polynomials that are orthogonal over the levels of the rows like it. So a feature has
mean zero, and is uncorrelated with the others, at every value of the covariates. Then so are the
moments of two columns that are independent given those, and the null of their degrees of
freedom applies.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.stats import rankdata

from dpm_jax.adjusting.adjustment import Adjustment
from dpm_jax.adjusting.smoother import Fit, Rows
from dpm_jax.copula.levels import bin_of, degrees_earned, next_polynomial

Features = Float[np.ndarray, "D p n"]

#: The most degrees of freedom. Like rows are too few to bear more.
GIVEN_DF = 4
#: Where numeric covariates explain more of the ranks' variance, like rows are too few.
_MOST_EXPLAINED = 0.7
#: Smaller strata share their rows, since a knot needs about so many to count the levels.
_LEAST_IN_STRATUM = 30
#: With no numeric covariate, a stratum counts as small only below this size.
_LEAST_ALONE = 6
#: With more of the rows in small strata, the level is lost, and so the ranks serve.
_MOST_IN_SMALL = 0.15
#: The log marginal likelihood that a fit must gain to count, lest it follow noise.
_LEAST_GAIN = 1.0
#: A feature fades out where the levels leave it less than about this variance, out of 1.
_FADE = 0.1
_BINS = 33


def has_like_rows(adjustment: Adjustment) -> bool:
    """Small strata have no curves of their own, and in tiny ones most variances are zero."""
    sizes = adjustment.groups.sizes
    small = sizes < (_LEAST_IN_STRATUM if adjustment.n_numeric else _LEAST_ALONE)
    return bool(sizes[small].sum() <= _MOST_IN_SMALL * sizes.sum())


def among_like_rows(
    adjustment: Adjustment, levels: Int[np.ndarray, "p n"], lots: Rows
) -> tuple[Features, Int[np.ndarray, " p"], Rows, Bool[np.ndarray, " p"]]:
    r"""Complete columns' features, their degrees of freedom, their local ranks from 0 to 1, and
    whether the covariates leave enough like rows. The uniform ``lots`` break only the ranks' ties.

    A local polynomial f loses its fits, is made orthogonal to the lower degrees in each stratum,
    and gets unit variance. Two such features have a product of variance :math:`v_x^{1/2}
    v_y^{1/2} \ge 1` at most, where v is the variance inflation from the fits times ``_overlap``.
    So each is scaled by :math:`v^{-1/4}`.
    """
    (count, n), groups, bins = levels.shape, adjustment.groups, _bins(levels)
    # Two independent parts of 2 sqrt(n) rows share four.
    df = degrees_earned(_count(bins, _BINS), max(5, 2 * n**0.5)).astype(int).clip(1, GIVEN_DF)
    index, trend, usable = np.zeros((count, n)), None, np.ones(count, bool)
    if adjustment.n_numeric:
        everywhere = _Knots(np.zeros((1, count, n), int), np.ones((1, count, n)), 1)
        plain = everywhere.polynomials(bins, 2, lots)[0]
        trend, spread = (adjustment.smoother.fit(one, _LEAST_GAIN) for one in plain)
        index = np.where((trend.gain >= spread.gain / 2)[:, None], trend.values, spread.values)
        explained = _mean_square(trend.values) / _mean_square(groups.centred(plain[0]))
        usable = explained[:, 0] <= _MOST_EXPLAINED

    result = np.zeros((GIVEN_DF, count, n))
    *local, ranks = _Knots.along(index, adjustment).polynomials(bins, int(df.max()), lots)
    for degree, (feature, variance) in enumerate(zip(*local, strict=True)):
        centred = groups.centred(feature)
        feature = centred.copy() if trend is None else _less_fits(adjustment, centred, trend)
        # Two columns lose the same directions, which makes their chance products larger.
        inflation = _mean_square(centred) / _mean_square(feature)
        for earlier in result[:degree]:
            feature -= groups.means(feature * earlier) / (groups.means(earlier**2) + 1e-9) * earlier
        feature /= np.sqrt(_mean_square(feature))
        result[degree] = feature * (inflation * _overlap(adjustment, feature, variance)) ** -0.25
    return result * (np.arange(GIVEN_DF)[:, None] < df)[:, :, None], df, ranks, usable


def _mean_square(values: Rows) -> Float[np.ndarray, "p 1"]:
    return (values**2).mean(axis=1, keepdims=True) + 1e-12


def _less_fits(adjustment: Adjustment, feature: Rows, trend: Fit) -> Rows:
    """A feature less the directions in which two columns might still follow the covariates."""
    smoother, nothing = adjustment.smoother, np.zeros_like(feature)
    feature = feature - feature @ adjustment.basis @ adjustment.basis.T
    for fit in (trend, smoother.fit(feature, _LEAST_GAIN)):
        feature = smoother.refilled(feature, fit.prior, fit.amplitude, nothing)
    return feature


def _overlap(adjustment: Adjustment, feature: Rows, variance: Rows) -> Float[np.ndarray, "p 1"]:
    """The variance of a feature's products with another whose variance peaks in the same rows.

    By the Cauchy-Schwarz inequality no other column is worse, so one scale serves all its pairs.
    """
    groups, sizes = adjustment.groups, adjustment.groups.sizes[adjustment.strata]
    variance = variance / (variance.mean(axis=1, keepdims=True) + 1e-12)
    rest = feature**2 - variance
    variance = variance + groups.means(rest)
    if adjustment.n_numeric:
        variance += adjustment.smoother.fit(rest, _LEAST_GAIN).values
    return np.maximum(_mean_square(variance * np.sqrt(sizes / np.maximum(sizes - 1, 1))), 1)


def _bins(levels: Int[np.ndarray, "p n"]) -> Int[np.ndarray, "p n"]:
    counts = _count(levels, n := levels.shape[1])
    bins = bin_of(2 * counts.cumsum(axis=1) - counts - n, n, _BINS)
    return np.take_along_axis(bins, levels, axis=1)


def _count(places: Int[np.ndarray, "p n"], size: int) -> Int[np.ndarray, "p size"]:
    flat = places + size * np.arange(len(places))[:, None]
    return np.bincount(flat.ravel(), minlength=len(places) * size).reshape(-1, size)


class _Knots(NamedTuple):
    """Each row's weights at up to two of ``size`` knots. Like rows share knots."""

    places: Int[np.ndarray, "sides p n"]
    weights: Float[np.ndarray, "sides p n"]
    size: int

    @classmethod
    def along(cls, index: Rows, adjustment: Adjustment) -> "_Knots":
        """Knots at even steps in the ranks of ``index``, within each large stratum."""
        sizes, n = adjustment.groups.sizes, index.shape[1]
        pools = np.where(sizes >= _LEAST_IN_STRATUM, np.arange(len(sizes)), -1)[adjustment.strata]
        position, count = np.empty_like(index), 0
        for pool in np.unique(pools):
            rows = pools == pool
            steps = max(1, round(rows.sum() / (2 * n**0.5)))
            ranks = rankdata(index[:, rows].round(9), axis=1)
            position[:, rows] = count + steps * (ranks - 0.5) / rows.sum()
            count += steps + 1
        below = position.astype(int)
        above = position - below
        return cls(np.stack([below, below + 1]), np.stack([1 - above, above]), count)

    def polynomials(
        self, bins: Int[np.ndarray, "p n"], degrees: int, lots: Rows
    ) -> tuple[Features, Features, Rows]:
        """At each row's knots: its polynomials in the mid-ranks, their variances, and its rank."""
        knots = self.places + self.size * np.arange(len(bins))[:, None]
        cells = knots * _BINS + bins
        shares = np.bincount(cells.ravel(), self.weights.ravel(), len(bins) * self.size * _BINS)
        shares = shares.reshape(-1, _BINS)
        shares = shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-12)
        position = 3**0.5 * (2 * shares.cumsum(axis=1) - shares - 1)
        found, faded, variances = [root := np.sqrt(shares)], [], []
        strength, per_root = np.ones((len(shares), 1)), 1 / np.where(root > 0, root, 1)
        for _ in range(degrees):
            new, variance = next_polynomial(position, found[-1], np.array(found))
            found.append(new)
            strength = np.minimum(strength, variance / (variance + _FADE))
            faded.append(((new * per_root * np.sqrt(strength)).take(cells) * self.weights).sum(0))
            variances.append((strength.take(knots) * self.weights).sum(axis=0))
        ranks = (shares.cumsum(axis=1).take(cells) - lots * shares.take(cells)) * self.weights
        return np.array(faded), np.array(variances), ranks.sum(axis=0)
