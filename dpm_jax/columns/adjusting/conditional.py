"""From columns to their features given the covariates, with no random numbers.

1. A continuous column loses its fitted mean and spread, and gets the polynomials of its ranks.
   A heavily tied one gets the polynomials of its law among like rows.
2. The features are freed of what they still follow, and scaled by their effective rows.
3. The result is checked against the covariates.

A column's result depends on nothing but its own values and the covariates.
"""

import math
import mmap
import zlib
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import ndtri

from dpm_jax.columns.adjusting import ranking
from dpm_jax.columns.adjusting.adjustment import Adjustment
from dpm_jax.columns.adjusting.batches import Batch, Marks, Treatment, batches
from dpm_jax.columns.adjusting.checking import grids, misfit
from dpm_jax.columns.adjusting.projection import Features, project, unevenness
from dpm_jax.columns.adjusting.ranking import ROUNDING, places, pooled_places, untied
from dpm_jax.columns.adjusting.replicates import (
    Replicates,
    merged_features,
    over_spread,
    unit_means,
)
from dpm_jax.columns.adjusting.smoother import Rows, Streams, n_observed, row_mean
from dpm_jax.columns.adjusting.standardising import NOTHING_LEFT, standardise
from dpm_jax.columns.adjusting.tied import MOST_TIED_DF, fit_tied
from dpm_jax.columns.polynomials import DEGREES, FULL_DF, legendre_on_host
from dpm_jax.columns.ranks import MISSING


class Adjusted(NamedTuple):
    """Columns given the covariates. Random ranks have only the first two fields.

    Attributes:
        ranks: untied, and ``MISSING`` in the gaps. Beside features they are only for looking at:
            the features of a count's zeros follow the covariates, so two such columns would draw
            a curve. Each tied value is therefore spread over its share of the local law.
        treatment: each column's ``Treatment``.
        misfit: the p-value of the check of the fit, for ``checking.still_following``.
        df: each column's number of features, from ``DEGREES``. The rest are zero, like its gaps.
        features: each has mean zero. They are uncorrelated, unless there are ``FULL_DF``: those
            are correlated like the features of untied ranks, whose null then applies.
    """

    ranks: Int[np.ndarray, "p n"]
    treatment: Int[np.ndarray, " p"]
    misfit: Float[np.ndarray, " p"] | None = None
    df: Int[np.ndarray, " p"] | None = None
    features: Features | None = None


def adjust(
    adjustment: Adjustment,
    values: Float[np.ndarray, "p m"],
    replicates: Replicates | None,
    keep_features: bool = True,
) -> Adjusted:
    """Each column given the covariates, on the observations that it has.

    ``values`` are NaN in their gaps. With ``replicates`` they are those of the rows, and
    ``adjustment`` is that of the units, with the means of the numeric covariates.
    """
    count, n, cells = len(values), len(adjustment.strata), grids(adjustment)
    ranks, treatments = np.full((count, n), MISSING, np.int32), np.empty(count, int)
    pvalues, df = np.ones(count), np.ones(count, np.int32)
    # Mapped zeros take no memory until they are written, so a tied column pays for its few alone.
    # NumPy's own come in huge pages, which would hold the unused features too.
    shape = count * keep_features, FULL_DF, n
    memory = mmap.mmap(-1, 4 * math.prod(shape) + 1, access=mmap.ACCESS_COPY)
    features = np.ndarray(shape, np.float32, memory)
    for batch in batches(adjustment, values, replicates):
        columns, rows = batch.columns, batch.pattern.rows
        treatments[columns], order = batch.treatment, (batch.sizes > 0).cumsum(axis=1)
        if batch.treatment < Treatment.DETERMINED:
            rngs = [np.random.default_rng(zlib.crc32(column.tobytes())) for column in batch.values]
            treat = _tied if batch.treatment == Treatment.TIED else _ranked
            fitted, df[columns], determined, shown = treat(batch, rngs)
            order, filled = untied(shown, rngs), np.zeros((*fitted.shape[:2], n))
            filled[..., rows] = fitted
            pvalues[columns] = np.where(determined, 1, misfit(cells, filled))
            treatments[columns[determined]] = Treatment.DETERMINED
            if keep_features:
                features[columns, : filled.shape[1]] = filled
        ranks[np.ix_(columns, rows)] = np.where(batch.sizes > 0, order - 1, MISSING)
    width = df.max(initial=MOST_TIED_DF)
    return Adjusted(ranks, treatments, pvalues, df, features[:, :width] if keep_features else None)


def continuous_scores(batch: Batch, rngs: Streams | None = None) -> tuple[Rows, np.ndarray, Marks]:
    """The normal scores of residuals, the degrees of freedom lost, and what is determined.

    With ``rngs``, noise takes the place of what the fit removed.
    """
    (_, adjustment, _, units, of_rows), values = batch.pattern, batch.values
    lost, determined = np.zeros(len(values)), np.zeros(len(values), bool)
    if units is not None and of_rows is not None:
        fit = standardise(of_rows, values)
        # Single precision hides the fit's rounding, so units that should be tied are.
        values = unit_means(fit.residuals.astype(np.float32).astype(float), units)
        determined = fit.determined
    scores = ndtri(places(values))
    if adjustment.n_numeric:
        fit = standardise(adjustment, values)
        scores = ndtri(places(fit.residuals, ROUNDING))
        scores = adjustment.smoother.damped(scores, fit.weights, rngs)
        lost, determined = adjustment.smoother.lost(fit.weights), determined | fit.determined
    return over_spread(adjustment.groups.centred(scores), batch.sizes), lost, determined


def merged_scores(batch: Batch, scores: Float[np.ndarray, "p m"]) -> Rows:
    """A tied batch's normal scores on the observations."""
    if batch.pattern.units is None or batch.pattern.of_rows is None:
        return scores
    return over_spread(unit_means(scores, batch.pattern.units), batch.sizes)


def _ranked(batch: Batch, _: Streams) -> tuple[Features, Int[np.ndarray, " p"], Marks, Rows]:
    adjustment, (scores, lost, determined) = batch.pattern.with_sizes, continuous_scores(batch)
    df, position = _most_df(adjustment), 2 * pooled_places(adjustment.groups, scores) - 1
    raw = legendre_on_host(position.ravel()).T.reshape(-1, *scores.shape).swapaxes(0, 1)
    # A fit of the mean takes its freedom from the straight feature.
    features = project(adjustment, raw[:, 1 : df + 1], lost[:, None] * (np.arange(df) == 0))
    if df == FULL_DF:
        features = np.stack([*map(ranking.untied_root, n_observed(scores)[:, 0])]) @ features
    return features, np.full(len(features), df), determined, features[:, 0].round(6) + 0 * scores


def _tied(batch: Batch, rngs: Streams) -> tuple[Features, Int[np.ndarray, " p"], Marks, Rows]:
    _, _, adjustment, units, of_rows = batch.pattern
    (law, weights, df), n = fit_tied(of_rows or adjustment, batch.values), batch.values.shape[1]
    df, lost = df.clip(max=_most_df(adjustment)), (of_rows or adjustment).smoother.lost(weights)
    raw = law.polynomials(df.max()) * (np.arange(df.max()) < df[:, None])[:, :, None]
    if units is not None and of_rows is not None:
        raw, lost = merged_features(raw, units), lost * len(units.sizes) / n
    # Centring spreads a rare level over its small stratum, which would pass for unevenness.
    features = project(adjustment, raw, lost[:, None], unevenness(adjustment, raw))
    determined = row_mean(adjustment.groups.centred(raw[:, 0]) ** 2)[:, 0] < NOTHING_LEFT**2
    return features, df, determined, merged_scores(batch, law.scores(rngs))


def _most_df(adjustment: Adjustment) -> int:
    """No more than the dimensions that are left, nor than 2m - 3 for strata of m rows.

    Two standardised rows have only a sign, and each further row adds little. Here m is the size
    that a quarter of the rows' strata reach.
    """
    sizes = adjustment.groups.sizes
    size = np.quantile(sizes[sizes > 1].repeat(sizes[sizes > 1]), 0.75, method="lower")
    left = len(adjustment.strata) - len(sizes) - len(adjustment.shared) - adjustment.few_gaps
    return int(DEGREES[min(2 * size - 3, left) >= DEGREES].max())
