"""Chains that stay in one model, and the draws that a density fit keeps of them."""

import functools
import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from dpm_jax import kernels
from dpm_jax.kernels import Data, State, driver, warmup
from dpm_jax.kernels.clusters import count_clusters
from dpm_jax.kernels.driver import Count
from dpm_jax.kernels.prior import Prior
from dpm_jax.kernels.state import Keys
from dpm_jax.runtime.forks import check_not_forked
from dpm_jax.runtime.programs import padded_rows


class Draw(NamedTuple):
    """A state, the labels that it was drawn from, its number of clusters and its fit."""

    state: State
    labels: Int[Array, "*draws 2 n"]
    n_clusters: Int[Array, "*draws 2"]
    log_likelihood: Float[Array, "*draws"]


def draw_posterior(
    seed: int,
    rows: Float[np.ndarray, "n D"],
    split: int,
    prior: Prior,
    *,
    dependent: bool,
    n_chains: int,
    kept: range,
) -> Draw:
    """Keep a draw after each of the ``kept`` sweeps, as NumPy arrays with axes (chain, draw).

    The rows are padded to one of a few sizes, and the model and the sweeps are traced, so one
    compilation serves many fits. Between draws, control returns to Python for Ctrl-C.
    """
    check_not_forked()
    n = len(rows)
    size = padded_rows(n, least_step=128, per_octave=2)
    padded = np.pad(rows, ((0, size - n), (0, 0)))
    data = kernels.make_data(padded[:, :split], padded[:, split:], np.arange(len(padded)) < n)
    words = np.random.SeedSequence(seed).generate_state(2 * n_chains).reshape(n_chains, 2)
    keys = jax.random.wrap_key_data(jnp.asarray(words), impl="threefry2x32")
    states, n_warmup = _start(keys, data, prior, dependent), warmup.length(kept[-1])
    draws = []
    for start, stop in itertools.pairwise([0, *kept]):
        draw = _advance(keys, states, data, prior, n_warmup, start, stop)
        states = draw.state
        draws.append(jax.device_get(draw))
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves, axis=1), *draws)
    return stacked._replace(labels=stacked.labels[..., :n])


_start = jax.jit(warmup.start, static_argnums=2)


@functools.partial(jax.jit, static_argnums=3)
def _advance(
    keys: Keys, states: State, data: Data, prior: Prior, n_warmup: Count, start: Count, stop: Count
) -> Draw:
    step = driver.build_step(prior, n_warmup=n_warmup, jump=None)
    states, infos = driver.advance(step, keys, states, data, start, stop)

    def describe(state: State, labels: Int[Array, "2 n"]) -> Draw:
        labels = labels.astype(np.min_scalar_type(-prior.n_components))
        n_clusters = count_clusters(labels, data.mask, prior.n_components)
        return Draw(state, labels, n_clusters, kernels.log_likelihood(state, data).sum())

    return jax.vmap(describe)(states, infos.labels)
