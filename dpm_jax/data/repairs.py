"""Repairs of four marks that preparing a table leaves in it, which link unrelated columns.

- *Filled values:* a column's mean or median, put into gaps that several columns share.
- *Carried values:* in time, those that were held or interpolated, in rows that columns share.
- *Floors:* zeros that a normalisation has moved to a different value in each row.
- *Copies:* rows that occur more than once.

Each is looked for in all of a table's columns, whichever pairs are tested.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int
from scipy.special import pdtrc

from dpm_jax.columns.columns import stacked
from dpm_jax.columns.known import Covariate, Known, in_order_seen
from dpm_jax.columns.ranks import MIN_ROWS, level_sizes, levels_of
from dpm_jax.data.carried import carried_cells
from dpm_jax.data.columns import Column
from dpm_jax.data.table import Table
from dpm_jax.messages import count, note, show, show_some

Rows = Int[np.ndarray, " _"]
#: By table and column, some of the ``rows`` that the table was made from.
Cells = dict[tuple[Table, int], Rows]

#: The chance with which a table that needs no repair may get one.
_FALSE_ALARM = 1e-3
#: Up to so many levels a column may be a rating scale, on which any answer can be popular.
_MOST_RATINGS = 11
#: Floors are shared this many times as often as chance, or as the rows' greatest values.
_EXCESS = 3
#: Fewer different floors are values of their own, such as a plain zero or a default.
_LEAST_FLOORS = 10
#: So many columns, or rows, stand for all where each would be compared with every other.
_ENOUGH = 500
_CELLS_AT_ONCE = 2**18


def repaired(tables: Sequence[Table], known: Known) -> tuple[list[Table], Known]:
    """Tables of the same rows after all the repairs, and what is then known of those rows."""
    if "time" in known.labels:
        held = "repeat the value before them or lie on a line between their neighbours,"
        tables = _without(carried_cells(tables, known), tables, held)
    tables = _without(_filled_cells(tables), tables, "hold their column's mean or median")
    if len(kept := _rows_once(tables, known)) < known.n_rows:
        tables, known = [table.take(kept) for table in tables], known.take(kept)
    for place, table in enumerate(tables):
        if (floors := _floors(table)) is not None:
            tables[place], values = _with_floors_tied(table, floors), floors[table.rows]
            floor = Covariate("the rows' floor", values, True, values)
            known = known._replace(given=[*known.given, floor])
    return tables, known


def _without(cells: Cells, tables: Sequence[Table], sign: str) -> list[Table]:
    """The tables with these cells missing, and a note of the ``sign`` that gave the cells away."""
    if not cells:
        return list(tables)
    n_cells = sum(int(np.isin(rows, table.rows).sum()) for (table, _), rows in cells.items())
    note(
        f"{count(n_cells, 'cell')} in {count(len(cells), 'column')} "
        f"({show_some([table.names[j] for table, j in cells], 3)}) {sign} in the same rows, as if "
        "gaps were filled in. That alone would link those columns, so the cells count as missing; "
        "repair=False (--no-repair) keeps them"
    )

    def blanked(table: Table, j: int, column: Column) -> Column:
        observed = column.observed.copy()
        observed[cells[table, j]] = False
        return column._replace(observed=observed)

    return [t.changed([j for owner, j in cells if owner is t], partial(blanked, t)) for t in tables]


def _numeric_blocks(table: Table) -> Iterator[tuple[list[int], Float[np.ndarray, "c N"]]]:
    """A few numeric columns at a time, with NaN in the gaps, on all the rows that they had."""
    whole = table.whole()
    numeric = [j for j, name in enumerate(table.names) if name not in table.classes]
    for start in range(0, len(numeric), size := max(1, _CELLS_AT_ONCE // max(1, whole.n_rows))):
        some = numeric[start : start + size]
        yield some, stacked(map(whole.column, some))


def _some_of(items: np.ndarray) -> np.ndarray:
    return items[:: max(1, len(items) // _ENOUGH)]


def _are_new(each: Iterable[Int[np.ndarray, " n"]]) -> Bool[np.ndarray, " c"]:
    """Whether each column's levels are more than those of an earlier one, or their reverse."""
    seen = (levels[levels >= 0] for levels in each)
    orders = [min(own.tobytes(), (own.max(initial=0) - own).tobytes()) for own in seen]
    return ~pd.Index(orders).duplicated()


class _Spike(NamedTuple):
    """A value in the middle of a column that too many rows have.

    ``is_fill`` says that it is the other values' mean or median, and ``is_sure`` that it has digits
    which chance would not have matched.
    """

    value: float
    is_fill: bool
    is_sure: bool = False


def _filled_cells(tables: Sequence[Table]) -> Cells:
    """The means and medians that stand in gaps which columns share.

    A default value can match by chance, so the columns that match must outnumber by two to one
    those that have a spike in the same rows and do not. Their rows must also overlap beyond chance.
    """
    cells, spikes, marks = {}, [], []
    for table in tables:
        for some, block in _numeric_blocks(table):
            in_order = np.sort(block)
            inner = (in_order[:, 1:] == in_order[:, :-1]) & (in_order[:, 1:] > in_order[:, :1])
            for k in np.flatnonzero(inner.any(axis=1)):
                if spike := _spike(in_order[k, : in_order[k].searchsorted(np.nan)]):
                    cells[table, some[k]] = np.flatnonzero(block[k] == spike.value)
                    spikes.append(spike)
                    marks.append(block[k, table.rows] == spike.value)
    if len(spikes) < 2:
        return {}
    rows, (_, is_fill, is_sure) = np.array(marks), map(np.array, zip(*spikes, strict=True))
    votes = rows[is_fill].sum(axis=0) - 2 * rows[~is_fill].sum(axis=0)
    is_fill &= is_sure | (rows @ votes > 0)
    are_new = _are_new(levels_of(*table.column(j)) for table, j in cells)
    return dict(compress(cells.items(), is_fill)) if _share_rows(rows[is_fill & are_new]) else {}


def _spike(values: Float[np.ndarray, " n"]) -> _Spike | None:
    """The spike at the mean or the median of some sorted values, if they have one.

    It must have digits that the other values lack, or be far commoner than its neighbours in a
    column that is no rating scale.
    """
    if len(values) < MIN_ROWS or max(-values[0], values[-1]) > 1e150:  # squares would overflow
        return None
    above = min(max(values.searchsorted(mean := values.sum() / len(values)), 1), len(values) - 1)
    nearest = values[above - (mean - values[above - 1] < values[above] - mean)]
    missed = None
    for value in dict.fromkeys((nearest, values[len(values) // 2])):
        start, stop = values.searchsorted(value), values.searchsorted(value, "right")
        if stop - start < 2 or start == 0 or stop == len(values):
            continue
        edges = np.flatnonzero(np.r_[True, values[1:] != values[:-1], True])
        at = int(edges.searchsorted(start))
        around = np.r_[max(0, at - 3) : at, at + 1 : min(at + 4, len(edges) - 1)]
        usual = int((edges[around + 1] - edges[around]).max())
        stands_out = len(edges) - 1 > _MOST_RATINGS and stop - start > 1.5 * usual + 2 * usual**0.5
        below, beyond = value - values[start - 1], values[stop] - value
        on_grid = abs(beyond - below) < 1e-3 * below
        if on_grid and not stands_out:
            continue

        # A value that is the mean of all is that of the others too.
        error, spread = abs(value - mean) * len(values) / (len(values) - stop + start), values.std()
        own, theirs = _last_digit(value), min(map(_last_digit, values[edges[around]]))
        is_mean = error <= 0.6 * min(own, max(theirs, spread / 50)) + 1e-4 * spread
        if is_mean and not on_grid and (error < 1e-6 * spread or own < theirs == 1):
            return _Spike(value, True, True)
        if stands_out:
            # Rows that truly have the median are hidden among those that were filled.
            if is_mean or abs(start - (len(values) - stop)) <= usual - (usual == 1):
                return _Spike(value, True)
            missed = _Spike(value, False)
    return missed


def _last_digit(value: float) -> float:
    """The place of a number's last decimal, among its first six digits: 0.01 for 3.42, 1 for 50."""
    written = np.format_float_positional(value, 6, fractional=False, trim="-")
    return 10.0 ** -len(written.partition(".")[2])


def _share_rows(marks: Bool[np.ndarray, "c n"]) -> bool:
    """Whether columns are marked in the same rows beyond chance: all together, or any two."""
    if len(marks) < 2:
        return False
    some = _some_of(marks).astype(np.float32)
    pairs = np.triu_indices(len(some), 1)
    shared = (some @ some.T)[pairs]
    due = np.outer(sizes := some.sum(axis=1), sizes)[pairs] / some.shape[1]
    chances = pdtrc(shared.sum() - 1, due.sum()), len(due) * pdtrc(shared - 1, due)
    return bool(chances[0] < _FALSE_ALARM or (chances[1] < _FALSE_ALARM).any())


def _floors(table: Table) -> Float[np.ndarray, " N"] | None:
    """Each row's least value, if that is what a normalisation has made of the row's zeros.

    Then several cells of a row share it, though other rows seldom have that value. Scales, rounding
    and values that were carried along a row give ties too, but at its greatest value alike.
    """
    extremes = np.full((2, table.whole().n_rows), np.inf)
    shares = np.zeros(extremes.shape, int)
    for block in _fractional_blocks(table):
        ends = np.fmin(extremes, [np.fmin.reduce(block), -np.fmax.reduce(block)])
        within = [(block == ends[0]).sum(axis=0), (block == -ends[1]).sum(axis=0)]
        extremes, shares = ends, np.where(ends == extremes, shares, 0) + within
    # Two equal cells may be a column and its copy, or a day's low and its close.
    floors, (n_floors, n_tops) = extremes[0], (shares - 2).clip(0).sum(axis=1)
    if len(np.unique(floors[shares[0] > 2])) < _LEAST_FLOORS or n_floors < _EXCESS * n_tops:
        return None
    by_chance = 0.0
    for block in _fractional_blocks(table):
        for values, in_order in zip(block, np.sort(block), strict=True):
            start, stop = in_order.searchsorted(floors), in_order.searchsorted(floors, "right")
            no_less = in_order.searchsorted(np.nan) - start
            by_chance += ((stop - start - (values == floors)) / (no_less - 1).clip(1)).sum()
    if n_floors < _EXCESS * by_chance:
        return None
    note(
        f"{count(int(shares[0].sum()), 'cell')} hold their row's least value, which differs from "
        "row to row, as zeros do after log-CPM or log-ratios. That alone would link the low "
        "columns, so those cells count as equal, and the rows' floor as a covariate; "
        "repair=False (--no-repair) leaves them"
    )
    return np.where(np.isfinite(floors), floors, np.median(floors[np.isfinite(floors)]))


def _fractional_blocks(table: Table) -> Iterator[Float[np.ndarray, "c N"]]:
    """The columns that may have been normalised, which those of whole numbers have not."""
    for _, block in _numeric_blocks(table):
        if (fractional := (block > np.floor(block)).any(axis=1)).any():
            yield block[fractional]


def _with_floors_tied(table: Table, floors: Float[np.ndarray, " N"]) -> Table:
    lowest = floors.min()

    def tied(j: int, column: Column) -> Column:
        if column.values.dtype.kind != "f":
            return column
        return column._replace(values=np.where(column.values == floors, lowest, column.values))

    return table.changed(range(len(table.names)), tied)


def _rows_once(tables: Sequence[Table], known: Known) -> Rows:
    """The rows that are left if copies count once. Rows with other labels are never copies."""
    apart = [one.values for keyword, one in known.labels.items() if keyword != "replicates"]
    every = np.arange(known.n_rows)
    kinds = in_order_seen(np.column_stack(apart)) if apart else np.zeros_like(every)
    places = [(table, j) for table in tables for j in range(len(table.names))]
    alike, leaders = every, None
    for table, j in places:
        values, observed = table.column(j)
        if leaders is not None and observed.all() and (values[alike] == values[leaders]).all():
            continue
        keys = kinds * (len(alike) + 1) + levels_of(values[alike], observed[alike]) + 1
        _, first, kinds, sizes = np.unique_all(keys)
        if not (repeated := sizes[kinds] > 1).any():
            return every
        alike, kinds, leaders = alike[repeated], kinds[repeated], alike[first[kinds[repeated]]]

    # Of copies that differ in a covariate, the same one stays in any order of the rows.
    words = [one.labels[alike].astype(str) for one in (*known.given, *known.labels.values())]
    order = np.lexsort([*words, kinds])
    groups = np.split(alike[order], np.flatnonzero(np.diff(kinds[order])) + 1)
    columns = [places[k][0].column(places[k][1]) for k in _some_of(np.arange(len(places)))]
    if not (groups := _beyond_chance(groups, columns)):
        return every
    names = tables[0].rows if tables[0].labels is None else tables[0].labels
    shown = "; ".join(
        f"{show(names[b])} of {show(names[a])}" for a, b, *_ in sorted(map(list, groups))[:3]
    )
    later = np.concatenate([group[1:] for group in groups])
    note(
        f"left out {count(len(later), 'row')} as exact copies of others ({shown}"
        f"{'; and more' * (len(later) > 3)}), which would link every pair of columns; "
        "repair=False (--no-repair) keeps them"
    )
    return np.delete(every, later)


def _beyond_chance(groups: list[Rows], columns: list[Column]) -> list[Rows]:
    """The groups of equal rows that chance does not explain, however the columns are linked.

    Rows that are equal by chance have others that are nearly equal to them. So a group's evidence
    is that of the columns in which its nearest other row differs: for each, -log of the share of
    pairs of different rows that tie there. It must match that of two untied columns. A column
    that only repeats another adds nothing, and a row with one answer throughout is never a copy.
    """
    distinct = np.delete(np.arange(len(columns[0].values)), np.concatenate([g[1:] for g in groups]))
    levels, n_pairs = np.array([levels_of(*one) for one in columns]), len(distinct) ** 2 / 2
    # One large group is a common state, such as a default, unless many columns say otherwise.
    ties = np.full(len(columns), 1 + math.comb(max(map(len, groups)), 2) / len(groups))
    for k, (values, observed) in enumerate(columns):
        sizes = level_sizes(levels[k, distinct])
        # On a grid, values tie about as often as they are one step apart.
        steps = np.diff(np.sort(values[observed]).astype(float))
        steps = steps[steps > 0]
        least = steps[steps < 1.001 * steps.min(initial=np.inf)]
        ties[k] += sizes @ (sizes - 1) / 2 + len(least[1:])
    weights = np.log(n_pairs / ties).clip(0) * _are_new(levels)
    needed = max(2 * np.log(n_pairs / 4), np.log(n_pairs / len(groups) / _FALSE_ALARM))
    if weights.sum() < needed:
        return []
    others = _some_of(distinct)
    of_others, is_fine = levels[:, others], levels.max() >= _MOST_RATINGS

    def is_copied(row: int) -> bool:
        differs, seen = of_others != levels[:, row, None], np.flatnonzero(levels[:, row] >= 0)
        evidence = (weights[seen] @ differs[seen])[differs.any(axis=0)].min(initial=np.inf)
        # A row of zeros, or the same answer to every question, needs no copying.
        varies = len({columns[k].values[row] for k in seen}) > 1
        return varies and evidence >= needed and (is_fine or np.ptp(levels[seen, row]) > 0)

    return [group for group in groups if is_copied(group[0])]
