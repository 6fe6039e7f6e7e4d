"""What every sampler here does in each sweep, and when. The schedule is ours.

The paper's algorithm (section 3.2) is the sweep alone. ``build_step`` adds the warm-up and
the long step in r, for chains that run side by side. ``trace`` repeats a step and keeps
every sweep; ``advance`` keeps only the last.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Int, PRNGKeyArray

from dpm_jax.kernels.marginal import SWEEPS_PER_STEP, update_share_marginal
from dpm_jax.kernels.prior import Prior
from dpm_jax.kernels.state import Data, Keys, State, select
from dpm_jax.kernels.sweep import Info, Jump, Sweep, build_kernel
from dpm_jax.kernels.warmup import regroup

Count = int | Int[Array, ""]
#: ``step(keys, states, data, index)``, where ``index`` counts the sweeps from 0.
Step = Callable[..., tuple[State, Info]]


def build_step(
    prior: Prior,
    *,
    n_warmup: Count | None = None,
    held: Bool[Array, " chains"] | None = None,
    jump: Jump | None = "transport",
    sweep: Sweep = "collapsed",
    bounded: bool = False,
    prior_log_odds: ArrayLike = 0.0,
) -> Step:
    """Make one sweep of every chain. Every fifth collapsed sweep follows a long step in r.

    The chains share ``index``, so that a move which is not due costs nothing.

    Args:
        prior: as in ``build_kernel``, like ``jump``, ``sweep``, ``bounded`` and
            ``prior_log_odds``.
        n_warmup: the sweep before which stranded chains restart, or None for no warm-up.
        held: the chains that neither jump nor take the long step for the first third of
            warm-up, which keeps their components narrow. All of them by default.
    """
    kernel = build_kernel(prior, jump=jump, sweep=sweep, bounded=bounded)

    def step(keys: Keys, states: State, data: Data, index: Count) -> tuple[State, Info]:
        @jax.vmap
        def long_step(key: PRNGKeyArray, state: State, stay: Bool[Array, ""]) -> State:
            moved = update_share_marginal(key, state, data, prior, bounded=bounded)
            return select(stay, state, moved)

        @jax.vmap
        def one_sweep(key: PRNGKeyArray, state: State, stay: Bool[Array, ""]) -> tuple[State, Info]:
            return kernel(key, state, data, stay=stay, prior_log_odds=prior_log_odds)

        if n_warmup is None:
            stay = jnp.zeros(len(keys), bool)
        else:
            stay = (jnp.ones(len(keys), bool) if held is None else held) & (index < n_warmup // 3)
            states = lax.cond(index == n_warmup, lambda s: regroup(s, data), lambda s: s, states)
        if sweep == "collapsed":
            due = (index + 1) % SWEEPS_PER_STEP == 0
            states = lax.cond(due, lambda s: long_step(keys, s, stay), lambda s: s, states)
        return one_sweep(keys, states, stay)

    return step


def trace(step: Step, keys: Array, states: State, data: Data) -> tuple[State, Info]:
    """Take a step for each entry along the first axis of ``keys``, and stack the results."""

    def body(states: State, now: tuple[Array, Array]) -> tuple[State, tuple[State, Info]]:
        states, infos = step(now[0], states, data, now[1])
        return states, (states, infos)

    return lax.scan(body, states, (keys, jnp.arange(len(keys))))[1]


def advance(
    step: Step, keys: Keys, states: State, data: Data, start: Count, stop: Count
) -> tuple[State, Info]:
    """Take the steps from ``start`` up to ``stop``, which may be traced, and return the last.

    Each chain's key is folded with the index, so a run may be cut into calls anywhere.
    """

    def body(index: Count, last: tuple[State, Info]) -> tuple[State, Info]:
        return step(jax.vmap(jax.random.fold_in, (0, None))(keys, index), last[0], data, index)

    labels = jnp.zeros((len(keys), 2, len(data.mask)), jnp.int32)
    blank = Info(jnp.zeros_like(states.within_share), jnp.zeros_like(states.dependent), labels)
    return lax.fori_loop(start, stop, body, (states, blank))
