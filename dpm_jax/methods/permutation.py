"""The null of one pair, from permutations of its own rows."""

from collections.abc import Iterator
from contextlib import closing

import numpy as np
from jaxtyping import UInt32

from dpm_jax.calibration.pvalues import Null, sequential_pvalue
from dpm_jax.methods.base import Orders, Permutable, Statistics, Values
from dpm_jax.methods.columns import Keys
from dpm_jax.runtime.progress import progress_bar
from dpm_jax.runtime.threads import in_threads


def permutation_test(
    pair: Permutable, key: UInt32[np.ndarray, " 2"], n_permutations: int, progress: bool = False
) -> tuple[Statistics, Null]:
    """The statistic with its p-value, and the permuted ones. A plainly null pair stops early."""
    found = pair.score(key[None], np.arange(pair.n)[None])
    for_keys, for_orders = np.random.default_rng(key).spawn(2)

    def draws() -> Iterator[tuple[Keys, Orders]]:
        for start in range(0, n_permutations, pair.batch_size):
            count = min(pair.batch_size, n_permutations - start)
            keys = for_keys.integers(2**32, size=(count, 2), dtype=np.uint32)
            yield keys, for_orders.permuted(np.tile(np.arange(pair.n), (count, 1)), axis=1)

    def statistics() -> Iterator[Values]:
        for permuted in results:
            bar.update(len(permuted.statistic))
            yield permuted.statistic

    pvalue, null = np.nan, np.empty(0)
    if n_permutations:
        with (
            progress_bar("permuting", n_permutations, progress, unit=" permutations") as bar,
            closing(in_threads(lambda d: pair.score(*d), draws(), pair.n_threads)) as results,
        ):
            pvalue, null = sequential_pvalue(float(found.statistic[0]), statistics())
    with np.errstate(over="ignore", under="ignore"):
        statistic, null = (np.ldexp(values, pair.exponent) for values in (found.statistic, null))
    return found._replace(statistic=statistic, pvalue=np.array([pvalue])), null
