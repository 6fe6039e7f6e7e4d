"""Columns ranked within each condition, so that nothing of their margins is left.

The rows are laid out in runs of one length, each within one group. So one program serves any
conditions, and works on pieces that fit a cache.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from scipy.special import ndtri

from dpm_jax.changes.conditions import Conditions
from dpm_jax.changes.influence import DEGREES, WIDTH, less_covariates, terms_of_rows
from dpm_jax.changes.thinning import are_counts, thinning_rates
from dpm_jax.columns.adjusting.batches import Treatment
from dpm_jax.columns.adjusting.smoother import Strata
from dpm_jax.columns.columns import AdjustedColumns, Columns
from dpm_jax.columns.polynomials import legendre_on_host
from dpm_jax.columns.ranks import MIN_ROWS, MISSING, heavily_tied, tied_shares
from dpm_jax.copula.coding import Coded
from dpm_jax.copula.features import LARGE_COLUMN, Features
from dpm_jax.messages import count, note, show_some
from dpm_jax.runtime.programs import padded_rows

#: The lengths that a run may have, and the rows that its bookkeeping costs as much as.
_RUNS, _RUN_COST = np.arange(16, 257, 16), 32
#: Ties that take this much more of the ranks' variance in one condition weaken links by about 5%.
_UNEQUAL_TIES = 0.1
#: A call holds a few arrays of a tile's pairs by its groups, and of its columns by their rows.
_MOST_GROUPS, _SMALL_SIDE = 32, 32

_GRID = (np.arange(1000) + 0.5) / 1000
#: The normal score, in the polynomials of the rank that adjusting gives. Their first alone would
#: do for an order, but what is projected off it scrambles the extremes.
_SCORE_IN_POLYNOMIALS = ndtri(_GRID) @ legendre_on_host(2 * _GRID - 1)[:, 1:] / len(_GRID)


def run_length(conditions: Conditions) -> int:
    """The length of run that wastes the least work on these groups."""
    runs = -(-np.bincount(conditions.groups)[:, None] // _RUNS)
    return int(_RUNS[(runs.sum(axis=0) * (_RUNS + _RUN_COST)).argmin()])


def code_groups(
    groups: Int[Array, "C rows"], terms: Float[Array, "C W rows"], used: Any = None
) -> Coded:
    """The columns as they are. The statistic finds each pair's shared rows, group by group."""
    terms = jnp.where(groups[:, None] >= 0, terms, 0)
    n = (terms[:, 0] > 0).sum(axis=1, dtype=jnp.int32)
    return Coded(groups, terms[:, 1], n, terms.swapaxes(1, 2))


class WithinConditions(Features):
    """Columns as two arrays: each row's group, whether or not it is a gap; and each row's terms.

    Those are the share of a row that the covariates leave, and then those of
    ``influence``, all zero in a gap. With units the influences are not needed.

    Attributes:
        parts: each condition's own columns, as a screen of its rows would test them.
        thinned: the columns that were taken for raw counts.
        unequal: the others that have many more ties in one condition than in another.
    """

    def __init__(self, columns: Columns, conditions: Conditions) -> None:
        design, self._names = conditions.design, columns.names
        self._has_covariates = "given" in design.identity
        places, groups = _lay_out(conditions.groups, run_length(conditions))
        width = 1 + (WIDTH if conditions.n_units == 1 else DEGREES)
        terms = np.zeros((columns.count, width, len(groups)), np.float32)
        self.parts = [columns.within(part).adjusted() for part in design.parts]
        rates, self.thinned = _rates(columns, conditions)
        levels = [part.raw.levels for part in self.parts]
        tied = np.array([*map(tied_shares, levels)])
        self.unequal = (np.fmax.reduce(tied) - np.fmin.reduce(tied) > _UNEQUAL_TIES) & ~self.thinned
        coarse = self.thinned | np.any([*map(heavily_tied, levels)], axis=0)
        for c, (part, adjusted) in enumerate(zip(self.parts, conditions.adjusted, strict=True)):
            rows = design.parts[c].observations
            units = Strata(np.unique(conditions.groups[rows], return_inverse=True)[1])
            for j in range(columns.count):
                of_column = _terms(part, adjusted, j, units, float(rates[j, c]), bool(coarse[j]))
                terms[j][:, places[rows]] = of_column[:width]
        large = (
            conditions.n_units * len(self.parts) > _MOST_GROUPS or terms[0].nbytes > LARGE_COLUMN
        )
        groups, side = np.broadcast_to(groups, terms[:, 0].shape), _SMALL_SIDE if large else None
        super().__init__(code_groups, groups, terms, name="within conditions", tile_side=side)

    def give_notes(self) -> None:
        """Name the columns that were thinned, and those that are hard to compare."""
        names = self._names
        for part in self.parts if self._has_covariates else ():
            part.give_notes()
        if thinned := list(names[self.thinned]):
            note(
                f"took {count(len(thinned), 'column')} for raw counts, which are compared at "
                f"the depth of their lowest condition: {show_some(thinned)}; if they "
                "are other whole numbers, pass counts=False (--no-counts)"
            )
        if unequal := list(names[self.unequal]):
            note(
                f"the conditions differ in the ties of {count(len(unequal), 'column')}: "
                f"{show_some(unequal)}; more ties weaken a link, which may pass for a "
                "change. If these are normalised counts, pass the raw ones, given their depth"
            )


def _lay_out(
    groups: Int[np.ndarray, " n"], run: int
) -> tuple[Int[np.ndarray, " n"], Int[np.ndarray, " rows"]]:
    """Each observation's place, and each place's group, with every group filled to whole runs."""
    sizes = np.bincount(groups)
    room, order = -(-sizes // run) * run, np.argsort(groups, kind="stable")
    places = np.empty(len(groups), int)
    places[order] = (
        np.arange(len(groups)) + ((room - sizes).cumsum() - (room - sizes))[groups[order]]
    )
    laid = np.full(padded_rows(int(room.sum())), MISSING, np.int32)
    laid[: room.sum()] = np.arange(len(sizes)).repeat(room)
    return places, laid


def _rates(
    columns: Columns, conditions: Conditions
) -> tuple[Float[np.ndarray, "p C"], Bool[np.ndarray, " p"]]:
    """Each column's rates of thinning, and whether it holds counts."""
    parts = conditions.design.parts
    rates, is_counts = np.ones((columns.count, len(parts))), np.zeros(columns.count, bool)
    for j in range(columns.count if conditions.counts else 0):
        values, observed = columns.source(j)
        each = [values[one.rows][observed[one.rows]].astype(float) for one in parts]
        if are_counts(each):
            rates[j], is_counts[j] = thinning_rates(each), True
    return rates, is_counts


def _terms(
    part: Columns, adjusted: bool, j: int, units: Strata, rate: float, coarse: bool
) -> Float[np.ndarray, "W n"]:
    """A column's terms in one condition, within each of its ``units``.

    Given covariates, a continuous column has those of its residuals' ranks. The residuals of a
    ``coarse`` one mean little, so it keeps its own ranks, and its features lose what they follow.
    """
    levels, sizes, fit = part.raw.levels[j], None, None
    values = levels.astype(float) if rate == 1 else part.raw.values[j]
    if isinstance(part, AdjustedColumns) and adjusted:
        fit = part.fit
        if not coarse and fit.features is not None:
            values = (_SCORE_IN_POLYNOMIALS[: fit.features.shape[1]] @ fit.features[j]).round(5)
    if rate < 1 and part.design.replicates is not None:
        sizes = np.bincount(part.design.replicates.codes, part.source(j)[1])
    terms = np.zeros((1 + WIDTH, len(levels)))
    if fit is not None and fit.treatment[j] == Treatment.TOO_FEW:
        return terms
    for rows in np.split(units.members.indices, units.members.indptr[1:-1]):
        if len(rows := rows[levels[rows] != MISSING]) >= MIN_ROWS:
            terms[0, rows] = 1
            if np.ptp(levels[rows]):
                own = None if sizes is None else sizes[rows]
                terms[1:, rows] = terms_of_rows(values[rows], rate, own)
    if fit is None or part.design.adjustment is None or not (used := terms[0] > 0).any():
        return terms
    adjustment = part.design.adjustment.on(used)
    n = int(used.sum())
    if fit.treatment[j] == Treatment.DETERMINED or not adjustment.has_room:
        terms[1:] = 0
    elif coarse:
        within = Strata(np.unique(units.codes[used], return_inverse=True)[1])
        terms[1:, used], lost = less_covariates(adjustment, terms[1:, used], within)
        terms[0] *= max(n - lost, 1) / n
    elif fit.features is not None:
        # Adjusting scales a feature's variance by the root of the share of the rows that is left.
        variance = (fit.features[j, 0, used] ** 2).mean() * (n + 1) / (n - 1)
        terms[0] *= np.clip(variance**2, 1 / n, 1)
    return terms
