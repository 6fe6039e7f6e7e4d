"""From a column to its ranks given the covariates.

Strata alone are exact. Numeric covariates take these steps first:

1. Fit and remove the mean and the spread.
2. If the shape of what is left still follows the covariates, as that of counts always does, rank
   each row among its neighbours.
3. Put fresh noise in the directions that the fits have used.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, UInt64

from dpm_jax.calibration.covariates.adjustment import Adjustment
from dpm_jax.calibration.covariates.local import Streams, dealt, ranks_of, uniforms
from dpm_jax.calibration.covariates.shape import without_shape
from dpm_jax.calibration.covariates.smoother import Ranks, Rows
from dpm_jax.calibration.covariates.standardising import standardise
from dpm_jax.calibration.ranks import MISSING, scores_of

Marks = Bool[np.ndarray, " p"]

_STREAM = 0x676976656E  # keeps these draws apart from those that break ties
#: A fit that leaves less than this share of a column's spread has determined it.
_NOTHING_LEFT = 2e-4
_CELLS_AT_ONCE = 2**16


class Adjusted(NamedTuple):
    """Ranks given the covariates, and the columns that cannot be tested.

    Attributes:
        determined: the covariates leave nothing of the column.
        too_few: the column has too few rows for the covariates.
    """

    ranks: Ranks
    determined: Marks
    too_few: Marks


def adjust(
    adjustment: Adjustment, values: Rows, ranks: Ranks, streams: UInt64[np.ndarray, " p"]
) -> Adjusted:
    """Each column's ranks given the covariates, on the rows that it has.

    ``ranks`` are those of the ``values``, with ties broken at random.
    """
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
            cells = part if rows.all() else np.ix_(part, rows)
            rngs = [np.random.default_rng([_STREAM, int(stream)]) for stream in streams[part]]
            found = _complete(own, values[cells], ranks[cells], rngs)
            result.ranks[cells], result.determined[part] = found
    return result


def _complete(
    adjustment: Adjustment, values: Rows, ranks: Ranks, rngs: Streams
) -> tuple[Ranks, Marks]:
    determined, scores = _is_function(adjustment, values), scores_of(ranks)
    if adjustment.n_numeric:
        scores, exhausted = _given_numbers(adjustment, values, ranks, rngs)
        determined |= exhausted
    if adjustment.strata.any():
        scores = dealt(scores, adjustment.strata, uniforms(rngs, values.shape[1]))
    return ranks_of(scores), determined


def _given_numbers(
    adjustment: Adjustment, values: Rows, ranks: Ranks, rngs: Streams
) -> tuple[Rows, Marks]:
    def noise() -> np.ndarray:
        return np.stack([rng.standard_normal(values.shape[1]) for rng in rngs])

    found, tied = standardise(adjustment, values, ranks)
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
