import jax
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from dpm_jax import kernels
from dpm_jax.numerics import linalg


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
