"""Nulls from shuffles of the data's own rows."""

import math
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from dpm_jax.calibration.pvalues import Sample, Values, sequential_pvalue
from dpm_jax.columns.columns import Keys
from dpm_jax.encodings.base import Encoding
from dpm_jax.encodings.batch import Batch, Orders, Scorer
from dpm_jax.methods.base import Permutable
from dpm_jax.nulls.base import Null
from dpm_jax.nulls.tabulated import Df, Tabulated
from dpm_jax.runtime.progress import progress_bar
from dpm_jax.runtime.threads import in_threads, n_cores, slices
from dpm_jax.statistics.base import Found


class OwnPermutations(Null):
    """As the design allows them. A plainly null pair stops early."""

    name = "own permutations"
    permutes = True

    def suits(self, encoding: Encoding) -> bool:
        return True

    def scorer(self) -> Scorer:
        return Scorer(self._test, 1, n_cores())

    def sample(self, found: Found, n: int) -> Sample:
        return found.null[0]

    @property
    def smallest_pvalue(self) -> float:
        return 1 / (self.size + 1)

    def _test(self, batch: Batch) -> Found:
        pair = self.method.permutable(batch, 0)
        as_observed = batch.keys[:1], np.arange(pair.n)[None]
        found, pvalue, null = pair.score(*as_observed), np.nan, np.empty(0)
        if self.size:
            with closing(self._permuted(batch, pair)) as permuted:
                pvalue, null = sequential_pvalue(float(found.compared[0]), permuted)
        with np.errstate(over="ignore", under="ignore"):
            scaled = found.statistic, found.compared, null
            own, tested, null = (np.ldexp(values, pair.exponent) for values in scaled)
        if self.lone and (np.isinf(tested[0]) or pair.exponent < -1010):
            raise ValueError("the statistic is beyond the range of float64: rescale the data")
        found = found._replace(statistic=own)
        if pair.in_full is not None and tested[0] <= 0:
            found = pair.in_full(*as_observed)
        kept = null[None] if self.lone else None
        return found._replace(tested=tested, pvalue=np.array([pvalue]), null=kept)

    def _permuted(self, batch: Batch, pair: Permutable) -> Generator[Values, None, None]:
        """A lone pair has all the threads, and the progress bar."""
        rows = np.arange(pair.n) if batch.used is None else np.flatnonzero(batch.used[0])
        for_keys, for_orders = np.random.default_rng(batch.keys[0]).spawn(2)

        def draws() -> Iterator[tuple[Keys, Orders]]:
            for part in slices(self.size, pair.batch_size):
                keys = for_keys.integers(2**32, size=(part.stop - part.start, 2), dtype=np.uint32)
                yield keys, self.columns.design.shuffles(for_orders, rows, len(keys))

        n_threads, shown = (pair.n_threads, self.progress) if self.lone else (1, False)
        with (
            progress_bar("permuting", self.size, shown, unit=" permutations") as bar,
            closing(in_threads(lambda drawn: pair.score(*drawn), draws(), n_threads)) as results,
        ):
            for found in results:
                bar.update(len(found.statistic))
                yield found.compared


@dataclass(eq=False, kw_only=True)
class Pooled(Tabulated):
    """For a ``batch`` of complete data sets from one law: a few shuffles of each, as one null.

    It is in no list of sources, for only a study knows that its pairs have one law.
    """

    name = "pooled permutations"

    batch: Batch
    rng: np.random.Generator

    def draw(self, n: int, df: Df) -> Values:
        count = len(self.batch.keys)
        each, streams = math.ceil(self.size / count), self.rng.spawn(count)

        def of_one(i: int) -> Values:
            pair = self.method.permutable(self.batch, i)
            orders = self.columns.design.shuffles(streams[i], np.arange(n), each)
            keys = streams[i].integers(2**32, size=(each, 2), dtype=np.uint32)
            return np.ldexp(pair.score(keys, orders).statistic, pair.exponent)

        return np.concatenate(list(in_threads(of_one, range(count), n_cores())))
