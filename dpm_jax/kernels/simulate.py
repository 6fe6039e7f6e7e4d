"""Exact draws from the prior, from which sequential Monte Carlo starts."""

import jax
import jax.numpy as jnp
from jaxtyping import ArrayLike, PRNGKeyArray

from dpm_jax.kernels import scale, sticks
from dpm_jax.kernels.prior import Prior, share_grid
from dpm_jax.kernels.state import MIN_CONCENTRATION, Data, State, active_fisher_z, colour, correlate
from dpm_jax.runtime import draws


def sample_prior(key: PRNGKeyArray, data: Data, prior: Prior, dependent: ArrayLike) -> State:
    """Draw a state from one model's prior: the paper's section 2, as ``Prior`` sets it.

    ``data`` gives only the shapes and the dtype.
    """
    dims, dtype = data.dims, data.x.dtype
    dependent = jnp.asarray(dependent, bool)
    u = draws.uniform(key, "prior", (2,), dtype)

    grid, log_probabilities = (jnp.asarray(values, dtype) for values in share_grid(prior))
    bounds = jnp.cumsum(jax.nn.softmax(log_probabilities))
    share = grid[(u[0] * bounds[-1] > bounds[:-1]).sum()]

    shape, rate = prior.concentration
    if sum(dims) == 2:
        nu = prior.scale_df
        shapes = jnp.array([shape, shape, nu / 2, nu / 2, (nu + 1) / 2], dtype)
        gammas = jnp.exp(draws.log_gamma(key, "prior", shapes))
        # Under IW(nu + 1, nu I), s_2 is a residual variance plus a regression on the first.
        first, residual = nu / 2 / gammas[2], nu / 2 / gammas[4]
        t = draws.to_normal(u[1]) * jnp.sqrt(first / nu)
        second = jnp.where(dependent, residual * (1 + t * t), nu / 2 / gammas[3])
        matrix = jnp.diag(jnp.stack([first, second]))
        z = jnp.where(dependent, jnp.arcsinh(t), scale.propose_fisher_z(u[1], prior))
    else:
        gammas = jnp.exp(draws.log_gamma(key, "prior", jnp.full(2, shape, dtype)))
        df = jnp.asarray(scale.block_df(dims, prior), dtype)
        spread = prior.scale_df * jnp.eye(sum(dims), dtype=dtype)
        matrix, z = scale.draw_inverse_wishart(key, df, spread, dims), jnp.zeros((), dtype)
    concentration = jnp.maximum(gammas[:2] / rate, MIN_CONCENTRATION)

    counts = jnp.zeros((2, prior.n_components), dtype)
    log_weights = sticks.draw_log_weights(key, concentration, counts)
    white = draws.normal(key, "means", (sum(dims), prior.n_components), dtype)
    state = State(dependent, white, log_weights, concentration, matrix, z, share)
    if sum(dims) == 2:
        white = correlate(white, active_fisher_z(state))
    return state._replace(means=colour(state, jnp.sqrt(1 - share) * white))
