"""Further statistics of a screen's pairs. They are quick, so no checkpoint keeps them."""

from typing import Any

import numpy as np
from jaxtyping import Int

from dpm_jax.columns.columns import Columns
from dpm_jax.columns.timeline import Series
from dpm_jax.encodings.base import Encoding
from dpm_jax.encodings.batch import Batch
from dpm_jax.encodings.series import Lagged
from dpm_jax.kernels.estimate import OK
from dpm_jax.runtime.progress import progress_bar
from dpm_jax.runtime.threads import in_threads
from dpm_jax.screening.blocks import Block, by_number, by_tile, tiles_pay
from dpm_jax.screening.pairs import Pairs, subset
from dpm_jax.statistics.base import Statistic


def measure_at(
    lags: Int[np.ndarray, " P"] | None,
    statistic: Statistic,
    columns: Columns,
    encoding: Encoding,
    pairs: Pairs,
    progress: bool = False,
) -> np.ndarray:
    """``measure``, with each pair of time series at its own lag."""
    if lags is None or not isinstance(columns.design, Series):
        return measure(statistic, columns, encoding, pairs, progress)
    records = np.empty(pairs.size, statistic.record)
    for lag in np.unique(lags).tolist():
        chosen, lagged = np.flatnonzero(lags == lag), Lagged(encoding, columns.design, lag)
        records[chosen] = measure(statistic, columns, lagged, subset(pairs, chosen), progress)
    return records


def measure(
    statistic: Statistic, columns: Columns, encoding: Encoding, pairs: Pairs, progress: bool = False
) -> np.ndarray:
    """One of the statistic's records a pair, which is blank for a pair that cannot be tested."""
    scorer, tiler = (
        statistic.scorer(columns.n_rows),
        statistic.tiler(columns.n_rows, encoding.tile_side),
    )
    fields = statistic.record.names or ()

    def score(block: Block) -> tuple[Block, np.ndarray, Any]:
        if block.tile:
            return block, block.numbers, tiler.score(encoding, *block.tile)
        tested = columns.check(block.first, block.second)[1] == OK
        batch = Batch.of(encoding, columns, block.first[tested], block.second[tested])
        found = scorer._replace(n_threads=1).score_all(batch) if tested.any() else None
        return block, block.numbers[tested], found

    if tiles_pay(pairs, columns, tiler):
        blocks = by_tile(pairs, columns, tiler, None, 0)
    else:
        blocks = by_number(pairs, scorer.batch_size * scorer.batches_at_once, None, 0)
    blank = tuple(0 if name in statistic.words else np.nan for name in fields)
    records = np.full(pairs.size, np.array(blank, statistic.record))
    label = statistic.keyword.replace("_", " ")
    with progress_bar(label, pairs.size, progress, unit=" pairs") as bar:
        for block, numbers, found in in_threads(score, blocks, scorer.n_threads):
            for name in fields if found else ():
                records[name][numbers] = getattr(found, name)
            bar.update(len(block.numbers))
    return records
