"""``method="copula"``: the bank of copulas, which needs no chain and no key."""

import dataclasses
from dataclasses import dataclass
from typing import Any, ClassVar

from dpm_jax import copula
from dpm_jax.changes.conditions import Conditions
from dpm_jax.columns.columns import Columns
from dpm_jax.columns.timeline import Series
from dpm_jax.designs.base import Design
from dpm_jax.encodings.base import Encoding
from dpm_jax.encodings.batch import Scorer
from dpm_jax.encodings.series import Views
from dpm_jax.groups.views import MOST_MEMBERS
from dpm_jax.methods import LARGE_ERROR
from dpm_jax.methods.base import Dims, Method
from dpm_jax.methods.bayesian import Bayesian
from dpm_jax.methods.comparing import Comparing
from dpm_jax.statistics.base import Statistic
from dpm_jax.statistics.evidence import Evidence
from dpm_jax.statistics.serial import SerialEvidence

#: What checkpoints call the shipped nulls. New ones need a new name, and a way to resume the old.
_SHIPPED = "shipped 1"
#: Up to here a whole null takes a few seconds, and is then cached.
_MOST_FOR_CHEAP_NULL = 20_000


@dataclass(frozen=True)
class Copula(Bayesian):
    """With no prior it uses the tuned bank. Unless ``ties`` says otherwise, it keeps them."""

    name: ClassVar[str] = "copula"
    version: ClassVar[int] = 2
    null_size: ClassVar[int] = 10_000
    has_views: ClassVar[bool] = True
    largest_group: ClassVar[int] = MOST_MEMBERS
    random: ClassVar[bool] = False
    when_rough: ClassVar[tuple[str, str]] = (
        LARGE_ERROR,
        'Use method="smc" for the sampler\'s Bayes factor, with a smaller error.',
    )

    ties: str | None = None
    null: str | None = None

    def describe(self, version: int | None = None) -> dict[str, Any]:
        return super().describe() | {"bank": copula.bank_id(self.prior)}

    def describe_on(self, columns: Columns) -> dict[str, Any]:
        return super().describe_on(columns) | ({"null": _SHIPPED} if self.ships_null else {})

    def resuming(self, settings: dict[str, Any]) -> "Copula":
        """A checkpoint that names no rule has no ties, or is from when all were broken. One that
        names no null goes on with a simulated one, so that its p-values are all of one sort."""
        ties = self.ties or (None if "ties" in settings else "random")
        return dataclasses.replace(
            self, ties=ties, null=None if "null" in settings else "simulated"
        )

    @property
    def ships_null(self) -> bool:
        return self.prior is None and self.null is None

    def under(self, design: Design) -> Method:
        if isinstance(design, Conditions):
            return Comparing.of(design)
        return (SerialCopula if isinstance(design, Series) else Copula)(**vars(self))

    @property
    def rule(self) -> str:
        return self.ties or "keep"

    @property
    def statistic(self) -> Statistic:
        return Evidence(self.prior)

    def scorer(self, n: int, dims: Dims = (1, 1)) -> Scorer:
        return self.statistic.scorer(n)

    def cheap_null(self, n: int) -> bool:
        return self.ships_null or n <= _MOST_FOR_CHEAP_NULL


class SerialCopula(Copula):
    """The same on time series."""

    @property
    def statistic(self) -> Statistic:
        return SerialEvidence(self.prior)

    def encode(self, columns: Columns) -> Encoding:
        return Views(super().encode(columns), columns)
