"""Reversible-jump chains, and the Bayes factor that they estimate."""

import math
from typing import Literal

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.special import logsumexp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from dpm_jax.kernels import warmup
from dpm_jax.kernels.estimate import OK, ROUGH, UNMIXED, Estimate
from dpm_jax.kernels.marginal import SWEEPS_PER_STEP, update_share_marginal
from dpm_jax.kernels.state import Data, State, select
from dpm_jax.kernels.sweep import Info, Jump, Kernel, Sweep, build_kernel
from dpm_jax.model.prior import Prior

Estimator = Literal["average", "visits"]

#: Fewer model switches than this, over all chains, make an estimate rough.
MIN_SWITCHES = 20
#: Chains disagree when the odds that they give differ by more than this factor.
_DISAGREEMENT = 100
_MIN_BATCHES = 8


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
    key: PRNGKeyArray,
    data: Data,
    prior: Prior,
    n_chains: int,
    n_sweeps: int,
    *,
    jump: Jump = "transport",
    sweep: Sweep = "collapsed",
    bounded: bool = False,
) -> tuple[State, Info]:
    """Run chains that start in each model by turns. The leading axes are (chain, sweep).

    For the first third of warm-up the joint chains are held, with their components narrow.
    Otherwise collapsed sweeps are interleaved with long steps in r.
    """
    kernel = build_kernel(prior, jump=jump, sweep=sweep, bounded=bounded)
    n_warmup, numbers = _n_warmup(n_sweeps), jnp.arange(n_chains)

    @jax.vmap
    def step_share(key: PRNGKeyArray, state: State, held: Bool[Array, ""]) -> State:
        return select(held, state, update_share_marginal(key, state, data, prior, bounded=bounded))

    @jax.vmap
    def step(key: PRNGKeyArray, state: State, held: Bool[Array, ""]) -> tuple[State, Info]:
        return kernel(key, state, data, stay=held)

    def advance(states: State, now: tuple[Array, Array]) -> tuple[State, tuple[State, Info]]:
        keys, index = now
        held = first.dependent & (index < n_warmup // 3)
        states = lax.cond(index == n_warmup, lambda s: warmup.regroup(s, data), lambda s: s, states)
        if sweep == "collapsed":
            due = (index + 1) % SWEEPS_PER_STEP == 0
            states = lax.cond(due, lambda s: step_share(keys, s, held), lambda s: s, states)
        states, infos = step(keys, states, held)
        return states, (states, infos)

    chain_keys = jax.random.split(key, n_chains)
    first = jax.vmap(lambda k, number: warmup.start(k, number, data, prior))(chain_keys, numbers)
    keys = jax.vmap(lambda k: jax.random.split(k, n_sweeps), out_axes=1)(chain_keys)
    traces = lax.scan(advance, first, (keys, jnp.arange(n_sweeps)))[1]
    return jax.tree.map(lambda trace: trace.swapaxes(0, 1), traces)


def estimate_from_chains(states: State, infos: Info, estimator: Estimator = "average") -> Estimate:
    """Pool chains, with axes (chain, sweep), after dropping about the first fifth of each.

    ``"average"`` averages P(joint | everything else) and its complement in log space, which
    never overflows and still orders strong pairs. ``"visits"`` counts the sweeps spent in
    each model, as the paper does, with half a visit added to each. The error comes from
    batch means.
    """
    n_chains, n_sweeps = infos.log_odds.shape
    n_batches = max(2, math.ceil(_MIN_BATCHES / n_chains))
    length = (n_sweeps - _n_warmup(n_sweeps)) // n_batches

    def batches(trace: Array) -> Array:
        return trace[:, n_sweeps - n_batches * length :].reshape(n_chains, n_batches, length)

    if estimator == "average":
        log_odds = batches(infos.log_odds)
        totals = logsumexp(jax.nn.log_sigmoid(jnp.stack([log_odds, -log_odds])), axis=-1)
    else:
        visits = batches(states.dependent).sum(axis=-1).astype(infos.log_odds.dtype)
        totals = jnp.log(jnp.stack([visits, length - visits]) + 0.5 / visits.size)
    return _pool(totals, batches(infos.switched).sum())


def _n_warmup(n_sweeps: int) -> int:
    return n_sweeps // 5


def _pool(log_totals: Float[Array, "2 chains batches"], switches: Array) -> Estimate:
    by_chain = logsumexp(log_totals, axis=2)
    joint, independent = logsumexp(by_chain, axis=1)
    influence = jnp.exp(log_totals[0] - joint) - jnp.exp(log_totals[1] - independent)
    mcse = jnp.sqrt((influence**2).sum() * influence.size / (influence.size - 1))
    odds = by_chain[0] - by_chain[1]
    disagree = odds.max() - odds.min() > math.log(_DISAGREEMENT)
    on_direction = disagree & (odds.min() < 0) & (odds.max() > 0)
    status = jnp.where(disagree | (switches < MIN_SWITCHES), ROUGH, OK)
    status = jnp.where(on_direction | jnp.isnan(mcse), UNMIXED, status)
    return Estimate(joint - independent, mcse, status.astype(jnp.int32))
