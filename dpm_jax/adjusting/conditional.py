"""From a column to its ranks given the covariates.

Strata alone are exact. Numeric covariates take these steps first:

1. Fit and remove the mean and the spread.
2. If the shape of what is left still follows the covariates, as that of counts always does, rank
   each row among its neighbours.
3. Put fresh noise in the directions that the fits have used.

Where ties are kept, a heavily tied column takes the steps of ``tied`` instead of those three.
"""

from itertools import compress
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from dpm_jax.adjusting.adjustment import Adjustment
from dpm_jax.adjusting.local import Streams, ranks_of, uniforms, within_strata
from dpm_jax.adjusting.shape import without_shape
from dpm_jax.adjusting.smoother import Ranks, Rows
from dpm_jax.adjusting.standardising import standardise
from dpm_jax.adjusting.tied import GIVEN_DF, among_like_rows, has_like_rows
from dpm_jax.calibration.ranks import MISSING, Ranked, heavily_tied, scores_of
from dpm_jax.copula.degrees import FULL_DF
from dpm_jax.runtime.threads import slices

Marks = Bool[np.ndarray, " p"]

_STREAM = 0x676976656E  # keeps these draws apart from those that break ties
#: A fit that leaves less than this share of a column's spread has determined it.
_NOTHING_LEFT = 2e-4
_CELLS_AT_ONCE = 2**16


class Adjusted(NamedTuple):
    """Columns given the covariates.

    Attributes:
        df: ``FULL_DF`` if the ranks stand for the column; else it has so many ``features``.
        determined: the covariates leave nothing of the column.
        too_few: the column has too few rows for the covariates.
    """

    ranks: Ranks
    features: Float[np.ndarray, "p D n"]
    df: Int[np.ndarray, " p"]
    determined: Marks
    too_few: Marks


def adjust(
    adjustment: Adjustment, values: Rows, ranked: Ranked, keep_ties: bool, known: Adjusted | None
) -> Adjusted:
    """Each column given the covariates, on the rows that it has.

    What is ``known`` under the other rule for ties is not fitted again, where the two agree.
    """
    (count, n), tied = values.shape, heavily_tied(ranked.levels)
    features = np.zeros((count, GIVEN_DF, n), np.float32)  # takes no memory until it is written
    ranks, df = (known or ranked).ranks.copy(), np.full(count, FULL_DF, np.int32)
    determined, too_few = np.array(known[-2:]) if known else np.zeros((2, count), bool)
    alike: dict[tuple[bytes, bool], list[int]] = {}
    for j in np.flatnonzero(tied).tolist() if known else range(count):
        alike.setdefault((np.packbits(ranks[j] != MISSING).tobytes(), tied[j]), []).append(j)
    for (_, heavy), members in alike.items():
        rows = ranks[members[0]] != MISSING
        if not (own := adjustment.on(rows)).has_room:
            too_few[members] = True
            continue
        for run in slices(len(members), max(8, _CELLS_AT_ONCE // len(own.strata))):
            part, scores = np.array(members[run]), np.empty((run.stop - run.start, rows.sum()))
            cells, by_ranks = part if rows.all() else np.ix_(part, rows), np.ones(len(part), bool)
            rngs = [np.random.default_rng([_STREAM, int(one)]) for one in ranked.streams[part]]
            determined[part] = _is_function(own, values[cells])
            if keep_ties and heavy and has_like_rows(own):
                lots = uniforms([rng.spawn(1)[0] for rng in rngs], len(own.strata))
                found, found_df, scores, usable = among_like_rows(own, ranked.levels[cells], lots)
                for j in np.flatnonzero(usable).tolist():
                    features[part[j]][:, rows], df[part[j]] = found[:, j], found_df[j]
                by_ranks = ~usable
            if by_ranks.any():
                given = values[cells][by_ranks], ranked.ranks[cells][by_ranks], tied[part[by_ranks]]
                scores[by_ranks], exhausted = _scores(own, *given, [*compress(rngs, by_ranks)])
                determined[part[by_ranks]] |= exhausted
            if own.strata.any():
                scores = within_strata(scores, own.strata, uniforms(rngs, len(own.strata)))
            ranks[cells] = ranks_of(scores)
    return Adjusted(ranks, features, df, determined, too_few)


def _scores(
    adjustment: Adjustment, values: Rows, ranks: Ranks, tied: Marks, rngs: Streams
) -> tuple[Rows, Marks]:
    """Normal scores given the numeric covariates, and the columns of which nothing is left."""

    def noise() -> np.ndarray:
        return np.stack([rng.standard_normal(values.shape[1]) for rng in rngs])

    if not adjustment.n_numeric:
        return scores_of(ranks), np.zeros(len(ranks), bool)
    found = standardise(adjustment, values, ranks, tied)
    scores = scores_of(without_shape(adjustment, found, tied, rngs))
    for prior, amplitude in found.models.transpose(1, 2, 0):
        scores = adjustment.smoother.refilled(scores, prior, amplitude, noise())
    lines = adjustment.lines
    return scores + (noise() - scores) @ lines @ lines.T, found.left < _NOTHING_LEFT


def _is_function(adjustment: Adjustment, values: Rows) -> Marks:
    """Whether a column is constant in each stratum, or follows one covariate without noise."""
    strata, found = adjustment.strata, np.zeros(len(values), bool)
    for covariate in (np.zeros(len(strata)), *adjustment.smooth.T):
        order = np.lexsort((covariate, strata))
        inside = np.diff(strata[order]) == 0
        moves = np.diff(covariate[order])[inside] > 0
        line = values.take(order, axis=1)
        later, earlier = line[:, 1:], line[:, :-1]
        steps = ((later > earlier).astype(np.int8) - (later < earlier)).compress(inside, axis=1)
        single = ~steps[:, ~moves].any(axis=1)
        changes, rises = np.count_nonzero(steps, axis=1), (steps > 0).sum(axis=1)
        # Noise turns at two steps in three.
        turns = (steps[:, 1:] * steps[:, :-1] < 0).sum(axis=1)
        winding = (changes > 0.9 * steps.shape[1]) & (turns < changes // 25)
        # One way only, where chance would seldom do that: in many steps, or in one long line.
        evident = changes >= 20 if strata.any() else len(strata) > 10
        monotone = ((rises == 0) | (rises == changes)) & evident
        found |= single & ((changes == 0) | monotone | winding)
    return found
