"""Random ranks given the covariates, for the methods that cannot take features.

The fits are those of ``conditional``. But where that removes a direction and counts the loss, this
puts fresh noise in its place, so that two independent columns are a uniform permutation again.
"""

import numpy as np
from jaxtyping import Float, UInt64
from numpy.polynomial import legendre

from dpm_jax.columns.adjusting.adjustment import Adjustment
from dpm_jax.columns.adjusting.batches import Batch, Marks, Treatment, batches
from dpm_jax.columns.adjusting.conditional import Adjusted, continuous_scores, merged_scores
from dpm_jax.columns.adjusting.projection import FITTED_DEGREES
from dpm_jax.columns.adjusting.ranking import mid_ranks, places, uniforms, untied
from dpm_jax.columns.adjusting.replicates import Replicates
from dpm_jax.columns.adjusting.smoother import Rows, Streams
from dpm_jax.columns.adjusting.tied import fit_tied
from dpm_jax.columns.ranks import MISSING

_STREAM = 0x676976656E  # keeps these draws apart from those that break ties
#: The share of the directions, the coarsest, that go with no noise in their place. An effect too
#: weak to be seen in one column still adds up in a pair, and noise would weaken every link.
_UNFILLED = 0.02


def random_ranks(
    adjustment: Adjustment,
    values: Float[np.ndarray, "p m"],
    streams: UInt64[np.ndarray, " p"],
    replicates: Replicates | None,
) -> Adjusted:
    """Each column's random ranks, from its own stream. The arguments are those of ``adjust``."""
    ranks = np.full((len(values), len(adjustment.strata)), MISSING, np.int32)
    treatments = np.empty(len(values), int)
    for batch in batches(adjustment, values, replicates):
        columns, design = batch.columns, batch.pattern.with_sizes
        treatments[columns], order = batch.treatment, (batch.sizes > 0).cumsum(axis=1)
        if batch.treatment < Treatment.DETERMINED:
            rngs = [np.random.default_rng([_STREAM, int(stream)]) for stream in streams[columns]]
            scores, determined = _scores(batch, rngs)
            order = _within_strata(untied(scores, rngs), design, rngs)
            if design.n_numeric:
                order = _within_strata(_reshaped(order, design, rngs), design, rngs)
            treatments[columns[determined]] = Treatment.DETERMINED
        ranks[np.ix_(columns, batch.pattern.rows)] = np.where(batch.sizes > 0, order - 1, MISSING)
    return Adjusted(ranks, treatments)


def _scores(batch: Batch, rngs: Streams) -> tuple[Rows, Marks]:
    """Normal scores of residuals, or of tied rows' local quantiles.

    The second result marks the columns that the covariates determine.
    """
    if batch.treatment == Treatment.RANKED:
        return continuous_scores(batch, rngs)[::2]
    adjustment = batch.pattern.of_rows or batch.pattern.with_sizes
    law, weights, _ = fit_tied(adjustment, batch.values)
    scores = adjustment.smoother.damped(law.scores(rngs), weights, rngs)
    return merged_scores(batch, scores), np.zeros(len(rngs), bool)


def _reshaped(ranks: Rows, adjustment: Adjustment, rngs: Streams) -> Rows:
    r"""The ranks, moved so that what their polynomials follow is fresh noise, to first order.

    If a uniform u has the density :math:`1 + \sum_p m_p(z) L_p(u)` given z, then
    :math:`u + \sum_p m_p(z) \int L_p` is uniform at every z.
    """
    moved, smoother = (position := 2 * places(ranks) - 1), adjustment.smoother
    coarse = adjustment.bands.up_to(_UNFILLED * ranks.shape[1])[adjustment.n_numeric :]
    for degree in range(1, FITTED_DEGREES + 1):
        polynomial = (2 * degree + 1) ** 0.5 * legendre.Legendre.basis(degree)
        feature = polynomial(position)
        rest = smoother.damped(feature, smoother.weigh(feature)[0], rngs)
        change = rest - np.nan_to_num(feature) @ coarse.T @ coarse - feature
        moved = moved - change * polynomial.integ(lbnd=-1)(position)
    return untied(moved, rngs)


def _within_strata(ranks: Rows, adjustment: Adjustment, rngs: Streams) -> Rows:
    """The ranks, made uniform within each stratum. That is exact for any size and law.

    Each stratum gets sorted uniform draws, which its rows take in the order of their ranks.
    """
    if not adjustment.strata.any():
        return ranks
    fresh = uniforms(rngs, ranks.shape[1]) + 0 * ranks
    in_order = np.sort(adjustment.strata + fresh, axis=1) % 1
    np.put_along_axis(fresh, (adjustment.strata + places(ranks)).argsort(axis=1), in_order, axis=1)
    return mid_ranks(fresh)
