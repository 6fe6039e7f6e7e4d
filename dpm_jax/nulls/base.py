"""What every source of nulls provides. By itself it is a method's own formula."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from jaxtyping import Int

from dpm_jax.calibration.pvalues import Sample, Values, threshold
from dpm_jax.columns.columns import Columns
from dpm_jax.encodings.base import Encoding
from dpm_jax.encodings.batch import Scorer
from dpm_jax.methods.base import Method
from dpm_jax.statistics.base import Found


@dataclass(eq=False)
class Null:
    """The p-values of a method on some columns, from ``size`` null values, or none if that is 0.

    Attributes:
        name: what results call it.
        permutes: whether it scores each pair itself, under shuffles of that pair's rows.
        lone: whether there is a single pair, for which starting matters more than speed.
    """

    name: ClassVar[str] = "formula"
    permutes: ClassVar[bool] = False

    method: Method
    columns: Columns
    size: int
    lone: bool = False
    progress: bool = False

    def suits(self, encoding: Encoding) -> bool:
        """Whether it holds for the columns under this encoding."""
        critical = self.method.critical_value(self.columns.n_rows)
        return self.columns.design.exchangeable and critical is not None

    def scorer(self) -> Scorer:
        """The part of the work that runs on many threads."""
        n = self.columns.n_rows
        return self.method.lone_scorer(n) if self.lone else self.method.scorer(n)

    def pvalues(self, found: Found, n: Int[np.ndarray, " P"]) -> Values:
        """The p-values of what ``scorer`` found, for pairs of ``n`` rows."""
        return found.pvalue

    def sample(self, found: Found, n: int) -> Sample:
        """The sorted null values behind the first pair's p-value."""
        return np.empty(0)

    def threshold(self, found: Found, n: int) -> float:
        """What the first pair's statistic must pass for a level of 5%."""
        critical = self.method.critical_value(n) if type(self) is Null else None
        return threshold(self.sample(found, n)) if critical is None else critical

    @property
    def smallest_pvalue(self) -> float:
        """The floor of the p-values."""
        return 0.0
