"""Removing each column's mean and spread, on the scale that leaves the least behind.

A covariate may add to a column's values, multiply them, or act on neither scale. So the values,
their logarithms and their normal scores are each fitted, and compared by the information removed.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from dpm_jax.adjusting.adjustment import Adjustment
from dpm_jax.adjusting.smoother import Ranks, Rows
from dpm_jax.calibration.ranks import scores_of

#: A fit sees no residual beyond this. What is real in an outlier is found at the next turn.
_CLIP = 5
#: The log marginal likelihood that a fit must gain: after the first, and along the fitted mean.
_LEAST_GAIN, _LEAST_GAIN_ALONG = 1.0, 2.0
#: For each fit of the spread, what is added to a residual's size before its logarithm is taken.
_FLOORS = (0.15, 0.5)
#: A stratum's spread is shrunk towards the common one as if by this many rows.
_SHRINKAGE = 5.0


class Standard(NamedTuple):
    """Columns less their means and over their spreads.

    Attributes:
        merit: the information about the covariates that this removes, less the fits' costs. It
            can choose between scales, and leans to the scores, whose spacings are even.
        left: the share of the column's size that the mean leaves.
        models: for each fit of the mean, the smoother's prior and amplitude.
    """

    residuals: Rows
    mean: Rows
    merit: Float[np.ndarray, " p"]
    left: Float[np.ndarray, " p"]
    models: Int[np.ndarray, "p fits 2"]


def standardise(
    adjustment: Adjustment, values: Rows, ranks: Ranks, tied: Bool[np.ndarray, " p"]
) -> Standard:
    """The best fit of each column. The heavily ``tied`` ones have only their scores."""
    first, free = scores_of(ranks), np.flatnonzero(~tied)
    scales = list(_scales(_spread_out(values[free], ranks[free]))) if len(free) else []
    if scales and not adjustment.smooth.size:  # a straight effect is not straight in the scores
        first[free] = scales.pop(0)
    best = _fit(adjustment, first)
    for scale in scales:
        other = _fit(adjustment, scale)
        better = other.merit > best.merit[free]
        for kept, new in zip(best, other, strict=True):
            kept[free[better]] = new[better]
    return best


def _spread_out(values: Rows, ranks: Ranks) -> Rows:
    """The values with each tie spread over the gaps beside it."""
    values = values / np.maximum(abs(values).max(axis=1, keepdims=True), np.finfo(float).tiny)
    ordered = np.sort(values, axis=1)
    for j in np.flatnonzero((ordered[:, 1:] == ordered[:, :-1]).any(axis=1)):
        starts = np.flatnonzero(np.r_[True, ordered[j, 1:] != ordered[j, :-1], True])
        counts = np.diff(starts)
        values[j] = np.interp(ranks[j], starts[:-1] + (counts - 1) / 2, ordered[j, starts[:-1]])
    return values


def _scales(values: Rows) -> tuple[Rows, Rows]:
    """The values as they are, and their logarithms, from just below the least if need be."""
    least, low = np.quantile(values, [0, 0.25], axis=1, keepdims=True)
    origin = np.where(least > 0, 0, least - 0.1 * (low - least) - 1e-12)
    return values, np.log(values - origin)


def _fit(adjustment: Adjustment, values: Rows) -> Standard:
    """Remove the mean and the spread in turn, and again, since each hides part of the other."""
    groups, lines, curved = adjustment.groups, adjustment.lines, adjustment.smooth.shape[1]
    (count, n), models = values.shape, []
    values = _unit(values)[0]
    rest, mean = values.copy(), np.zeros_like(values)
    log_spread, cost = np.zeros_like(values), np.zeros(count)
    for turn, floor in enumerate((*_FLOORS, None) if curved else (None,)):
        if turn:
            rest, size = _unit(rest)
            log_spread += np.log(size)
        held = rest.clip(-_CLIP, _CLIP)
        fit = adjustment.smoother.fit(held, _LEAST_GAIN if turn else 0.0)
        step = fit.values if turn else fit.values + (held - fit.values) @ lines @ lines.T
        rest -= step + groups.means(held)
        mean += step * np.exp(log_spread) if turn else step
        cost += fit.cost
        models.append((fit.prior, fit.amplitude))
        if curved > 1:
            held, size = _unit(rest)
            step, paid = _along(adjustment, mean, held.clip(-_CLIP, _CLIP))
            rest, cost = rest - step * size, cost + paid
        if floor is not None:
            rest, size = _unit(rest)
            step, paid = _log_spread(adjustment, mean, rest, floor)
            rest, cost = rest * np.exp(-step), cost + paid
            log_spread += np.log(size) + step
    merit = n * (_entropy(values) - _entropy(rest) - log_spread.mean(axis=1)) - cost
    left = np.sort(abs(rest) * np.exp(log_spread), axis=1)[:, int(0.9 * n)]
    return Standard(rest, mean, merit, left, np.array(models).transpose(2, 0, 1))


def _log_spread(
    adjustment: Adjustment, mean: Rows, residuals: Rows, floor: float
) -> tuple[Rows, Float[np.ndarray, " p"]]:
    """The logarithm of the residuals' spread, and the cost of fitting it."""
    lifted = abs(residuals) + floor
    sizes = np.log(lifted)
    fit = adjustment.spread_smoother.fit(sizes, _LEAST_GAIN)
    centred = sizes - sizes.mean(axis=1, keepdims=True)
    fitted, cost = fit.values + adjustment.groups.means(centred, _SHRINKAGE), fit.cost
    if adjustment.smooth.shape[1] > 1:
        more, paid = _along(adjustment, mean, sizes - fitted)
        fitted, cost = fitted + more, cost + paid
    # The floor flattens the sizes' response to the spread, by this factor.
    slope = np.maximum(1 - (floor / lifted).mean(axis=1, keepdims=True), 0.3)
    return fitted / slope, cost


def _along(
    adjustment: Adjustment, index: Rows, values: Rows
) -> tuple[Rows, Float[np.ndarray, " p"]]:
    """Each column's fit on its own ``index``, and the cost of that."""
    order, fitted = index.argsort(axis=1), np.empty_like(values)
    fit = adjustment.along.fit(np.take_along_axis(values, order, axis=1), _LEAST_GAIN_ALONG)
    np.put_along_axis(fitted, order, fit.values, axis=1)
    return fitted, fit.cost


def _unit(values: Rows) -> tuple[Rows, Float[np.ndarray, "p 1"]]:
    """The values less their median, over a robust size that is 1 for a standard normal."""
    n = values.shape[1]
    middle = np.sort(values, axis=1)[:, (n - 1) // 2 : n // 2 + 1]
    centred = values - middle.mean(axis=1, keepdims=True)
    sizes = np.sort(abs(centred), axis=1)
    size = np.maximum(sizes[:, [int(0.8 * n)]] / 1.28, 1e-12 * sizes[:, -1:] + 1e-30)
    return centred / size, size


def _entropy(values: Rows) -> Float[np.ndarray, " p"]:
    """Vasicek's estimate from spacings, up to a constant."""
    reach = max(1, round(values.shape[1] ** 0.5 / 3))
    line = np.pad(np.sort(values, axis=1), ((0, 0), (reach, reach)), mode="edge")
    return np.log(np.maximum(line[:, 2 * reach :] - line[:, : -2 * reach], 1e-9)).mean(axis=1)
