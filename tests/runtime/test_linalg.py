import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dpm_jax as dpm
from dpm_jax import kernels
from dpm_jax.runtime import linalg


@given(st.integers(0, 2**31))
def test_factor_and_solve_match_numpy(seed):
    root, right = np.random.default_rng(seed).normal(size=(2, 5, 5))
    matrix = root @ root.T + np.eye(5)
    lower = np.linalg.cholesky(matrix)
    np.testing.assert_allclose(jax.jit(linalg.cholesky)(matrix), lower, atol=1e-4)
    solved = jax.jit(linalg.solve_lower)(lower, right)
    np.testing.assert_allclose(solved, np.linalg.solve(lower, right), atol=1e-4)


def test_a_sweep_over_groups_calls_no_lapack():
    data, key = kernels.make_data(np.ones((5, 2)), np.ones((5, 3))), jax.random.key(0)
    state = jax.eval_shape(kernels.init, key, data)
    assert "lapack" not in jax.jit(kernels.build_kernel()).lower(key, state, data).as_text()


@given(st.integers(0, 2**31), st.sampled_from([0.01, 0.05, 1]))
def test_the_inverse_root_whitens(seed, least):
    turn = np.linalg.qr(np.random.default_rng(seed).normal(size=(6, 6))).Q
    values = np.array([least, least, 1, *np.linspace(least, 1, 3)])
    root = linalg.inverse_root(jax.numpy.asarray(turn * values @ turn.T), least)
    np.testing.assert_allclose(root, turn * values**-0.5 @ turn.T, atol=2e-4 / least)


@pytest.mark.parametrize(
    "function",
    [
        jax.grad(dpm.dependence_penalty),
        lambda x, y: dpm.log_bayes_factor(jax.random.key(0), x, y, method="copula"),
    ],
    ids=["penalty", "groups"],
)
def test_nothing_gives_lapack_a_batch_which_could_deadlock(function):
    text = jax.jit(jax.vmap(jax.vmap(function))).lower(*np.ones((2, 3, 4, 30, 2))).as_text()
    calls = [line for line in text.splitlines() if "lapack" in line]
    assert all('num_batch_dims = "0"' in line for line in calls)
