"""How alike neighbouring rows are, which tells of replicates or batches that were not declared."""

import numpy as np

from dpm_jax.calibration.ranks import scores_of
from dpm_jax.designs.columns import Columns

_MOST_COLUMNS = 200
#: Fewer columns say nothing of the table as a whole: it may be sorted by one of them.
_LEAST_COLUMNS = 5
_LEAST_CORRELATION = 0.25


def neighbours_likeness(columns: Columns) -> float | None:
    """The median column's correlation with its next row, if that is large and beyond chance."""
    step = -(-columns.count // _MOST_COLUMNS)
    ranks, levels, _ = columns.ranked
    scores = np.nan_to_num(scores_of(ranks[::step][levels[::step].max(axis=1) > 0]))
    if len(scores) < _LEAST_COLUMNS:
        return None
    lagged = (scores[:, 1:] * scores[:, :-1]).sum(axis=1) / (scores**2).sum(axis=1)
    # Columns may all move together, so the median can be as noisy as a single column.
    least = max(_LEAST_CORRELATION, 2.5 / columns.n_rows**0.5)
    return likeness if (likeness := float(np.median(lagged))) > least else None
