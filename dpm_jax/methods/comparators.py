"""The five statistics with which the paper compares its test. They run on the host's cores."""

import importlib
from dataclasses import dataclass
from types import ModuleType
from typing import ClassVar

import numpy as np
from scipy.special import stdtrit

from dpm_jax.columns.columns import Columns, Keys
from dpm_jax.encodings.base import Encoding, Values
from dpm_jax.encodings.batch import Batch, Orders, Scorer
from dpm_jax.encodings.ranks import Ranks
from dpm_jax.encodings.tied import Levels
from dpm_jax.methods.base import Dims, Method, Permutable
from dpm_jax.paper.comparators.arrays import unit_scaled
from dpm_jax.runtime.threads import n_cores
from dpm_jax.statistics.base import Found


@dataclass(frozen=True)
class _Comparator(Method):
    version: ClassVar[int] = 2

    @property
    def _module(self) -> ModuleType:
        """Importing one is slow, so it waits until it is needed."""
        return importlib.import_module(f"dpm_jax.paper.comparators.{self.name}")

    def check(self, n: int, dims: Dims) -> None:
        super().check(n, dims)
        if n > (most := self._most_rows(dims)):
            raise ValueError(
                f"method {self.name!r} takes at most {most:,} rows, got {n:,}; "
                "test a random subset, or two scalars with method 'copula'"
            )

    def _most_rows(self, dims: Dims) -> float:
        return getattr(self._module, "MAX_ROWS", np.inf)


@dataclass(frozen=True)
class Regression(_Comparator):
    """The t test of a slope."""

    name: ClassVar[str] = "lr"
    random: ClassVar[bool] = False
    tie_rule: ClassVar[str] = "keep"

    def encode(self, columns: Columns) -> Encoding:
        return Values.of(columns)

    def scorer(self, n: int, dims: Dims = (1, 1)) -> Scorer:
        def score(batch: Batch) -> Found:
            t, pvalue = self._module.test(*(side[:, 0] for side in batch.rows()))
            return Found.exact(t)._replace(pvalue=pvalue, tested=abs(t))

        return Scorer(score, max(1, 2**17 // max(n, 1)), n_cores())

    def critical_value(self, n: int) -> float:
        return float(stdtrit(n - 2, 0.975))


@dataclass(frozen=True)
class _OnDistances(_Comparator):
    """A statistic of raw values, whose work on a pair serves all its permutations."""

    takes_groups: ClassVar[bool] = True
    tie_rule: ClassVar[str] = "keep"
    #: Whether the statistic has the units of x times y.
    has_units: ClassVar[bool] = False

    def encode(self, columns: Columns) -> Encoding:
        return Values.of(columns)

    def scorer(self, n: int, dims: Dims = (1, 1)) -> Scorer:
        def score(batch: Batch) -> Found:
            pair = self.permutable(batch, 0)
            found = pair.score(batch.keys, np.arange(pair.n)[None])
            return Found.exact(np.ldexp(found.statistic, pair.exponent))

        return Scorer(score, 1, n_cores())

    def permutable(self, batch: Batch, index: int) -> Permutable:
        # Scaling by powers of two changes no p-value, and nothing can then overflow.
        (x, x_exponent), (y, y_exponent) = map(unit_scaled, batch.pair(index))
        permuted = self._module.permuted(x.T, y.T)

        def score(keys: Keys, orders: Orders) -> Found:
            return Found.exact(permuted(orders))

        exponent = x_exponent + y_exponent if self.has_units else 0
        return Permutable(score, x.shape[1], 20, n_cores(), exponent)


@dataclass(frozen=True)
class DistanceCovariance(_OnDistances):
    """n times the squared distance covariance."""

    name: ClassVar[str] = "dcov"
    has_units: ClassVar[bool] = True

    def _most_rows(self, dims: Dims) -> float:
        return np.inf if dims == (1, 1) else super()._most_rows(dims)


@dataclass(frozen=True)
class Hhg(_OnDistances):
    """Heller, Heller and Gorfine's sum of likelihood ratios."""

    name: ClassVar[str] = "hhg"


@dataclass(frozen=True)
class _OnRanks(_Comparator):
    def scorer(self, n: int, dims: Dims = (1, 1)) -> Scorer:
        return Scorer(self._score, 16, n_cores())

    def _score(self, batch: Batch) -> Found:
        values = [self._module.statistics(*batch.pair(i))[0] for i in range(len(batch.keys))]
        return Found.exact(np.nan_to_num(values))  # a tiny sample may have no DDP table


@dataclass(frozen=True)
class Ddp(_OnRanks):
    """Data-derived partitions."""

    name: ClassVar[str] = "ddp"


@dataclass(frozen=True)
class Mic(_OnRanks):
    """The maximal information coefficient: defined on tied values, calibrated on untied ones."""

    name: ClassVar[str] = "mic"

    def encode(self, columns: Columns) -> Encoding:
        return Ranks(columns.ranked.ranks, columns.ranked.levels)

    def _score(self, batch: Batch) -> Found:
        found, (ranks, *levels) = super()._score(batch), batch.encoding.arrays
        untied, columns = found.statistic, np.r_[batch.x, batch.y]
        if levels and (levels[0][columns] != ranks[columns]).any():
            found = super()._score(batch._replace(encoding=Levels(*levels)))
        return found._replace(tested=untied)
