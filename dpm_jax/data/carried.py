"""The repair of time series whose values were held, filled forward or interpolated.

Such a value is no measurement. Where two series have them in the same rows, both are calm there,
which links them. Each column loses its own such cells alone, so the repair can make no link.
"""

from collections.abc import Sequence
from itertools import compress

import numpy as np
from jaxtyping import Bool, Float

from dpm_jax.columns.known import Known
from dpm_jax.data.table import Table

#: A value is on its neighbours' line if it is this near, for the column's usual distance from it.
_ON_LINE = 0.02
#: A column of fewer values may be a state, which lasts of itself.
_LEAST_VALUES = 6
#: Two columns share their carried rows if so many agree, and the marks correlate so well.
_LEAST_SHARED, _CORRELATION = 8, 0.5
#: So many columns stand for all as partners.
_ENOUGH = 500


def carried_cells(tables: Sequence[Table], known: Known) -> dict[tuple[Table, int], np.ndarray]:
    """By table and column, the ``rows`` of the carried values that columns share.

    The tables are in the order of time.
    """
    group = known.labels.get("series") or known.labels.get("units")
    times = known.labels["time"].values
    follows = np.r_[False, np.diff(group.values if group else 0 * times) == 0]
    follows[1:] &= np.diff(times) > 0
    carried, telling = {}, []
    for table in tables:
        for j in (j for j, name in enumerate(table.names) if name not in table.classes):
            values, observed = table.column(j)
            marks = _carried(values := np.where(observed, values, np.nan), times, follows)
            if marks.sum() < _LEAST_SHARED or marks[follows & observed].all():  # or a trait
                continue
            levels, sizes = np.unique(values[observed], return_counts=True)
            if len(levels) >= _LEAST_VALUES:
                carried[table, j] = table.rows[marks]
                # Runs of a zero that is common, as in rainfall, are shared for good reason.
                telling.append(marks & (values != levels[sizes.argmax()]))
    if len(carried) < 2:
        return {}
    return dict(compress(carried.items(), _shared(np.array(telling)[:, follows])))


def _carried(
    values: Float[np.ndarray, " n"], times: Float[np.ndarray, " n"], follows: Bool[np.ndarray, " n"]
) -> Bool[np.ndarray, " n"]:
    """Whether each value equals the last, or is on its neighbours' line by position or by time."""
    changes = np.where(follows[1:], np.diff(values), np.nan)
    marks, steps = np.r_[False, changes == 0], np.where(follows[1:], np.diff(times), np.nan)
    for share in (0.5, steps[:-1] / (steps[:-1] + steps[1:])):
        off = abs(changes[:-1] - share * (changes[:-1] + changes[1:]))
        marks[1:-1] |= off < _ON_LINE * (np.nansum(off**2) / max(np.isfinite(off).sum(), 1)) ** 0.5
    return marks


def _shared(marks: Bool[np.ndarray, "c n"]) -> Bool[np.ndarray, " c"]:
    """Whether each column's marks agree with those of another."""
    partners = np.arange(len(marks))[:: -(-len(marks) // _ENOUGH)]
    together, sizes = marks.astype(np.float32) @ marks[partners].T.astype(np.float32), marks.sum(1)
    together[partners, np.arange(len(partners))] = 0
    spreads = np.sqrt(sizes * (1 - sizes / marks.shape[1]))
    excess = together - np.outer(sizes, sizes[partners]) / marks.shape[1]
    agree = excess > _CORRELATION * np.outer(spreads, spreads[partners])
    return (agree & (together >= _LEAST_SHARED)).any(axis=1)
