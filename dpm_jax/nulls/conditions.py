"""The null of a comparison: that a pair's link is the same in every condition."""

from dpm_jax.changes.conditions import Conditions
from dpm_jax.encodings.base import Encoding
from dpm_jax.nulls.base import Null


class NoChange(Null):
    """A formula, whose p-values come with the statistic (see ``statistics.changes.verdict``)."""

    name = "no change, by formula"

    def suits(self, encoding: Encoding) -> bool:
        return isinstance(self.columns.design, Conditions)
