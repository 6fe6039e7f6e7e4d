"""The full conditionals of the paper's appendix A, each for whichever model the state is in.

A.1 gives them for the independent model, and A.2 for the joint one.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from dpm_jax.kernels import scale, sticks
from dpm_jax.kernels.clusters import Clusters, stacked_counts, stacked_sums
from dpm_jax.kernels.metropolis import step_scalar_scale
from dpm_jax.kernels.prior import Prior, share_grid
from dpm_jax.kernels.scale import Scalar
from dpm_jax.kernels.state import (
    MIN_CONCENTRATION,
    State,
    active_fisher_z,
    colour,
    decorrelate,
    select,
    transform,
    whitener,
)
from dpm_jax.runtime import draws


def update_means(key: PRNGKeyArray, state: State, clusters: Clusters) -> State:
    """Draw the means: mu_k ~ N(V_k Sigma^-1 sum_k, V_k), with V_k^-1 = n_k Sigma^-1 + Omega^-1.

    As in the paper's appendix A. Sigma is the covariance within a component, and Omega that
    of the means.
    """
    r = state.within_share
    precision = stacked_counts(clusters) / r
    pull = transform(whitener(state), stacked_sums(clusters)) / r
    noise = draws.normal(key, "means", pull.shape, pull.dtype)
    if clusters.dims != (1, 1):
        precision += 1 / (1 - r)
        return state._replace(means=colour(state, pull / precision + noise / jnp.sqrt(precision)))

    # A priori, second | first ~ N(rho first, spread). Draw the first with the second
    # integrated out, then the second: no step subtracts large numbers as rho nears 1.
    z = active_fisher_z(state)
    rho, spread = jnp.tanh(z), (1 - r) / jnp.cosh(z) ** 2
    shrink = 1 / (1 + spread * precision[1])
    variance = 1 / (1 / (1 - r) + precision[0] + rho**2 * precision[1] * shrink)
    first = variance * (pull[0] + rho * pull[1] * shrink) + jnp.sqrt(variance) * noise[0]
    second = shrink * (rho * first + spread * pull[1]) + jnp.sqrt(spread * shrink) * noise[1]
    return state._replace(means=colour(state, jnp.stack([first, second])))


def update_scale(key: PRNGKeyArray, state: State, clusters: Clusters, prior: Prior) -> State:
    """Draw S given the means: S_j ~ IW(df + n + K, nu I + residuals / r + mu mu' / (1 - r)).

    As in the paper's appendix A.1. For two joint scalars a component's covariance is
    r diag(S), so the conjugate form in A.2 does not hold: they take a Metropolis step of ours
    on the true conditional.
    """
    dims, r = clusters.dims, state.within_share
    n_rows, n_components = clusters.counts[0].sum(), state.means.shape[1]
    residuals = _residual_scatter(state, clusters)
    between = block_outer(state.means, state.means, dims)
    spread = prior.scale_df * jnp.eye(sum(dims), dtype=r.dtype) + residuals / r + between / (1 - r)
    df = scale.block_df(dims, prior).astype(r.dtype) + n_rows + n_components
    conjugate = scale.draw_inverse_wishart(key, df, spread, dims)
    if dims != (1, 1):
        return state._replace(scale=conjugate)

    def log_likelihood(first: Scalar, second: Scalar, z: Scalar, share: Scalar) -> Scalar:
        log_variances = jnp.stack([first, second])
        white = decorrelate(jnp.exp(-log_variances / 2)[:, None] * state.means, z)
        squares = (jnp.diag(residuals) * jnp.exp(-log_variances)).sum() / share
        squares += (white**2).sum() / (1 - share)
        log_determinants = (n_rows + n_components) * log_variances.sum()
        return n_components * scale.log_cosh(z) - (log_determinants + squares) / 2

    stepped = step_scalar_scale(key, state, prior, log_likelihood, n_rows, 0)
    return select(state.dependent, stepped, stepped._replace(scale=conjugate))


def update_within_share(key: PRNGKeyArray, state: State, clusters: Clusters, prior: Prior) -> State:
    """Draw r from its grid, given the means, the scale and both sides' residuals.

    The paper's appendix A, corrected: r is shared, so both sides count, and two joint scalars
    have the covariance r diag(S) within a component.
    """
    dtype, (size, n_components) = state.means.dtype, state.means.shape
    matrix = whitener(state)
    within = (transform(matrix, _residual_scatter(state, clusters)) * matrix).sum()
    white = transform(matrix, state.means)
    if size == 2:
        white = decorrelate(white, active_fisher_z(state))
    r, log_prior = (jnp.asarray(values, dtype) for values in share_grid(prior))
    deviance = size * (clusters.counts[0].sum() * jnp.log(r) + n_components * jnp.log(1 - r))
    deviance += within / r + (white**2).sum() / (1 - r)
    bounds = jnp.cumsum(jax.nn.softmax(log_prior - deviance / 2))
    u = draws.uniform(key, "share", (), dtype) * bounds[-1]
    return state._replace(within_share=r[(u > bounds[:-1]).sum()])


def update_sticks(key: PRNGKeyArray, state: State, clusters: Clusters) -> State:
    """Draw the weights: v_k ~ Beta(1 + n_k, d + sum of n_j over j > k).

    As in the paper's appendix A.
    """
    counts = stick_counts(state, clusters)
    return state._replace(log_weights=sticks.draw_log_weights(key, state.concentration, counts))


def update_concentration(key: PRNGKeyArray, state: State, prior: Prior) -> State:
    """Draw each d given its sticks: Gamma(a + K - 1, b - sum of log(1 - v_k)).

    As in the paper's appendix A.
    """
    shape, rate = prior.concentration
    shapes = jnp.full_like(state.concentration, shape + state.log_weights.shape[1] - 1)
    gammas = jnp.exp(draws.log_gamma(key, "concentration", shapes))
    drawn = gammas / (rate - state.log_weights[:, -1])  # the last weight is prod(1 - v_k)
    return state._replace(concentration=jnp.maximum(drawn, MIN_CONCENTRATION))


def stick_counts(state: State, clusters: Clusters) -> Float[Array, "2 K"]:
    """The counts that each set of weights answers for: none, for the joint model's second."""
    idle = state.dependent & (jnp.arange(2) == 1)
    return jnp.where(idle[:, None], 0, clusters.counts)


def block_outer(
    a: Float[Array, "D K"], b: Float[Array, "D K"], dims: tuple[int, int]
) -> Float[Array, "D D"]:
    """The two diagonal blocks of a b'."""
    return jnp.where(scale.same_side(dims), jnp.matmul(a, b.T, precision="highest"), 0)


def _residual_scatter(state: State, clusters: Clusters) -> Float[Array, "D D"]:
    pulled = stacked_sums(clusters) - stacked_counts(clusters) * state.means / 2
    cross = block_outer(pulled, state.means, clusters.dims)
    return clusters.scatter - cross - cross.T
