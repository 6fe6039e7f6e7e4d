"""Nulls that many pairs share: their grid of sizes, their cache, their tail and their look-up."""

import functools
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from jaxtyping import Int

from dpm_jax.calibration import null_grid, pvalues
from dpm_jax.calibration.pvalues import Sample, Values
from dpm_jax.columns.polynomials import FULL_DF
from dpm_jax.methods.base import Method
from dpm_jax.nulls.base import Null
from dpm_jax.runtime import cache, devices
from dpm_jax.statistics.base import Found

#: The degrees of freedom of a pair's two columns, the fewer first.
Df = tuple[int, int]
UNTIED = FULL_DF, FULL_DF


def describe_null(method: Method, size: int) -> dict[str, Any]:
    """What a null's distribution depends on, besides the rows and the degrees of freedom."""
    return {**method.describe(), "size": size, "version": method.version}


@dataclass(eq=False)
class Tabulated(Null, ABC):
    """One sample for each number of rows and degrees of freedom, drawn when first needed.

    A Bayes factor's null changes slowly with the rows, so pairs with gaps borrow from a grid of
    sizes. No sample depends on the seed, and so every test can use the cached ones.

    Attributes:
        cached_as: its name in the cache, to be changed with its draws; None if they use the data.
    """

    cached_as: ClassVar[str | None] = None

    def __post_init__(self) -> None:
        self._drawn: dict[tuple[int, Df], Sample] = {}
        self.at = functools.lru_cache(256)(self.sample_at)

    @abstractmethod
    def draw(self, n: int, df: Df) -> Values:
        """``size`` values of the statistic under independence."""

    def on_grid(self, n: int, df: Df) -> bool:
        """Whether such pairs' null is interpolated, rather than drawn for them."""
        return self.method.bayesian and n != self.columns.n_rows

    def stored(self, n: int, df: Df) -> Sample:
        """The sorted draws, kept on disk."""

        def draws() -> dict[str, Sample]:
            return {"null": np.sort(self.draw(n, df)).astype(float)}

        if self.cached_as is None:
            return draws()["null"]
        key = describe_null(self.method, self.size) | devices.describe()
        key |= {"source": self.cached_as, "n": n, "df": df}
        return cache.cached("nulls", key, draws)["null"]

    def pvalues(self, found: Found, n: Int[np.ndarray, " P"]) -> Values:
        if not self.size:
            return np.full(len(n), np.nan)
        groups, base = (n - n.min()).astype(np.int64), FULL_DF + 1
        if found.low_df is not None:
            groups = (groups * base + found.low_df) * base + found.high_df
        parts: list[Any] = [slice(None)]
        if (groups != groups[0]).any():
            # Small integers sort in linear time.
            order = np.argsort(groups.astype(np.min_scalar_type(groups.max())), kind="stable")
            parts = np.split(order, np.flatnonzero(np.diff(groups[order])) + 1)
        result, statistics = np.empty(len(n)), found.compared
        for same in parts:
            first = 0 if len(parts) == 1 else same[0]
            result[same] = self.look_up(statistics[same], int(n[first]), _df(found, first))
        return result

    def sample(self, found: Found, n: int) -> Sample:
        return self.at(n, _df(found, 0)) if self.size else np.empty(0)

    @property
    def smallest_pvalue(self) -> float:
        return 0.0 if self.method.bayesian else 1 / (self.size + 1)

    def sample_at(self, n: int, df: Df = UNTIED) -> Sample:
        """The sorted null of such pairs, of which ``at`` keeps the latest."""

        def drawn(n: int) -> Sample:
            if (n, df) not in self._drawn:
                self._drawn[n, df] = self.stored(n, df)
            return self._drawn[n, df]

        return null_grid.interpolate(n, drawn) if self.on_grid(n, df) else drawn(n)

    def look_up(self, statistics: Values, n: int, df: Df) -> Values:
        """The p-values of pairs that share a null. Only a likelihood ratio has a known tail."""
        if self.method.bayesian:
            return pvalues.tail_pvalues(statistics, self.at(n, df), self.method.trusted_up_to)
        return pvalues.empirical_pvalues(statistics, self.at(n, df))


def _df(found: Found, index: int) -> Df:
    if found.low_df is None:
        return UNTIED
    return int(found.low_df[index]), int(found.high_df[index])
