import jax
import numpy as np
from scipy.special import gammaln

from dpm_jax.runtime.fusion import log_factorial, materialize


def test_log_factorial_matches_scipy(dtype):
    x = np.r_[0, 1e-30, np.geomspace(1e-3, 1e6, 200)].astype(dtype)
    exact, rounding = gammaln(x.astype(float) + 1), 30 * np.finfo(dtype).eps
    np.testing.assert_allclose(
        log_factorial(jax.numpy.asarray(x)), exact, rounding, rounding + 1e-8
    )


def test_materialize_changes_no_value_and_no_derivative():
    x = np.arange(6.0).reshape(2, 3)
    cube = jax.value_and_grad(lambda column: (column * materialize(column**2)).sum())
    for run in (jax.vmap(cube, 1), jax.jit(jax.vmap(cube, 1))):
        values, slopes = run(x)
        np.testing.assert_array_equal(values, (x**3).sum(axis=0))
        np.testing.assert_array_equal(slopes, 3 * x.T**2)
