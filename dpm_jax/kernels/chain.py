"""Reversible-jump chains, and the Bayes factor that they estimate."""

import math
from typing import Literal

import jax
import jax.numpy as jnp
from jax.scipy.special import logsumexp
from jaxtyping import Array, Float, PRNGKeyArray

from dpm_jax.kernels import driver, warmup
from dpm_jax.kernels.estimate import OK, ROUGH, UNMIXED, Estimate
from dpm_jax.kernels.prior import Prior, check_prior
from dpm_jax.kernels.state import Data, State
from dpm_jax.kernels.sweep import Info, Jump, Kernel, Sweep
from dpm_jax.messages import check_count
from dpm_jax.runtime import draws
from dpm_jax.runtime.batching import on_each_device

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

    This is the loop of the paper's section 3.2: the kernel alone, from the given state.
    ``run_chains`` mixes better. Under ``jit``, the fields that go unused are never stored.
    """

    def step(key: PRNGKeyArray, state: State, data: Data, _: driver.Count) -> tuple[State, Info]:
        return kernel(key, state, data)

    return driver.trace(step, jax.random.split(key, n_sweeps), state, data)


def run_chains(
    key: PRNGKeyArray,
    data: Data,
    prior: Prior | None,
    n_chains: int,
    n_sweeps: int,
    *,
    jump: Jump = "transport",
    sweep: Sweep = "collapsed",
    bounded: bool = False,
) -> tuple[State, Info]:
    """Run the test's own chains, and return every sweep with leading axes (chain, sweep).

    The sweep is that of the paper's section 3.2. The rest is ours: chains start in each
    model by turns, search for fine structure during their first fifth, and take a long step
    in r before every fifth collapsed sweep. That first fifth is returned too, and is no
    sample of the posterior. Under ``jit``, the fields that go unused are never stored.

    Args:
        key: fixes the draws.
        data: from ``make_data``.
        prior: None for ``Prior()``.
        n_chains: it takes four to try every kind of start.
        n_sweeps: sweeps in each chain.
        jump: as in ``build_kernel``, like ``sweep`` and ``bounded``, but not None.

    Example:
        >>> import jax
        >>> from dpm_jax import kernels
        >>> x, noise = jax.random.normal(jax.random.key(0), (2, 50))
        >>> data = kernels.make_data(x, 0.9 * x + 0.4 * noise)
        >>> states, infos = kernels.run_chains(jax.random.key(1), data, None, 4, 200)
        >>> infos.labels.shape
        (4, 200, 2, 50)
        >>> bool(kernels.estimate_from_chains(states, infos).log_bayes_factor > 5)
        True
    """
    if jump is None:
        raise ValueError("run_chains needs a jump; to stay in one model, use run_chain")
    prior, n_sweeps = check_prior(prior), check_count("n_sweeps", n_sweeps, 1)
    n_chains, n_warmup = check_count("n_chains", n_chains, 1), warmup.length(n_sweeps)

    def run(key: PRNGKeyArray, data: Data) -> tuple[State, Info]:
        keys = draws.split(key, "chains", (1 + n_sweeps) * n_chains).reshape(-1, n_chains)
        first = warmup.start(keys[0], data, prior)
        step = driver.build_step(
            prior, n_warmup=n_warmup, held=first.dependent, jump=jump, sweep=sweep, bounded=bounded
        )
        traces = driver.trace(step, keys[1:], first, data)
        return jax.tree.map(lambda trace: trace.swapaxes(0, 1), traces)

    return on_each_device(run, key, data)


def estimate_from_chains(states: State, infos: Info, estimator: Estimator = "average") -> Estimate:
    """Pool chains, with axes (chain, sweep), after dropping about the first fifth of each.

    ``"visits"`` counts the sweeps spent in each model, as the paper's section 3.1 does, with
    half a visit added to each. ``"average"`` is ours: it averages P(joint | everything else)
    and its complement in log space, which never overflows and still orders strong pairs.

    Returns:
        ``log_bayes_factor`` (the paper's equation 3), its error ``mcse`` from batch means,
        and ``status``, an index into ``dpm_jax.STATUSES``.
    """
    if estimator not in ("average", "visits"):
        raise ValueError(f"estimator must be 'average' or 'visits', got {estimator!r}")
    if infos.log_odds.ndim != 2:
        raise ValueError(f"the traces must have axes (chain, sweep), got {infos.log_odds.shape}")
    n_chains, n_sweeps = infos.log_odds.shape
    n_batches = max(2, math.ceil(_MIN_BATCHES / n_chains))
    length = (n_sweeps - warmup.length(n_sweeps)) // n_batches
    if length == 0:
        raise ValueError(f"{n_sweeps} sweeps are too few to pool; run at least 10")

    def batches(trace: Array) -> Array:
        return trace[:, n_sweeps - n_batches * length :].reshape(n_chains, n_batches, length)

    if estimator == "average":
        log_odds = batches(infos.log_odds)
        remainder = jnp.log(1 + jnp.exp(-abs(log_odds)))
        log_sigmoids = jnp.minimum(jnp.stack([log_odds, -log_odds]), 0) - remainder[None]
        totals = logsumexp(log_sigmoids, axis=-1)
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
    disagree = odds.max() - odds.min() > math.log(_DISAGREEMENT)
    on_direction = disagree & (odds.min() < 0) & (odds.max() > 0)
    status = jnp.where(disagree | (switches < MIN_SWITCHES), ROUGH, OK)
    status = jnp.where(on_direction | jnp.isnan(mcse), UNMIXED, status)
    return Estimate(joint - independent, mcse, status.astype(jnp.int32))
