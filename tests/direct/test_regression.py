import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

from dpm_jax.screening.direct import regression
from dpm_jax.screening.direct.regression import covariance_of, select_effects


def fitted(target, candidates, weights, odds, n_sweeps):
    return select_effects(covariance_of(target, candidates, weights), weights.sum(), odds, n_sweeps)


def orthonormal(rng, count, n):
    raw = rng.normal(size=(count, n, 4))
    return np.linalg.qr(raw - raw.mean(axis=1, keepdims=True))[0].mT * n**0.5


def test_one_effect_has_the_exact_posterior(dtype, monkeypatch):
    monkeypatch.setattr(regression, "N_EFFECTS", 1)
    rng, n, odds = np.random.default_rng(0), 40, np.array([0.2, 0.5, 0.1])
    candidates = orthonormal(rng, 3, n)
    target = stats.zscore(0.4 * candidates[0, 0] + 0.4 * candidates[1, 1] + rng.normal(size=n))
    covariances = [np.eye(n) + x.T * regression._VARIANCES @ x for x in candidates] + [np.eye(n)]
    posterior = np.r_[odds, 1] * [stats.multivariate_normal(cov=c).pdf(target) for c in covariances]
    arrays = (jnp.asarray(x, dtype) for x in (target, candidates, np.ones(n), odds))
    inclusion = fitted(*arrays, 1).inclusion
    assert inclusion.dtype == dtype
    np.testing.assert_allclose(inclusion, posterior[:3] / posterior.sum(), rtol=1e-3)


def test_it_finds_the_causes_under_jit_and_vmap_and_ignores_rows_of_no_weight(dtype):
    rng, n = np.random.default_rng(0), 300
    candidates = orthonormal(rng, 5, n)
    targets = 0.5 * (candidates[[0, 2], 0] + candidates[[1, 4], 1]) + 0.7 * rng.normal(size=(2, n))
    targets[:, :30], weights = 9 * candidates[3, 0, :30], 1.0 * (np.arange(n) >= 30)
    fit = jax.jit(jax.vmap(fitted, (0, None, None, None, None)), static_argnums=4)
    arrays = (jnp.asarray(x, dtype) for x in (targets, candidates, weights, np.full(5, 0.02)))
    inclusion, size = fit(*arrays, 4)
    causes = np.array([[1, 1, 0, 0, 0], [0, 0, 1, 0, 1]])
    np.testing.assert_allclose(inclusion, causes, atol=0.1)
    np.testing.assert_allclose(size, 0.5 * causes, atol=0.15)
