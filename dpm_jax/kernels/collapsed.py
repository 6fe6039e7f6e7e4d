"""Updates with the means or the sticks integrated out.

Given the means, r barely moves, and neither does d given the sticks. These updates need
only the counts and sums. Each leaves what it integrated out stale, to be redrawn next.
"""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from dpm_jax.kernels import scale, sticks
from dpm_jax.kernels.clusters import Clusters, stacked_counts, stacked_sums
from dpm_jax.kernels.conditionals import block_outer, stick_counts
from dpm_jax.kernels.metropolis import (
    log_share_prior,
    pick,
    share_candidates,
    step_scalar_scale,
    steps_from,
)
from dpm_jax.kernels.prior import Prior
from dpm_jax.kernels.scale import Scalar
from dpm_jax.kernels.state import MIN_CONCENTRATION, State
from dpm_jax.runtime import draws, linalg
from dpm_jax.runtime.fusion import materialize


def update_scale_collapsed(
    key: PRNGKeyArray, state: State, clusters: Clusters, prior: Prior
) -> State:
    """Update S and r with the means integrated out. Call ``update_means`` next.

    This update is ours. A component's sum over the root of its count is normal, with
    covariance Sigma + n_k Omega, and the scatter about the components' averages sees Sigma alone.
    """
    counts = stacked_counts(clusters)
    totals = stacked_sums(clusters) * lax.rsqrt(jnp.maximum(counts, 1))
    update = _update_scalars if clusters.dims == (1, 1) else _update_groups
    return update(key, state, clusters, prior, counts, totals)


def update_concentration_collapsed(
    key: PRNGKeyArray, state: State, clusters: Clusters, prior: Prior
) -> State:
    """Update each d with its sticks integrated out. Call ``update_sticks`` next.

    This Metropolis step is ours.
    """
    shape, rate = prior.concentration
    counts = stick_counts(state, clusters)[:, None]
    noise = draws.normal(key, "concentration", (2, 4), counts.dtype)
    log_d = jnp.log(state.concentration)[:, None] + steps_from(noise) * 1.2 / (shape + 2) ** 0.5
    d = jnp.exp(log_d)
    log_targets = shape * log_d - rate * d + sticks.log_label_probability(d, counts)
    chosen = pick(key, "concentration", log_targets)
    return state._replace(concentration=jnp.maximum(chosen(d), MIN_CONCENTRATION))


def _update_scalars(
    key: PRNGKeyArray,
    state: State,
    clusters: Clusters,
    prior: Prior,
    counts: Float[Array, "2 K"],
    totals: Float[Array, "2 K"],
) -> State:
    """Update two scalars' variances, z and r together, by one multiple-proposal step."""
    n_rows, n_components = counts[0].sum(), counts.shape[1]
    within = jnp.maximum(jnp.diag(clusters.scatter) - (totals**2).sum(axis=1), 0)

    def log_likelihood(log_first: Scalar, log_second: Scalar, z: Scalar, r: Scalar) -> Scalar:
        inverse_sd = jnp.exp(-log_first / 2), jnp.exp(-log_second / 2)
        first, second = totals[0] * inverse_sd[0], totals[1] * inverse_sd[1]
        variance = r + (1 - r) * counts[0]
        # z is zero unless the model is joint, and then the two sides' counts are equal.
        covariance = (1 - r) * jnp.tanh(z) * counts[0]
        determinant = variance * (r + (1 - r) * counts[1]) - covariance**2
        squares = first**2 * determinant + (variance * second - covariance * first) ** 2
        per_component = jnp.log(determinant) + squares / (variance * determinant)
        deviance = materialize(per_component).sum() + n_rows * (log_first + log_second)
        deviance += (within[0] * inverse_sd[0] ** 2 + within[1] * inverse_sd[1] ** 2) / r
        return -deviance / 2 - (n_rows - n_components) * jnp.log(r)

    return step_scalar_scale(key, state, prior, log_likelihood, n_rows, share_width=3.0)


def _update_groups(
    key: PRNGKeyArray,
    state: State,
    clusters: Clusters,
    prior: Prior,
    counts: Float[Array, "D K"],
    totals: Float[Array, "D K"],
) -> State:
    """Update r with S integrated out, and then draw S, for groups.

    Both covariances are multiples of S, so S is conjugate.
    """
    dims, dtype, (size, n_components) = clusters.dims, counts.dtype, counts.shape
    n_rows = counts[0].sum()
    within = clusters.scatter - block_outer(totals, totals, dims)
    df = scale.block_df(dims, prior).astype(dtype) + n_rows

    def spread(r: Scalar) -> Float[Array, "D D"]:
        between = block_outer(totals / (r + (1 - r) * counts), totals, dims)
        return prior.scale_df * jnp.eye(size, dtype=dtype) + within / r + between

    def log_target(r: Scalar) -> Scalar:
        deviance = jnp.log(r + (1 - r) * counts).sum() + size * (n_rows - n_components) * jnp.log(r)
        log_diagonal = jnp.log(jnp.diag(linalg.cholesky(spread(r))))
        return log_share_prior(r, prior) - deviance / 2 - (df * log_diagonal).sum()

    noise = draws.normal(key, "share", (5,), dtype)
    shares = share_candidates(state.within_share, 2 * jnp.exp(noise[0]) * noise[1:])
    r = pick(key, "share", jax.vmap(log_target)(shares))(shares)
    matrix = scale.draw_inverse_wishart(key, df, spread(r), dims)
    return state._replace(scale=matrix, within_share=r)
