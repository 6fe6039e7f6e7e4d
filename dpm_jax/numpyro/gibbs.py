"""The mixtures' sweep as a Gibbs block, beside another kernel.

Let theta be the model's other sites. The other kernel leaves p(theta | mixtures, rows)
invariant, with the labels summed out. The block replays the model at the current theta,
reads the standardised rows off the very site whose density that kernel saw, and sweeps.
A sweep draws labels afresh and then discards them, so it leaves p(mixtures | theta, rows)
invariant, and no label outlives the theta that it was drawn for. Given theta the pairs are
independent, so each is swept alone, with the prior odds that its indicator's site gives it.
"""

import functools
import math
from collections.abc import Callable
from numbers import Integral
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import logit
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray
from numpyro import handlers
from numpyro.infer.gibbs import Gibbs, GibbsState, with_conditioning
from numpyro.infer.mcmc import MCMCKernel

from dpm_jax.kernels import Data, State, driver
from dpm_jax.kernels.marginal import SWEEPS_PER_STEP
from dpm_jax.numpyro import guards
from dpm_jax.numpyro.rows import Rows, key_for_each, over_pairs
from dpm_jax.numpyro.sites import indicator_prior, latent_sites, mixtures_in
from dpm_jax.runtime.batching import in_pieces

Sites = dict[str, Any]
Args = tuple[Any, ...]
Kwargs = dict[str, Any] | None
Model = Callable[..., Any]

#: About this many rows, over all pairs, are swept at once: on a CPU, and elsewhere.
_ROWS_AT_ONCE = (2**13, 2**20)
#: The residuals are checked after warm-up, but no sooner than this step.
_LEAST_WARMUP = 50


class MixtureGibbs(MCMCKernel):
    """Sample each ``pair_mixture`` of a model by reversible jump, and the rest by ``inner``.

    Use it as ``MCMC(MixtureGibbs(NUTS(model)), ...)``, or as one block of a larger
    ``numpyro.infer.Gibbs``. The extra field ``block_states.0.log_odds`` holds each mixture's
    log odds of dependence, ``prior_prob`` included, and ``inner``'s fields are under
    ``block_states.1``. After warm-up it warns of residuals far from mean 0 and variance 1.

    The sweep is that of the paper's section 3.2. The first of each ``n_sweeps``, and every
    fifth after it, follows our long step in r. There is no search for fine structure as in
    the test's warm-up, which needs rows that stay fixed.

    Args:
        inner: a kernel built on the model, such as ``NUTS(model)``.
        n_sweeps: sweeps of each mixture for one step of ``inner``.
    """

    sample_field = "z"

    def __init__(self, inner: MCMCKernel, *, n_sweeps: int = 5) -> None:
        model = getattr(inner, "model", None)
        if not isinstance(inner, MCMCKernel) or model is None:
            raise TypeError("inner must be a kernel built on a model, such as NUTS(model)")
        if not isinstance(n_sweeps, Integral) or n_sweeps < 1:
            raise ValueError(f"n_sweeps must be a positive integer, got {n_sweeps!r}")
        self._gibbs: Gibbs = Gibbs([(_Block(model, int(n_sweeps)), _own_sites), (inner, None)])

    @property
    def model(self) -> Model | None:
        return self._gibbs.model

    def init(
        self,
        rng_key: PRNGKeyArray,
        num_warmup: int,
        init_params: Sites | None = None,
        model_args: Args = (),
        model_kwargs: Kwargs = None,
    ) -> GibbsState:
        return _fold(self._gibbs.init(rng_key, num_warmup, init_params, model_args, model_kwargs))

    def sample(self, state: GibbsState, model_args: Args, model_kwargs: Kwargs) -> GibbsState:
        return _fold(self._gibbs.sample(state, model_args, model_kwargs))

    def postprocess_fn(self, model_args: Args, model_kwargs: Kwargs) -> Callable[[Sites], Sites]:
        constrain = self._gibbs.postprocess_fn(model_args, model_kwargs)
        return lambda z: constrain(_unfold(z))

    def get_diagnostics_str(self, state: GibbsState) -> str:
        return self._gibbs.get_diagnostics_str(state)

    def refresh(self, state: GibbsState, model_args: Args, model_kwargs: Kwargs) -> GibbsState:
        return self._gibbs.refresh(state, model_args, model_kwargs)

    def wrap_model(self, wrapper: Callable[[Model], Model]) -> Gibbs:
        return self._gibbs.wrap_model(wrapper)


# print_summary lists the keys of z. Filing each mixture's packed parameters under its
# indicator keeps their many rows out of the summary, and still in get_samples.
def _fold(state: GibbsState) -> GibbsState:
    z: Sites = dict(state.z)
    for name in state.block_states[0].log_odds:
        sites = latent_sites(name)
        z[sites[0]] = {site: z.pop(site) for site in sites}
    return state._replace(z=z)


def _unfold(z: Sites) -> Sites:
    sites: Sites = {}
    for name, value in z.items():
        sites.update(value if isinstance(value, dict) else {name: value})
    return sites


class BlockState(NamedTuple):
    """The mixtures' sites, and the log odds of each one's last sweep, by its name.

    ``countdown`` is the number of steps until the residuals are checked, and stops at -1.
    """

    z: Sites
    log_odds: dict[str, Float[Array, "..."]]
    rng_key: PRNGKeyArray
    countdown: int | Int[Array, ""] = -1


class _Block(MCMCKernel):
    """Sweeps every mixture, given the values that ``Gibbs`` conditions the model on."""

    sample_field = "z"

    def __init__(self, model: Model, n_sweeps: int) -> None:
        self.model, self._n_sweeps = model, n_sweeps

    def init(
        self,
        rng_key: PRNGKeyArray,
        num_warmup: int,
        init_params: Sites,
        model_args: Args,
        model_kwargs: Kwargs,
    ) -> BlockState:
        replay = functools.partial(self._replay, args=model_args, kwargs=model_kwargs)
        z: Sites = {}
        log_odds, trace = {}, replay(init_params)
        for name in mixtures_in(trace):
            rows = trace[name]["fn"]
            z.update(zip(latent_sites(name), rows.layout.pack(rows.state), strict=True))
            log_odds[name] = jnp.zeros(rows.pairs, rows.layout.dtype)
        guards.check_nothing_depends(replay, z)
        return BlockState(z, log_odds, rng_key, jnp.int32(max(num_warmup, _LEAST_WARMUP)))

    def sample(self, state: BlockState, model_args: Args, model_kwargs: Kwargs) -> BlockState:
        z: Sites = {}
        log_odds, key = {}, state.rng_key
        trace = self._replay(state.z, model_args, model_kwargs)
        for name in mixtures_in(trace):
            key, sweep_key = jax.random.split(key)
            rows, value = trace[name]["fn"], trace[name]["value"]
            guards.watch_residuals(jnp.equal(state.countdown, 0), name, rows, value)
            prior_prob = indicator_prior(trace, name).probs
            swept, log_odds[name] = _sweep(sweep_key, rows, value, prior_prob, self._n_sweeps)
            z.update(zip(latent_sites(name), rows.layout.pack(swept), strict=True))
        return BlockState(z, log_odds, key, jnp.maximum(state.countdown - 1, -1))

    def refresh(self, state: BlockState, model_args: Args, model_kwargs: Kwargs) -> BlockState:
        return state

    def wrap_model(self, wrapper: Callable[[Model], Model]) -> "_Block":
        return _Block(wrapper(self.model), self._n_sweeps)

    def _replay(self, z: Sites, args: Args, kwargs: Kwargs) -> Sites:
        model = handlers.trace(handlers.seed(self.model, 0))
        return model.get_trace(*args, **with_conditioning(kwargs, z))


@functools.partial(jax.jit, static_argnums=4)
def _sweep(
    key: PRNGKeyArray, rows: Rows, value: ArrayLike, prior_prob: ArrayLike, n_sweeps: int
) -> tuple[State, Float[Array, "*pairs"]]:
    """Sweep every pair, in one loop whose program is the same for any number of them."""

    def one_pair(
        key: PRNGKeyArray, state: State, data: Data, prior_log_odds: Float[Array, ""]
    ) -> tuple[State, Float[Array, ""]]:
        states, first = jax.tree.map(lambda leaf: leaf[None], state), SWEEPS_PER_STEP - 1
        step = driver.build_step(rows.layout.prior, prior_log_odds=prior_log_odds)
        states, infos = driver.advance(step, key[None], states, data, first, first + n_sweeps)
        return jax.tree.map(lambda leaf: leaf[0], (states, infos.log_odds))

    sizes = (_pairs_at_once(rows, most) for most in _ROWS_AT_ONCE)
    sweep = over_pairs(in_pieces(one_pair, *sizes), len(rows.pairs))
    odds = jnp.broadcast_to(logit(jnp.asarray(prior_prob, rows.layout.dtype)), rows.pairs)
    every, keys = jnp.ones(rows.pairs, bool), key_for_each(key, rows.pairs)
    return sweep(every, keys, rows.state, rows.data(value), odds)


def _pairs_at_once(rows: Rows, most_rows: int) -> int:
    """Pieces of equal size, since the last is filled up. Spare room is for vmapped chains."""
    count, most = math.prod(rows.pairs), max(1, most_rows // max(rows.used.shape[-1], 64))
    return most if count <= most else math.ceil(count / math.ceil(count / most))


def _own_sites(trace: Sites) -> list[str]:
    """The block's sites, once it is certain that no handler has changed them."""
    if not mixtures_in(trace):
        raise ValueError("the model has no pair_mixture for MixtureGibbs to sample")
    guards.check_handlers(trace)
    return [latent for name in mixtures_in(trace) for latent in latent_sites(name)]
