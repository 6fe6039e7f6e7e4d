"""The copula engine's evidence for two time series, over both views and all lags."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from dpm_jax.columns.polynomials import FULL_DF
from dpm_jax.columns.ranks import MIN_ROWS
from dpm_jax.copula.geometry import Paired
from dpm_jax.copula.moments import pair_moments, tile_moments
from dpm_jax.copula.polynomials import MOMENT_X_DEGREES, MOMENT_Y_DEGREES
from dpm_jax.encodings.series import Views
from dpm_jax.runtime.programs import Program
from dpm_jax.statistics.base import Found, score_tile
from dpm_jax.statistics.evidence import Evidence, Moments


class Deflated(Paired):
    r"""Series whose moments are scaled to the variance that independent rows would give.

    For independent stationary series, that of :math:`M_{pq}` is n times Bartlett's factor

    .. math:: F_{pq} = 1 + 2 \sum_{h \ge 1} \rho^x_p(h) \, \rho^y_q(h),

    where :math:`\rho_p` is the autocorrelation of the feature of degree p. The moment becomes
    :math:`(M_{pq} - n \lambda^x_p \lambda^y_q) / \sqrt{F_{pq}}`, with :math:`\lambda` the loadings
    on the pattern that short series share. F is kept from falling below its first term, so that no
    series counts for more than its rows.
    """

    def moments(self) -> Float[Array, "moments *pairs"]:
        assert self.x.memory is not None and self.y.memory is not None
        sums, p, q = super().moments(), MOMENT_X_DEGREES, MOMENT_Y_DEGREES
        (x, x_loadings), (y, y_loadings) = self.x.memory, self.y.memory
        x, y = x.swapaxes(0, 1), y.swapaxes(0, 1)
        least = jnp.multiply(*self.aligned(x[:1, :, 0], y[:1, :, 0]))
        factors = jnp.maximum((tile_moments if self.tile else pair_moments)(x, y), least)
        shared = jnp.multiply(*self.aligned(x_loadings.T[p], y_loadings.T[q]))
        scaled = (sums - sums[:1] * shared) * lax.rsqrt(factors)
        return jnp.where(jnp.expand_dims((p > 0) & (q > 0), range(1, sums.ndim)), scaled, sums)


@dataclass(frozen=True)
class SerialEvidence(Evidence):
    r"""With :math:`B_k` the Bayes factor of each of K views and lags, :math:`\log \max_k B_k / K`.

    That is within log K of the Bayes factor under a uniform prior on them, and never above it.
    The innovations count only if a column is persistent, for else they are the levels again, and
    if neither is coarse, for those of a few levels have neither those levels nor untied ranks.
    """

    def moments(self, paired: Paired) -> Moments:
        return super().moments(Deflated(*paired))

    def finish(self, moments: Moments) -> Found:
        found = super().finish(moments)
        enough = moments.sums[0] > MIN_ROWS - 0.5
        return found._replace(statistic=jnp.where(enough, found.statistic, -jnp.inf))

    def _runner(self, program: Program, n: int) -> Callable[..., Any]:
        tile, one = program.function is score_tile, super()._runner(program, n)

        def run(views: Views, x: np.ndarray, y: np.ndarray, chosen: Any = slice(None)) -> Found:
            lags, best = views.design.lags, one(views.levels[0], x, y, chosen)
            of_x, of_y = views.persistent[x], views.persistent[y]
            both = ((of_x[:, None] if tile else of_x) | of_y).ravel()[chosen]
            if best.low_df is not None:
                both &= best.low_df == FULL_DF
            best = best._replace(lag=np.zeros(len(both), np.int32))
            others = [(view, np.True_) for view in views.levels[1:]]
            for view, counts in others + [(view, both) for view in views.innovations if both.any()]:
                found = one(view, x, y, chosen)._replace(lag=view.lag)
                better = counts & (found.statistic > best.statistic)
                fields = zip(found, best, strict=True)
                best = Found(*(b if a is None else np.where(better, a, b) for a, b in fields))
            n_tests = len(lags) * (1 + both)
            return best._replace(statistic=best.statistic - np.log(n_tests), n_tests=n_tests)

        return run
