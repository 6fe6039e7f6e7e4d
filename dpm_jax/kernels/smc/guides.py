"""Bands and guides, which lead the joint model of two scalars to fine structure. They are ours.

Fine structure shows only once many rows are in. By then resampling has dropped the particles whose
components are narrow enough to fit it, and those that are left cannot reach that mode. So the
evidence is a sum over bands of the scale, each with particles of its own. Within a band, a normal
factor holds the components' log variances near a guess, and fades as the rows come in. It is gone
at the end, so a poor guess costs precision but leaves the estimate unbiased.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from dpm_jax.kernels import scale
from dpm_jax.kernels.prior import Prior, share_grid
from dpm_jax.kernels.state import State, variances
from dpm_jax.runtime import draws

BROAD, NARROW, NARROW_IN_X, NARROW_IN_Y = range(4)
N_BANDS = 4

#: Where scouts look: a band, and a component's variance in x and in y.
SCOUTS = (
    (BROAD, 0.4, 0.4),
    (BROAD, 0.16, 0.16),
    (NARROW, 0.075, 0.075),
    (NARROW, 0.03, 0.03),
    (NARROW_IN_X, 0.11, 0.34),
    (NARROW_IN_X, 0.04, 0.24),
    (NARROW_IN_Y, 0.34, 0.11),
    (NARROW_IN_Y, 0.24, 0.04),
)

#: Components are narrow in one variable once the log ratio of their variances passes this.
_LOPSIDED = 1.0
#: Otherwise they are narrow if r is below this, which lies between two of its values.
_NARROW_SHARE = 0.085


class Guide(NamedTuple):
    """A band, and the log variances in it at which to hold the components."""

    band: Int[Array, "*runs"]
    centre: Float[Array, "*runs 2"]


def scouts(dtype: np.dtype) -> Guide:
    """``SCOUTS`` as guides."""
    table = np.array(SCOUTS)
    return Guide(jnp.asarray(table[:, 0], jnp.int32), jnp.asarray(np.log(table[:, 1:]), dtype))


def first_precision(n_rows: Float[Array, ""]) -> Float[Array, ""]:
    """The factor's precision before any row: two or three times that of the posterior."""
    return jnp.minimum((n_rows + 16) / 6, 120)


def log_widths(state: State) -> Float[Array, " 2"]:
    """A component's log variances."""
    return jnp.log(state.within_share * variances(state))


def log_factor(state: State, guide: Guide) -> Float[Array, ""]:
    """The log of the normal factor, at unit precision."""
    return -((log_widths(state) - guide.centre) ** 2).sum() / 2


def is_inside(state: State, guide: Guide) -> Bool[Array, ""]:
    """Whether the state is in the guide's band."""
    return _band_of(log_widths(state), state.within_share) == guide.band


def start(
    key: PRNGKeyArray, state: State, guide: Guide, precision: Float[Array, ""], prior: Prior
) -> tuple[State, Float[Array, ""]]:
    """Redraw S and r for the prior times the factor, within the band; and give the log weight.

    The widths come from the factor, z from its proposal, and r from its conditional prior.
    """
    dtype = state.scale.dtype
    u = draws.uniform(key, "guided start", (4,), dtype)
    widths = guide.centre + draws.to_normal(u[:2]) / jnp.sqrt(precision)
    z = scale.propose_fisher_z(u[2], prior)
    shares, log_weights = (jnp.asarray(values, dtype) for values in share_grid(prior))
    first, second = widths[:, None] - jnp.log(shares)[None]
    log_weights += scale.log_joint_factor(first, second, jnp.full_like(first, z), prior)
    log_weights += scale.log_variance_prior(first, prior) + scale.log_variance_prior(second, prior)
    log_weights -= jnp.where(_band_of(widths, shares) == guide.band, 0, 1e30)
    bounds = jnp.cumsum(jax.nn.softmax(log_weights))
    share = shares[(u[3] * bounds[-1] > bounds[:-1]).sum()]

    half = prior.scale_df / 2
    constants = 2 * (half * math.log(half) - math.lgamma(half)) + math.log(2 * math.pi)
    log_weight = jax.nn.logsumexp(log_weights) - scale.log_fisher_z_proposal(z, prior)
    state = state._replace(scale=jnp.diag(jnp.exp(widths) / share), fisher_z=z, within_share=share)
    return state, log_weight + constants - jnp.log(precision)


def _band_of(widths: Float[Array, " 2"], share: Float[Array, "*grid"]) -> Int[Array, "*grid"]:
    ratio = widths[0] - widths[1]
    lopsided = jnp.where(ratio < 0, NARROW_IN_X, NARROW_IN_Y)
    even = jnp.where(share < _NARROW_SHARE, NARROW, BROAD)
    return jnp.where(abs(ratio) > _LOPSIDED, lopsided, even)
