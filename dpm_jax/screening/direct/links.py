"""A screen's columns ``direct_prob``, ``direct_strength`` and ``direct``.

Every variable is a *target*, and its partners with the smallest p-values are its *candidates*. All
the regressions run a few times over, since each round tells the next two things. A variable that
explains many others is likelier to explain one more, as hubs do in real networks. And a row in
which a chosen candidate is missing cannot show what that one explains, so it loses its weight.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from scipy.special import logit

from dpm_jax.columns.columns import Columns
from dpm_jax.runtime.programs import Program, calls_at_once, float_type, padded_rows, slices
from dpm_jax.runtime.progress import progress_bar
from dpm_jax.runtime.threads import in_threads
from dpm_jax.screening.direct.regression import Selection, covariance_of, select_effects
from dpm_jax.screening.fdr import qvalues
from dpm_jax.screening.keeping import by_strength
from dpm_jax.screening.prepared import TableColumns
from dpm_jax.screening.results import Results
from dpm_jax.screening.returned import earlier_copies

#: A candidate has at most this p-value, and a target at most so many candidates.
_MOST_PVALUE, _MOST_CANDIDATES = 0.05, 50
#: The rounds, and the sweeps of each regression.
_ROUNDS, _SWEEPS = 8, 4
#: Fewer variables share the prior as if they were so many, lest every link be direct beforehand.
_LEAST_VARIABLES = 20
#: The pairs that are searched for candidates at once, and the candidates times rows in one call.
_PAIRS_AT_ONCE, _CELLS_AT_ONCE = 2**22, 2**18

#: Covariances are kept between rounds if they take no more bytes than this, or than the features.
_KEPT_BYTES = 2**28


class _Candidates(NamedTuple):
    """Each target's candidates, and the numbers of those pairs. Both are filled up with -1."""

    targets: Int[np.ndarray, " T"]
    sources: Int[np.ndarray, "T K"]
    numbers: Int[np.ndarray, "T K"]


def direct_links(
    results: Results, columns: Columns, n_regulators: int, progress: bool
) -> TableColumns:
    """The columns for a screen's ``results``.

    If there are ``n_regulators``, those are the pairs' x, and only they may explain the others.
    A pair's probability is the higher of its two regressions', since a U shows in only one.
    """
    one_way = n_regulators > 0
    probability = np.where(np.isnan(results.records["pvalue"]), np.nan, 0).astype(np.float32)
    strength, direct = probability.copy(), np.zeros(len(probability), bool)
    if len((candidates := _candidates(results, one_way)).targets):
        n_sources = n_regulators or columns.count - 1
        inclusion, size = _selected(candidates, columns, n_sources, progress)
        real = candidates.numbers >= 0
        np.maximum.at(probability, candidates.numbers[real], inclusion[real].clip(0, 1))
        np.add.at(strength, candidates.numbers[real], size[real].clip(0, 1) / (2 - one_way))
    # Sure links leave room in the mean rate, which those that are likely indirect must not fill.
    likely = np.flatnonzero(results.significant & (probability > 0.5))
    log_odds = logit(probability[likely].astype(float))
    direct[likely] = qvalues("bayes", log_odds, log_odds, 0.5) <= results.correction.fdr
    return {"direct_prob": probability, "direct_strength": strength, "direct": direct}


def _candidates(results: Results, one_way: bool) -> _Candidates:
    """The strongest partners of each variable that has any, found a piece at a time."""
    pvalues, bars = results.records["pvalue"], np.full(len(results.pairs.variables), _MOST_PVALUE)
    held = np.empty((3, 0), int)
    for part in slices(len(pvalues), _PAIRS_AT_ONCE):
        numbers = part.start + np.flatnonzero(pvalues[part] <= _MOST_PVALUE)
        x, y = results.pairs.at(numbers)
        for new in np.array([[y, x, numbers], [x, y, numbers]])[: 2 - one_way]:
            held = np.hstack([held, new[:, pvalues[numbers] <= bars[new[0]]]])
        held = held[:, by_strength(results.records[held[2]], held[2])]
        place = earlier_copies(held[0])
        held, place = held[:, place < _MOST_CANDIDATES], place[place < _MOST_CANDIDATES]
        target, _, weakest = held[:, place == _MOST_CANDIDATES - 1]
        bars[target] = pvalues[weakest]
    targets, row = np.unique(held[0], return_inverse=True)
    width = min(_MOST_CANDIDATES, padded_rows(int(place.max(initial=0)) + 1))
    table = np.full((2, len(targets), width), -1)
    table[:, row, place] = held[1:]
    return _Candidates(targets, *table)


def _selected(
    candidates: _Candidates, columns: Columns, n_sources: int, progress: bool
) -> tuple[Float[np.ndarray, "T K"], Float[np.ndarray, "T K"]]:
    """Every target's ``Selection``, after the last round."""
    (targets, sources, _), (features, worth) = candidates, _features(columns)
    width, rows, floats = sources.shape[1], padded_rows(columns.n_rows), float_type()
    batch, each = max(1, min(16, _CELLS_AT_ONCE // (width * rows))), ((width,), floats)
    halves, square = (((rows,), "float16"), ((width, 4, rows), "float16")), 2 * (1 + 4 * width,)
    summing = Program(covariances, 0, (*halves, ((), floats), each), batch)
    fitting = Program(regress, _SWEEPS, ((square, floats), ((), floats), each), batch)
    inclusion, size = np.zeros((2, *sources.shape), np.float32)
    parts = slices(len(targets), batch)
    # Without gaps the weights, and so the covariances, are the same in every round.
    fits = 4 * len(targets) * square[0] ** 2 <= max(_KEPT_BYTES, features.nbytes)
    keeps = fits and (columns.n_observed == columns.n_rows).all()
    kept: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def fit(part: slice) -> tuple[slice, Selection]:
        own, others = targets[part], sources[part]
        sums = kept.get(part.start) or summing(
            features[own, 0], features[others], worth[own], inclusion[part]
        )
        if keeps:
            kept[part.start] = sums
        return part, fitting(*sums, odds[part])

    with progress_bar("direct links", _ROUNDS * len(targets), progress, unit=" fits") as bar:
        for _ in range(_ROUNDS):
            # A candidate's share of the prior is the square of 1 + the other targets it explains.
            links = np.bincount(sources[sources >= 0], inclusion[sources >= 0], columns.count)
            links = links.astype(np.float32)
            every = ((1 + links) ** 2 - 1).sum() + max(n_sources, _LEAST_VARIABLES)
            odds = (sources >= 0) * (1 + links[sources] - inclusion) ** 2 / every
            for part, selection in in_threads(fit, parts, calls_at_once()):
                inclusion[part], size[part] = selection
                bar.update(len(selection.size))
    return inclusion, size


def covariances(
    _: int,
    targets: Float[Array, "T n"],
    candidates: Float[Array, "T K 4 n"],
    worth: Float[Array, " T"],
    chosen: Float[Array, "T K"],
) -> tuple[Float[Array, "T F F"], Float[Array, " T"]]:
    """Some targets' covariances, and the independent rows behind each.

    Gaps are NaN, and ``chosen`` has the last round's inclusions.
    """
    left = (1 - chosen[:, :, None] * jnp.isnan(candidates[:, :, 0])).prod(axis=1)
    weights = worth[:, None] * left * ~jnp.isnan(targets)
    targets, candidates = (jnp.nan_to_num(x.astype(float)) for x in (targets, candidates))
    return jax.vmap(covariance_of)(targets, candidates, weights), weights.sum(axis=1).clip(1)


def regress(
    n_sweeps: int,
    covariance: Float[Array, "T F F"],
    n: Float[Array, " T"],
    odds: Float[Array, "T K"],
) -> Selection:
    """Some targets' regressions."""
    return jax.vmap(select_effects, (0, 0, 0, None))(covariance, n, odds, n_sweeps)


def _features(columns: Columns) -> tuple[Float[np.ndarray, "p 4 n"], Float[np.ndarray, " p"]]:
    """Each column's orthonormal features, with NaN in its gaps; and what one of its rows is worth.

    Covariates take some of the rows' freedom. If rows are alike, the variance of a product of two
    such columns grows by the sum of the squared correlations between their rows.
    """
    design, n = columns.design, columns.n_rows
    features, worth = np.empty((columns.count, 4, n), np.float16), np.ones(columns.count)
    if adjustment := design.adjustment:
        worth -= (adjustment.strata.max() + 1 + len(adjustment.shared)) / n
    for part in slices(columns.count, max(1, _CELLS_AT_ONCE // (4 * n))):
        curves = columns.curves(np.arange(part.start, part.stop))
        used = columns.levels[part, None] >= 0
        counts = used.sum(axis=2, keepdims=True).clip(1)
        curves = used * (curves - curves.sum(axis=2, keepdims=True) / counts)
        root = np.linalg.cholesky(curves @ curves.mT / counts + 1e-9 * np.eye(4))
        curves = np.linalg.solve(root, curves)
        features[part] = np.where(used, curves, np.nan)
        if design.neighbours:
            sums = design.neighbours.sums(np.c_[np.ones(n), curves[:, 0].T])[1:]
            worth[part] /= 1 + 2 / n * (sums[:, 1:] ** 2 / sums[:, :1].clip(1)).sum(axis=0)
    return features, worth
