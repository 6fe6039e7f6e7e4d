"""The copula engine's form for rows in conditions: the test is of a change, and not of a link."""

from dataclasses import dataclass
from typing import ClassVar, Self

from dpm_jax.changes.conditions import Conditions
from dpm_jax.changes.statistic import Change
from dpm_jax.changes.terms import WithinConditions, run_length
from dpm_jax.columns.columns import Columns
from dpm_jax.encodings.base import Encoding
from dpm_jax.encodings.batch import Scorer
from dpm_jax.methods import FAST
from dpm_jax.methods.base import Dims, Method


@dataclass(frozen=True)
class Comparing(Method):
    """It draws no random numbers. Checkpoints know its version through the design."""

    name: ClassVar[str] = FAST
    bayesian: ClassVar[bool] = True
    random: ClassVar[bool] = False

    change: Change

    @classmethod
    def of(cls, design: Conditions) -> Self:
        """The method for these conditions."""
        return cls(
            Change(len(design.conditions), design.n_units, design.paired, run_length(design))
        )

    @property
    def rule(self) -> str:
        return "keep"

    @property
    def statistic(self) -> Change:
        return self.change

    def encode(self, columns: Columns) -> Encoding:
        encoding = WithinConditions.of(columns)
        if self.change.n_units > 1:
            encoding.spread = self.change.spread(encoding, columns)
        return encoding

    def scorer(self, n: int, dims: Dims = (1, 1)) -> Scorer:
        return self.change.scorer(n)
