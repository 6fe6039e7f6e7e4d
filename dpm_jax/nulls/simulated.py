"""The nulls that hold for any two scalars with the same rows and degrees of freedom."""

from functools import cached_property

import numpy as np
from jaxtyping import Array, Float, Int

from dpm_jax.calibration import null_grid
from dpm_jax.calibration.pvalues import Sample, Values
from dpm_jax.copula.degrees import null_moments
from dpm_jax.designs.base import Design
from dpm_jax.encodings.base import Encoding
from dpm_jax.encodings.batch import Batch
from dpm_jax.encodings.ranks import Ranks
from dpm_jax.nulls.tabulated import UNTIED, Df, Tabulated, describe_null
from dpm_jax.runtime.devices import float_type
from dpm_jax.runtime.programs import Program
from dpm_jax.runtime.progress import progress_bar
from dpm_jax.runtime.threads import in_threads, slices
from dpm_jax.statistics.base import Statistic
from dpm_jax.statistics.evidence import Moments

_STREAM = 0x6E756C6C  # keeps these permutations apart from data drawn with the same seed
_MOMENTS_AT_ONCE = 2_048


class ShuffledRanks(Tabulated):
    """Random pairings of untied ranks. Those of the default sampler ship with the package."""

    name = "shuffled ranks"
    cached_as = "scalars, version 1"

    def suits(self, encoding: Encoding) -> bool:
        scalars = self.columns.design.exchangeable and self.columns.dims == (1, 1)
        return scalars and self.takes(encoding)

    def takes(self, encoding: Encoding) -> bool:
        return encoding.untied

    def on_grid(self, n: int, df: Df) -> bool:
        return n <= max(self._shipped, default=0) or super().on_grid(n, df)

    def stored(self, n: int, df: Df) -> Sample:
        return self._shipped[n] if n in self._shipped else super().stored(n, df)

    def draw(self, n: int, df: Df, seed: int = 0) -> Values:
        scorer, rows = self.method.scorer(n), np.arange(n)
        only, shuffles = np.zeros((1, 1), int), Design(n).shuffles
        pair = Batch(Ranks(rows[None]), only, only, np.zeros((1, 2), np.uint32))

        def score(part: slice) -> Values:
            # A stream for each permutation, so that the batch size changes nothing.
            rngs = [np.random.default_rng([_STREAM, seed, n, i]) for i in range(self.size)[part]]
            keys = np.array([rng.integers(2**32, size=2, dtype=np.uint32) for rng in rngs])
            orders = np.concatenate([shuffles(rng, rows, 1) for rng in rngs])
            return scorer.score(pair.reordered(0, orders, keys)).statistic

        values, label = [], f"null for n = {n}"
        with progress_bar(label, self.size, self.progress, unit=" permutations") as bar:
            for part in in_threads(score, slices(self.size, scorer.batch_size), scorer.n_threads):
                values.append(part)
                bar.update(len(part))
        return np.concatenate(values)

    @cached_property
    def _shipped(self) -> dict[int, Sample]:
        return null_grid.shipped(describe_null(self.method, self.size))


class NormalTheory(ShuffledRanks):
    """For orthonormal features: moments drawn as if those pointed in random directions.

    A pair of fine columns has the null of untied ones.
    """

    name = "by degrees of freedom"

    def takes(self, encoding: Encoding) -> bool:
        return encoding.orthonormal and self.method.statistic is not None

    def on_grid(self, n: int, df: Df) -> bool:
        return df != UNTIED or super().on_grid(n, df)

    def draw(self, n: int, df: Df, seed: int = 0) -> Values:
        if df == UNTIED:
            return super().draw(n, df, seed)
        sums, each = null_moments(*df, n, self.size).T, np.tile(df, (self.size, 1))
        items = (sums.shape[1:], float_type()), ((2,), "int32")
        program = Program.build(score_moments, self.method.statistic, items, _MOMENTS_AT_ONCE)
        parts = slices(self.size, _MOMENTS_AT_ONCE)
        return np.concatenate([program(sums[part], each[part]) for part in parts])


def score_moments(
    statistic: Statistic, sums: Float[Array, "P moments"], df: Int[Array, "P 2"]
) -> Float[Array, " P"]:
    """The statistic of moments that were not summed from any rows."""
    return statistic.finish(Moments(sums.T, df.T)).statistic
