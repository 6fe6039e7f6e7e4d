"""Where chains start, and which of them go on after warm-up. None of this is in the paper.

Fine structure, such as a fast wave, is a mode of its own: a chain finds it only from narrow
components, and only if it stays in the joint model for long enough to fit them.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Int, PRNGKeyArray

from dpm_jax.kernels.likelihood import log_likelihood
from dpm_jax.kernels.prior import SHARE_STEPS, Prior
from dpm_jax.kernels.state import Data, Keys, State, init
from dpm_jax.runtime import draws

#: A gap in log likelihood that chains in the same mode hardly ever show.
_STRANDED = 20.0
#: Every second joint chain starts with r at this fraction of its prior mean.
_NARROWER = 0.3


def length(n_sweeps: int) -> int:
    """The sweeps of warm-up in a chain of ``n_sweeps``."""
    return n_sweeps // 5


def start(keys: Keys, data: Data, prior: Prior, dependent: ArrayLike | None = None) -> State:
    """Start a chain from each key. The rule is ours.

    Even chains start independent. Odd ones start joint, with their means on random rows, and
    every second of those with narrow components. If ``dependent`` names a model, all start
    in it as the odd ones do, the first of them narrow.
    """
    numbers = jnp.arange(len(keys))
    each = jax.vmap(lambda key, number: _start(key, number, data, prior))
    if dependent is None:
        return each(keys, numbers)
    return each(keys, 2 * numbers + 3)._replace(dependent=jnp.full(len(keys), dependent, bool))


def regroup(states: State, data: Data) -> State:
    """Restart, from the best chain, those that fit far worse. This step is ours.

    One stranded chain in four would cap the Bayes factor near 3, or hold it above 1/3.
    """
    fits = jax.vmap(lambda state: log_likelihood(state, data).sum())(states)
    source = jnp.where(fits < fits.max() - _STRANDED, fits.argmax(), jnp.arange(len(fits)))
    return jax.tree.map(lambda leaf: leaf[source], states)


def _start(key: PRNGKeyArray, number: Int[Array, ""], data: Data, prior: Prior) -> State:
    state = init(key, data, prior, dependent=number % 2 == 1)
    dtype = state.means.dtype
    u = draws.uniform(key, "first rows", (prior.n_components,), dtype)
    places = (u * data.mask.sum().astype(dtype)).astype(jnp.int32)
    rows = jnp.argsort(~data.mask)[places]
    on_rows = jnp.concatenate([data.x, data.y])[:, rows]
    narrow = jnp.ceil(_NARROWER * SHARE_STEPS * state.within_share) / SHARE_STEPS
    return state._replace(
        means=jnp.where(state.dependent, on_rows, state.means),
        within_share=jnp.where(number % 4 == 3, narrow, state.within_share),
    )
