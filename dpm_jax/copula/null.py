"""The null of the copula engine's statistic, by a pair's rows and degrees of freedom.

The default bank's ships as quantiles down to p = 10^-8, on a grid of sizes, and
``benchmarks.builders.copula_null`` made it. The log odds of a p-value are linear between those
quantiles. Any other bank's null is simulated.
"""

import functools
from importlib import resources
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from scipy.special import logit

from dpm_jax import nulls
from dpm_jax.columns.polynomials import DEGREES, FULL_DF
from dpm_jax.copula.coding import code_ranks
from dpm_jax.copula.degrees import null_moments
from dpm_jax.copula.evidence import Copula, Moments, Scores
from dpm_jax.copula.features import Features, list_size, score_block
from dpm_jax.nulls import Keys, Orders, Permutable, Sample, Values
from dpm_jax.runtime.programs import Program, calls_at_once, float_type
from dpm_jax.screening.prepared import Block

FILE = "null.npz"
#: With fewer rows a statistic takes too few values for a smooth tail. With more, its null stays
#: as it is, since the bank weakens in step with the rows.
SIZES = (20, 35, 60, 100, 170, 300, 700, 3000)
#: Compiled code cannot simulate a null, so for it the simulated ones of these sizes ship too.
FEW_ROWS = (5, 6, 8, 12)
#: The log odds that a null statistic exceeds each stored quantile.
LOG_ODDS = np.linspace(logit(1 - 1e-4), logit(1e-8), 97)
#: Up to so many rows a whole null takes a few seconds to simulate, and is then cached.
_MOST_FOR_QUICK_NULL = 20_000
_MOMENTS_AT_ONCE = 2_048


class CopulaNull:
    """The p-values of pairs in a table of ``n_rows``, from at least ``size`` null values.

    Unless the size is to be ``exact``, it is that of a screen wherever that costs next to nothing.
    A size of 0 gives no p-values.
    """

    def __init__(
        self, method: Copula, n_rows: int, size: int, progress: bool = False, exact: bool = False
    ) -> None:
        quick = method.prior is None or n_rows <= _MOST_FOR_QUICK_NULL
        self.size = max(size, method.null_size) if size and quick and not exact else size
        self.method, self._n_rows, self._progress = method, n_rows, progress
        self._simulated = nulls.SimulatedNulls(self.draw, method.describe() | {"size": self.size})

    def pvalues(self, scores: Scores, n: Int[np.ndarray, " P"]) -> Values:
        """The p-values of pairs with these scores, on ``n`` rows each."""
        if not self.size:
            return np.full(len(n), np.nan)
        df = () if scores.low_df is None else (scores.low_df, scores.high_df)
        pvalues = nulls.by_null(self.look_up, scores.statistic.astype(float), n, *df)
        if scores.skewness is not None and self.method.prior is None:
            far = np.flatnonzero(pvalues < nulls.TAIL_SHARE)
            pvalues[far] = for_rare_levels(pvalues[far], scores.skewness[far].astype(float))
        return pvalues.clip(nulls.SMALLEST)

    def sample(self, n: int, low: int = FULL_DF, high: int = FULL_DF) -> Sample:
        """The sorted null of pairs with these rows and degrees of freedom, the fewer first."""
        if not self.size:
            return np.empty(0)
        if self._ships(n):
            shares = np.arange(1, self.size + 1) / (self.size + 1)
            return np.interp(logit(shares), -LOG_ODDS, _of_degrees(_shipped_at(n), low, high))
        if n == self._n_rows and low == FULL_DF:
            return self._simulated.at(n, low, high)
        return self._simulated.near(n, low, high)

    def draw(self, n: int, low: int = FULL_DF, high: int = FULL_DF, seed: int = 0) -> Values:
        """Values of the statistic under independence.

        Untied columns are shuffled. For tied ones the moments are drawn as if their features
        pointed in random directions.
        """
        if low < FULL_DF:
            sums, df = null_moments(low, high, n, self.size).T, np.tile((low, high), (self.size, 1))
            items = (sums.shape[1:], float_type()), ((2,), "int32")
            return Program(score_drawn, self.method, items, _MOMENTS_AT_ONCE).map(sums, df)

        def score(keys: Keys, orders: Orders) -> Values:
            ranks, second = np.vstack([np.arange(n), orders]), 1 + np.arange(len(orders))
            block = Block(np.zeros_like(second), second)
            return score_block(self.method, Features(code_ranks, ranks), block).statistic

        pair = Permutable(score, n, list_size(n), calls_at_once())
        return pair.shuffled(self.size, self._progress, seed)

    def look_up(
        self, statistics: Values, n: int, low: int = FULL_DF, high: int = FULL_DF
    ) -> Values:
        """The p-values of pairs that all have these rows and degrees of freedom."""
        if self._ships(n):
            return _look_up(statistics, _shipped_at(n), low, high)
        return nulls.tail_pvalues(statistics, self.sample(n, low, high))

    def _ships(self, n: int) -> bool:
        return self.method.prior is None and n >= SIZES[0] and self.size >= self.method.null_size


def traced_pvalues(scores: Scores, n: Int[Array, ""]) -> Float[Array, "*pairs"]:
    """The default bank's p-values for pairs of ``n`` rows, as a pure function."""
    value = scores.statistic
    quantiles = nulls.between_sizes(FEW_ROWS + SIZES, jnp.asarray(load()[1], value.dtype), n)
    pairs = tuple(field.ravel() for field in (value, scores.low_df, scores.high_df))
    pvalues = jax.lax.map(lambda one: _look_up(one[0], quantiles, *one[1:]), pairs, batch_size=4096)
    return for_rare_levels(pvalues.reshape(value.shape), scores.skewness)


def for_rare_levels(pvalues: Any, skewness: Any) -> Any:
    """P-values with a heavier tail, for a column that has a rare level.

    The few rows of such a level can all land at one end of the other column, which moves many
    moments at once. So in the tail log p falls more slowly: by 1 + s + 3 s^2 for the skewness s, as
    fitted to levels of 10 and of 28 rows.
    """
    power = 1 / (1 + skewness + 3 * skewness**2)
    return pvalues.clip(nulls.TAIL_SHARE) * (pvalues / nulls.TAIL_SHARE).clip(max=1) ** power


@functools.cache
def load() -> tuple[str, Float[np.ndarray, "sizes D D knots"]]:
    """The name of the bank that the shipped quantiles were made for, and those quantiles."""
    with (resources.files(__package__) / FILE).open("rb") as file, np.load(file) as stored:
        table = np.concatenate([stored["few_rows"], stored["quantiles"]]).astype(float)
        return str(stored["bank"]), table[:, DEGREES][:, :, DEGREES]


def score_drawn(
    method: Copula, sums: Float[Array, "P moments"], df: Int[Array, "P 2"]
) -> Float[Array, " P"]:
    """The statistic of moments that were not summed from any rows."""
    return method.finish(Moments(sums.T, df.T)).statistic


def _look_up(statistics: Any, quantiles: Any, low: Any, high: Any) -> Any:
    """Shipped p-values. Past the last quantile p falls as exp(-t), the slowest that it can."""
    xp, knots = quantiles.__array_namespace__(), _of_degrees(quantiles, low, high)
    log_odds = xp.interp(statistics, knots, LOG_ODDS.astype(knots.dtype), left=np.inf)
    return 1 / (1 + xp.exp((xp.maximum(statistics - knots[-1], 0) - log_odds).clip(max=700)))


def _of_degrees(quantiles: Any, low: Any, high: Any) -> Any:
    degrees = quantiles.__array_namespace__().asarray(DEGREES)
    return quantiles[(degrees < low).sum(), (degrees < high).sum()]


@functools.lru_cache(maxsize=512)
def _shipped_at(n: int) -> Float[np.ndarray, "D D knots"]:
    return nulls.between_sizes(FEW_ROWS + SIZES, load()[1], n)
