"""The warm-up and the schedule of moves. test_reference.py checks what they sample."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from dpm_jax import Prior, kernels
from dpm_jax.kernels import driver, warmup

PRIOR = Prior(n_components=3)
KEY = jax.random.key(0)
N = 10


@pytest.fixture(scope="module")
def at_origin():
    """N rows at the origin, and one far away that is masked."""
    rows = np.append(np.zeros(N), 50)
    return kernels.make_data(rows, rows, np.arange(N + 1) < N)


def chains_behind(gaps):
    """States whose log likelihoods of ``at_origin`` fall short of the best by ``gaps``.

    With every mean at (m, m) and a variance of 1/2, each row loses 2 m^2, in either model.
    """
    size = len(gaps)
    return kernels.State(
        dependent=np.arange(size) % 2 == 1,
        means=np.sqrt(np.array(gaps) / (2 * N))[:, None, None] * np.ones((2, 3)),
        log_weights=np.log(np.random.default_rng(0).dirichlet(np.ones(3), (size, 2))),
        concentration=np.arange(2.0 * size).reshape(size, 2),
        scale=np.tile(np.eye(2), (size, 1, 1)),
        fisher_z=np.arange(size) / 10,
        within_share=np.full(size, 0.5),
    )


@pytest.mark.parametrize(
    ("gaps", "sources"),
    [
        ([21, 0, 19, 500], [1, 1, 2, 1]),
        ([40, 21, 0, 30], [2, 2, 2, 2]),
        ([19, 5, 10, 0], [0, 1, 2, 3]),
    ],
)
def test_only_stranded_chains_restart_and_from_the_best(at_origin, gaps, sources):
    states = chains_behind(gaps)
    for before, after in zip(states, jax.jit(warmup.regroup)(states, at_origin), strict=True):
        np.testing.assert_allclose(after, before[sources], rtol=1e-6)


def test_joint_chains_start_on_rows_that_count_and_every_second_one_narrow(at_origin):
    states = jax.jit(warmup.start, static_argnums=2)(jax.random.split(KEY, 4), at_origin, PRIOR)
    np.testing.assert_array_equal(states.dependent, [False, True, False, True])
    np.testing.assert_array_equal((states.means == 0).all(axis=(1, 2)), states.dependent)
    np.testing.assert_allclose(states.within_share, [0.13, 0.13, 0.13, 0.04])


def test_each_move_comes_at_its_time(at_origin, monkeypatch):
    """Stand-ins count the long steps in ``fisher_z``, and report a hold as ``switched``."""

    def long_step(key, state, *_, **__):
        return state._replace(fisher_z=state.fisher_z + 1)

    def kernel(key, state, data, stay, prior_log_odds):
        return state, kernels.Info(state.fisher_z, stay, jnp.zeros((2, N + 1), int))

    monkeypatch.setattr(driver, "update_share_marginal", long_step)
    monkeypatch.setattr(driver, "build_kernel", lambda *_, **__: kernel)
    monkeypatch.setattr(warmup, "start", lambda *_: first)
    first = jax.tree.map(jnp.asarray, chains_behind([30, 0])._replace(fisher_z=np.zeros(2)))
    states, infos = jax.jit(lambda: kernels.run_chains(KEY, at_origin, PRIOR, 2, 90))()

    sweeps = np.arange(90)
    np.testing.assert_array_equal(infos.switched, [sweeps < 0, sweeps < 6])
    np.testing.assert_array_equal(states.dependent[0], sweeps >= 18)
    np.testing.assert_array_equal(states.fisher_z[0, :18], (sweeps[:18] + 1) // 5)
    np.testing.assert_array_equal(states.fisher_z[1], np.maximum((sweeps + 1) // 5 - 1, 0))


def test_a_run_may_be_cut_anywhere_and_no_key_comes_twice(at_origin):
    def step(keys, states, data, index):
        drawn = jax.vmap(jax.random.normal)(keys)
        info = kernels.Info(drawn, states.dependent, jnp.zeros((2, 2, N + 1), jnp.int32))
        return states._replace(fisher_z=states.fisher_z / 2 + drawn), info

    @jax.jit
    def advance(states, start, stop):
        return driver.advance(step, jax.random.split(KEY, 2), states, at_origin, start, stop)

    states, drawn = chains_behind([0, 0]), []
    whole = advance(states, 0, 6)[0]
    for index in range(6):
        states, infos = advance(states, index, index + 1)
        drawn += infos.log_odds.tolist()
    np.testing.assert_array_equal(states.fisher_z, whole.fisher_z)
    assert len(set(drawn)) == 12


def test_mistakes_are_named(at_origin):
    for options, message in [
        ({"n_chains": 0}, "n_chains must be"),
        ({"n_sweeps": 2.5}, "n_sweeps must be"),
        ({"jump": None}, "needs a jump"),
        ({"prior": "paper"}, "prior must be"),
    ]:
        arguments = {"prior": None, "n_chains": 4, "n_sweeps": 10} | options
        with pytest.raises((TypeError, ValueError), match=message):
            kernels.run_chains(KEY, at_origin, **arguments)
    for shape, estimator, message in [
        ((4, 50), "mean", "estimator must be"),
        ((50,), "average", r"axes \(chain, sweep\)"),
        ((1, 5), "average", "too few"),
    ]:
        with pytest.raises(ValueError, match=message):
            kernels.estimate_from_chains(None, kernels.Info(np.zeros(shape), None, None), estimator)
