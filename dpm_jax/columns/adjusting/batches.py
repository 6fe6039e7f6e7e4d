"""Columns in batches that share a fit: the same gaps, and the same treatment."""

import enum
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from dpm_jax.columns.adjusting.adjustment import Adjustment
from dpm_jax.columns.adjusting.ranking import Runs
from dpm_jax.columns.adjusting.replicates import Units, unit_means
from dpm_jax.columns.adjusting.smoother import Rows, Strata
from dpm_jax.columns.ranks import heavily_tied

Marks = Bool[np.ndarray, " p"]

#: A batch's arrays then stay in a processor's cache, and reading the basis is shared by enough.
_CELLS_AT_ONCE, _LEAST_AT_ONCE = 2**15, 32


class Treatment(enum.IntEnum):
    """What is done to a column. The last two cannot be tested."""

    RANKED = 0
    TIED = 1
    DETERMINED = 2
    TOO_FEW = 3


class Pattern(NamedTuple):
    """The design as the columns with one pattern of gaps see it.

    Attributes:
        rows: the observations that they have, which are units if there are replicates.
        adjustment: that of those; ``with_sizes`` also has the units' sizes, if they differ.
        of_rows: that of the rows behind the units, if a covariate varies within units.
    """

    rows: Bool[np.ndarray, " n"]
    adjustment: Adjustment
    with_sizes: Adjustment
    units: Strata | None = None
    of_rows: Adjustment | None = None


class Batch(NamedTuple):
    """Columns and their values, with no gaps. Units are merged, unless there is ``of_rows``."""

    columns: Int[np.ndarray, " p"]
    treatment: Treatment
    pattern: Pattern
    values: Float[np.ndarray, "p rows"]


def batches(
    adjustment: Adjustment, values: Float[np.ndarray, "p m"], replicates: Units | None
) -> Iterator[Batch]:
    """Every column once. ``values`` are NaN in their gaps."""
    patterns: dict[bytes, list[int]] = {}
    for j, column in enumerate(values):
        patterns.setdefault(np.packbits(np.isnan(column)).tobytes(), []).append(j)
    for members in map(np.array, patterns.values()):
        observed = ~np.isnan(values[members[0]])
        pattern = _pattern(adjustment, replicates, observed)
        if not pattern.with_sizes.has_room:
            yield Batch(members, Treatment.TOO_FEW, pattern, np.empty((len(members), 0)))
            continue
        step = max(_LEAST_AT_ONCE, _CELLS_AT_ONCE // int(observed.sum()))
        for columns in np.split(members, range(step, len(members), step)):
            own = values[columns].compress(observed, axis=1).astype(float)
            if pattern.units is not None and pattern.of_rows is None:
                own = unit_means(own, pattern.units)
            tied = heavily_tied(Runs(own).twice_mid_ranks())
            treatments = np.where(tied, Treatment.TIED, Treatment.RANKED)
            treatments[_is_function(pattern.of_rows or pattern.adjustment, own)] = (
                Treatment.DETERMINED
            )
            for treatment in np.unique(treatments):
                chosen = treatments == treatment
                yield Batch(columns[chosen], Treatment(treatment), pattern, own[chosen])


def _pattern(
    adjustment: Adjustment, replicates: Units | None, observed: Bool[np.ndarray, " m"]
) -> Pattern:
    if replicates is None:
        own = adjustment.on(observed)
        return Pattern(observed, own, own)
    sizes = np.bincount(replicates.codes[observed], minlength=len(adjustment.strata))
    own, codes = adjustment.on(sizes > 0), (np.cumsum(sizes > 0) - 1)[replicates.codes[observed]]
    if not own.has_room:
        return Pattern(sizes > 0, own, own)
    units, varying, of_rows = Strata(codes), replicates.varying[observed], None
    with_sizes = own
    if np.ptp(units.sizes):
        with_sizes = replace(own, smooth=np.c_[own.smooth, units.sizes**-0.5])
    if varying.size:
        of_rows = Adjustment(own.strata[codes], varying, varying[:, :0])
    return Pattern(sizes > 0, own, with_sizes, units, of_rows)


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
