"""Reversible jumps between the independent and the joint model.

A jump pairs the current state with one in the other model. The labels are summed out of
both likelihoods, and drawn afterwards from the same three mixtures.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from dpm_jax.kernels import scale, sticks
from dpm_jax.kernels.likelihood import Labels, mixture_of_normals, whitened
from dpm_jax.kernels.prior import Prior
from dpm_jax.kernels.scale import Scalar
from dpm_jax.kernels.state import (
    MIN_CONCENTRATION,
    Data,
    State,
    correlate,
    decorrelate,
    select,
    variances,
)
from dpm_jax.runtime import draws
from dpm_jax.runtime.fusion import materialize, together


class Pairing(NamedTuple):
    """The current state and its counterpart, which share S and r.

    Attributes:
        independent: the state in the independent model.
        joint: the state in the joint model.
        log_odds: the log odds of ``joint`` from priors, proposals and the Jacobian.
        rate: how often the move is attempted.
    """

    independent: State
    joint: State
    log_odds: Scalar
    rate: float | Scalar


def transport_pairing(
    key: PRNGKeyArray, state: State, prior: Prior, dims: tuple[int, int]
) -> Pairing:
    """Keep the weights, pair the two sides' components by weight, and shear the means.

    This move is ours. In the joint model y's means take x's weights. Giving y's heaviest
    component the heaviest of those, and so on down, disturbs y's margin least. It is free,
    since the means are exchangeable. Two scalars' means are then sheared by the correlation,
    with a Jacobian that cancels the ratio of their priors.
    """
    log_odds, means = jnp.zeros_like(state.fisher_z), state.means
    if dims == (1, 1):
        sd, z = jnp.sqrt(variances(state))[:, None], state.fisher_z
        white = decorrelate(means / sd, jnp.where(state.dependent, z, 0))
        moved = sd * correlate(_match(white, state, 1), jnp.where(state.dependent, 0, z))
        log_odds = _log_scale_odds(state, prior)
    else:
        moved = _match(means, state, dims[0])
    independent, joint = _in_each_model(state)
    return Pairing(
        independent._replace(means=jnp.where(state.dependent, moved, means)),
        joint._replace(means=jnp.where(state.dependent, means, moved)),
        log_odds,
        1.0,
    )


def paper_pairing(key: PRNGKeyArray, state: State, prior: Prior, dims: tuple[int, int]) -> Pairing:
    """Keep the means, and propose fresh concentrations and weights, half the time.

    This is the move of the paper's section 3.3: a new d is Gamma(mean of the current ones, 1),
    and its weights follow their prior. The proposal of the correlation is ours.
    """
    shape, rate = prior.concentration
    d = state.concentration
    # The joint model's second d is idle, so it comes from its prior and cancels.
    shapes = jnp.where(state.dependent, d[0], jnp.stack([d.mean(), jnp.full_like(d[0], shape)]))
    rates = jnp.where(state.dependent, 1, jnp.array([1, rate], d.dtype))
    log_fresh = draws.log_gamma(key, "jump", shapes) - jnp.log(rates)
    fresh = jnp.maximum(jnp.exp(log_fresh), MIN_CONCENTRATION)
    no_counts = jnp.zeros_like(state.log_weights)
    log_weights = sticks.draw_log_weights(key, fresh, no_counts, "jump sticks")
    proposal = state._replace(concentration=fresh, log_weights=log_weights)
    independent = _in_each_model(select(state.dependent, proposal, state))[0]
    joint = _in_each_model(select(state.dependent, state, proposal))[1]

    pair, single = independent.concentration, joint.concentration[0]
    log_odds = _log_gamma_pdf(single, shape, rate) + _log_gamma_pdf(pair, single, 1).sum()
    log_odds -= _log_gamma_pdf(pair, shape, rate).sum() + _log_gamma_pdf(single, pair.mean(), 1)
    if dims == (1, 1):
        white = state.means * lax.rsqrt((1 - state.within_share) * variances(state))[:, None]
        log_odds += (white**2 - decorrelate(white, state.fisher_z) ** 2).sum() / 2
        log_odds += white.shape[1] * scale.log_cosh(state.fisher_z) + _log_scale_odds(state, prior)
    return Pairing(independent, joint, log_odds, 0.5)


def switch(
    key: PRNGKeyArray, state: State, pairing: Pairing, data: Data, *, bounded: bool
) -> tuple[State, Scalar, Labels]:
    """Accept or reject the jump. Returns the state, the joint model's log odds and labels.

    The ratio is the paper's equation 4. The paper proposes labels from their full
    conditional, which comes to the same as summing them out.
    """
    independent, joint = pairing.independent, pairing.joint
    (rows, means), split = whitened(independent, data), data.dims[0]
    lots = materialize(jnp.stack(draws.two_uniforms(key, "labels", data.mask.shape, rows.dtype)))

    def fit(log_weights: Array, rows: Array, means: Array, u: Array) -> tuple[Array, Array]:
        """Each row's log density and label."""
        mixture = mixture_of_normals(log_weights, rows, means, bounded)
        total, labels = together(mixture.total, mixture.draw(u).astype(u.dtype))
        return mixture._replace(total=total).log_density(), labels.astype(jnp.int32)

    if data.dims == (1, 1):
        margins, apart = jax.vmap(fit)(independent.log_weights, rows[:, None], means[:, None], lots)
    else:
        sides = jnp.split(rows, [split]), jnp.split(means, [split])
        fits = map(fit, independent.log_weights, *sides, lots)
        margins, apart = map(jnp.stack, zip(*fits, strict=True))
    joint_means = whitened(independent._replace(means=joint.means), data)[1]
    of_both, shared = fit(joint.log_weights[0], rows, joint_means, lots[0])
    per_row = materialize(jnp.where(data.mask, of_both - margins[0] - margins[1], 0))
    log_odds = pairing.log_odds + per_row.sum()

    u = draws.uniform(key, "switch", (), log_odds.dtype)
    log_ratio = jnp.where(state.dependent, -log_odds, log_odds)
    accept = u < pairing.rate * jnp.exp(jnp.minimum(log_ratio, 0))
    dependent = state.dependent ^ accept
    labels = materialize(jnp.where(dependent, shared[None], apart))
    return select(dependent, joint, independent), log_odds, labels


def _match(means: Float[Array, "D K"], state: State, split: int) -> Float[Array, "D K"]:
    """Reorder y's means so that each keeps the rank of its weight in the other model."""
    weights, index = state.log_weights, np.arange(means.shape[1])
    mine, theirs = weights[:, None, :], weights[:, :, None]
    earlier = (index[:, None] < index[None, :])[None]
    ranks = jnp.where(earlier, theirs >= mine, theirs > mine).sum(axis=1, dtype=jnp.int32)
    now, after = jnp.where(state.dependent, ranks, ranks[::-1])
    by_rank = jnp.zeros_like(means[split:]).at[:, now].set(means[split:], unique_indices=True)
    return jnp.concatenate([means[:split], by_rank[:, after]])


def _in_each_model(state: State) -> tuple[State, State]:
    return state._replace(dependent=jnp.array(False)), state._replace(dependent=jnp.array(True))


def _log_scale_odds(state: State, prior: Prior) -> Scalar:
    first, second = jnp.log(variances(state))
    log_prior = scale.log_joint_factor(first, second, state.fisher_z, prior)
    return log_prior - scale.log_fisher_z_proposal(state.fisher_z, prior)


def _log_gamma_pdf(
    value: Float[Array, "*sets"], shape: float | Scalar, rate: float
) -> Float[Array, "*sets"]:
    normaliser = shape * math.log(rate) - lax.lgamma(jnp.asarray(shape, value.dtype))
    return normaliser + (shape - 1) * jnp.log(value) - rate * value
