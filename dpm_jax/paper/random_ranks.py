"""Random ranks given the covariates, for the methods that cannot take features.

The fits are those of ``conditional``. But where that removes a direction and counts the loss, this
puts fresh noise in its place, so that two independent columns are a uniform permutation again.
"""

import numpy as np
from jaxtyping import Float, Int, UInt64
from numpy.polynomial import legendre

from dpm_jax.columns.adjusting.adjustment import Adjustment
from dpm_jax.columns.adjusting.batches import Marks, Pattern, Treatment, batches
from dpm_jax.columns.adjusting.conditional import Adjusted, merged_residuals, merged_scores
from dpm_jax.columns.adjusting.ranking import (
    ROUNDING,
    Ranks,
    Runs,
    Streams,
    ranks_of,
    uniforms,
    untied,
)
from dpm_jax.columns.adjusting.replicates import Units, over_spread
from dpm_jax.columns.adjusting.smoother import Rows
from dpm_jax.columns.adjusting.standardising import standardise
from dpm_jax.columns.adjusting.tied import fit_tied
from dpm_jax.columns.ranks import MISSING, scores_of

_STREAM = 0x676976656E  # keeps these draws apart from those that break ties
#: A shape is the ranks' Legendre polynomials up to this degree.
_DEGREE = 4
#: Noise costs more power than a projection, so it takes more evidence to replace a band.
_LEVEL = 0.001


def random_ranks(
    adjustment: Adjustment,
    values: Float[np.ndarray, "p m"],
    streams: UInt64[np.ndarray, " p"],
    replicates: Units | None,
) -> Adjusted:
    """Each column's random ranks, from its own stream. The arguments are those of ``adjust``."""
    ranks = np.full((len(values), len(adjustment.strata)), MISSING, np.int32)
    treatments = np.empty(len(values), int)
    for columns, treatment, pattern, own in batches(adjustment, values, replicates):
        treatments[columns] = treatment
        if treatment >= Treatment.DETERMINED:
            ranks[np.ix_(columns, pattern.rows)] = np.arange(pattern.rows.sum())
            continue
        rngs = [np.random.default_rng([_STREAM, int(stream)]) for stream in streams[columns]]
        if not pattern.with_sizes.n_numeric:
            found = untied(own, rngs)
        elif treatment == Treatment.TIED:
            found = untied(_of_tied(pattern, own, rngs), rngs)
        else:
            scores, determined = _of_continuous(pattern, own, rngs)
            found, treatments[columns[determined]] = untied(scores, rngs), Treatment.DETERMINED
        found = _within_strata(found, pattern.adjustment, rngs)
        if pattern.with_sizes.n_numeric:
            found = _within_strata(
                _reshaped(found, pattern.with_sizes, rngs), pattern.adjustment, rngs
            )
        ranks[np.ix_(columns, pattern.rows)] = found
    return Adjusted(ranks, treatments)


def _of_continuous(
    pattern: Pattern, values: Float[np.ndarray, "p m"], rngs: Streams
) -> tuple[Rows, Marks]:
    adjustment, (values, determined) = pattern.adjustment, merged_residuals(pattern, values)
    if adjustment.n_numeric:
        found = standardise(adjustment, values)
        scores = scores_of(untied(found.residuals, rngs, ROUNDING))
        scores = _refilled(adjustment, scores, found.model, rngs)
        determined = determined | found.determined
    else:
        scores = scores_of(untied(values, rngs))
    scores = adjustment.groups.centred(scores)
    return scores if pattern.units is None else over_spread(scores, pattern.units.sizes), determined


def _of_tied(pattern: Pattern, values: Float[np.ndarray, "p m"], rngs: Streams) -> Rows:
    """Randomised quantile residuals under each row's local law."""
    adjustment = pattern.of_rows or pattern.with_sizes
    fit = fit_tied(adjustment, values)
    scores = fit.law.scores(uniforms(rngs, values.shape[1]))
    return merged_scores(pattern, _refilled(adjustment, scores, fit.model, rngs))


def _refilled(
    adjustment: Adjustment, scores: Rows, model: Int[np.ndarray, "p 2"], rngs: Streams
) -> Rows:
    noise = np.stack([rng.standard_normal(scores.shape[1]) for rng in rngs])
    return adjustment.smoother.damped(scores, model[:, 0], model[:, 1], noise)


def _reshaped(ranks: Ranks, adjustment: Adjustment, rngs: Streams) -> Ranks:
    r"""The ranks, moved so that their coefficients on the bands are fresh noise, to first order.

    If a uniform u has the density :math:`1 + \sum_p m_p(z) L_p(u)` given z, then
    :math:`u + \sum_p m_p(z) \int L_p` is uniform at every z.
    """
    functions, n = adjustment.bands.functions, ranks.shape[1]
    position = (2 * np.arange(n) + 1) / n - 1
    series = np.diag(np.sqrt(2 * np.arange(_DEGREE + 1) + 1))[:, 1:]
    polynomials, integrals = (
        legendre.legval(position, one).take(ranks, axis=1).swapaxes(0, 1)
        for one in (series, legendre.legint(series, lbnd=-1))
    )
    coefficients = polynomials @ functions.T
    fresh = np.stack([rng.standard_normal(coefficients.shape[1:]) for rng in rngs])
    needed = adjustment.bands.needed(coefficients, _LEVEL)
    means = ((coefficients - fresh) * needed[:, None]) @ functions
    return ranks_of(position[ranks] + (means * integrals).sum(axis=1))


def _within_strata(ranks: Ranks, adjustment: Adjustment, rngs: Streams) -> Ranks:
    """Each stratum's sorted uniforms, assigned by rank: exact for strata of any size and law."""
    if not adjustment.strata.any():
        return ranks
    fresh = uniforms(rngs, ranks.shape[1])
    in_order = Runs(fresh, adjustment.strata).sort(fresh)
    return ranks_of(Runs(ranks.astype(float), adjustment.strata).unsort(in_order))
