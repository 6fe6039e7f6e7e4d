"""Patterns in a table that look like findings. A test that sees every shape sees these too.

Each check gives a note with the cause and the remedy, or nothing. All but the sums read a bounded
sample of the columns.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from jaxtyping import Int

from dpm_jax.columns.columns import Columns, stacked
from dpm_jax.columns.ranks import level_sizes, mid_scores
from dpm_jax.messages import count, note, show, show_some
from dpm_jax.runtime.programs import slices
from dpm_jax.screening.pairs import Place

#: The sample has at most so many columns, and so many values.
_MOST_COLUMNS, _MOST_CELLS = 200, 2**20
#: Fewer columns say nothing of the rows as wholes: the table may be sorted by one of them.
_LEAST_COLUMNS = 5
#: A correlation of neighbouring rows below this does little to a p-value.
_LEAST_CORRELATION = 0.25
#: A copy is this much nearer to its row than the sixth nearest is, which spares up to five copies.
_NEAR, _KTH = 0.3, 6
#: The distances between rows that may be computed, and the chance of a false alarm.
_MOST_DISTANCES, _FALSE_ALARM = 2**17, 1e-3
#: Rounding leaves a sum less than this share of the spread that independent parts would give it.
_CONSTANT = 0.05


def note_traps(places: list[Place], columns: Columns) -> None:
    """Warn of traps in the ``columns`` at these ``places``, before the work starts."""
    levels, design, names = columns.raw.levels, columns.design, columns.names
    numeric = np.array([not table.class_of for table, _ in places]) & columns.raw.varies
    most = min(_MOST_COLUMNS, max(2 * _LEAST_COLUMNS, _MOST_CELLS // columns.n_rows))
    if not len(some := np.flatnonzero(numeric)[:: max(1, -(-numeric.sum() // most))]):
        return
    messages = []
    for table in dict.fromkeys(table for table, _ in places):
        in_table = np.flatnonzero(numeric & [other is table for other, _ in places])
        messages.append(_constant_sum(columns, in_table, names[in_table]))
    if design.neighbours is None and len(some) >= _LEAST_COLUMNS:
        table = places[0][0]
        rows = table.rows if table.labels is None else table.labels
        messages.append(_copies(levels[some], rows[design.first_rows]))
        messages += [] if design.parts else [_neighbours(columns.levels[some])]
    for message in filter(None, messages):
        note(message)


def _constant_sum(columns: Columns, own: Int[np.ndarray, " p"], names: np.ndarray) -> str:
    """Of all of a table's columns; or in a narrow one, of those in its flattest direction."""

    def candidates() -> Iterator[np.ndarray]:
        yield np.arange(len(own))
        if 3 < len(own) < min(50, columns.n_rows / 2):
            values = stacked(map(columns.read, own.tolist()))[:, : _MOST_CELLS // 50]
            if (values := values[:, ~np.isnan(values).any(axis=0)]).shape[1] > 2 * len(own):
                weights = abs(np.linalg.eigh(np.cov(values / abs(values).max()))[1][:, 0])
                yield np.flatnonzero(weights > weights.max() / 2)

    for parts in (one for one in candidates() if len(one) > 2):
        # Tables of shares often leave a share of 0 empty.
        step, total, variance = -(-columns.n_rows // 2_000), 0.0, 0.0
        for some in slices(len(parts), max(1, _MOST_CELLS // columns.n_rows)):
            block = stacked(map(columns.read, own[parts[some]].tolist()))
            block = np.nan_to_num(block[:, ::step].astype(float))
            total, variance = total + block.sum(axis=0), variance + block.var(axis=1).sum()
        if np.std(total) < _CONSTANT * variance**0.5 < np.inf:
            which = "the columns" if len(parts) == len(own) else show_some(list(names[parts]), 3)
            return (
                f"in every row, {which} have the same sum, {np.mean(total):.3g}, as shares of a "
                "whole and their centred log-ratios do. When a large part rises the others must "
                "fall, which alone links them; test amounts, or raw counts with their total in "
                "given (--given)"
            )
    return ""


def _copies(levels: Int[np.ndarray, "p n"], names: Any) -> str:
    """Rows that are far nearer to another than their other neighbours make likely.

    Where rows fill d dimensions, the nearest is within r times the distance of the k-th with a
    chance of about k r^d. The distances of the farther neighbours give d, of which a fifth is
    taken off for safety.
    """
    if (n := levels.shape[1]) <= 2 * _KTH:
        return ""
    p, exact, steps = len(levels), mid_scores(levels), []
    for level, column in zip(levels, exact, strict=True):
        sizes, at_levels = level_sizes(level), np.unique(column[level >= 0])
        steps.append(np.average(np.diff(at_levels), weights=sizes[1:] * sizes[:-1]))
    scores = np.nan_to_num(exact).astype(np.float32)
    # Copies lie side by side along any direction, so only the likeliest rows need be looked at.
    order = np.argsort(np.random.default_rng(0).standard_normal((p,), np.float32) @ scores)
    gaps = (np.diff(scores[:, order], axis=1) ** 2).sum(axis=0)
    asked = order[np.argsort(np.minimum(np.r_[gaps, np.inf], np.r_[np.inf, gaps]))]
    asked = asked[: max(8, _MOST_DISTANCES // n)]
    norms = (scores**2).sum(axis=0)
    squares = norms[asked, None] + norms - 2 * scores[:, asked].T @ scores
    squares[np.arange(len(asked)), asked] = np.inf
    # Rows of a few levels can be equal by chance, so no distance counts as less than one step.
    near = np.sort(np.partition(squares, 2 * _KTH - 1, axis=1)[:, : 2 * _KTH], axis=1).clip(0)
    near = np.sqrt(near + np.median(steps) ** 2 * (1 + p / 20))
    dimension = min(p, np.log(2) / (np.median(np.log(near[:, -1] / near[:, _KTH - 1])) + 1e-9))
    # Two outliers together are far from all others, but no nearer to each other than is usual.
    ratios = near[:, 0] / np.minimum(near[:, _KTH - 1], np.median(near[:, _KTH - 1]))
    copied = (ratios < _NEAR) & (n * _KTH * ratios ** max(0.8 * dimension, 1) < _FALSE_ALARM)
    couples = {
        tuple(sorted(two)) for two in zip(asked[copied], squares[copied].argmin(1), strict=True)
    }
    if not couples:
        return ""
    shown = "; ".join(f"{show(names[a])} and {show(names[b])}" for a, b in sorted(couples)[:5])
    rows = count(len({row for couple in couples for row in couple}), "row")
    return (
        f"{'at least ' * (len(asked) < n)}{rows} are copies of others, or nearly ({shown}"
        f"{'; and more' * (len(couples) > 5)}). Copies link every pair of columns; drop them, or "
        "give them one label in replicates (--replicates)"
    )


def _neighbours(levels: Int[np.ndarray, "p n"]) -> str:
    """The median column's correlation with its next row, if that is large and beyond chance."""
    scores = np.nan_to_num(mid_scores(levels))
    lagged = (scores[:, 1:] * scores[:, :-1]).sum(axis=1) / ((scores**2).sum(axis=1) + 1e-12)
    # Columns may all move together, so the median can be as noisy as a single column.
    if (likeness := np.median(lagged)) <= max(_LEAST_CORRELATION, 2.5 / levels.shape[1] ** 0.5):
        return ""
    return (
        f"neighbouring rows are much alike (median correlation {likeness:.2f}). That usually means "
        "replicates, batches or a time course, which make p-values too small; name them in "
        "replicates, units, given or time (--replicates, --units, --given, --strata, --time)"
    )
