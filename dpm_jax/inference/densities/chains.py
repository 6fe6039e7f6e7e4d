"""Chains that stay in one model, and the draws that a density fit keeps of them."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from dpm_jax import kernels
from dpm_jax.kernels import Data, State
from dpm_jax.kernels.clusters import count_clusters
from dpm_jax.model.prior import Prior
from dpm_jax.runtime.devices import padded_rows


class Draw(NamedTuple):
    """A state, the labels that it was drawn from, and two summaries."""

    state: State
    labels: Int[Array, "... 2 n"]
    n_clusters: Int[Array, "... 2"]
    log_likelihood: Float[Array, "..."]


def draw_posterior(
    seed: int,
    rows: Float[np.ndarray, "n D"],
    split: int,
    prior: Prior,
    *,
    dependent: bool,
    n_chains: int,
    gaps: list[int],
) -> Draw:
    """Keep a draw after each of ``gaps`` sweeps, as NumPy arrays with axes (chain, draw).

    The rows are padded to one of a few sizes, and the model and the gaps are traced, so one
    compilation serves many fits. Between draws, control returns to Python for Ctrl-C.
    """
    n = len(rows)
    size = padded_rows(n, least_step=128, per_octave=2)
    padded = np.pad(rows, ((0, size - n), (0, 0)))
    data = kernels.make_data(padded[:, :split], padded[:, split:], np.arange(len(padded)) < n)
    words = np.random.SeedSequence(seed).generate_state(2 * n_chains).reshape(n_chains, 2)
    keys = jax.random.wrap_key_data(jnp.asarray(words), impl="threefry2x32")
    keys, states = _start(keys, data, dependent, prior)
    draws = []
    for gap in gaps:
        keys, draw = _advance(keys, states, data, gap, prior)
        states = draw.state
        draws.append(jax.device_get(draw))
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves, axis=1), *draws)
    return stacked._replace(labels=stacked.labels[..., :n])


@functools.partial(jax.jit, static_argnums=3)
def _start(
    keys: PRNGKeyArray, data: Data, dependent: Bool[Array, ""], prior: Prior
) -> tuple[PRNGKeyArray, State]:
    def chain(key: PRNGKeyArray) -> tuple[PRNGKeyArray, State]:
        key, state_key = jax.random.split(key)
        return key, kernels.init(state_key, data, prior, dependent=dependent)

    return jax.vmap(chain)(keys)


@functools.partial(jax.jit, static_argnums=4)
def _advance(
    keys: PRNGKeyArray, states: State, data: Data, n_sweeps: Int[Array, ""], prior: Prior
) -> tuple[PRNGKeyArray, Draw]:
    kernel = kernels.build_kernel(prior, jump=None)
    Carry = tuple[PRNGKeyArray, State, Int[Array, "2 n"]]

    def sweep(_: Int[Array, ""], carry: Carry) -> Carry:
        key, sweep_key = jax.random.split(carry[0])
        state, info = kernel(sweep_key, carry[1], data)
        return key, state, info.labels.astype(carry[2].dtype)

    def chain(key: PRNGKeyArray, state: State) -> tuple[PRNGKeyArray, Draw]:
        labels = jnp.zeros((2, len(data.mask)), np.min_scalar_type(-prior.n_components))
        key, state, labels = lax.fori_loop(0, n_sweeps, sweep, (key, state, labels))
        n_clusters = count_clusters(labels, data.mask, prior.n_components)
        return key, Draw(state, labels, n_clusters, kernels.log_likelihood(state, data).sum())

    return jax.vmap(chain)(keys, states)
