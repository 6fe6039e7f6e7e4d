"""A method bound to columns, with the calibration that the two allow.

A formula serves if the method has one. Untied ranks of two scalars share a null that depends on
n alone, and ranks that keep their ties share one of a few. Anything else permutes each pair's
own rows.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from dpm_jax.calibration.null_grid import thin
from dpm_jax.calibration.pvalues import Null, empirical_pvalues, threshold
from dpm_jax.methods.base import Dims, Method, Scorer, Statistics, Tiler, Values
from dpm_jax.methods.columns import Batch, Columns, Keys, Prepared
from dpm_jax.methods.permutation import permutation_test
from dpm_jax.methods.shared_null import SharedNulls, null_for_one_pair
from dpm_jax.methods.tied_null import KindNulls, needs_own_null, own_null
from dpm_jax.runtime.threads import in_threads, n_cores


class Outcome(NamedTuple):
    """One pair's statistics, with its p-value; its 5% threshold; and the null behind those.

    ``sized`` is the Bayes factor, if the test's own statistic is only a quick estimate of it.
    """

    found: Statistics
    threshold: float
    null: Null
    sized: Statistics | None = None


@dataclass(frozen=True)
class Calibration(ABC):
    """Gives p-values from nulls of ``size`` values, or none if that is 0."""

    method: Method
    columns: Columns
    prepared: Prepared
    size: int
    progress: bool

    def batch(
        self, x: Int[np.ndarray, "P D1"], y: Int[np.ndarray, "P D2"], gaps: bool = False
    ) -> Batch:
        """The pairs whose variables are at these positions in the columns."""
        return Batch(self.prepared, x, y, self._keys(x[:, 0], y[:, -1]), gaps)

    @abstractmethod
    def one(self, batch: Batch) -> Outcome:
        """The test of a single, complete pair."""

    def scorer(self) -> Scorer:
        """The part of a screen that runs on many threads."""
        return self.method.scorer(self.columns.n_rows)

    def tiler(self, side: int | None = None) -> Tiler | None:
        """The same for whole tiles, if the method has those and their p-values can follow."""
        return None

    def pvalues(self, found: Statistics, n: Int[np.ndarray, " P"]) -> Values:
        """A screen's p-values, from what ``scorer`` found for pairs of ``n`` rows."""
        assert found.pvalue is not None
        return found.pvalue

    @abstractmethod
    def pooled(self, batch: Batch, rng: np.random.Generator) -> Values:
        """The p-values of complete data sets drawn from one law, against one null for all."""

    @property
    def smallest_pvalue(self) -> float:
        """The floor of a screen's p-values."""
        return 0.0

    def _keys(self, first: Int[np.ndarray, " P"], second: Int[np.ndarray, " P"]) -> Keys:
        return self.columns.keys(first, second)


class ByFormula(Calibration):
    """The method's own p-values."""

    def one(self, batch: Batch) -> Outcome:
        n = self.columns.n_rows
        critical = self.method.critical_value(n)
        assert critical is not None
        return Outcome(self.method.scorer(n).score(batch), critical, np.empty(0))

    def pooled(self, batch: Batch, rng: np.random.Generator) -> Values:
        return self.pvalues(self.scorer().score_all(batch), np.zeros(len(batch.keys), int))

    def _keys(self, first: Int[np.ndarray, " P"], second: Int[np.ndarray, " P"]) -> Keys:
        return np.zeros((len(first), 2), np.uint32)  # real ones would mean ranking the columns


class BySharedNull(Calibration):
    """One null for each number of rows."""

    def one(self, batch: Batch) -> Outcome:
        found = self.method.lone_scorer(self.columns.n_rows).score(batch)
        if not self.size:
            return Outcome(found._replace(pvalue=np.array([np.nan])), np.nan, np.empty(0))
        null = self._null_for_one(batch, found)
        pvalue = empirical_pvalues(found.for_null, null)
        return Outcome(found._replace(pvalue=pvalue), threshold(null), null)

    def tiler(self, side: int | None = None) -> Tiler | None:
        return self.method.tiler(self.columns.n_rows, side)

    def pvalues(self, found: Statistics, n: Int[np.ndarray, " P"]) -> Values:
        return self._nulls.pvalues(found.for_null, n) if self.size else np.full(len(n), np.nan)

    def pooled(self, batch: Batch, rng: np.random.Generator) -> Values:
        n = self.columns.n_rows
        found = self.method.scorer(n).score_all(batch)
        return empirical_pvalues(found.for_null, self._nulls.null(n))

    @property
    def smallest_pvalue(self) -> float:
        return 0.0 if self.method.bayesian else 1 / (self.size + 1)

    def _null_for_one(self, batch: Batch, found: Statistics) -> Null:
        n, seed = self.columns.n_rows, self.columns.seed
        return null_for_one_pair(self.method, n, self.size, seed, self.progress)

    @cached_property
    def _nulls(self) -> SharedNulls:
        return SharedNulls(self.method, self.size, self.columns.n_rows, self.progress)


class ByKind(BySharedNull):
    """For columns that keep their ties: one null for each number of rows and kind of pair."""

    def one(self, batch: Batch) -> Outcome:
        if self._is_permutable:  # in one order of the rows, even the rounding is the same
            levels = np.concatenate(batch.pair(0))
            x, y = levels[:, None, np.lexsort(levels)]
            batch = Batch.reordered(x, y, np.arange(x.shape[1])[None], batch.keys, untied=False)
        return super().one(batch)

    def pvalues(self, found: Statistics, n: Int[np.ndarray, " P"]) -> Values:
        assert found.kind is not None
        if not self.size or not (coarse := found.kind > 0).any():
            return super().pvalues(found, n)
        pvalues, (statistic, kind) = np.empty(len(n)), (found.statistic, found.kind)
        pvalues[coarse] = self._kinds.pvalues(statistic[coarse], n[coarse], kind[coarse])
        if not coarse.all():
            pvalues[~coarse] = self._nulls.pvalues(statistic[~coarse], n[~coarse])
        return pvalues

    def pooled(self, batch: Batch, rng: np.random.Generator) -> Values:
        found = self.scorer().score_all(batch)
        return self.pvalues(found, np.full(len(batch.keys), self.columns.n_rows))

    @property
    def _is_permutable(self) -> bool:
        return self.prepared.features is None

    def _null_for_one(self, batch: Batch, found: Statistics) -> Null:
        assert found.kind is not None
        ((x,), (y,)), kind, most = batch.pair(0), int(found.kind[0]), self.method.null_size
        if kind and self._is_permutable and needs_own_null(x, y):
            return own_null(self.method, x, y, found, self.size)
        if kind:
            return thin(KindNulls(self.method, max(self.size, most)).null(kind, len(x)), self.size)
        return null_for_one_pair(self.method, len(x), self.size, 0, self.progress)

    @cached_property
    def _kinds(self) -> KindNulls:
        return KindNulls(self.method, self.size)


class ByPermuting(Calibration):
    """Each pair's own permutations."""

    def one(self, batch: Batch) -> Outcome:
        pair = self.method.permutable(batch, 0)
        found, null = permutation_test(pair, batch.keys[0], self.size, self.progress)
        if np.isinf(found.statistic[0]) or pair.exponent < -1010:
            raise ValueError("the statistic is beyond the range of float64: rescale the data")
        if pair.sized is None or found.statistic[0] > 0:
            return Outcome(found, threshold(null), null)
        return Outcome(
            found, threshold(null), null, pair.sized(batch.keys[:1], np.arange(pair.n)[None])
        )

    def scorer(self) -> Scorer:
        def score(batch: Batch) -> Statistics:
            pair = self.method.permutable(batch, 0)._replace(n_threads=1)
            return permutation_test(pair, batch.keys[0], self.size)[0]

        return Scorer(score, 1, n_cores())

    def pooled(self, batch: Batch, rng: np.random.Generator) -> Values:
        count = len(batch.keys)
        each, streams = math.ceil(self.size / count), rng.spawn(count)

        def statistics(i: int) -> Float[np.ndarray, " orders"]:
            pair = self.method.permutable(batch, i)
            orders = [np.arange(pair.n), *(streams[i].permutation(pair.n) for _ in range(each))]
            keys = streams[i].integers(2**32, size=(len(orders), 2), dtype=np.uint32)
            return np.ldexp(pair.score(keys, np.array(orders)).statistic, pair.exponent)

        values = np.array(list(in_threads(statistics, range(count), n_cores())))
        return empirical_pvalues(values[:, 0], np.sort(values[:, 1:], axis=None))

    @property
    def smallest_pvalue(self) -> float:
        return 1 / (self.size + 1)


def bind(
    method: Method, columns: Columns, size: int, dims: Dims = (1, 1), progress: bool = False
) -> Calibration:
    """Prepare the columns for the method, and choose how pairs of ``dims`` are calibrated."""
    method.check(columns.n_rows, dims)
    prepared = method.prepare(columns)
    kind: type[Calibration] = ByPermuting
    if method.critical_value(columns.n_rows) is not None:
        kind = ByFormula
    elif prepared.untied and dims == (1, 1):
        kind = BySharedNull
    elif len(method.tie_rules) > 1 and dims == (1, 1):
        kind = ByKind
    return kind(method, columns, prepared, size, progress)


def bind_data_sets(
    method: Method,
    x: Float[np.ndarray, "P n"],
    y: Float[np.ndarray, "P n"],
    size: int = 0,
    seed: int = 0,
) -> tuple[Calibration, Batch]:
    """``bind`` for P complete data sets of two scalars, and the batch of them all."""
    calibration = bind(method, Columns.complete([*x, *y], seed), size)
    first = np.arange(len(x))[:, None]
    return calibration, calibration.batch(first, len(x) + first)
