"""One sweep: the jump, then the labels, then every parameter."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from dpm_jax.kernels import conditionals, jumps
from dpm_jax.kernels.clusters import Clusters, summarize
from dpm_jax.kernels.collapsed import update_concentration_collapsed, update_scale_collapsed
from dpm_jax.kernels.likelihood import update_labels
from dpm_jax.kernels.prior import Prior
from dpm_jax.kernels.state import Data, State

Jump = Literal["transport", "paper"]
Sweep = Literal["collapsed", "plain"]


class Info(NamedTuple):
    """What a sweep reports.

    Attributes:
        log_odds: the log odds of the joint model given everything but the labels. The
            average of its sigmoid estimates P(dependent | data). NaN without a jump.
        switched: whether the model changed.
        labels: the component of each row, on x's side and on y's.
    """

    log_odds: Float[Array, ""]
    switched: Bool[Array, ""]
    labels: Int[Array, "2 n"]


Kernel = Callable[..., tuple[State, Info]]


# Each update draws under names of its own (see runtime.draws), so they can share the key.
def collapsed_updates(key: PRNGKeyArray, state: State, clusters: Clusters, prior: Prior) -> State:
    """Our sweep: draw every parameter given the labels, integrating out what slows the others."""
    state = update_scale_collapsed(key, state, clusters, prior)
    state = conditionals.update_means(key, state, clusters)
    state = update_concentration_collapsed(key, state, clusters, prior)
    return conditionals.update_sticks(key, state, clusters)


def plain_updates(key: PRNGKeyArray, state: State, clusters: Clusters, prior: Prior) -> State:
    """Draw every parameter from its full conditional, as in the paper's appendix A."""
    state = conditionals.update_means(key, state, clusters)
    state = conditionals.update_scale(key, state, clusters, prior)
    state = conditionals.update_within_share(key, state, clusters, prior)
    state = conditionals.update_sticks(key, state, clusters)
    return conditionals.update_concentration(key, state, prior)


_PAIRINGS = {"transport": jumps.transport_pairing, "paper": jumps.paper_pairing}
_UPDATES: dict[str, Callable[..., State]] = {"collapsed": collapsed_updates, "plain": plain_updates}


def build_kernel(
    prior: Prior | None = None,
    *,
    jump: Jump | None = "transport",
    sweep: Sweep = "collapsed",
    bounded: bool = False,
) -> Kernel:
    """Make ``kernel(key, state, data) -> (state, info)``, which takes one sweep.

    A sweep is steps 2 and 1 of the paper's section 3.2, in that order. The state holds no
    labels, so the data may change from one call to the next. A call with ``stay=True``, which
    may be traced, rejects its jump. One with ``prior_log_odds`` gives the joint model those log
    odds a priori, in place of 0.

    Args:
        prior: ``Prior()`` by default.
        jump: ``"transport"``, the ``"paper"``'s, or None to stay in the state's model.
        sweep: ``"collapsed"``, or the paper's ``"plain"`` conditionals.
        bounded: promises that the data are two columns of normal scores, or as free of
            outliers, which makes a sweep much faster.

    Example:
        >>> import jax
        >>> from dpm_jax import kernels
        >>> x, y = jax.random.normal(jax.random.key(0), (2, 50))
        >>> data = kernels.make_data(x, y)
        >>> state = kernels.init(jax.random.key(1), data)
        >>> kernel = kernels.build_kernel()
        >>> states, infos = kernels.run_chain(jax.random.key(2), state, data, kernel, 200)
        >>> infos.labels.shape
        (200, 2, 50)
        >>> bool(0 < states.dependent.mean() < 0.9)
        True
    """
    if jump is not None and jump not in _PAIRINGS:
        raise ValueError(f"jump must be 'transport', 'paper' or None, got {jump!r}")
    if sweep not in _UPDATES:
        raise ValueError(f"sweep must be 'collapsed' or 'plain', got {sweep!r}")
    chosen = prior or Prior()

    def kernel(
        key: PRNGKeyArray,
        state: State,
        data: Data,
        *,
        stay: ArrayLike = False,
        prior_log_odds: ArrayLike = 0.0,
    ) -> tuple[State, Info]:
        expected = (sum(data.dims), chosen.n_components)
        if state.means.shape != expected:
            raise ValueError(
                f"the state's means have shape {state.means.shape}, but these data and this "
                f"prior need {expected}; give init the same ones"
            )
        before = state.dependent
        if jump is None:
            labels = update_labels(key, state, data)
            log_odds = jnp.full_like(state.fisher_z, jnp.nan)
        else:
            pairing = _PAIRINGS[jump](key, state, chosen, data.dims)
            pairing = pairing._replace(
                log_odds=pairing.log_odds + prior_log_odds, rate=jnp.where(stay, 0, pairing.rate)
            )
            state, log_odds, labels = jumps.switch(key, state, pairing, data, bounded=bounded)
        clusters = summarize(labels, data, chosen.n_components, bounded=bounded)
        state = _UPDATES[sweep](key, state, clusters, chosen)
        return state, Info(log_odds, state.dependent != before, labels)

    return kernel
