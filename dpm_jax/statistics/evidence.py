"""The copula engine's log Bayes factor."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from dpm_jax import copula
from dpm_jax.copula.degrees import prior_corrections
from dpm_jax.copula.deviance import corrected
from dpm_jax.copula.geometry import Paired
from dpm_jax.copula.pieces import map_wanted
from dpm_jax.kernels.estimate import ROUGH, Estimate, judged_by_error
from dpm_jax.kernels.prior import Prior
from dpm_jax.statistics.base import Found, Statistic


class Moments(NamedTuple):
    """A pair's moments; and unless its columns are untied, their degrees of freedom, and
    the skewness of the first feature of the column that has fewer."""

    sums: Float[Array, "moments *pairs"]
    df: Int[Array, "2 *pairs"] | None = None
    skewness: Float[Array, "*pairs"] | None = None


@dataclass(frozen=True)
class Evidence(Statistic):
    r"""For a bank of copulas with weights :math:`w_m` and coefficients :math:`\theta_m`,

    .. math:: \log \sum_m w_m \exp(\theta_m \cdot M - n \psi_m) + c,

    where M holds the moments, :math:`\psi_m` is the log normalizer, and c is the correction of the
    prior's mass for the degrees of freedom that tied columns lack.
    """

    prior: Prior | None = None

    def moments(self, paired: Paired) -> Moments:
        if paired.x.profile is None:
            return Moments(paired.moments())
        x, y = paired.aligned(paired.x.profile, paired.y.profile)
        df = jnp.stack(jnp.broadcast_arrays(x.df, y.df))
        skewness = jnp.where(x.df < y.df, x.skewness[1], y.skewness[1])
        return Moments(corrected(paired.moments(), x, y), df, skewness)

    def finish(self, moments: Moments) -> Found:
        sums, df, skewness = moments
        value, mcse, status = judged(*copula.score_moments(copula.load_bank(self.prior), sums))
        if df is None:
            return Found(value, mcse, status)
        table = jnp.asarray(_corrections(self.prior), value.dtype)
        n = jnp.round(sums[0]).astype(jnp.int32).clip(0, len(table) - 1)
        low, high = df.min(axis=0), df.max(axis=0)
        found = Found(value + table[n, low, high], mcse, status, low_df=low, high_df=high)
        if skewness is None:
            return found
        of_mean = abs(skewness) / jnp.sqrt(sums[0].clip(1))
        return found._replace(skewness=jnp.where((low == 1) & (high > 2), of_mean, 0))

    def finish_in(self, moments: Moments, wanted: Bool[Array, "X Y"]) -> Found:
        return map_wanted(self.finish, moments, wanted, copula.BATCH_SIZE)

    def _tile_costs(self, n: int) -> tuple[float, float]:
        return 0.4 + 0.0016 * n, 2.7


def judged(value: Float[Array, "*pairs"], mcse: Float[Array, "*pairs"]) -> Estimate:
    """The bank's estimate, with its status."""
    estimate = judged_by_error(value, mcse)
    # The error is large when one copula fits far better than the rest, which leaves the
    # size in doubt but not the direction.
    return estimate._replace(status=jnp.minimum(estimate.status, ROUGH))


@functools.lru_cache(maxsize=8)
def _corrections(prior: Prior | None) -> Float[np.ndarray, "n B B"]:
    return prior_corrections(copula.load_bank(prior))
