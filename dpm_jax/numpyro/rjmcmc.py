"""The reversible-jump sampler as a kernel for ``numpyro.infer.MCMC``."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, PRNGKeyArray
from numpyro.infer.mcmc import MCMCKernel
from numpyro.util import is_prng_key

from dpm_jax import kernels
from dpm_jax.kernels import Data, Info, State, driver, warmup
from dpm_jax.kernels.clusters import count_clusters
from dpm_jax.kernels.marginal import SWEEPS_PER_STEP
from dpm_jax.kernels.prior import Prior, check_prior
from dpm_jax.kernels.state import Keys
from dpm_jax.messages import note
from dpm_jax.numpyro.checks import check_finite, is_concrete
from dpm_jax.runtime import draws

#: Each chain begins with the warm-up of a default test: this many pilots, and at most these sweeps.
_PILOTS, _PILOT_SWEEPS = 4, 100


class RJMCMCState(NamedTuple):
    """One chain. ``extra_fields`` takes any path into it, such as ``"state.means"``.

    Attributes:
        z: the sites, which do not depend on how the components are numbered.
        state: every parameter.
        info: what the last sweep reported.
        rng_key: the key of the next sweep.
    """

    z: dict[str, Array]
    state: State
    info: Info
    rng_key: PRNGKeyArray


class RJMCMC(MCMCKernel):
    """Jumps between the independent and the joint model, one sweep to a step.

    Run it as ``MCMC(RJMCMC(prior), ...).run(key, x, y, mask=None)``, with ``x`` and ``y``
    of shape (n,) or (n, D). They are neither ranked nor rescaled, and the prior expects
    means near 0 and variances near 1.

    The sites are ``dependent`` (1 in the joint model), ``within_share``, and x's and y's
    ``concentration`` and ``n_clusters``. The extra field ``info.log_odds`` is always
    collected.

    The sweep is that of the paper's section 3.2, and one in five follows our long step in r.
    Each chain first runs the test's warm-up on four pilot chains of its own, for
    ``min(num_warmup, 100)`` sweeps, and goes on from one of them at random. They start in
    both models, unless ``init_params={"dependent": ...}`` keeps them to one.

    On strong evidence a chain stops switching, and gives only the direction. Use ``method="smc"``
    for the Bayes factor.
    """

    model = None  # there is no NumPyro model; ArviZ asks
    sample_field = "z"
    default_fields = ("z", "info.log_odds")

    def __init__(self, prior: Prior | None = None) -> None:
        self._prior = check_prior(prior)

    def init(
        self,
        rng_key: PRNGKeyArray | Keys,
        num_warmup: int,
        init_params: dict[str, ArrayLike] | None = None,
        model_args: tuple[Any, ...] = (),
        model_kwargs: dict[str, Any] | None = None,
    ) -> RJMCMCState:
        data = _read(model_args, model_kwargs)
        _check(data)
        if init_params is not None and not (
            isinstance(init_params, dict) and set(init_params) == {"dependent"}
        ):
            raise ValueError('init_params of RJMCMC must be {"dependent": ...} or None')
        dependent = None if init_params is None else jnp.asarray(init_params["dependent"], bool)
        start = functools.partial(
            _start, data=data, prior=self._prior, n_warmup=min(num_warmup, _PILOT_SWEEPS)
        )
        return (start if is_prng_key(rng_key) else jax.vmap(start))(rng_key, dependent)

    def sample(
        self, state: RJMCMCState, model_args: tuple[Any, ...], model_kwargs: dict[str, Any] | None
    ) -> RJMCMCState:
        data = _read(model_args, model_kwargs)
        if not is_prng_key(state.rng_key):
            return _step(state, data, self._prior)
        chains = _step(jax.tree.map(lambda leaf: leaf[None], state), data, self._prior)
        return jax.tree.map(lambda leaf: leaf[0], chains)

    def get_diagnostics_str(self, state: RJMCMCState) -> str:
        return f"log odds of dependence {state.info.log_odds:.1f}"


@functools.partial(jax.jit, static_argnames=("prior", "n_warmup"))
def _start(
    key: PRNGKeyArray, dependent: Bool[Array, ""] | None, data: Data, prior: Prior, n_warmup: int
) -> RJMCMCState:
    """One chain's first state: that of one of its own pilots, after their warm-up.

    NumPyro's chains may not see each other, and should stay independent. So they share no pilots.
    """
    key, choice_key, pilot_key = jax.random.split(key, 3)
    keys = jax.random.split(pilot_key, _PILOTS)
    pilots = warmup.start(keys, data, prior, dependent)
    if dependent is None:
        step = driver.build_step(prior, n_warmup=n_warmup, held=pilots.dependent)
    else:
        step = driver.build_step(prior, n_warmup=n_warmup, jump=None)
    # The restart opens the first sweep after warm-up.
    last = driver.advance(step, keys, pilots, data, 0, n_warmup + 1 if n_warmup else 0)
    chosen = jax.random.randint(choice_key, (), 0, _PILOTS)
    state, info = jax.tree.map(lambda leaf: leaf[chosen], last)
    return _report(key, state, info, data)


@functools.partial(jax.jit, static_argnames="prior")
def _step(chains: RJMCMCState, data: Data, prior: Prior) -> RJMCMCState:
    """One sweep of each chain."""
    keys, sweep_keys = jax.vmap(jax.random.split, out_axes=1)(chains.rng_key)
    # The state holds no count of sweeps, so the place in the cycle is drawn.
    u = draws.uniform(sweep_keys[0], "place in cycle", (), jnp.float32)
    index = (u * SWEEPS_PER_STEP).astype(jnp.int32)
    states, infos = driver.build_step(prior)(sweep_keys, chains.state, data, index)
    return jax.vmap(_report, (0, 0, 0, None))(keys, states, infos, data)


def _report(key: PRNGKeyArray, state: State, info: Info, data: Data) -> RJMCMCState:
    sites = {
        "dependent": state.dependent.astype(jnp.int32),  # print_summary cannot take booleans
        "within_share": state.within_share,
        "concentration": jnp.where(state.dependent, state.concentration[0], state.concentration),
        "n_clusters": count_clusters(info.labels, data.mask, state.means.shape[1]),
    }
    return RJMCMCState(sites, state, info, key)


def _read(args: tuple[Any, ...], kwargs: dict[str, Any] | None) -> Data:
    """The ``Data`` in the arguments of ``mcmc.run``."""
    given = dict(zip(("x", "y", "mask"), args, strict=False))
    named = given | (kwargs or {})
    if len(named) != len(args) + len(kwargs or {}) or set(named) - {"mask"} != {"x", "y"}:
        raise TypeError("RJMCMC takes its data as mcmc.run(key, x, y), with an optional mask=")
    return kernels.make_data(**named)


def _check(data: Data) -> None:
    """Refuse data that are not finite, and warn of any that are far from standardised."""
    if not is_concrete(*data):
        return
    mask = np.asarray(data.mask)
    for name, variables in (("x", data.x), ("y", data.y)):
        rows = np.asarray(variables, np.float64).T
        check_finite(name, rows, mask)
        if mask.sum() < 10:
            continue
        mean, sd = rows[mask].mean(axis=0), rows[mask].std(axis=0)
        if (abs(mean) > 3).any() or (sd > 5).any() or (sd < 0.2).any():
            note(
                f"{name} is far from the mean 0 and variance 1 that the prior expects, and "
                "RJMCMC does not rescale it; standardise it, or pass its normal scores"
            )
