"""The default bank's nulls, which ship as quantiles down to p = 10^-8.

``benchmarks.builders.copula_null`` made them, for each pair of degrees of freedom on a grid of
sizes. Each quantile is linear in log n between those, and the log odds of a p-value are linear
between the quantiles.
"""

import functools
from importlib import resources
from typing import Any

import numpy as np
from jaxtyping import Float, Int
from scipy.special import expit, logit

from dpm_jax.calibration.pvalues import TAIL_SHARE, Sample, Values
from dpm_jax.encodings.base import Encoding
from dpm_jax.nulls.simulated import NormalTheory
from dpm_jax.nulls.tabulated import UNTIED, Df
from dpm_jax.statistics.base import Found

FILE = "copula_null.npz"
#: With fewer rows a statistic takes too few values for a smooth tail. With more, its null stays
#: as it is, since the bank weakens in step with the rows.
SIZES = (20, 35, 60, 100, 170, 300, 700, 3000)
#: Compiled code cannot simulate a null, so for it the simulated ones of these sizes ship too.
FEW_ROWS = (5, 6, 8, 12)
#: Those of passing each quantile.
LOG_ODDS = np.linspace(logit(1 - 1e-4), logit(1e-8), 97)


class Shipped(NormalTheory):
    """Pairs of too few rows, and a study's smaller nulls, are simulated as for any other bank."""

    name = "shipped"

    def takes(self, encoding: Encoding) -> bool:
        return self.method.ships_null and (encoding.untied or encoding.orthonormal)

    def pvalues(self, found: Found, n: Int[np.ndarray, " P"]) -> Values:
        pvalues = super().pvalues(found, n)
        if found.skewness is not None:
            far = np.flatnonzero(pvalues < TAIL_SHARE)
            pvalues[far] = for_rare_levels(pvalues[far], found.skewness[far].astype(float))
        return pvalues

    def sample_at(self, n: int, df: Df = UNTIED) -> Sample:
        if not self._serves(n):
            return super().sample_at(n, df)
        shares = np.arange(1, self.size + 1) / (self.size + 1)
        return np.interp(logit(shares), -LOG_ODDS, quantiles(n, df))

    def look_up(self, statistics: Values, n: int, df: Df) -> Values:
        """Past the last quantile p falls as exp(-t), the slowest for a likelihood ratio."""
        if not self._serves(n):
            return super().look_up(statistics, n, df)
        log_odds = np.interp(statistics, knots := quantiles(n, df), LOG_ODDS, left=np.inf)
        return expit(log_odds - np.maximum(statistics - knots[-1], 0))

    def _serves(self, n: int) -> bool:
        return n >= SIZES[0] and self.size >= self.method.null_size


def for_rare_levels(pvalues: Any, skewness: Any) -> Any:
    """The few rows of a rare level can all land at one end of the other column, which moves many
    moments at once. So in the tail log p falls more slowly: by 1 + s + 3 s^2 for the skewness s, as
    fitted to levels of 10 and of 28 rows."""
    power = 1 / (1 + skewness + 3 * skewness**2)
    return pvalues.clip(TAIL_SHARE) * (pvalues / TAIL_SHARE).clip(max=1) ** power


@functools.lru_cache(maxsize=4096)
def quantiles(n: int, df: Df) -> Float[np.ndarray, " knots"]:
    """The null's quantiles at ``LOG_ODDS``."""
    place = float(np.interp(np.log(n), np.log(SIZES), np.arange(len(SIZES))))
    below, table = min(int(place), len(SIZES) - 2), load()[1][:, *df]
    return table[below] + (place - below) * (table[below + 1] - table[below])


@functools.cache
def load() -> tuple[str, Float[np.ndarray, "sizes B B knots"]]:
    """The name of the bank that the table was made for, and the table."""
    with (resources.files(__package__) / FILE).open("rb") as file, np.load(file) as stored:
        return str(stored["bank"]), stored["quantiles"].astype(float)


def load_few_rows() -> Float[np.ndarray, "sizes B B knots"]:
    """The same table for ``FEW_ROWS``."""
    with (resources.files(__package__) / FILE).open("rb") as file, np.load(file) as stored:
        return stored["few_rows"].astype(float)
