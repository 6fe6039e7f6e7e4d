"""A method bound to columns, with the encoding and the null that they allow."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from dpm_jax import nulls
from dpm_jax.calibration.pvalues import SMALLEST
from dpm_jax.columns.columns import Columns, Indices
from dpm_jax.designs.base import Design
from dpm_jax.encodings import encode
from dpm_jax.encodings.base import Encoding
from dpm_jax.encodings.batch import Batch, Scorer, Tiler
from dpm_jax.kernels.estimate import OK
from dpm_jax.methods.base import Method
from dpm_jax.statistics.base import Found

DataSets = Float[np.ndarray, "P n"]

#: What is kept of each pair, in memory and in checkpoints.
RECORD = np.dtype(
    [("n", "<i4"), ("statistic", "<f8"), ("mcse", "<f4"), ("pvalue", "<f8"), ("status", "i1")]
)


def record_for(design: Design) -> np.dtype:
    """``RECORD``, with the lag after it if several are tested, or the change between conditions."""
    if "by" in design.settings:
        return np.dtype([*RECORD.descr, ("change", "i1")])
    return np.dtype([*RECORD.descr, ("lag", "<i4")]) if design.settings.get("max_lag") else RECORD


class Scored(NamedTuple):
    """Records that lack only their p-values, and what was found for those that were ``tested``."""

    records: np.ndarray
    tested: slice | np.ndarray
    found: Found | None


class Engine:
    """Tests pairs of the columns' variables, which it takes by their positions.

    The null holds ``n_permutations`` values. Unless that is to be ``exact``, a shared one holds
    the method's ``null_size`` if that is larger and costs next to nothing. So by default one test
    and a screen have the same null.
    """

    def __init__(
        self,
        method: Method,
        columns: Columns,
        n_permutations: int = 0,
        *,
        exact: bool = False,
        lone: bool = False,
        progress: bool = False,
    ) -> None:
        method, self.record = method.under(columns.design), record_for(columns.design)
        method.check(int(np.sort(columns.raw.n_observed)[-2:][0]), columns.dims)
        self.method, self.columns = method, columns.under(method.rule != "random")
        self.encoding = method.encode(self.columns)
        each = (one(method, self.columns, n_permutations, lone, progress) for one in nulls.SOURCES)
        self.null = next(null for null in each if null.suits(self.encoding))
        cheap = not self.null.permutes and method.cheap_null(columns.n_rows)
        if n_permutations and cheap and not exact:
            self.null.size = max(n_permutations, method.null_size)

    @property
    def alike(self) -> Bool[np.ndarray, " p"]:
        """The variables that can be in a tile together."""
        return self.columns.alike

    @cached_property
    def scorer(self) -> Scorer:
        """What scores lists of pairs. It takes its precision from the thread that first asks."""
        return self.null.scorer()

    def tiler(self, side: int | None = None) -> Tiler | None:
        """The same for whole tiles, if the method has those and their p-values can follow."""
        statistic = None if self.null.permutes else self.method.statistic
        side = side or self.encoding.tile_side
        return None if statistic is None else statistic.tiler(self.columns.n_rows, side)

    @cached_property
    def features(self) -> tuple[Columns, Encoding]:
        """The columns with their ties kept, for any statistic of their features."""
        if self.method.rule == "keep":
            return self.columns, getattr(self.encoding, "inner", self.encoding)
        return (columns := self.columns.under(keep_ties=True)), encode(columns)

    def score(self, first: Indices, second: Indices) -> Scored:
        """Each of the variables ``first`` against the same one of ``second``. It is thread-safe."""
        records = np.zeros(len(first), self.record)
        records["statistic"] = records["mcse"] = records["pvalue"] = np.nan
        records["n"], records["status"] = self.columns.check(first, second)
        if not len(tested := np.flatnonzero(records["status"] == OK)):
            return Scored(records, tested, None)
        batch = Batch.of(self.encoding, self.columns, first[tested], second[tested])
        return _filled(records, tested, self.scorer._replace(n_threads=1).score_all(batch))

    def score_tile(self, tiler: Tiler, x: np.ndarray, y: np.ndarray, chosen: Any) -> Scored:
        """The ``chosen`` pairs of a tile of columns that can be tested and use the same rows."""
        found = tiler.score(self.encoding, x, y, chosen)
        records = np.empty(len(found.statistic), self.record)
        records["n"] = self.columns.n_observed[x[0]]
        return _filled(records, slice(None), found)

    def calibrated(self, scored: Scored) -> np.ndarray:
        """The records with their p-values, for which a null may first have to be simulated."""
        records, tested, found = scored
        if found is not None:
            pvalues = self.null.pvalues(found, records["n"][tested])
            records["pvalue"][tested] = np.maximum(pvalues, SMALLEST)
        return records


def _filled(records: np.ndarray, tested: slice | np.ndarray, found: Found) -> Scored:
    fields = {"statistic", "mcse", "status", "lag", "change"}
    for name in fields.intersection(records.dtype.names or ()):
        records[name][tested] = getattr(found, name)
    return Scored(records, tested, found)


def bind_data_sets(
    method: Method, x: DataSets, y: DataSets, size: int = 0, seed: int = 0
) -> tuple[Engine, Batch]:
    """The engine for P complete data sets of two scalars, and the batch of them all."""
    engine = Engine(method, Columns.complete([*x, *y], seed), size, exact=True)
    first = np.arange(len(x))
    return engine, Batch.of(engine.encoding, engine.columns, first, len(x) + first)
