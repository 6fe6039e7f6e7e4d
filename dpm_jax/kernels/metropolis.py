"""The Metropolis step behind the updates that are not conjugate. The paper has none."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from dpm_jax.kernels import scale
from dpm_jax.kernels.prior import SHARE_STEPS, Prior
from dpm_jax.kernels.scale import Scalar
from dpm_jax.kernels.state import State, active_fisher_z, variances
from dpm_jax.runtime import draws
from dpm_jax.runtime.fusion import materialize

_SCALE_PROPOSALS = 8


def steps_from(offsets: Float[Array, "*batch M"]) -> Float[Array, "*batch M"]:
    """Turn M independent, identically distributed offsets into steps, the first of them 0.

    The current point and its M - 1 proposals are then exchangeable about a common centre,
    so picking one in proportion to the target leaves the target invariant (Tjelmeland's
    multiple-proposal step). Unlike a run of single steps, it needs no loop.
    """
    return offsets - offsets[..., :1]


def pick(
    key: PRNGKeyArray, name: str, log_targets: Float[Array, "*batch M"]
) -> Callable[[Float[Array, "*batch M"]], Float[Array, "*batch"]]:
    """Choose a candidate in proportion to its target, and return what reads it off an array.

    A NaN target, as outside the support, is never chosen.
    """
    u = draws.uniform(key, f"{name} pick", log_targets.shape, log_targets.dtype)
    perturbed = jnp.where(jnp.isnan(log_targets), -jnp.inf, log_targets - jnp.log(-jnp.log(u)))
    index = jnp.argmax(materialize(perturbed), axis=-1, keepdims=True)
    return lambda values: jnp.take_along_axis(values, index, axis=-1, mode="clip")[..., 0]


def share_candidates(share: Scalar, offsets: Float[Array, " M"]) -> Float[Array, " M"]:
    """Move r by whole numbers of grid points; NaN off the grid."""
    index = jnp.round(share * SHARE_STEPS) + steps_from(jnp.round(offsets))
    return jnp.where((index > 0) & (index < SHARE_STEPS), index / SHARE_STEPS, jnp.nan)


def log_share_prior(share: Float[Array, "*grid"], prior: Prior) -> Float[Array, "*grid"]:
    """The log prior weight of r, up to a constant."""
    alpha, beta = prior.within_share
    return (alpha - 1) * jnp.log(share) + (beta - 1) * jnp.log(1 - share)


def step_scalar_scale(
    key: PRNGKeyArray,
    state: State,
    prior: Prior,
    log_likelihood: Callable[[Scalar, Scalar, Scalar, Scalar], Scalar],
    n_rows: Scalar,
    share_width: float,
) -> State:
    """Update two scalars' scale and r, given ``log_likelihood(log s_1, log s_2, z, r)``.

    This step is ours. The data pin down r s far better than r or s, so a step in r rescales s
    to match. A ``share_width`` of 0 leaves r alone. Under independence z is redrawn from its
    proposal.
    """
    dtype = state.scale.dtype
    noise = draws.normal(key, "scale", (5, _SCALE_PROPOSALS), dtype)
    # A width drawn afresh for each sweep suits both a sharp and a diffuse r.
    share = share_candidates(state.within_share, share_width * jnp.exp(noise[4, 0]) * noise[3])
    centre, width = jnp.log(variances(state)), 1.3 * lax.rsqrt(n_rows + prior.scale_df)
    rescale = jnp.log(state.within_share / share)
    first, second = (centre[j] + rescale + width * steps_from(noise[j]) for j in range(2))
    z_width = jnp.where(state.dependent, (prior.scale_df + 4) ** -0.5, 0).astype(dtype)
    z = active_fisher_z(state) + z_width * steps_from(noise[2])

    joint = jnp.where(state.dependent, scale.log_joint_factor(first, second, z, prior), 0)
    log_prior = scale.log_variance_prior(first, prior) + scale.log_variance_prior(second, prior)
    log_prior += joint + log_share_prior(share, prior)
    chosen = pick(key, "scale", log_prior + jax.vmap(log_likelihood)(first, second, z, share))
    fresh = scale.propose_fisher_z(draws.uniform(key, "fisher z", (), dtype), prior)
    return state._replace(
        scale=jnp.diag(jnp.exp(jnp.stack([chosen(first), chosen(second)]))),
        fisher_z=jnp.where(state.dependent, chosen(z), fresh),
        within_share=chosen(share),
    )
