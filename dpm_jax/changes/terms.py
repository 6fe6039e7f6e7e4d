"""Columns ranked within each condition, so that nothing of their margins is left.

The rows are laid out in runs of one length, each within one group. So one program serves any
conditions, and works on pieces that fit a cache.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from scipy.special import ndtri

from dpm_jax.changes.conditions import Conditions
from dpm_jax.changes.depths import Lattice, uneven_counts
from dpm_jax.changes.influence import DEGREES, REACH, WIDTH, terms_of_rows
from dpm_jax.changes.limits import Gaps, Rows, fill_hard_limits, with_even_ties
from dpm_jax.changes.residuals import (
    as_fewer_replicates,
    less_covariates,
    plain_residuals,
    with_features,
)
from dpm_jax.changes.spread import NO_SPREADS
from dpm_jax.changes.thinning import are_counts, thinning_rates
from dpm_jax.columns.adjusting.batches import Treatment
from dpm_jax.columns.adjusting.smoother import Strata
from dpm_jax.columns.columns import AdjustedColumns, Columns
from dpm_jax.columns.polynomials import legendre_on_host
from dpm_jax.columns.ranks import MIN_ROWS, MISSING, heavily_tied
from dpm_jax.copula.coding import Coded
from dpm_jax.copula.features import Features
from dpm_jax.messages import count, note, show_some
from dpm_jax.runtime.programs import Shapes, float_type, padded_rows
from dpm_jax.screening.pairs import Place

#: The lengths that a run may have, and the rows that its bookkeeping costs as much as.
_RUNS, _RUN_COST = np.arange(16, 257, 16), 32
#: A note names a column if a common limit changed this share of its values.
_NOTED_SHARE = 0.05
#: A call holds a few arrays of a patch's pairs by its groups, so many groups get small patches.
_MOST_GROUPS, _SMALL_SIDE = 32, 32

_GRID = (np.arange(1000) + 0.5) / 1000
#: The normal score, in the polynomials of the rank that adjusting gives. Their first alone would
#: do for an order, but what is projected off it scrambles the extremes.
_SCORE_IN_POLYNOMIALS = ndtri(_GRID) @ legendre_on_host(2 * _GRID - 1)[:, 1:] / len(_GRID)


class _Thinning(NamedTuple):
    """A column's rate in each condition, and the depth by which each row's count is divided."""

    rates: list[float]
    depths: Float[np.ndarray, " m"]


def run_length(conditions: Conditions) -> int:
    """The length of run that wastes the least work on these conditions' groups."""
    runs = -(-np.bincount(conditions.groups)[:, None] // _RUNS)
    return int(_RUNS[(runs.sum(axis=0) * (_RUNS + _RUN_COST)).argmin()])


def code_groups(
    groups: Int[Array, "C rows"],
    terms: Float[Array, "C W rows"],
    spreads: Float[Array, "C 2 S"],
    used: Any = None,
) -> Coded:
    """The device's form of columns whose terms the host has made already.

    The statistic itself finds each pair's shared rows, group by group, so ``used`` is ignored.
    """
    terms = jnp.where(groups[:, None] >= 0, terms, 0)
    n = (terms[:, 0] > 0).sum(axis=1, dtype=jnp.int32)
    return Coded(groups, terms[:, 1], n, made=terms.swapaxes(0, 1), extra=spreads)


class WithinConditions(Features):
    """Columns as two arrays: each row's group, whether or not it is a gap; and each row's terms.

    A row's terms are the share of it that the covariates leave, and then its features and their
    influences (see ``influence``). All are zero in a gap. With units the influences are not needed.

    Attributes:
        spreads: how much units differ, which goes to the device beside each column.
        gaps: the forms of the columns that the arrays hold.
        thinned: the names of the columns that were taken for counts.
        limited: the names of those that reach a floor or a ceiling much more in some conditions.
        uneven: marks the columns that cannot be compared. They have no range in common, or are
            counts of unequal depth that were scaled by column, and so cannot be thinned.
    """

    def __init__(self, columns: Columns, sources: list[Place], conditions: Conditions) -> None:
        places, groups = _lay_out(conditions.groups, run_length(conditions))
        width = 1 + (WIDTH if conditions.n_units == 1 else DEGREES)
        raw, rows = columns.unmerged(), [part.rows for part in conditions.parts]
        values, thinnings, scaled = _evened(raw, sources, rows, conditions.counts)
        self.thinned = list(columns.names[list(thinnings)])
        moved = (abs(values - raw) > 0).mean(axis=1) > _NOTED_SHARE
        moved[list(thinnings)] = False
        self.uneven = scaled | moved & (np.fmin.reduce(values, 1) == np.fmax.reduce(values, 1))
        self.limited, self._names = list(columns.names[moved & ~self.uneven]), columns.names

        # Every form of every column is ranked, and adjusted, within each condition.
        self.gaps = Gaps(values, rows)
        forms = self.gaps.columns
        even = Columns(lambda j: (forms[j], ~np.isnan(forms[j])), range(len(forms)), columns.design)
        parts = [even.within(part).adjusted() for part in conditions.parts]
        coarse = np.any([heavily_tied(part.raw.levels) for part in parts], axis=0)
        coarse[list(thinnings)] = True
        terms = np.zeros((even.count, width, len(groups)), np.float32)
        for c, part in enumerate(parts):
            room = places[conditions.parts[c].observations]
            for j in range(even.count):
                of_column = _terms(conditions, c, part, j, thinnings.get(j), bool(coarse[j]))
                terms[j][:, room] = of_column[:width]
        groups, self.spreads = np.broadcast_to(groups, terms[:, 0].shape), NO_SPREADS
        super().__init__(code_groups, groups, terms, name="within conditions")
        if conditions.n_units * len(parts) > _MOST_GROUPS:
            self.most_patch = _SMALL_SIDE

    def shapes(self, n: int | None = None) -> Shapes:
        return *super().shapes(n), (self.spreads.shape, float_type())

    def for_pairs(self, x: Int[np.ndarray, " X"], y: Int[np.ndarray, " Y"]) -> list[Any]:
        return [*self.take(x), self.spreads[None], *self.take(y), self.spreads[None]]

    def give_notes(self) -> None:
        """Name the columns that were thinned, and those that were cut at a limit."""
        if self.thinned:
            note(
                f"took {count(len(self.thinned), 'column')} for raw counts, or for normalised "
                f"ones, which are compared at the depth of their lowest condition: "
                f"{show_some(self.thinned)}; if they are not, pass counts=False (--no-counts)"
            )
        if self.limited:
            note(
                f"the conditions reach a limit unequally in {count(len(self.limited), 'column')}, "
                f"so all were cut at the same quantile: {show_some(self.limited)}"
            )
        if uneven := list(self._names[self.uneven]):
            note(
                f"the conditions measure {count(len(uneven), 'column')} too differently, so their "
                f"pairs get the status 'uneven': {show_some(uneven)}; if these are counts that "
                "were scaled by column, as TPM are, pass the raw ones, or else counts=False"
            )


def _lay_out(
    groups: Int[np.ndarray, " n"], run: int
) -> tuple[Int[np.ndarray, " n"], Int[np.ndarray, " rows"]]:
    """Each observation's place, and each place's group, with every group filled to whole runs."""
    sizes = np.bincount(groups)
    room, order = -(-sizes // run) * run, np.argsort(groups, kind="stable")
    places, spare = np.empty(len(groups), int), room - sizes
    places[order] = np.arange(len(groups)) + (spare.cumsum() - spare)[groups[order]]
    laid = np.full(padded_rows(int(room.sum())), MISSING, np.int32)
    laid[: room.sum()] = np.arange(len(sizes)).repeat(room)
    return places, laid


def _evened(
    raw: Float[np.ndarray, "p m"], sources: list[Place], rows: Rows, find_counts: bool
) -> tuple[Float[np.ndarray, "p m"], dict[int, _Thinning], Bool[np.ndarray, " p"]]:
    """The values with even floors and ceilings, and for each column of counts its thinning.

    The last result marks the counts that need thinning, and whose scale hides what they counted.
    """
    values, thinnings = raw.copy(), {}
    fill_hard_limits(values, rows)
    tables = {table for table, _ in sources} if find_counts else ()
    lattices, ones = {table: Lattice.of(table) for table in tables}, np.ones(values.shape[1])
    for j, (table, _) in enumerate(sources):
        counts, depths = values[j], ones
        if lattice := lattices.get(table):
            counts, depths = lattice.counts(counts), 1 / lattice.steps
        each = [counts[some][~np.isnan(counts[some])] for some in rows]
        if find_counts and are_counts(each):
            values[j], thinnings[j] = counts / depths, _Thinning(thinning_rates(each), depths)
        else:
            values[j] = with_even_ties(values[j], rows)
    hidden = {table: uneven_counts(table, rows) for table in tables if not lattices[table]}
    scaled = [
        t in hidden and hidden[t][k] and j not in thinnings for j, (t, k) in enumerate(sources)
    ]
    return values, thinnings, np.array(scaled)


def _terms(
    conditions: Conditions, c: int, part: Columns, j: int, thinning: _Thinning | None, coarse: bool
) -> Float[np.ndarray, "W n"]:
    """The terms of column ``j`` in condition ``c``, whose columns are ``part``, within each unit.

    Given covariates, a continuous column has those of its residuals' ranks. The residuals of a
    ``coarse`` one mean little, so it keeps its own ranks, and its features lose what they follow.
    """
    _, rows, observations, design = conditions.parts[c]
    groups, used = conditions.groups[observations], part.raw.levels[j] != MISSING
    used &= np.bincount(groups, used)[groups] >= MIN_ROWS
    fit = part.fit if isinstance(part, AdjustedColumns) and conditions.adjusted[c] else None
    terms, n = np.zeros((1 + WIDTH, len(used))), int(used.sum())
    if not n or (fit and fit.treatment[j] == Treatment.TOO_FEW):
        return terms
    terms[0], raw = used, part.raw.values[j, used]
    adjustment = design.adjustment.on(used) if fit and design.adjustment else None
    determined = fit and fit.treatment[j] == Treatment.DETERMINED
    if determined or not np.ptp(raw) or (adjustment and not adjustment.has_room):
        return terms

    values, lost, rate, sizes = raw, 0.0, 1.0, np.ones(n)
    if thinning:
        depths = part.source(j)[1] * thinning.depths[rows]
        rate, sizes = thinning.rates[c], np.bincount(design.observation_of_row, depths)[used]
    elif adjustment and not coarse and conditions.uneven_strata:
        values, lost = plain_residuals(adjustment, raw)
    elif fit and fit.features is not None and not coarse:
        values, lost = _fitted_scores(fit.features[j][:, used])
    units, ranked = _strata(groups[used]), np.zeros((WIDTH, n))
    for unit in np.split(units.members.indices, units.members.indptr[1:-1]):
        if np.ptp(raw[unit]):
            ranked[:, unit] = terms_of_rows(values[unit], rate, sizes[unit])

    features = None
    if adjustment and coarse:
        features, lost = less_covariates(adjustment, ranked[:REACH])
    sets = None if conditions.sets is None else _strata(conditions.sets[rows[used]])
    n_sets, single, alike = len(sets.sizes) if sets else n, 1.0, 1.0
    free = max(n_sets - lost, 1) / n_sets
    if sets:
        single, features = conditions.single, ranked[:REACH] if features is None else features
        features, alike = as_fewer_replicates(features, sets, single, free)
    if features is not None:
        ranked = with_features(ranked, features, units, single * free)
    terms[0, used], terms[1:, used] = free / alike, ranked
    return terms


def _fitted_scores(features: Float[np.ndarray, "D n"]) -> tuple[Float[np.ndarray, " n"], float]:
    """The normal scores of an adjusted column, and the degrees of freedom that it has lost."""
    # Adjusting scales a feature's variance by the root of the share of the rows that is left.
    n = features.shape[1]
    left = (float((features[0] ** 2).mean()) * (n + 1) / (n - 1)) ** 2
    return (_SCORE_IN_POLYNOMIALS[: len(features)] @ features).round(5), n * max(1 - left, 0.0)


def _strata(labels: Int[np.ndarray, " n"]) -> Strata:
    return Strata(np.unique(labels, return_inverse=True)[1])
