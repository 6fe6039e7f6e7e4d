"""Reversible-jump chains, and the Bayes factor that they estimate."""

import math
from typing import Literal

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.special import logsumexp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from dpm_jax.kernels.estimate import OK, ROUGH, UNMIXED, Estimate
from dpm_jax.kernels.likelihood import log_likelihood
from dpm_jax.kernels.state import Data, State, init
from dpm_jax.kernels.sweep import Info, Kernel
from dpm_jax.model.prior import Prior

Estimator = Literal["average", "visits"]

#: Fewer model switches than this, over all chains, make an estimate rough.
MIN_SWITCHES = 20
#: Chains disagree when one has odds above this for a model and another as much against it.
_DISAGREEMENT = math.log(10)
_MIN_BATCHES = 8
#: A gap in log likelihood that chains on independent data hardly ever show.
_STRANDED = 20.0
#: The null distribution steps here, and calibration.nulls.GRID has a size on each side.
_MANY_ROWS = 550


def run_chain(
    key: PRNGKeyArray, state: State, data: Data, kernel: Kernel, n_sweeps: int
) -> tuple[State, Info]:
    """Take ``n_sweeps`` sweeps as one ``lax.scan``; return each one's state and info.

    Under ``jit``, the fields that go unused are never stored.
    """

    def sweep(state: State, key: PRNGKeyArray) -> tuple[State, tuple[State, Info]]:
        state, info = kernel(key, state, data)
        return state, (state, info)

    return lax.scan(sweep, state, jax.random.split(key, n_sweeps))[1]


def run_chains(
    key: PRNGKeyArray, data: Data, prior: Prior, kernel: Kernel, n_chains: int, n_sweeps: int
) -> tuple[State, Info]:
    """Run chains that start in each model by turns. The leading axes are (chain, sweep).

    With many rows, jumps are seldom accepted, and the few that are come in the first sweeps,
    before any chain fits the data. So there the joint chains may not leave during warm-up.
    """
    n_warmup, starts_joint = n_sweeps // 5, jnp.arange(n_chains) % 2 == 1
    held = starts_joint & (data.mask.sum() > _MANY_ROWS)

    def start(key: PRNGKeyArray, dependent: Bool[Array, ""]) -> tuple[State, PRNGKeyArray]:
        return init(key, data, prior, dependent=dependent), jax.random.split(key, n_sweeps)

    def sweep(states: State, step: tuple[PRNGKeyArray, Array]) -> tuple[State, tuple[State, Info]]:
        keys, index = step
        states = lax.cond(index == n_warmup, lambda s: _regroup(s, held, data), lambda s: s, states)
        stay = held & (index < n_warmup)
        states, infos = jax.vmap(lambda k, s, stay: kernel(k, s, data, stay=stay))(
            keys, states, stay
        )
        return states, (states, infos)

    states, keys = jax.vmap(start, out_axes=(0, 1))(jax.random.split(key, n_chains), starts_joint)
    traces = lax.scan(sweep, states, (keys, jnp.arange(n_sweeps)))[1]
    return jax.tree.map(lambda trace: trace.swapaxes(0, 1), traces)


def _regroup(states: State, held: Bool[Array, " chains"], data: Data) -> State:
    """After warm-up, restart chains that are stranded in one model from the best in the other.

    One stranded chain in four would cap the Bayes factor near 3, or hold it above 1/3.
    """
    fits = jax.vmap(lambda state: log_likelihood(state, data).sum())(states)
    joint = jnp.where(states.dependent, fits, -jnp.inf)
    independent = jnp.where(states.dependent, -jnp.inf, fits)
    source = jnp.arange(len(fits))
    source = jnp.where(held & (joint.max() < independent.max()), independent.argmax(), source)
    source = jnp.where(~states.dependent & (fits < joint.max() - _STRANDED), joint.argmax(), source)
    return jax.tree.map(lambda leaf: leaf[source], states)


def estimate_from_chains(states: State, infos: Info, estimator: Estimator = "average") -> Estimate:
    """Pool chains, with axes (chain, sweep), after dropping about the first fifth of each.

    ``"average"`` averages P(joint | everything else) and its complement in log space, which
    never overflows and still orders strong pairs. ``"visits"`` counts the sweeps spent in
    each model, as the paper does, with half a visit added to each. The error comes from
    batch means.
    """
    n_chains, n_sweeps = infos.log_odds.shape
    n_batches = max(2, math.ceil(_MIN_BATCHES / n_chains))
    length = (n_sweeps - n_sweeps // 5) // n_batches

    def batches(trace: Array) -> Array:
        return trace[:, n_sweeps - n_batches * length :].reshape(n_chains, n_batches, length)

    if estimator == "average":
        log_odds = batches(infos.log_odds)
        totals = logsumexp(jax.nn.log_sigmoid(jnp.stack([log_odds, -log_odds])), axis=-1)
    else:
        visits = batches(states.dependent).sum(axis=-1).astype(infos.log_odds.dtype)
        totals = jnp.log(jnp.stack([visits, length - visits]) + 0.5 / visits.size)
    return _pool(totals, batches(infos.switched).sum())


def _pool(log_totals: Float[Array, "2 chains batches"], switches: Array) -> Estimate:
    by_chain = logsumexp(log_totals, axis=2)
    joint, independent = logsumexp(by_chain, axis=1)
    influence = jnp.exp(log_totals[0] - joint) - jnp.exp(log_totals[1] - independent)
    mcse = jnp.sqrt((influence**2).sum() * influence.size / (influence.size - 1))
    odds = by_chain[0] - by_chain[1]
    disagree = (odds.max() > _DISAGREEMENT) & (odds.min() < -_DISAGREEMENT)
    status = jnp.where(switches < MIN_SWITCHES, ROUGH, OK)
    status = jnp.where(disagree | jnp.isnan(mcse), UNMIXED, status)
    return Estimate(joint - independent, mcse, status.astype(jnp.int32))
