"""Columns in batches that share a fit: the same design, and the same treatment.

A column with few gaps is fitted under the design of all the rows, so it needs no basis of its own.
"""

import enum
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from dpm_jax.columns.adjusting.adjustment import Adjustment
from dpm_jax.columns.adjusting.ranking import mid_ranks
from dpm_jax.columns.adjusting.replicates import Replicates, unit_means
from dpm_jax.columns.adjusting.smoother import Rows, Strata
from dpm_jax.columns.ranks import MISSING, heavily_tied

Marks = Bool[np.ndarray, " p"]

#: A batch's arrays then stay in a processor's cache, and reading the basis is shared by enough.
#: The last number bounds the memory of long columns.
_CELLS_AT_ONCE, _ENOUGH, _MOST_CELLS = 2**15, 32, 2**18


class Treatment(enum.IntEnum):
    """What is done to a column. The last two cannot be tested."""

    RANKED = 0
    TIED = 1
    DETERMINED = 2
    TOO_FEW = 3


class Pattern(NamedTuple):
    """The design on some of the rows.

    Attributes:
        rows: the observations, which are units if there are replicates.
        adjustment: that of those; ``with_sizes`` also has the units' sizes, if they differ.
        of_rows: that of the rows behind the units, if a covariate varies within units.
    """

    rows: Bool[np.ndarray, " n"]
    adjustment: Adjustment
    with_sizes: Adjustment
    units: Strata | None = None
    of_rows: Adjustment | None = None


class Batch(NamedTuple):
    """Columns and their values on a pattern's rows. Units are merged, unless there is ``of_rows``.

    Attributes:
        sizes: the number of values in each observation.
    """

    columns: Int[np.ndarray, " p"]
    treatment: Treatment
    pattern: Pattern
    values: Float[np.ndarray, "p rows"]
    sizes: Rows


def batches(
    adjustment: Adjustment, values: Float[np.ndarray, "p m"], replicates: Replicates | None
) -> Iterator[Batch]:
    """Every column once. ``values`` are NaN in their gaps."""
    gaps = np.isnan(values)
    few = gaps.sum(axis=1) <= adjustment.few_gaps
    # The levels of a mean of counts follow its own number of rows, which must then be a covariate.
    if replicates is not None and (gappy := gaps.any(axis=1)).any():
        few[gappy] &= ~_are_tied(values[gappy])
    used = ~gaps | few[:, None]
    patterns: dict[bytes, list[int]] = {}
    for j, rows in enumerate(np.packbits(used, axis=1)):
        patterns.setdefault(rows.tobytes(), []).append(j)
    n = values.shape[1]
    step = max(1, _CELLS_AT_ONCE // n, min(_ENOUGH, _MOST_CELLS // n))
    for members in map(np.array, patterns.values()):
        pattern = _pattern(adjustment, replicates, used[members[0]])
        for columns in np.split(members, range(step, len(members), step)):
            block = values[np.ix_(columns, used[members[0]])].astype(float)
            sizes = 1.0 - np.isnan(block)
            if pattern.units is not None:
                sizes = pattern.units.sums(sizes)
                block = block if pattern.of_rows else unit_means(block, pattern.units)
            treatments = _treatments(pattern, block)
            for treatment in map(Treatment, np.unique(treatments)):
                chosen = treatments == treatment
                yield Batch(columns[chosen], treatment, pattern, block[chosen], sizes[chosen])


def _pattern(
    adjustment: Adjustment, replicates: Replicates | None, used: Bool[np.ndarray, " m"]
) -> Pattern:
    if replicates is None or not used.any():
        rows = used[: len(adjustment.strata)]
        return Pattern(rows, of_rows := adjustment.on(rows), of_rows)
    rows = np.bincount(replicates.codes, used) > 0
    units, varying = Strata((rows.cumsum() - 1)[replicates.codes[used]]), replicates.varying[used]
    of_units = with_sizes = adjustment.on(rows)
    if np.ptp(units.sizes):
        with_sizes = replace(of_units, smooth=np.c_[of_units.smooth, units.sizes**-0.5])
    of_rows = Adjustment(of_units.strata[units.codes], varying, replicates.lines[used])
    return Pattern(rows, of_units, with_sizes, units, of_rows if of_rows.n_numeric else None)


def _treatments(pattern: Pattern, values: Rows) -> Int[np.ndarray, " p"]:
    if not pattern.with_sizes.has_room:
        return np.full(len(values), Treatment.TOO_FEW)
    treatments = np.where(_are_tied(values), Treatment.TIED, Treatment.RANKED)
    design = pattern.of_rows or pattern.adjustment
    for covariate in (np.zeros(values.shape[1]), *design.smooth.T):
        order = np.lexsort((covariate, design.strata))
        rows = design.strata[order], covariate[order]
        treatments[[_follows(*rows, column) for column in values[:, order]]] = Treatment.DETERMINED
    return treatments


def _are_tied(values: Rows) -> Marks:
    return heavily_tied(np.nan_to_num(2 * mid_ranks(values), nan=MISSING).astype(int))


def _follows(
    strata: Int[np.ndarray, " n"], covariate: Float[np.ndarray, " n"], column: np.ndarray
) -> bool:
    """Whether a column is a function of the covariate in each stratum. Rows are sorted by both."""
    seen = ~np.isnan(column)
    column, inside = column[seen], np.diff(strata[seen]) == 0
    changes = inside & (column[1:] != column[:-1])
    if (changes & (np.diff(covariate[seen]) == 0)).any():
        return False
    # Noise turns at two changes in three, and a rare level may lie at one end by chance.
    turns, count = np.count_nonzero(np.diff((column[1:] > column[:-1])[changes])), changes.sum()
    if turns == 0 and not strata.any() and (column != np.median(column)).sum() >= 10:
        return True
    return bool(count == 0 or count >= 20 * (turns + 1))
