"""From a column to its ranks given the covariates.

Strata alone are exact. Numeric covariates take these steps first:

1. Fit and remove the mean and the spread, on the scale that leaves the least behind.
2. If the shape of what is left still follows the covariates, as that of counts always does, rank
   each row among its neighbours.
3. Put fresh noise in the directions that the fits have used.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, UInt64
from numpy.polynomial.legendre import legvander
from scipy.special import ndtri

from dpm_jax.calibration.covariates.adjustment import Adjustment
from dpm_jax.calibration.covariates.local import among_neighbours, dealt, ranks_of
from dpm_jax.calibration.covariates.smoother import Rows, T
from dpm_jax.calibration.ranks import MISSING, scores_of

Ranks = Int[np.ndarray, "p n"]
Marks = Bool[np.ndarray, " p"]
Streams = Sequence[np.random.Generator]

_STREAM = 0x676976656E  # keeps these draws apart from those that break ties
#: A column is heavily tied if two of its rows are equal with more than this chance.
_HEAVILY_TIED = 0.03
#: A fit that leaves less than this share of a column's spread has determined it.
_NOTHING_LEFT = 2e-4
#: A smaller stratum lends its rows to a common pool of neighbours.
_LEAST_FOR_NEIGHBOURS = 30
_MOST_REACH = 100
_TINY = 1e-100


def conditional_ranks(
    adjustment: Adjustment, values: Rows, ranks: Ranks, streams: UInt64[np.ndarray, " p"]
) -> tuple[Ranks, Marks]:
    """Complete columns' ranks given the covariates, and which columns those determine.

    ``ranks`` are those of the ``values``, with ties broken at random.
    """
    rngs = [np.random.default_rng([_STREAM, int(stream)]) for stream in streams]
    determined, scores = _is_function(adjustment, values), scores_of(ranks)
    if adjustment.n_numeric:
        scores, exhausted = _given_numbers(adjustment, values, ranks, rngs)
        determined |= exhausted
    if adjustment.strata.any():
        scores = dealt(scores, adjustment.strata, _uniforms(rngs, values.shape[1]))
    return ranks_of(scores), determined


def _uniforms(rngs: Streams, n: int) -> Rows:
    return np.stack([rng.random(n) for rng in rngs]).clip(1e-16)


def _is_function(adjustment: Adjustment, values: Rows) -> Marks:
    """Whether a column is constant in each stratum, or follows one covariate without noise."""
    strata, found = adjustment.strata, np.zeros(len(values), bool)
    for covariate in (np.zeros(len(strata)), *adjustment.smooth.T):
        order = np.lexsort((covariate, strata))
        inside = np.diff(strata[order]) == 0
        moves = np.diff(covariate[order])[inside] > 0
        line = values.take(order, axis=1)
        steps = ((line[:, 1:] > line[:, :-1]).astype(np.int8) - (line[:, 1:] < line[:, :-1]))[:, inside]
        single = ~steps[:, ~moves].any(axis=1)
        changes = np.count_nonzero(steps, axis=1)
        rises = (steps > 0).sum(axis=1)
        # Noise turns at two steps in three, and at every other step if ties part the steps.
        turns = (steps[:, 1:] * steps[:, :-1] < 0).sum(axis=1)
        winding = (changes > 0.9 * steps.shape[1]) & (turns < changes // 25)
        monotone = ((rises == 0) | (rises == changes)) & (steps.shape[1] >= 10)
        found |= single & ((changes == 0) | monotone | winding)
    return found


class _Standard(NamedTuple):
    """Columns less their means and over their spreads. ``models`` are the means' priors."""

    residuals: np.ndarray
    mean: np.ndarray
    merit: np.ndarray
    left: np.ndarray
    models: np.ndarray


def _given_numbers(
    adjustment: Adjustment, values: Rows, ranks: Ranks, rngs: Streams
) -> tuple[Rows, Marks]:
    n = values.shape[1]
    untied, tied = _spread_out(values, ranks)
    best = _standardise(adjustment, scores_of(ranks))
    if len(free := np.flatnonzero(~tied)):
        for scale in _scales(untied[free]):
            other = _standardise(adjustment, scale)
            better = other.merit > best.merit[free]
            for kept, new in zip(best, other, strict=True):
                kept[free[better]] = new[better]
    scores = _without_shape(adjustment, best, tied, rngs)
    for prior, amplitude in best.models.transpose(1, 2, 0):
        scores = adjustment.smoother.refilled(scores, prior, amplitude, ndtri(_uniforms(rngs, n)))
    lines = adjustment.lines
    scores += (ndtri(_uniforms(rngs, n)) - scores) @ lines @ lines.T
    return scores, best.left < _NOTHING_LEFT


def _spread_out(values: Rows, ranks: Ranks) -> tuple[Rows, Marks]:
    """The values with each tie spread over the gaps beside it, and the heavily tied columns."""
    n = values.shape[1]
    values = values / np.maximum(abs(values).max(axis=1, keepdims=True), np.finfo(float).tiny)
    ordered, tied = np.sort(values, axis=1), np.zeros(len(values), bool)
    for j in np.flatnonzero((ordered[:, 1:] == ordered[:, :-1]).any(axis=1)):
        starts = np.flatnonzero(np.r_[True, ordered[j, 1:] != ordered[j, :-1], True])
        counts = np.diff(starts)
        tied[j] = counts @ (counts - 1) > _HEAVILY_TIED * n * (n - 1)
        values[j] = np.interp(ranks[j], starts[:-1] + (counts - 1) / 2, ordered[j, starts[:-1]])
    return values, tied


def _scales(values: Rows) -> tuple[Rows, Rows]:
    """The values as they are, and their logarithms, from just below the least if need be."""
    least, low = np.quantile(values, [0, 0.25], axis=1, keepdims=True)
    origin = np.where(least > 0, 0, least - 0.1 * (low - least) - 1e-12)
    return values, np.log(values - origin)


def _standardise(adjustment: Adjustment, values: Rows) -> _Standard:
    """Remove the mean and the spread in turn, and again, since each hides part of the other.

    ``merit`` is the information about the covariates that this removes, less the fits' costs.
    It does not depend on the scale of ``values``, so it can choose between scales.
    """
    smoother, groups, lines = adjustment.smoother, adjustment.groups, adjustment.lines
    (count, n), models = values.shape, []
    values = _unit(values - _median(values))[0]
    rest, mean = values.copy(), np.zeros_like(values)
    log_spread, cost = np.zeros_like(values), np.zeros(count)
    for turn in range(T["rounds"] + 1):
        rest, size = _unit(rest - _median(rest))
        log_spread += np.log(size)
        # Outliers are held back, and what is real in them is found at the next turn.
        held = rest.clip(-T["clip"], T["clip"])
        fit = smoother.fit(held, T["g2"] if turn else T["g1"])
        step = fit.values
        if not turn:
            step = step + (held - step) @ lines @ lines.T
        rest -= step + groups.means(held)
        mean += step * np.exp(log_spread)
        cost += fit.cost
        models.append((fit.prior, fit.amplitude))
        if adjustment.smooth.shape[1] > 1:
            step, paid = _along(adjustment, mean, _unit(rest)[0].clip(-T["clip"], T["clip"]))
            rest -= step * _unit(rest)[1]
            cost += paid
        if turn == T["rounds"]:
            break
        rest, size = _unit(rest - _median(rest))
        floor = 0.5 if turn else 0.15
        sizes = np.log(abs(rest) + floor)
        slope = np.maximum((abs(rest) / (abs(rest) + floor)).mean(axis=1, keepdims=True), 0.3)
        fit = smoother.fit(sizes, T["g2"])
        step = fit.values + groups.means(sizes - sizes.mean(axis=1, keepdims=True), 5.0)
        cost += fit.cost
        if adjustment.smooth.shape[1] > 1:
            more, paid = _along(adjustment, mean, sizes - step)
            step, cost = step + more, cost + paid
        rest *= np.exp(-step / slope)
        log_spread += np.log(size) + step / slope
    merit = n * (_entropy(values) - _entropy(rest) - log_spread.mean(axis=1)) - cost
    left = np.quantile(abs(rest) * np.exp(log_spread), 0.9, axis=1)
    return _Standard(rest, mean, merit, left, np.array(models).transpose(2, 0, 1))


T["clip"] = 5


def _along(adjustment: Adjustment, index: Rows, values: Rows) -> tuple[Rows, Float[np.ndarray, " p"]]:
    """Each column's fit on its own ``index``, and the cost of that."""
    order, fitted = index.argsort(axis=1), np.empty_like(values)
    fit = adjustment.along.fit(np.take_along_axis(values, order, axis=1), T["ga"])
    np.put_along_axis(fitted, order, fit.values, axis=1)
    return fitted, fit.cost


T["ga"] = 2


def _median(values: Rows) -> Float[np.ndarray, "p 1"]:
    n = values.shape[1]
    return np.sort(values, axis=1)[:, (n - 1) // 2 : n // 2 + 1].mean(axis=1, keepdims=True)


def _unit(centred: Rows) -> tuple[Rows, Float[np.ndarray, "p 1"]]:
    """The values over a robust measure of their size, which is 1 for a standard normal."""
    sizes = np.sort(abs(centred), axis=1)
    size = sizes[:, [int(0.8 * sizes.shape[1])]] / 1.28
    size = np.maximum(size, 1e-12 * sizes[:, -1:] + 1e-30)
    return centred / size, size


def _entropy(values: Rows) -> Float[np.ndarray, " p"]:
    """Vasicek's estimate from spacings, up to a constant."""
    reach = max(1, round(values.shape[1] ** 0.5 / 3))
    line = np.pad(np.sort(values, axis=1), ((0, 0), (reach, reach)), mode="edge")
    return np.log(np.maximum(line[:, 2 * reach :] - line[:, : -2 * reach], 1e-9)).mean(axis=1)


def _without_shape(adjustment: Adjustment, found: _Standard, tied: Marks, rngs: Streams) -> Rows:
    """Normal scores of the residuals, ranked among neighbours wherever their shape varies."""
    (count, n), q = found.residuals.shape, adjustment.smooth.shape[1]
    ranks, sizes = ranks_of(found.residuals), adjustment.groups.sizes
    if not q:
        return scores_of(ranks)
    groups = np.where(sizes >= _LEAST_FOR_NEIGHBOURS, np.arange(len(sizes)) + 1, 0)[adjustment.strata]
    groups -= groups.min()
    reach = min(_MOST_REACH, round(T["h"] * n**0.5))
    polynomials = legvander((2 * np.arange(n) + 1) / n - 1, T["deg"]).T[1:]

    def rank_locally(chosen: np.ndarray, index: Rows) -> None:
        if len(chosen):
            own = [rngs[j] for j in chosen]
            index = index + 1e-9 * (index.std(axis=1, keepdims=True) + 1e-9) * _uniforms(own, n)
            local = among_neighbours(ranks[chosen].astype(float), index, groups, reach, _uniforms(own, n))
            ranks[chosen] = ranks_of(local)

    lone = np.broadcast_to(adjustment.lines[:, 0] if adjustment.lines.size else 0.0, (count, n))
    if q == 1:
        lone = np.broadcast_to(ranks_of(adjustment.smooth.T * 1.0) * 0.0 + np.unique(adjustment.smooth, return_inverse=True)[1].ravel(), (count, n))
    rank_locally(np.flatnonzero(tied), (lone if q == 1 else found.mean)[tied])
    active = np.flatnonzero(~tied) if q == 1 else np.arange(count)
    for _ in range(1 if q == 1 else 2):
        if not len(active):
            break
        shapes = [polynomial.take(ranks[active]) for polynomial in polynomials]
        fits = [adjustment.smoother.fit(shape) for shape in shapes]
        gains = np.array([fit.gain for fit in fits])
        index = np.array([fit.values for fit in fits])[gains.argmax(axis=0), np.arange(len(active))]
        gain = gains.sum(axis=0)
        if q == 1:
            index = lone[active]
        else:
            order = found.mean[active].argsort(axis=1)
            by_mean = sum(adjustment.along.fit(np.take_along_axis(s, order, axis=1)).gain for s in shapes)
            index = np.where((by_mean > gain)[:, None], found.mean[active], index)
            gain = np.maximum(gain, by_mean)
        varies = gain > T["shape"]
        active = active[varies]
        rank_locally(active, index[varies])
    T["last"] = len(active) / count
    return scores_of(ranks)


class Adjusted(NamedTuple):
    """Ranks given the covariates, and the columns that cannot be tested.

    Attributes:
        determined: the covariates leave nothing of the column.
        too_few: the column has too few rows for the covariates.
    """

    ranks: Int[np.ndarray, "p n"]
    determined: np.ndarray
    too_few: np.ndarray


_CELLS_AT_ONCE = 2**16


def adjust(adjustment: Adjustment, values: Rows, ranks: Ranks, streams: UInt64[np.ndarray, " p"]) -> Adjusted:
    """``conditional_ranks`` of columns that may have gaps, each on the rows that it has."""
    result = Adjusted(ranks.copy(), np.zeros(len(ranks), bool), np.zeros(len(ranks), bool))
    patterns: dict[bytes, list[int]] = {}
    for j, column in enumerate(ranks):
        patterns.setdefault(np.packbits(column != MISSING).tobytes(), []).append(j)
    for members in patterns.values():
        rows = ranks[members[0]] != MISSING
        own = adjustment.on(rows)
        if not own.has_room:
            result.too_few[members] = True
            continue
        step = max(8, _CELLS_AT_ONCE // int(rows.sum()))
        for start in range(0, len(members), step):
            part = members[start : start + step]
            cells = np.ix_(part, rows)
            result.ranks[cells], result.determined[part] = conditional_ranks(
                own, values[cells], ranks[cells], streams[part]
            )
    return result
