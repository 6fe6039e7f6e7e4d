import jax
import numpy as np
from scipy.special import gammaln

from dpm_jax.runtime.fusion import log_factorial


def test_log_factorial_matches_scipy(dtype):
    x = np.r_[0, 1e-30, np.geomspace(1e-3, 1e6, 200)].astype(dtype)
    exact, rounding = gammaln(x.astype(float) + 1), 30 * np.finfo(dtype).eps
    np.testing.assert_allclose(
        log_factorial(jax.numpy.asarray(x)), exact, rounding, rounding + 1e-8
    )
