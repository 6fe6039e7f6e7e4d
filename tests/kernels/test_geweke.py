"""Geweke's joint-distribution test.

Drawing data given the parameters and then sweeping leaves the prior invariant. Thousands of
short chains start from a prior written with NumPy, and must end where fresh draws are.
"""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from dpm_jax import Prior, kernels
from dpm_jax.kernels import clusters, conditionals, jumps, scale
from dpm_jax.kernels.simulate import sample_prior
from dpm_jax.runtime import linalg
from tests.reference.from_prior import draw_prior

PRIOR = Prior(n_components=3, concentration=(2, 1.5), scale_df=5, within_share=(2, 3))
N_ROWS, N_CHAINS, N_STEPS = 5, 8000, 15


def numpy_prior(rng, dims, dependent):
    drawn = draw_prior(rng, N_CHAINS, dims, dependent, **dataclasses.asdict(PRIOR))
    full, model = drawn.scale, np.full(N_CHAINS, dependent)
    z = np.arctanh(full[:, 0, 1] / np.sqrt(full[:, 0, 0] * full[:, 1, 1])) * (sum(dims) == 2)
    within = full * scale.same_side(dims)
    return kernels.State(model, drawn.means, drawn.log_weights, drawn.d, within, z, drawn.r)


def simulate_data(key, state, dims):
    keys = jax.random.split(key, 3)
    x_labels = jax.random.categorical(keys[0], state.log_weights[0], shape=(N_ROWS,))
    y_labels = jax.random.categorical(keys[1], state.log_weights[1], shape=(N_ROWS,))
    y_labels = jnp.where(state.dependent, x_labels, y_labels)
    root = linalg.cholesky(state.within_share * state.scale)
    noise = root @ jax.random.normal(keys[2], (sum(dims), N_ROWS), root.dtype)
    x = state.means[: dims[0], x_labels] + noise[: dims[0]]
    return kernels.make_data(x.T, (state.means[dims[0] :, y_labels] + noise[dims[0] :]).T)


def features(state):
    state = jax.tree.map(lambda leaf: np.asarray(leaf, float), state)
    log_variances = np.log(np.einsum("cii->ci", state.scale))
    white = state.means / np.exp(log_variances / 2)[..., None]
    white /= np.sqrt(1 - state.within_share)[:, None, None]
    z = state.fisher_z * state.dependent
    correlation = state.scale[:, 0, 1] / np.exp(log_variances[:, :2].mean(axis=1))
    first = np.column_stack(
        [
            state.within_share,
            np.log(state.concentration),
            np.exp(state.log_weights).reshape(len(z), -1),
            log_variances,
            white.reshape(len(z), -1),
            z,
            correlation,
            (z + correlation) * (white[:, 0] * white[:, 1]).mean(axis=1),
            log_variances[:, 0] * log_variances[:, -1],
            np.log(state.concentration[:, 0]) * np.exp(state.log_weights[:, 0, 0]),
        ]
    )
    return np.hstack([first, first**2])


def largest_z(sample, dims, dependent):
    ours, fresh = features(sample), features(numpy_prior(np.random.default_rng(1), dims, dependent))
    error = np.sqrt(ours.var(axis=0) / len(ours) + fresh.var(axis=0) / len(fresh)) + 1e-9
    return np.abs((ours.mean(axis=0) - fresh.mean(axis=0)) / error).max()


def evolve(update, dims):
    """``update(key, state, data)``, on fresh data each time, for every chain of a start."""

    def step(state, key):
        data_key, update_key = jax.random.split(key)
        return update(update_key, state, simulate_data(data_key, state, dims)), None

    run = jax.jit(jax.vmap(lambda key, s: jax.lax.scan(step, s, jax.random.split(key, N_STEPS))[0]))
    return functools.partial(run, jax.random.split(jax.random.key(0), N_CHAINS))


def geweke(dims, update):
    run, zs = evolve(update, dims), []
    for dependent in (False, True):
        start = numpy_prior(np.random.default_rng(0), dims, dependent)
        end = run(start)
        moved = np.abs(end.within_share - start.within_share) > 0.005
        assert moved.mean() > 0.8, "a kernel that stands still would pass"
        zs.append(largest_z(end, dims, dependent))
    return zs


def sweep_of(sweep):
    kernel = kernels.build_kernel(PRIOR, jump=None, sweep=sweep)
    return lambda *arguments: kernel(*arguments)[0]


def jump_geweke(dims):
    """From an even mix of the two priors, the jump alone must keep each model's half."""

    def jump(key, state, data):
        pairing = jumps.transport_pairing(key, state, PRIOR, dims)
        return jumps.switch(key, state, pairing, data, bounded=False)[0]

    rng, run = np.random.default_rng(0), evolve(jump, dims)
    apart, joint = (numpy_prior(rng, dims, dependent) for dependent in (False, True))
    if dims == (1, 1):
        u = jnp.asarray(rng.random(N_CHAINS))
        apart = apart._replace(fisher_z=jax.vmap(lambda u: scale.propose_fisher_z(u, PRIOR))(u))
    ends = run(apart), run(joint)
    assert ends[0].dependent.mean() > 0.2, "a kernel that stands still would pass"
    both = jax.tree.map(lambda *leaves: np.concatenate(leaves), *ends)
    halves = [jax.tree.map(lambda leaf, m=m: leaf[both.dependent == m], both) for m in (0, 1)]
    balance = abs(both.dependent.mean() - 0.5) / (0.5 / np.sqrt(2 * N_CHAINS))
    return max(balance, *(largest_z(half, dims, bool(m)) for m, half in enumerate(halves)))


# About 50 features a model: a right kernel passes 4.2 standard errors 999 times in 1,000.
@pytest.mark.parametrize("sweep", ["collapsed", pytest.param("plain", marks=pytest.mark.slow)])
@pytest.mark.parametrize("dims", [(1, 1), pytest.param((2, 2), marks=pytest.mark.slow)])
def test_sweeps_keep_the_joint_distribution(dims, sweep):
    assert max(geweke(dims, sweep_of(sweep))) < 4.2


@pytest.mark.parametrize("dims", [(1, 1), pytest.param((2, 2), marks=pytest.mark.slow)])
def test_the_long_step_in_r_keeps_the_joint_distribution(dims):
    assert max(geweke(dims, functools.partial(kernels.update_share_marginal, prior=PRIOR))) < 4.2


@pytest.mark.parametrize("dims", [(1, 1), pytest.param((2, 2), marks=pytest.mark.slow)])
def test_the_jump_keeps_the_joint_distribution(dims):
    assert jump_geweke(dims) < 4.2


def test_a_planted_error_in_the_jump_is_caught(monkeypatch):
    monkeypatch.setattr(jumps, "_log_scale_odds", lambda state, prior: 0 * state.fisher_z)
    assert jump_geweke((1, 1)) > 4.2


def test_a_planted_error_is_caught(monkeypatch):
    def inflated_counts(totals):
        return clusters.stacked_counts(totals) + 0.25

    monkeypatch.setattr(conditionals, "stacked_counts", inflated_counts)
    assert min(geweke((1, 1), sweep_of("collapsed"))) > 6


@pytest.mark.parametrize("dims", [(1, 1), (2, 1)])
def test_prior_draws_match_numpys(dims):
    data = kernels.make_data(np.zeros((5, dims[0])), np.zeros((5, dims[1])))
    draw = jax.jit(jax.vmap(lambda key, model: sample_prior(key, data, PRIOR, model), (0, None)))
    keys = jax.random.split(jax.random.key(0), N_CHAINS)
    assert max(largest_z(draw(keys, model), dims, model) for model in (False, True)) < 4.2
