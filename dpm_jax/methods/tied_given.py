"""The features of heavily tied columns given covariates, on the host and with no randomness.

Ranks given covariates break ties at random, which drowns a column that is mostly zeros. Here each
row gets the polynomials that are orthogonal over the levels of the rows like it. So a feature has
mean zero, and is uncorrelated with the others, at every value of the covariates. Then so are the
moments of two columns that are independent given those, and the null of their kinds applies.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.stats import rankdata

from dpm_jax.calibration.covariates.adjustment import Adjustment
from dpm_jax.calibration.covariates.smoother import Fit
from dpm_jax.calibration.ranks import MISSING
from dpm_jax.copula.levels import GIVEN_DEGREES

Rows = Float[np.ndarray, "p n"]
Features = Float[np.ndarray, "D p n"]

#: A column is heavily tied if two of its rows are equal with more than this chance.
_HEAVILY_TIED = 0.03
#: Where numeric covariates explain more of the ranks' variance, like rows are too few.
_MOST_EXPLAINED = 0.7
#: Smaller strata share their rows.
_LEAST_IN_STRATUM = 30
#: With no numeric covariate, a stratum counts as small only below this size.
_LEAST_ALONE = 6
#: With more of the rows in small strata, the ranks serve.
_MOST_IN_SMALL = 0.15
#: The log marginal likelihood that a fit must gain to count.
_LEAST_GAIN = 1.0
#: A feature fades out where the levels leave it less than about this variance, out of 1.
_FADE = 0.1
_BINS = 33
_CELLS_AT_ONCE = 2**16


def features_given(
    adjustment: Adjustment, levels: Int[np.ndarray, "p n"]
) -> Float[np.ndarray, "p D n"] | None:
    """Each column's features, which are all zero if its ranks are to serve; None if all are.

    They are NaN in its gaps.
    """
    patterns: dict[bytes, list[int]] = {}
    for j, column in enumerate(levels):
        counts = np.bincount(column[column != MISSING])
        n = int(counts.sum())
        if len(counts) > 1 and counts @ (counts - 1) > _HEAVILY_TIED * n * (n - 1):
            patterns.setdefault(np.packbits(column != MISSING).tobytes(), []).append(j)
    if not patterns:
        return None
    features = np.zeros((len(levels), GIVEN_DEGREES, levels.shape[1]), np.float32)
    for members in patterns.values():
        rows = levels[members[0]] != MISSING
        if not _suits(own := adjustment.on(rows)):
            continue
        step = max(8, _CELLS_AT_ONCE // int(rows.sum()))
        for start in range(0, len(members), step):
            part = members[start : start + step]
            found = _of_complete(own, levels[part][:, rows])
            for j, one in zip(part, found.swapaxes(0, 1), strict=True):
                features[j][:, rows] = one
    if not features.any():
        return None
    np.copyto(features, np.nan, where=levels[:, None] == MISSING)
    return features


def _suits(adjustment: Adjustment) -> bool:
    """Small strata have no curves of their own, and in tiny ones most variances are zero."""
    sizes = adjustment.groups.sizes
    small = sizes < (_LEAST_IN_STRATUM if adjustment.n_numeric else _LEAST_ALONE)
    return adjustment.room >= 0 and sizes[small].sum() <= _MOST_IN_SMALL * sizes.sum()


def _of_complete(adjustment: Adjustment, levels: Int[np.ndarray, "p n"]) -> Features:
    (count, n), groups, bins = levels.shape, adjustment.groups, _bins(levels)
    index, degrees, trend = np.zeros((count, n)), _degrees(bins), None
    if adjustment.n_numeric:
        everywhere = _Knots(np.zeros((1, count, n), int), np.ones((1, count, n)), 1)
        plain = everywhere.polynomials(bins, 2)[0]
        trend, spread = (adjustment.smoother.fit(one, _LEAST_GAIN) for one in plain)
        index = np.where((trend.gain >= spread.gain / 2)[:, None], trend.values, spread.values)
        explained = _mean_square(trend.values) / _mean_square(groups.centred(plain[0]))
        degrees[explained[:, 0] > _MOST_EXPLAINED] = 0

    result = np.zeros((GIVEN_DEGREES, count, n))
    local = _Knots.along(index, adjustment).polynomials(bins, max(1, int(degrees.max())))
    for degree, (feature, variance) in enumerate(zip(*local, strict=True)):
        centred = groups.centred(feature)
        feature = centred.copy() if trend is None else _less_fits(adjustment, centred, trend)
        # Two columns lose the same directions, which makes their chance products larger.
        crowding = _mean_square(centred) / _mean_square(feature)
        for earlier in result[:degree]:
            feature -= groups.means(feature * earlier) / (groups.means(earlier**2) + 1e-9) * earlier
        feature /= np.sqrt(_mean_square(feature))
        result[degree] = feature * (crowding * _overlap(adjustment, feature, variance)) ** -0.25
    return result * (np.arange(GIVEN_DEGREES)[:, None] < degrees)[:, :, None]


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
    """Levels merged by their mid-ranks, in a way that a change of sign only mirrors."""
    n = levels.shape[1]
    counts = _count(levels, n)
    centred = 2 * counts.cumsum(axis=1) - counts - n
    bins = _BINS // 2 + np.sign(centred) * ((abs(centred) * _BINS + n) // (2 * n))
    return np.take_along_axis(bins, levels, axis=1)


def _degrees(bins: Int[np.ndarray, "p n"]) -> Int[np.ndarray, " p"]:
    """A degree for each part of a column after the first, much as in ``copula.levels``."""
    n = bins.shape[1]
    parts = np.minimum(1, _count(bins, _BINS) / max(5, 2 * n**0.5)).sum(axis=1)
    return (parts - 0.4937).astype(int).clip(1, GIVEN_DEGREES)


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

    def polynomials(self, bins: Int[np.ndarray, "p n"], degrees: int) -> tuple[Features, Features]:
        """Each row's polynomials in the mid-ranks at its knots, and their variances there."""
        knots = self.places + self.size * np.arange(len(bins))[:, None]
        cells = knots * _BINS + bins
        shares = np.bincount(cells.ravel(), self.weights.ravel(), len(bins) * self.size * _BINS)
        shares = shares.reshape(-1, _BINS)
        shares = shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-12)
        position = 3**0.5 * (2 * shares.cumsum(axis=1) - shares - 1)
        found, faded, variances = [np.ones_like(shares)], [], []
        strength = np.ones((len(shares), 1))
        for _ in range(degrees):
            new = position * found[-1]
            for earlier in found:
                new -= (shares * new * earlier).sum(axis=1, keepdims=True) * earlier
            variance = (shares * new**2).sum(axis=1, keepdims=True)
            found.append(new / np.sqrt(variance + 1e-12))
            strength = np.minimum(strength, variance / (variance + _FADE))
            faded.append(((found[-1] * np.sqrt(strength)).take(cells) * self.weights).sum(axis=0))
            variances.append((strength.take(knots) * self.weights).sum(axis=0))
        return np.array(faded), np.array(variances)
