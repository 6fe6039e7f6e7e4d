"""The mixtures' sweep as a Gibbs block, beside another kernel.

Let theta be the model's other sites. The other kernel leaves p(theta | mixtures, rows)
invariant, with the labels summed out. The block replays the model at the current theta,
reads the rows off the very site whose density that kernel saw, sweeps and updates the margins.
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
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray
from numpyro import handlers
from numpyro.infer.gibbs import Gibbs, GibbsState, with_conditioning
from numpyro.infer.mcmc import MCMCKernel

from dpm_jax.kernels import driver
from dpm_jax.kernels.marginal import SWEEPS_PER_STEP
from dpm_jax.numpyro import guards, margins
from dpm_jax.numpyro.rows import Layout, Pair, Rows, key_for_each, over_pairs
from dpm_jax.numpyro.sites import indicator_prior, latent_sites, mixtures_in
from dpm_jax.runtime.batching import in_pieces

Sites = dict[str, Any]
Args = tuple[Any, ...]
Kwargs = dict[str, Any] | None
Model = Callable[..., Any]
Swept = tuple[Pair, Float[Array, ""]]

#: About this many rows, over all pairs, are swept at once: on a CPU, and elsewhere.
_ROWS_AT_ONCE = (2**13, 2**20)


class MixtureGibbs(MCMCKernel):
    """Sample each ``pair_mixture`` of a model by reversible jump, and the rest by ``inner``.

    Use it as ``MCMC(MixtureGibbs(NUTS(model)), ...)``, or as one block of a larger
    ``numpyro.infer.Gibbs``. The extra field ``block_states.0.log_odds`` holds each mixture's
    log odds of dependence, ``prior_prob`` included, and ``inner``'s fields are under
    ``block_states.1``. Its ``diverging`` is always collected, under that name. For several chains
    use ``chain_method="sequential"`` or ``jax.vmap``: NumPyro's ``Gibbs`` refuses ``"vectorized"``.

    The sweep is that of the paper's section 3.2. The first of each ``n_sweeps``, and every
    fifth after it, follows our long step in r. There is no search for fine structure as in
    the test's warm-up, which needs rows that stay fixed. For the first quarter of warm-up the
    maps are refitted to the residuals' quantiles.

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
        self._gibbs: Gibbs = _Gibbs([(_Block(model, int(n_sweeps)), _own_sites), (inner, None)])

    @property
    def default_fields(self) -> tuple[str, ...]:
        inner = self._gibbs.blocks[1][0]
        return ("z", "diverging") if "diverging" in inner.default_fields else ("z",)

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
        state = self._gibbs.init(rng_key, num_warmup, init_params, model_args, model_kwargs)
        return _fold(MixtureGibbsState(*state))

    def sample(self, state: GibbsState, model_args: Args, model_kwargs: Kwargs) -> GibbsState:
        return _fold(self._gibbs.sample(state, model_args, model_kwargs))

    def postprocess_fn(self, model_args: Args, model_kwargs: Kwargs) -> Callable[[Sites], Sites]:
        constrain = self._gibbs.postprocess_fn(model_args, model_kwargs)

        def postprocess(z: Sites) -> Sites:
            folded = [sites for sites in z.values() if isinstance(sites, dict)]
            # The working values are larger than the data, and of no use outside the chain.
            working = {site for sites in folded for site in sites if site.endswith("_working")}
            sites = constrain(z | {site: sites[site] for sites in folded for site in sites})
            return {site: value for site, value in sites.items() if site not in working}

        return postprocess

    def get_diagnostics_str(self, state: GibbsState) -> str:
        return self._gibbs.get_diagnostics_str(state)

    def refresh(self, state: GibbsState, model_args: Args, model_kwargs: Kwargs) -> GibbsState:
        return self._gibbs.refresh(state, model_args, model_kwargs)

    def wrap_model(self, wrapper: Callable[[Model], Model]) -> Gibbs:
        return self._gibbs.wrap_model(wrapper)


class MixtureGibbsState(GibbsState):
    """A ``GibbsState`` with the field that ``print_summary`` and ArviZ look for."""

    @property
    def diverging(self) -> Bool[Array, "..."]:
        """Whether the inner kernel's last step diverged."""
        return self.block_states[1].diverging


class _Gibbs(Gibbs):
    def refresh(self, state: GibbsState, model_args: Args, model_kwargs: Kwargs) -> GibbsState:
        """Make the maps follow a larger ``Gibbs``'s other blocks, as they do the inner kernel."""
        (block, _), (inner, _) = self.blocks
        mixtures, other = state.block_states
        constrain = inner.get_constrain_fn(model_args, with_conditioning(model_kwargs, mixtures.z))
        given = with_conditioning(model_kwargs, constrain(getattr(other, inner.sample_field)))
        mixtures = block.refresh(mixtures, model_args, given)
        return state._replace(z=state.z | mixtures.z, block_states=(mixtures, other))


def _fold(state: GibbsState) -> GibbsState:
    """The state with each mixture's latent sites filed together, under its indicator's name.

    ``print_summary`` lists the keys of z. This keeps the many packed parameters out of the summary,
    and still in ``get_samples``.
    """
    z: Sites = dict(state.z)
    for name in state.block_states[0].log_odds:
        sites = latent_sites(name)
        z[sites[0]] = {site: z.pop(site) for site in sites if site in z}
    return state._replace(z=z)


class BlockState(NamedTuple):
    """The mixtures' sites, and the log odds of each one's last sweep, by its name.

    ``countdown`` is the number of steps, after this one, at which the maps are refitted, or -1.
    """

    z: Sites
    log_odds: dict[str, Float[Array, "..."]]
    rng_key: PRNGKeyArray
    countdown: int | Int[Array, ""] = -1


class _Block(MCMCKernel):
    """The kernel that sweeps every mixture, given the values of the model's other sites."""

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
        trace = replay(init_params)
        z = _settled(trace)
        guards.check_nothing_depends(replay, z)
        mixtures = {name: trace[name]["fn"] for name in mixtures_in(trace)}
        odds = {name: jnp.zeros(rows.pairs, rows.layout.dtype) for name, rows in mixtures.items()}
        return BlockState(z, odds, rng_key, jnp.int32(num_warmup // 4))

    def sample(self, state: BlockState, model_args: Args, model_kwargs: Kwargs) -> BlockState:
        z: Sites = {}
        log_odds, key, refit = {}, state.rng_key, state.countdown >= 0
        trace = self._replay(state.z, model_args, model_kwargs)
        for name in mixtures_in(trace):
            key, sweep_key = jax.random.split(key)
            rows, value = trace[name]["fn"], trace[name]["value"]
            prior_prob = indicator_prior(trace, name).probs
            pair, log_odds[name] = _sweep(sweep_key, rows, value, prior_prob, refit, self._n_sweeps)
            z |= _sites(name, rows.layout, pair)
        return BlockState(z, log_odds, key, jnp.maximum(state.countdown - 1, -1))

    def refresh(self, state: BlockState, model_args: Args, model_kwargs: Kwargs) -> BlockState:
        return state._replace(z=_settled(self._replay(state.z, model_args, model_kwargs)))

    def wrap_model(self, wrapper: Callable[[Model], Model]) -> "_Block":
        return _Block(wrapper(self.model), self._n_sweeps)

    def _replay(self, z: Sites, args: Args, kwargs: Kwargs) -> Sites:
        model = handlers.trace(handlers.seed(self.model, 0))
        return model.get_trace(*args, **with_conditioning(kwargs, z))


def _sites(name: str, layout: Layout, pair: Pair) -> Sites:
    """The values of one mixture's latent sites."""
    known = pair.margins or ()
    values = [pair.state.dependent.astype(int), layout.pack(pair.state, *known[:2])]
    values += [jnp.concatenate(known[2:], axis=-1)] if known else []
    return dict(zip(latent_sites(name), values, strict=False))


def _settled(trace: Sites) -> Sites:
    """The block's sites, with the maps that are in force at the trace's other values."""
    z: Sites = {}
    for name in mixtures_in(trace):
        rows = trace[name]["fn"]
        z |= _sites(name, rows.layout, _followed(rows, trace[name]["value"]))
    return z


@jax.jit
def _followed(rows: Rows, value: ArrayLike) -> Pair:
    """Every pair, with maps that have followed its residuals."""
    return over_pairs(Pair.followed, len(rows.pairs))(rows.pair(value))[0]


@functools.partial(jax.jit, static_argnums=5)
def _sweep(
    key: PRNGKeyArray,
    rows: Rows,
    value: ArrayLike,
    prior_prob: ArrayLike,
    refit: ArrayLike,
    n_sweeps: int,
) -> tuple[Pair, Float[Array, "*pairs"]]:
    """Sweep every pair, in one loop whose program is the same for any number of them."""
    split, n_axes = rows.layout.dims[0], len(rows.pairs)

    def given_margins(pair: Pair) -> margins.LogDensity:
        return lambda moved: pair._replace(margins=moved).log_density(split)

    def refitted(key: PRNGKeyArray, pair: Pair) -> Pair:
        assert pair.margins is not None
        rounded = margins.with_intervals(key, pair.margins, pair.values, pair.used)
        maps = margins.fit(pair._replace(margins=rounded).residuals(), pair.used)
        return pair._replace(margins=rounded._replace(maps=maps))

    def one_pair(key: PRNGKeyArray, pair: Pair, prior_log_odds: Float[Array, ""]) -> Swept:
        step = driver.build_step(rows.layout.prior, prior_log_odds=prior_log_odds)

        def sweep(index: Int[Array, ""], last: Swept) -> Swept:
            pair, sweep_key = last[0], jax.random.fold_in(key, index)
            states = jax.tree.map(lambda leaf: leaf[None], pair.state)
            states, infos = step(sweep_key[None], states, pair.data(split)[0], index)
            pair = pair._replace(state=jax.tree.map(lambda leaf: leaf[0], states))
            if pair.margins is not None:
                moved = margins.update_offsets(sweep_key, pair.margins, given_margins(pair))
                pair = pair._replace(margins=moved)
            return pair, infos.log_odds[0]

        first = SWEEPS_PER_STEP - 1
        pair, log_odds = jax.lax.fori_loop(first, first + n_sweeps, sweep, (pair, prior_log_odds))
        if pair.margins is not None:
            maps = margins.update_maps(key, pair.margins, given_margins(pair), pair.used)
            # Anchored afresh, since the maps must not follow what the offsets did.
            moved = pair.margins._replace(maps=maps, anchor=jnp.zeros_like(pair.margins.anchor))
            pair = pair._replace(margins=moved).followed()[0]
        return pair, log_odds

    pair, keys = _followed(rows, value), key_for_each(key, rows.pairs)
    odds = jnp.broadcast_to(logit(jnp.asarray(prior_prob, rows.layout.dtype)), rows.pairs)
    if rows.layout.learn_margins:
        pair = jax.lax.cond(refit, over_pairs(refitted, n_axes), lambda _, same: same, keys, pair)
    sizes = (_pairs_at_once(rows, most) for most in _ROWS_AT_ONCE)
    every_pair = over_pairs(in_pieces(one_pair, *sizes), n_axes)
    return every_pair(jnp.ones(rows.pairs, bool), keys, pair, odds)


def _pairs_at_once(rows: Rows, most_rows: int) -> int:
    """The number of pairs to sweep together.

    The pieces are of equal size, since the last is filled up. Any spare room serves vmapped chains.
    """
    count, most = math.prod(rows.pairs), max(1, most_rows // max(rows.used.shape[-1], 64))
    return most if count <= most else math.ceil(count / math.ceil(count / most))


def _own_sites(trace: Sites) -> list[str]:
    """The block's sites, once it is certain that no handler has changed them."""
    if not mixtures_in(trace):
        raise ValueError("the model has no pair_mixture for MixtureGibbs to sample")
    guards.check_handlers(trace)
    return [latent for latents in mixtures_in(trace).values() for latent in latents]
