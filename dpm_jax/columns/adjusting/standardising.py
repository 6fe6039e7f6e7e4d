"""Removing each column's mean and spread, on the scale that leaves the least behind.

A covariate may add to a column's values, multiply them, or act on neither scale. So the normal
scores, the values and their logarithms are each fitted, and compared by the information removed.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from numpy.polynomial.legendre import legvander
from scipy.special import ndtri

from dpm_jax.columns.adjusting.adjustment import Adjustment
from dpm_jax.columns.adjusting.priors import unit_range
from dpm_jax.columns.adjusting.ranking import ROUNDING, places, quantiles
from dpm_jax.columns.adjusting.smoother import Rows, Weights, row_mean, zero_in_gaps
from dpm_jax.columns.adjusting.steps import fit_with_steps

#: A fit that leaves less than this share of a column's spread has determined it.
NOTHING_LEFT = 2e-4
#: A fit sees no residual beyond this. What is real in an outlier is found at the next turn.
_CLIP = 10
#: What is added to a residual's size before its logarithm is taken.
_FLOOR = 0.3
#: A curve in the fitted mean has this degree, and fades in as its F statistic passes this ratio.
_LINK_DEGREE, _LINK_RATIO = 8, 4.5
#: The log likelihood by which another scale must beat the first, on which ranks are safest.
_HANDICAP = 3


class Standard(NamedTuple):
    """Columns as ``mean + residuals * exp(log_spread)``, up to their strata's means.

    Attributes:
        weights: the smoother's, in the first fit of the mean.
        cost: the log likelihood that pays for the fits' freedom.
    """

    residuals: Rows
    mean: Rows
    log_spread: Rows
    weights: Weights
    cost: Float[np.ndarray, " p"]

    @property
    def determined(self) -> Bool[np.ndarray, " p"]:
        """Whether the mean leaves nothing of a column."""
        return quantiles(abs(self.residuals) * np.exp(self.log_spread), 0.9)[:, 0] < NOTHING_LEFT


def standardise(adjustment: Adjustment, values: Rows) -> Standard:
    """Remove the mean and the spread in turn, and again, since each hides part of the other.

    After the first turn a column keeps the scale on which that removed the most information,
    H(values) - H(residuals) - mean log spread, less the fits' costs.
    """
    count, n = values.shape
    values = values / np.nanmax(abs(values), axis=1, keepdims=True)
    least, low = quantiles(values, 0, 0.25).T[:, :, None]
    scales = [values, np.log(values - np.where(least > 0, 0, least - 0.1 * (low - least) - 1e-12))]
    if curved := adjustment.smooth.size:  # a factor's straight effect is not straight in the scores
        scales.insert(0, ndtri(places(values)))
    values = _unit(np.concatenate(scales))[0]
    zeros = np.zeros_like(values)
    fit = _less_mean(adjustment, Standard(values, zeros, zeros, zeros, zeros[:, 0]))
    if curved:
        fit = _less_spread(adjustment, fit)
    removed = _entropy(values) - _entropy(fit.residuals) - fit.log_spread.mean(axis=1)
    merits = (n * removed - fit.cost).reshape(-1, count)
    merits[0] += _HANDICAP
    fit = Standard(*(field[count * merits.argmax(axis=0) + np.arange(count)] for field in fit))
    if curved:
        again = _less_mean(adjustment, _less_spread(adjustment, _less_mean(adjustment, fit)))
        return again._replace(weights=fit.weights)
    return fit


def _less_mean(adjustment: Adjustment, fit: Standard) -> Standard:
    (rest, size), smoother = _unit(fit.residuals), adjustment.smoother
    held, log_spread = rest.clip(-_CLIP, _CLIP), fit.log_spread + np.log(size)
    fitted, weights, cost = fit_with_steps(smoother, adjustment.step_search, held)
    mean = fit.mean + fitted * np.exp(log_spread)
    rest = rest - fitted - adjustment.groups.means(held - fitted)
    if adjustment.smooth.shape[1] > 1:
        rest -= _along(mean, rest.clip(-_CLIP, _CLIP))
    return Standard(rest, mean, log_spread, weights, fit.cost + cost)


def _less_spread(adjustment: Adjustment, fit: Standard) -> Standard:
    """A fit of log(|residual| + floor)."""
    rest, size = _unit(fit.residuals)
    sizes = np.log(lifted := abs(rest) + _FLOOR)
    fitted, _, cost = fit_with_steps(adjustment.spread_smoother, adjustment.step_search, sizes)
    fitted += adjustment.groups.effects(sizes - fitted)
    if adjustment.smooth.shape[1] > 1:
        fitted += _along(fit.mean, sizes - fitted)
    # The floor flattens the sizes' response to the spread, by this factor.
    fitted /= np.maximum(1 - row_mean(_FLOOR / lifted), 0.3)
    log_spread = fit.log_spread + np.log(size) + fitted
    return Standard(rest * np.exp(-fitted), fit.mean, log_spread, fit.weights, fit.cost + cost)


def _along(index: Rows, values: Rows) -> Rows:
    """Each column's polynomial in its own ``index``, as in a single-index model."""
    basis = legvander(places(index, ROUNDING) + unit_range(index) - 1, _LINK_DEGREE)[:, :, 1:]
    basis = basis - basis.mean(axis=1, keepdims=True)
    values, gram = zero_in_gaps(values - row_mean(values)), basis.swapaxes(1, 2) @ basis
    solved = np.linalg.solve(gram + 1e-3 * np.eye(_LINK_DEGREE), (values[:, None] @ basis).mT)
    fitted = (basis @ solved)[:, :, 0]
    noise = row_mean((values - fitted) ** 2) / max(values.shape[1] - _LINK_DEGREE, 1)
    ratio = row_mean(fitted**2) / (_LINK_DEGREE * noise + 1e-30)
    return fitted * (ratio - _LINK_RATIO).clip(0, 1)


def _unit(values: Rows) -> tuple[Rows, Float[np.ndarray, "p 1"]]:
    """The values less their median, over a robust size that is 1 for a standard normal."""
    centred = values - quantiles(values, 0.5)
    usual, largest = quantiles(abs(centred), 0.8, 1).T[:, :, None]
    size = np.maximum(usual / 1.28, 1e-12 * largest + 1e-30)
    return centred / size, size


def _entropy(values: Rows) -> Float[np.ndarray, " p"]:
    """Vasicek's estimate, up to a constant, from spacings that are wider than any tie."""
    line = quantiles(values, *np.linspace(-0.1, 1.1, 61).clip(0.01, 0.99))
    return np.log(np.maximum(line[:, 10:] - line[:, :-10], 1e-9)).mean(axis=1)
