"""The copula engine's log Bayes factor."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from dpm_jax.columns.ranks import MOST_MEMBERS
from dpm_jax.copula.bank import bank_id, load_bank
from dpm_jax.copula.degrees import prior_corrections
from dpm_jax.copula.deviance import corrected
from dpm_jax.copula.geometry import Paired
from dpm_jax.copula.pieces import map_wanted
from dpm_jax.copula.scoring import BATCH_SIZE, score_moments
from dpm_jax.kernels.estimate import ROUGH, Estimate, judged_by_error
from dpm_jax.kernels.prior import Prior

#: Raise it when the statistic changes, so that no stored null or checkpoint mixes old and new.
VERSION = 2


class Moments(NamedTuple):
    """A pair's moments; and unless its columns are untied, their degrees of freedom, and
    the skewness of the first feature of the column that has fewer."""

    sums: Float[Array, "moments *pairs"]
    df: Int[Array, "2 *pairs"] | None = None
    skewness: Float[Array, "*pairs"] | None = None


class Scores(NamedTuple):
    """The bank's result for each of some pairs, with what chooses its null.

    Attributes:
        statistic: the log Bayes factor, with its Monte Carlo standard error and its status.
        low_df: for columns that may be tied, the fewer degrees of freedom; then the more.
        skewness: if one of those has a single degree of freedom and the other over two, that of
            the first one's mean over the rows. It is about 1 / sqrt(k) for a level of k rows.
    """

    statistic: Any
    mcse: Any
    status: Any
    low_df: Any = None
    high_df: Any = None
    skewness: Any = None


@dataclass(frozen=True)
class Copula:
    r"""``method="copula"``: the tuned bank of copulas, or one drawn from a ``prior``.

    For weights :math:`w_m` and coefficients :math:`\theta_m`, its log Bayes factor is

    .. math:: \log \sum_m w_m \exp(\theta_m \cdot M - n \psi_m) + c,

    where M holds the moments, :math:`\psi_m` is the log normalizer, and c is the correction of the
    prior's mass for the degrees of freedom that tied columns lack.
    """

    name: ClassVar[str] = "copula"
    #: The default size of a screen's null.
    null_size: ClassVar[int] = 10_000

    prior: Prior | None = None

    def describe(self) -> dict[str, Any]:
        """What the statistic depends on, for caches and checkpoints."""
        options = {
            "prior": self.prior and dataclasses.asdict(self.prior),
            "bank": bank_id(self.prior),
        }
        return {"method": self.name, **options, "statistic_version": VERSION}

    def check(self, n: int, dims: tuple[int, int]) -> None:
        """Refuse groups that are too large."""
        if max(dims) > MOST_MEMBERS:
            raise ValueError(
                f"a group of {max(dims):,} variables is beyond the limit of {MOST_MEMBERS:,} for "
                f"method {self.name!r}; split it"
            )

    def moments(self, paired: Paired) -> Moments:
        if paired.x.profile is None:
            return Moments(paired.moments())
        x, y = paired.aligned(paired.x.profile, paired.y.profile)
        df = jnp.stack(jnp.broadcast_arrays(x.df, y.df))
        skewness = jnp.where(x.df < y.df, x.skewness[1], y.skewness[1])
        return Moments(corrected(paired.moments(), x, y), df, skewness)

    def finish(self, moments: Moments, wanted: Bool[Array, "X Y"] | None = None) -> Scores:
        return map_wanted(self._score, moments, wanted, BATCH_SIZE)

    def _score(self, moments: Moments) -> Scores:
        sums, df, skewness = moments
        value, mcse, status = judged(*score_moments(load_bank(self.prior), sums))
        if df is None:
            return Scores(value, mcse, status)
        table = jnp.asarray(_corrections(self.prior), value.dtype)
        n = jnp.round(sums[0]).astype(jnp.int32).clip(0, len(table) - 1)
        low, high = df.min(axis=0), df.max(axis=0)
        if skewness is not None:
            of_mean = abs(skewness) / jnp.sqrt(sums[0].clip(1))
            skewness = jnp.where((low == 1) & (high > 2), of_mean, 0)
        return Scores(value + table[n, low, high], mcse, status, low, high, skewness)


def judged(value: Float[Array, "*pairs"], mcse: Float[Array, "*pairs"]) -> Estimate:
    """The bank's estimate, with its status."""
    estimate = judged_by_error(value, mcse)
    # The error is large when one copula fits far better than the rest, which leaves the
    # size in doubt but not the direction.
    return estimate._replace(status=jnp.minimum(estimate.status, ROUGH))


@functools.lru_cache(maxsize=8)
def _corrections(prior: Prior | None) -> Float[np.ndarray, "n B B"]:
    return prior_corrections(load_bank(prior))
