"""The effect sizes of a screen's pairs. They are quick, so no checkpoint keeps them."""

import numpy as np

from dpm_jax.inference.screening.blocks import Block, by_number, by_tile, tiles_pay
from dpm_jax.inference.screening.pairs import Pairs
from dpm_jax.kernels.estimate import OK
from dpm_jax.methods.effects import EFFECT, EffectSizer
from dpm_jax.runtime.progress import progress_bar
from dpm_jax.runtime.threads import in_threads

_LISTED_AT_ONCE = 2_048


def effects_of(sizer: EffectSizer, pairs: Pairs, progress: bool = False) -> np.ndarray:
    """One record a pair, which is empty for a pair that cannot be tested."""

    def measure(block: Block) -> tuple[np.ndarray, np.ndarray, int]:
        if block.tile:
            x, y, chosen = block.tile
            return block.numbers, sizer.tile(x, y)[chosen], len(block.numbers)
        tested = sizer.columns.check(block.first, block.second)[1] == OK
        found = sizer.listed(block.first[tested], block.second[tested])
        return block.numbers[tested], found, len(block.numbers)

    if tiles_pay(pairs, sizer.columns, sizer.tiler):
        blocks = by_tile(pairs, sizer.columns, sizer.tiler, None, 0)
    else:
        blocks = by_number(pairs, _LISTED_AT_ONCE, None, 0)
    effects = np.full(pairs.size, np.array((np.nan, np.nan, 0), EFFECT))
    with progress_bar("effect sizes", pairs.size, progress, unit=" pairs") as bar:
        for numbers, found, size in in_threads(measure, blocks, sizer.n_threads):
            effects[numbers] = found
            bar.update(size)
    return effects
