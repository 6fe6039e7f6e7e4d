"""What every method provides."""

import dataclasses
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from dpm_jax import encodings, methods
from dpm_jax.columns.columns import Columns, Keys
from dpm_jax.columns.timeline import Series
from dpm_jax.designs.base import Design
from dpm_jax.encodings.base import Encoding
from dpm_jax.encodings.batch import Batch, Orders, Scorer
from dpm_jax.kernels.prior import check_prior
from dpm_jax.messages import check_count, note
from dpm_jax.statistics.base import Found, Statistic

Dims = tuple[int, int]

#: The version of every statistic in the checkpoints of format 1, which do not name it.
UNNAMED_VERSION = 2


class Permutable(NamedTuple):
    """One pair. ``score(keys, orders)`` gives its statistic with y's rows put in each order.

    That statistic is in units of ``2 ** exponent``, lest it overflow. If there is an ``in_full``,
    ``score`` spends little on a negative log Bayes factor, and that estimates it properly.
    """

    score: Callable[[Keys, Orders], Found]
    n: int
    batch_size: int
    n_threads: int
    exponent: int = 0
    in_full: Callable[[Keys, Orders], Found] | None = None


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
        has_views: whether it tests those by their views, as it then does sets and classes.
        random: whether its p-value or its statistic draws numbers from the pair's own stream.
        tie_rule: what it does with ties, unless it has a field ``ties``.
        trusted_up_to: above this, its log Bayes factor runs high, which the null's tail allows for.
        when_rough: why its Bayes factor may be rough, and what to do about it.
        null_size: the default size of a screen's null.
        least: the least value of each field that is a count.
    """

    name: ClassVar[str]
    version: ClassVar[int] = 1
    bayesian: ClassVar[bool] = False
    sampled: ClassVar[bool] = False
    takes_groups: ClassVar[bool] = False
    has_views: ClassVar[bool] = False
    random: ClassVar[bool] = True
    tie_rule: ClassVar[str] = "random"
    trusted_up_to: ClassVar[float] = math.inf
    when_rough: ClassVar[tuple[str, str]] = methods.LARGE_ERROR, ""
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
        ties, rules = given.get("ties", cls.tie_rule), encodings.tie_rules()
        if not (isinstance(ties, str) and ties in rules):
            raise ValueError(f"ties must be {' or '.join(map(repr, rules))}, got {ties!r}")
        if "ties" not in fields and ties == cls.tie_rule:
            given.pop("ties", None)
        elif "ties" not in fields and cls.tie_rule == "random":
            raise ValueError(
                f"method {cls.name!r} breaks ties at random, and cannot take ties={ties!r}; "
                f"method {methods.FAST!r} keeps them"
            )
        if unused := [name for name in given if name not in fields]:
            note(f"method {cls.name!r} makes no use of {', '.join(unused)}")
        for name in cls.least.keys() & given.keys():
            given[name] = check_count(name, given[name], cls.least[name])
        given["hand_over"] = bool(hand_over)
        return cls(**{name: value for name, value in given.items() if name in fields})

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

    def under(self, design: Design) -> "Method":
        """The method in the form that these rows need, or an error if it has none."""
        if isinstance(design, Series):
            raise ValueError(
                f'time needs method="{methods.FAST}"; method {self.name!r} takes the rows to be '
                "independent"
            )
        return self

    def check(self, n: int, dims: Dims) -> None:
        """Refuse data of a shape that the method cannot test."""
        if dims != (1, 1) and not self.takes_groups:
            raise ValueError(
                f"method {self.name!r} tests two scalars, but x has {dims[0]} columns and y has "
                f"{dims[1]}; for groups use one of {', '.join(methods.names('takes_groups'))}"
            )

    def check_views(self, what: str) -> None:
        """Refuse ``what`` needs a test by views, unless the method has one."""
        if not self.has_views:
            raise ValueError(f'{what} needs method="{methods.FAST}", not {self.name!r}')
        if self.rule != "keep":
            raise ValueError(f"{what} cannot take ties={self.rule!r}; ties are always kept there")

    @property
    def rule(self) -> str:
        """The rule for ties by which its columns are adjusted and encoded."""
        return "random"

    @property
    def statistic(self) -> Statistic | None:
        """The statistic of the columns' features, if the test is of one. It then has tiles."""
        return None

    def encode(self, columns: Columns) -> Encoding:
        """The columns as the statistic sees them."""
        return encodings.encode(columns, self.rule)

    @abstractmethod
    def scorer(self, n: int, dims: Dims = (1, 1)) -> Scorer:
        """What scores batches of up to ``n`` rows."""

    def lone_scorer(self, n: int) -> Scorer:
        """What scores a single pair of scalars, for which starting matters more than speed."""
        return self.scorer(n)

    def permutable(self, batch: Batch, index: int) -> Permutable:
        """One pair of the batch, ready to have its own rows permuted."""
        x, y = batch.pair(index)
        scorer = self.scorer(x.shape[1], (len(x), len(y)))

        def score(keys: Keys, orders: Orders) -> Found:
            return scorer.score_all(batch.reordered(index, orders, keys))

        return Permutable(score, x.shape[1], scorer.batch_size, scorer.n_threads)

    def critical_value(self, n: int) -> float | None:
        """The 5% threshold, if a formula gives it. The scorer then gives the p-values."""
        return None

    def cheap_null(self, n: int) -> bool:
        """Whether a null of ``null_size`` values for ``n`` rows ships, or takes only seconds."""
        return False

    @property
    def ships_null(self) -> bool:
        """Whether its nulls are the default bank's, which ship with their tails."""
        return False

    def fallback(self) -> "Method | None":
        """The method that estimates the Bayes factor wherever this one's is not "ok"."""
        return None

    def cpu_seconds(self, n: int) -> float:
        """A first guess at a pair's time on a fast core, for a ``sampled`` method."""
        return 0.0
