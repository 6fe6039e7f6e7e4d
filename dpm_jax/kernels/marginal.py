"""A long step in r, with the labels summed out.

The labels pin r down to a few percent, even with the means integrated out, while its posterior
is wide and the odds of the two models turn on it. So r is what a chain forgets most slowly.
"""

import jax
import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from dpm_jax.kernels.likelihood import log_likelihood
from dpm_jax.kernels.metropolis import log_share_prior, share_candidates
from dpm_jax.kernels.prior import Prior
from dpm_jax.kernels.scale import Scalar
from dpm_jax.kernels.state import Data, State
from dpm_jax.runtime import draws
from dpm_jax.runtime.fusion import materialize

#: The step costs about half a sweep. Taken more often than this, it gains no more.
SWEEPS_PER_STEP = 5
_WIDTH = 9.0  # of each offset, in grid points


def update_share_marginal(
    key: PRNGKeyArray, state: State, data: Data, prior: Prior, *, bounded: bool = False
) -> State:
    """Move r, and stretch the means to match, so that the mixture keeps its variance.

    This Metropolis step is ours. It needs no labels, so take it between two sweeps: once in
    five is enough. The stretch's Jacobian cancels the ratio of the means' priors.
    ``bounded`` is as in ``build_kernel``.
    """

    def at(share: Scalar) -> State:
        stretch = jnp.sqrt((1 - share) / (1 - state.within_share))
        return state._replace(means=stretch * state.means, within_share=share)

    def fit(share: Scalar) -> Scalar:
        return materialize(log_likelihood(at(share), data, bounded=bounded)).sum()

    offsets = _WIDTH * draws.normal(key, "marginal share", (2,), state.means.dtype)
    shares = share_candidates(state.within_share, offsets)
    log_targets = log_share_prior(shares, prior) + jax.vmap(fit)(shares)
    log_u = jnp.log(draws.uniform(key, "marginal share test", (), shares.dtype))
    return at(jnp.where(log_u < log_targets[1] - log_targets[0], shares[1], shares[0]))
