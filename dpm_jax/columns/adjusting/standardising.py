"""Removing each column's mean and spread, on the scale that leaves the least behind.

A covariate may add to a column's values, multiply them, or act on neither scale. So the values,
their logarithms and their normal scores are each fitted, and compared by the information removed.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from dpm_jax.columns.adjusting.adjustment import Adjustment
from dpm_jax.columns.adjusting.ranking import ROUNDING, Runs
from dpm_jax.columns.adjusting.smoother import Fit, Rows, Smoother
from dpm_jax.columns.adjusting.steps import penalty

#: A fit that leaves less than this share of a column's spread has determined it.
NOTHING_LEFT = 2e-4
#: A fit sees no residual beyond this. What is real in an outlier is found at the next turn.
_CLIP = 5
#: The log marginal likelihood that a fit must gain: after the first, and along the fitted mean.
_LEAST_GAIN, _LEAST_GAIN_ALONG = 1.0, 2.0
#: For each fit of the spread, what is added to a residual's size before its logarithm is taken.
_FIRST_FLOOR, _SECOND_FLOOR = 0.15, 0.5
#: A stratum's spread is shrunk towards the common one as if by this many rows.
_SHRINKAGE = 5.0
#: A row that a fit all but passes through has no residual worth magnifying.
_MOST_LEVERAGE = 0.98


class Standard(NamedTuple):
    """Columns less their means and over their spreads.

    Attributes:
        determined: the mean leaves nothing of the column.
        model: the smoother's prior and amplitude, in the freest fit of the mean.
        n_steps: the change points in the mean.
    """

    residuals: Rows
    determined: Bool[np.ndarray, " p"]
    model: Int[np.ndarray, "p 2"]
    n_steps: Int[np.ndarray, " p"]


class _State(NamedTuple):
    """Values are ``mean + rest * exp(log_spread)``, up to their strata's means."""

    rest: Rows
    mean: Rows
    log_spread: Rows
    cost: Float[np.ndarray, " p"]
    model: Int[np.ndarray, "p 2"]
    model_cost: Float[np.ndarray, " p"]
    n_steps: Int[np.ndarray, " p"]


def standardise(adjustment: Adjustment, values: Rows) -> Standard:
    """Remove the mean and the spread in turn, and again, since each hides part of the other.

    After the first turn a column keeps the scale on which that removed the most information,
    H(values) - H(residuals) - mean log spread, less the fits' costs.
    """
    values = values / np.maximum(abs(values).max(axis=1, keepdims=True), np.finfo(float).tiny)
    (count, n), runs, scales = values.shape, Runs(values), list(_scales(values))
    if curved := adjustment.smooth.size:  # a straight effect is not straight in the scores
        scales.insert(0, runs.normal_scores())
    values = _unit(np.concatenate(scales))[0]
    state = _first_mean(adjustment, values)
    if curved:
        state = _less_spread(adjustment, state, first=True)

    reach = np.tile(np.maximum(round(n**0.5 / 3), runs.longest()), len(scales))
    removed = _entropy(values, reach) - _entropy(state.rest, reach) - state.log_spread.mean(axis=1)
    # Where nothing is fitted the merits differ by rounding, and the first scale wins.
    merits = (n * removed - state.cost).reshape(-1, count) - 1e-6 * np.arange(len(scales))[:, None]
    state = _State(*(field[count * merits.argmax(axis=0) + np.arange(count)] for field in state))
    if curved:
        state = _less_spread(adjustment, _less_mean(adjustment, state), first=False)
        state = _less_mean(adjustment, state)
    left = np.sort(abs(state.rest) * np.exp(state.log_spread), axis=1)[:, int(0.9 * n)]
    return Standard(state.rest, left < NOTHING_LEFT, state.model, state.n_steps)


def studentised(adjustment: Adjustment, found: Standard) -> tuple[Rows, Float[np.ndarray, " p"]]:
    """The residuals' normal scores over sqrt(1 - leverage), and the degrees of freedom lost.

    Without that, a row with unusual covariates would lie near the middle of every column.
    """
    scores = Runs(found.residuals, tolerance=ROUNDING).normal_scores()
    scores = adjustment.smoother.damped(adjustment.groups.centred(scores), *found.model.T)
    leverages = adjustment.smoother.leverages(*found.model.T)
    scores /= np.sqrt(1 - leverages.clip(max=_MOST_LEVERAGE))
    return scores, leverages.sum(axis=1) + found.n_steps


def _scales(values: Rows) -> tuple[Rows, Rows]:
    """The values as they are, and their logarithms, from just below the least if need be."""
    least, low = np.quantile(values, [0, 0.25], axis=1, keepdims=True)
    origin = np.where(least > 0, 0, least - 0.1 * (low - least) - 1e-12)
    return values, np.log(values - origin)


def _first_mean(adjustment: Adjustment, values: Rows) -> _State:
    """The fit with change points, and with straight lines that are not shrunk."""
    held, lines = values.clip(-_CLIP, _CLIP), adjustment.lines
    fit, n_steps = fit_with_steps(adjustment, adjustment.smoother, held, 0.0)
    mean = fit.values + (held - fit.values) @ lines.T @ lines
    rest, paid = _less_link(adjustment, mean, values - mean - adjustment.groups.means(held))
    cost, model = (
        fit.cost + paid + penalty(values.shape[1]) * n_steps,
        np.c_[fit.prior, fit.amplitude],
    )
    return _State(rest, mean, np.zeros_like(rest), cost, model, fit.cost, n_steps)


def _less_mean(adjustment: Adjustment, state: _State) -> _State:
    rest, size = _unit(state.rest)
    held, log_spread = rest.clip(-_CLIP, _CLIP), state.log_spread + np.log(size)
    fit = adjustment.smoother.fit(held, _LEAST_GAIN)
    mean = state.mean + fit.values * np.exp(log_spread)
    rest, paid = _less_link(adjustment, mean, rest - fit.values - adjustment.groups.means(held))
    freer = fit.cost > state.model_cost
    model = np.where(freer[:, None], np.c_[fit.prior, fit.amplitude], state.model)
    cost, model_cost = state.cost + fit.cost + paid, np.maximum(fit.cost, state.model_cost)
    return _State(rest, mean, log_spread, cost, model, model_cost, state.n_steps)


def _less_link(
    adjustment: Adjustment, mean: Rows, rest: Rows
) -> tuple[Rows, Float[np.ndarray, " p"]]:
    """Residuals less a curve in the fitted mean, as in a single-index model; and its cost."""
    if adjustment.smooth.shape[1] < 2:
        return rest, np.zeros(len(rest))
    held, size = _unit(rest)
    fitted, cost = _along(adjustment, mean, held.clip(-_CLIP, _CLIP))
    return rest - fitted * size, cost


def fit_with_steps(
    adjustment: Adjustment, smoother: Smoother, values: Rows, least_gain: float
) -> tuple[Fit, Int[np.ndarray, " p"]]:
    """The smoother's fit, with change points where they raise the marginal likelihood."""
    groups, n = adjustment.groups, values.shape[1]

    def log_likelihood(values: Rows, fit: Fit) -> Float[np.ndarray, " p"]:
        squares = (groups.centred(values) ** 2).sum(axis=1) + 1e-30
        return fit.gain - (n - len(groups.sizes)) / 2 * np.log(squares)

    best, n_steps = smoother.fit(values, least_gain), np.zeros(len(values), int)
    highest = log_likelihood(values, best)
    for search in adjustment.step_searches:
        steps, counts = search(values)
        if len(some := np.flatnonzero(counts)):
            rest = values[some] - steps[some]
            fit = smoother.fit(rest, least_gain)
            reached = log_likelihood(rest, fit) - penalty(n) * counts[some]
            better = reached > highest[some]
            chosen = some[better]
            for kept, new in zip(best, fit._replace(values=fit.values + steps[some]), strict=True):
                kept[chosen] = new[better]
            highest[chosen], n_steps[chosen] = reached[better], counts[chosen]
    return best, n_steps


def _less_spread(adjustment: Adjustment, state: _State, first: bool) -> _State:
    """A fit of log(|residual| + floor), with change points the ``first`` time."""
    (rest, size), smoother = _unit(state.rest), adjustment.spread_smoother
    floor = _FIRST_FLOOR if first else _SECOND_FLOOR
    lifted = abs(rest) + floor
    sizes = np.log(lifted)
    if first:
        fit, n_steps = fit_with_steps(adjustment, smoother, sizes, _LEAST_GAIN)
        cost = fit.cost + penalty(sizes.shape[1]) * n_steps
    else:
        fit = smoother.fit(sizes, _LEAST_GAIN)
        cost = fit.cost
    centred = sizes - sizes.mean(axis=1, keepdims=True)
    fitted = fit.values + adjustment.groups.means(centred, _SHRINKAGE)
    if adjustment.smooth.shape[1] > 1:
        more, paid = _along(adjustment, state.mean, sizes - fitted)
        fitted, cost = fitted + more, cost + paid
    # The floor flattens the sizes' response to the spread, by this factor.
    fitted /= np.maximum(1 - (floor / lifted).mean(axis=1, keepdims=True), 0.3)
    log_spread = state.log_spread + np.log(size) + fitted
    return state._replace(
        rest=rest * np.exp(-fitted), log_spread=log_spread, cost=state.cost + cost
    )


def _along(
    adjustment: Adjustment, index: Rows, values: Rows
) -> tuple[Rows, Float[np.ndarray, " p"]]:
    """Each column's fit on its own ``index``, and the cost of that."""
    runs, totals = Runs(index, tolerance=ROUNDING), values.var(axis=1) * values.shape[1]
    fit = adjustment.along.fit(runs.averaged(runs.sort(values)), _LEAST_GAIN_ALONG, totals)
    return runs.unsort(runs.averaged(fit.values)), fit.cost


def _unit(values: Rows) -> tuple[Rows, Float[np.ndarray, "p 1"]]:
    """The values less their median, over a robust size that is 1 for a standard normal."""
    n = values.shape[1]
    middle = np.sort(values, axis=1)[:, (n - 1) // 2 : n // 2 + 1]
    centred = values - middle.mean(axis=1, keepdims=True)
    sizes = np.sort(abs(centred), axis=1)
    size = np.maximum(sizes[:, [int(0.8 * n)]] / 1.28, 1e-12 * sizes[:, -1:] + 1e-30)
    return centred / size, size


def _entropy(values: Rows, reach: Int[np.ndarray, " p"]) -> Float[np.ndarray, " p"]:
    """Vasicek's estimate from spacings, up to a constant. No tie may be longer than ``reach``."""
    line, entropy = np.sort(values, axis=1), np.empty(len(values))
    places = np.arange(values.shape[1])
    for own in np.unique(reach):
        part = line[reach == own]
        above, below = (part.take(places + shift, axis=1, mode="clip") for shift in (own, -own))
        entropy[reach == own] = np.log(np.maximum(above - below, 1e-9)).mean(axis=1)
    return entropy
