"""The mixtures' sweep as a Gibbs block, beside another kernel.

Let theta be the model's other sites. The other kernel leaves p(theta | mixtures, rows)
invariant, with the labels summed out. The block replays the model at the current theta,
reads the standardised rows off the very site whose density that kernel saw, and sweeps.
A sweep draws labels afresh and then discards them, so it leaves p(mixtures | theta, rows)
invariant, and no label outlives the theta that it was drawn for.
"""

import functools
from collections.abc import Callable
from numbers import Integral
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray
from numpyro import handlers
from numpyro.infer.gibbs import Gibbs, GibbsState, with_conditioning
from numpyro.infer.mcmc import MCMCKernel

from dpm_jax.kernels import Data, State, driver
from dpm_jax.kernels.marginal import SWEEPS_PER_STEP
from dpm_jax.model.prior import Prior
from dpm_jax.numpyro.sites import MARK, Rows, latent_sites

Sites = dict[str, Any]
Args = tuple[Any, ...]
Kwargs = dict[str, Any] | None
Model = Callable[..., Any]


class MixtureGibbs(MCMCKernel):
    """Sample each ``pair_mixture`` of a model by reversible jump, and the rest by ``inner``.

    Use it as ``MCMC(MixtureGibbs(NUTS(model)), ...)``, or as one block of a larger
    ``numpyro.infer.Gibbs``. The extra field ``block_states.0.log_odds`` holds each mixture's
    log odds of dependence, and ``inner``'s fields are under ``block_states.1``.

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
    """The mixtures' sites, and the log odds of each one's last sweep, by its name."""

    z: Sites
    log_odds: dict[str, Float[Array, ""]]
    rng_key: PRNGKeyArray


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
        z: Sites = {}
        log_odds = {}
        for name, site in self._replay(init_params, model_args, model_kwargs).items():
            rows = site["fn"]
            z.update(zip(latent_sites(name), rows.layout.pack(rows.state), strict=True))
            log_odds[name] = jnp.zeros((), rows.layout.dtype)
        return BlockState(z, log_odds, rng_key)

    def sample(self, state: BlockState, model_args: Args, model_kwargs: Kwargs) -> BlockState:
        z: Sites = {}
        log_odds, key = {}, state.rng_key
        for name, site in self._replay(state.z, model_args, model_kwargs).items():
            key, sweep_key = jax.random.split(key)
            rows, data = site["fn"], site["fn"].data(site["value"])
            swept, log_odds[name] = _sweep(
                sweep_key, rows.state, data, rows.layout.prior, self._n_sweeps
            )
            z.update(zip(latent_sites(name), rows.layout.pack(swept), strict=True))
        return BlockState(z, log_odds, key)

    def refresh(self, state: BlockState, model_args: Args, model_kwargs: Kwargs) -> BlockState:
        return state

    def wrap_model(self, wrapper: Callable[[Model], Model]) -> "_Block":
        return _Block(wrapper(self.model), self._n_sweeps)

    def _replay(self, z: Sites, args: Args, kwargs: Kwargs) -> Sites:
        model = handlers.trace(handlers.seed(self.model, 0))
        return _mixtures(model.get_trace(*args, **with_conditioning(kwargs, z)))


@functools.partial(jax.jit, static_argnums=(3, 4))
def _sweep(
    key: PRNGKeyArray, state: State, data: Data, prior: Prior, n_sweeps: int
) -> tuple[State, Float[Array, ""]]:
    states, first = jax.tree.map(lambda leaf: leaf[None], state), SWEEPS_PER_STEP - 1
    step = driver.build_step(prior)
    states, infos = driver.advance(step, key[None], states, data, first, first + n_sweeps)
    return jax.tree.map(lambda leaf: leaf[0], (states, infos.log_odds))


def _mixtures(trace: Sites) -> Sites:
    return {name: site for name, site in trace.items() if site.get("infer", {}).get(MARK)}


def _own_sites(trace: Sites) -> list[str]:
    """The block's sites, once it is certain that the sweep targets the model's density."""
    mixtures = _mixtures(trace)
    if not mixtures:
        raise ValueError("the model has no pair_mixture for MixtureGibbs to sample")
    for name, site in mixtures.items():
        if type(site["fn"]) is not Rows or site["scale"] is not None or site["cond_indep_stack"]:
            raise ValueError(
                f"a plate, mask or scale handler changes the density of {name!r}, which the sweep "
                "cannot follow; call pair_mixture outside it, and leave rows out with its mask="
            )
        for latent in latent_sites(name):
            if latent not in trace or trace[latent]["is_observed"]:
                raise ValueError(f"{latent!r} is fixed or hidden, but MixtureGibbs must sample it")
    return [latent for name in mixtures for latent in latent_sites(name)]
