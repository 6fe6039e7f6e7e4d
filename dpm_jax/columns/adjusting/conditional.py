"""From columns to their features given the covariates, with no random numbers.

1. A continuous column loses its fitted mean and spread, and gets the polynomials of its ranks.
   A heavily tied one gets the polynomials of its law among like rows.
2. The features are projected off what they still follow, and scaled by their effective rows.
3. The result is checked against the covariates.

A column's result depends on nothing but its own values and the covariates.
"""

import math
import mmap
import zlib
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from dpm_jax.columns.adjusting.adjustment import Adjustment
from dpm_jax.columns.adjusting.batches import Marks, Pattern, Treatment, batches
from dpm_jax.columns.adjusting.checking import Neighbours, misfit, neighbourhoods
from dpm_jax.columns.adjusting.projection import Features, centred, project, unevenness
from dpm_jax.columns.adjusting.ranking import (
    Ranks,
    Runs,
    Streams,
    legendre_table,
    pooled_ranks,
    uniforms,
    untied,
    untied_root,
)
from dpm_jax.columns.adjusting.replicates import Units, merged_features, over_spread, unit_means
from dpm_jax.columns.adjusting.smoother import Rows
from dpm_jax.columns.adjusting.standardising import NOTHING_LEFT, standardise, studentised
from dpm_jax.columns.adjusting.tied import MOST_TIED_DF, fit_tied
from dpm_jax.columns.polynomials import DEGREES, FULL_DF
from dpm_jax.columns.ranks import MISSING

#: Columns on the data's own rows, before any replicates are merged.
Unmerged = Float[np.ndarray, "p m"]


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

    ranks: Ranks
    treatment: Int[np.ndarray, " p"]
    misfit: Float[np.ndarray, " p"] | None = None
    df: Int[np.ndarray, " p"] | None = None
    features: Features | None = None


class _Found(NamedTuple):
    features: Features
    coefficients: Float[np.ndarray, "p D K"]
    df: Int[np.ndarray, " p"]
    determined: Marks
    shown: Rows


def adjust(
    adjustment: Adjustment, values: Unmerged, replicates: Units | None, keep_features: bool = True
) -> Adjusted:
    """Each column given the covariates, on the observations that it has.

    ``values`` are NaN in their gaps. With ``replicates`` they are those of the rows, and
    ``adjustment`` is that of the units, with the means of the numeric covariates.
    """
    count, n, spaces = len(values), len(adjustment.strata), neighbourhoods(adjustment)
    ranks, treatments = np.full((count, n), MISSING, np.int32), np.empty(count, int)
    pvalues, df = np.ones(count), np.ones(count, np.int32)
    # Mapped zeros take no memory until they are written, so a tied column pays for its few alone.
    # NumPy's own come in huge pages, which would hold the unused features too.
    shape = count * keep_features, FULL_DF, n
    memory = mmap.mmap(-1, 4 * math.prod(shape) + 1, access=mmap.ACCESS_COPY)
    features = np.ndarray(shape, np.float32, memory)
    for columns, treatment, pattern, own in batches(adjustment, values, replicates):
        treatments[columns], cells = treatment, np.ix_(columns, pattern.rows)
        if treatment >= Treatment.DETERMINED:
            ranks[cells] = np.arange(pattern.rows.sum())
            continue
        rngs = [np.random.default_rng(zlib.crc32(column.tobytes())) for column in own]
        found = (_tied if treatment == Treatment.TIED else _ranked)(pattern, own, rngs)
        ranks[cells], df[columns] = untied(found.shown, rngs), found.df
        pvalues[columns] = np.where(found.determined, 1, _misfit(pattern, found, spaces))
        treatments[columns[found.determined]] = Treatment.DETERMINED
        if keep_features:
            features[columns, : found.features.shape[1]] = _filled(found.features, pattern.rows)
    width = MOST_TIED_DF if df.max(initial=1) <= MOST_TIED_DF else FULL_DF
    return Adjusted(ranks, treatments, pvalues, df, features[:, :width] if keep_features else None)


def merged_residuals(pattern: Pattern, values: Unmerged) -> tuple[Rows, Marks]:
    """A continuous batch's values on the observations, and the columns that are determined."""
    if pattern.units is None or pattern.of_rows is None:
        return values, np.zeros(len(values), bool)
    found = standardise(pattern.of_rows, values)
    # Single precision hides the fit's rounding, so units that should be tied are.
    residuals = found.residuals.astype(np.float32).astype(float)
    return unit_means(residuals, pattern.units), found.determined


def merged_scores(pattern: Pattern, scores: Unmerged) -> Rows:
    """A tied batch's normal scores on the observations."""
    if pattern.units is None or pattern.of_rows is None:
        return scores
    return over_spread(unit_means(scores, pattern.units), pattern.units.sizes)


def _ranked(pattern: Pattern, unmerged: Unmerged, rngs: Streams) -> _Found:
    adjustment, (values, determined) = pattern.adjustment, merged_residuals(pattern, unmerged)
    if adjustment.n_numeric:
        found = standardise(adjustment, values)
        (scores, lost), determined = studentised(adjustment, found), determined | found.determined
    else:
        scores = adjustment.groups.centred(Runs(values).normal_scores())
        lost = np.zeros(len(values))
    if pattern.units is not None:
        scores = over_spread(scores, pattern.units.sizes)
    (count, n), df = scores.shape, _most_df(pattern.with_sizes)
    raw = legendre_table(n)[:df].take(pooled_ranks(adjustment.groups, scores), axis=1)
    # A fit of the mean takes its freedom from the straight feature.
    of_each = lost[:, None] * (np.arange(df) == 0)
    features, removed = project(
        pattern.with_sizes, centred(adjustment, raw.swapaxes(0, 1)), of_each
    )
    if df == FULL_DF:
        features = untied_root(n) @ features
    return _Found(features, removed, np.full(count, df), determined, features[:, 0].round(6))


def _tied(pattern: Pattern, values: Unmerged, rngs: Streams) -> _Found:
    _, _, adjustment, units, of_rows = pattern
    raw, df, lost, law, _ = fit_tied(of_rows or adjustment, values)
    if units is not None and of_rows is not None:
        raw, lost = merged_features(raw, units), lost * len(units.sizes) / len(units.codes)
    df = df.clip(max=_most_df(adjustment))
    raw = (raw * (np.arange(raw.shape[1]) < df[:, None])[:, :, None])[:, : df.max()]
    # Centring spreads a rare level over its small stratum, which would pass for unevenness.
    uneven, raw = unevenness(adjustment, raw), centred(adjustment, raw)
    features, removed = project(adjustment, raw, lost[:, None], uneven)
    shown = merged_scores(pattern, law.scores(uniforms(rngs, values.shape[1])))
    return _Found(features, removed, df, raw[:, 0].std(axis=1) < NOTHING_LEFT, shown)


def _most_df(adjustment: Adjustment) -> int:
    """No more than the dimensions that are left, nor than 2m - 3 for strata of m rows.

    Two standardised rows have only a sign, and each further row adds little. Here m is the size
    that a quarter of the rows' strata reach.
    """
    sizes = adjustment.groups.sizes
    size = np.quantile(sizes[sizes > 1].repeat(sizes[sizes > 1]), 0.75, method="lower")
    left = len(adjustment.strata) - len(sizes) - len(adjustment.bands.functions)
    return int(DEGREES[min(2 * size - 3, left) >= DEGREES].max())


def _misfit(pattern: Pattern, found: _Found, spaces: list[Neighbours]) -> Float[np.ndarray, " p"]:
    """Bonferroni's bound over two checks: among neighbours, and in the finest bands."""
    rows, bands = pattern.rows, pattern.with_sizes.bands
    used = (removed := np.count_nonzero(found.coefficients, axis=1) > 0).any(axis=0)
    low, functions = _filled(found.features[:, :2], rows), _filled(bands.functions[used], rows)
    near = misfit(spaces, low, functions, removed[:, used])
    return (2 * np.minimum(near, bands.exhausted(found.coefficients[:, 0]))).clip(max=1)


def _filled(
    values: Float[np.ndarray, "*each own"], rows: Bool[np.ndarray, " n"]
) -> Float[np.ndarray, "*each n"]:
    """Values on all the rows, with zeros in the gaps."""
    if rows.all():
        return values
    result = np.zeros((*values.shape[:-1], len(rows)))
    result[..., rows] = values
    return result
