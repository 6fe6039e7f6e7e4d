"""What every method provides, and what it returns."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float, Int

from dpm_jax import methods
from dpm_jax.calibration.pvalues import Null, empirical_pvalues
from dpm_jax.kernels.estimate import OK
from dpm_jax.messages import check_count, note
from dpm_jax.methods.columns import Batch, Columns, Keys, Prepared
from dpm_jax.model.prior import check_prior
from dpm_jax.runtime.threads import in_threads

Dims = tuple[int, int]
Values = Float[np.ndarray, " P"]
Orders = Int[np.ndarray, "P n"]

#: The version of every statistic in the checkpoints of format 1, which do not name it.
UNNAMED_VERSION = 2


class Statistics(NamedTuple):
    """A statistic for each of P pairs.

    Attributes:
        statistic: a log Bayes factor, or a comparator's own statistic.
        mcse: its Monte Carlo standard error. Only a Bayes factor has one.
        status: an index into ``STATUSES``.
        untied: the statistic to look up in a shared null, if that is another.
        pvalue: the p-value, if it is known already.
        handed_over: whether the method's ``sizer`` gave the statistic.
        kind: for columns that keep their ties, which null serves. 0 is that of untied ones.
    """

    statistic: Values
    mcse: Values
    status: Int[np.ndarray, " P"]
    untied: Values | None = None
    pvalue: Values | None = None
    handed_over: Bool[np.ndarray, " P"] | None = None
    kind: Int[np.ndarray, " P"] | None = None

    @classmethod
    def exact(cls, statistic: Values) -> "Statistics":
        """A statistic that has no Monte Carlo error."""
        return cls(statistic, np.full(len(statistic), np.nan), np.full(len(statistic), OK))

    @classmethod
    def joined(cls, parts: Iterable["Statistics"]) -> "Statistics":
        """Several batches as one."""
        fields = zip(*parts, strict=True)
        joined: list[Any] = [None if f[0] is None else np.concatenate(f) for f in fields]
        return cls(*joined)

    def take(self, chosen: slice | np.ndarray) -> "Statistics":
        """Some of the pairs."""
        fields: list[Any] = [None if field is None else field[chosen] for field in self]
        return Statistics(*fields)

    @property
    def for_null(self) -> Values:
        """What a shared null is compared with."""
        return self.statistic if self.untied is None else self.untied


class Scorer(NamedTuple):
    """``score`` takes up to ``batch_size`` pairs, and ``n_threads`` calls should be in flight."""

    score: Callable[[Batch], Statistics]
    batch_size: int
    n_threads: int

    def score_all(self, batch: Batch) -> Statistics:
        """Any number of pairs."""
        starts = range(0, len(batch.keys), self.batch_size)
        parts = (batch.take(slice(start, start + self.batch_size)) for start in starts)
        return Statistics.joined(in_threads(self.score, parts, min(self.n_threads, len(starts))))


class Tiler(NamedTuple):
    """``score(prepared, x, y)`` takes every column in ``x`` against every one in ``y``, by rows.

    Each holds up to ``side`` columns, which all use the same rows. A list is faster for fewer pairs
    than ``least_in_tile``, and for a whole screen of fewer than ``least_in_screen``.
    """

    score: Callable[[Prepared, Int[np.ndarray, " X"], Int[np.ndarray, " Y"]], Statistics]
    side: int
    least_in_tile: int
    least_in_screen: int


class Permutable(NamedTuple):
    """One pair. ``score(keys, orders)`` gives its statistic with y's rows put in each order.

    That statistic is in units of ``2 ** exponent``, lest it overflow. If there is a ``sized``,
    ``score`` spends little on a negative log Bayes factor, and that gives it in full.
    """

    score: Callable[[Keys, Orders], Statistics]
    n: int
    batch_size: int
    n_threads: int
    exponent: int = 0
    sized: Callable[[Keys, Orders], Statistics] | None = None


@dataclass(frozen=True)
class Method(ABC):
    """A method with its options, which are its fields. A subclass needs a name and ``scorer``.

    Attributes:
        name: what users pass as ``method``.
        version: raise it when the statistic changes, so that no stored null or checkpoint of
            the old one is mixed with the new.
        bayesian: whether the statistic is a log Bayes factor.
        sampled: whether it is one by simulation, which takes long enough to warn of.
        takes_groups: whether a side may hold several variables.
        tie_rules: what it can do with ties: ``"keep"`` them, or break them at ``"random"``. A
            method that can do both has a field ``ties``, and gives the nulls of its kinds.
        null_size: the default size of a screen's null.
        least: the least value of each field that is a count.
    """

    name: ClassVar[str]
    version: ClassVar[int] = 1
    bayesian: ClassVar[bool] = False
    sampled: ClassVar[bool] = False
    takes_groups: ClassVar[bool] = False
    tie_rules: ClassVar[tuple[str, ...]] = ("random",)
    null_size: ClassVar[int] = 2_000
    least: ClassVar[dict[str, int]] = {}

    @classmethod
    def configure(cls, *, hand_over: bool = True, **options: Any) -> Self:
        """Check a user's options, and name those that make no difference."""
        check_prior(options.get("prior"))
        if not isinstance(hand_over, bool | np.bool_):
            raise ValueError(f"hand_over must be True or False, got {hand_over!r}")
        fields = {field.name for field in dataclasses.fields(cls)}
        given = {name: value for name, value in options.items() if value is not None}
        if cls._is_only_rule(given.get("ties")):
            del given["ties"]
        if unused := [name for name in given if name not in fields]:
            note(f"method {cls.name!r} makes no use of {', '.join(unused)}")
        for name in cls.least.keys() & given.keys():
            given[name] = check_count(name, given[name], cls.least[name])
        given["hand_over"] = bool(hand_over)
        return cls(**{name: value for name, value in given.items() if name in fields})

    @classmethod
    def _is_only_rule(cls, ties: Any) -> bool:
        if ties is not None and not (isinstance(ties, str) and ties in ("keep", "random")):
            raise ValueError(f"ties must be 'keep' or 'random', got {ties!r}")
        if ties == "keep" and ties not in cls.tie_rules:
            raise ValueError(
                f"method {cls.name!r} breaks ties at random, and cannot take ties='keep'; "
                "method 'copula' keeps them"
            )
        return cls.tie_rules == (ties,)

    def describe(self, version: int | None = None) -> dict[str, Any]:
        """The options that bear on two scalars, for caches and checkpoints.

        ``version`` asks for them as an earlier version of the statistic would have put them.
        """
        return {"method": self.name, **dataclasses.asdict(self)}

    def describe_on(self, columns: Columns) -> dict[str, Any]:
        """The options that bear on these columns but not on all, for checkpoints."""
        return {}

    def resuming(self, settings: dict[str, Any]) -> Self:
        """The method that goes on with a checkpoint, which may be older than some default."""
        return self

    def check(self, n: int, dims: Dims) -> None:
        """Refuse data of a shape that the method cannot test."""
        if dims != (1, 1) and not self.takes_groups:
            raise ValueError(
                f"method {self.name!r} tests two scalars, but x has {dims[0]} columns and y has "
                f"{dims[1]}; for groups use one of {', '.join(methods.names('takes_groups'))}"
            )

    def prepare(self, columns: Columns) -> Prepared:
        """The columns as the statistic sees them: by default, as untied ranks."""
        return Prepared(columns.ranked.ranks, untied=True)

    @abstractmethod
    def scorer(self, n: int, dims: Dims = (1, 1)) -> Scorer:
        """What scores batches of up to ``n`` rows."""

    def tiler(self, n: int, side: int | None = None) -> Tiler | None:
        """What scores whole tiles of pairs, if the method has a faster way for those."""
        return None

    def lone_scorer(self, n: int) -> Scorer:
        """What scores a single pair of scalars, for which starting matters more than speed."""
        return self.scorer(n)

    def permutable(self, batch: Batch, index: int) -> Permutable:
        """One pair of the batch, ready to have its own rows permuted."""
        x, y = batch.pair(index)
        scorer = self.scorer(x.shape[1], (len(x), len(y)))

        def score(keys: Keys, orders: Orders) -> Statistics:
            return scorer.score_all(Batch.reordered(x, y, orders, keys, batch.prepared.untied))

        return Permutable(score, x.shape[1], scorer.batch_size, scorer.n_threads)

    def critical_value(self, n: int) -> float | None:
        """The 5% threshold, if a formula gives it. The scorer then gives the p-values."""
        return None

    def shared_pvalues(self, statistics: Values, null: Null) -> Values:
        """A screen's p-values from a shared null. They must never rise with the statistic."""
        return empirical_pvalues(statistics, null)

    def null_of_kind(self, kind: int, n: int, size: int) -> Null:
        """A sorted null for one ``kind`` of pair that keeps its ties."""
        raise NotImplementedError

    def sizer(self) -> "Method | None":
        """The method that sizes the Bayes factor wherever this one's is not "ok"."""
        return None

    def cpu_seconds(self, n: int) -> float:
        """A first guess at a pair's time on a fast core, for a ``sampled`` method."""
        return 0.0


def hand_over(found: Statistics, size: Callable[[np.ndarray], Statistics]) -> Statistics:
    """Replace the statistics that are not "ok" by ``size(their positions)``."""
    redo = found.status != OK
    fields = [field.copy() for field in (found.statistic, found.mcse, found.status)]
    if redo.any():
        for field, values in zip(fields, size(np.flatnonzero(redo)), strict=False):
            field[redo] = values
    return Statistics(fields[0], fields[1], fields[2], handed_over=redo)
