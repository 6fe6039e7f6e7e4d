"""The closed form, against its definition."""

import inspect

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtri
from scipy.stats import rankdata

from benchmarks.builders.copula_families import FAMILIES, Lots
from dpm_jax.copula import basis, score_features
from dpm_jax.copula.mixture import log_bayes_factors
from dpm_jax.copula.moments import X_DEGREES, Y_DEGREES
from dpm_jax.study.scenarios import SCENARIOS
from tests.copula.definition import features, images, statistic

ROWS, PAIRS = 100, 200


def score(pairs, dtype=np.float32):
    return np.asarray(
        score_features(np.array([features(x).T @ features(y) for x, y in pairs], dtype))
    )


def simulate(names, seed):
    rng = np.random.default_rng(seed)
    return [SCENARIOS[k].sample(ROWS, seed=rng) for k in np.resize(names, PAIRS)]


def test_bayes_factors_match_the_ratio_of_normal_densities(dtype):
    rng = np.random.default_rng(0)
    pairs = [
        np.concatenate(family(Lots(rng, 1, n)))
        for family, _ in FAMILIES.values()
        for n in (12, 300, 5000)
    ]
    expected, result = [statistic(*pair) for pair in pairs], score(pairs, dtype)
    assert result.dtype == dtype and min(expected) < -1 and max(expected) > 100
    tolerance = 2e-4 if result.dtype == np.float32 else 1e-7
    np.testing.assert_allclose(result, expected, atol=tolerance, rtol=tolerance)


@pytest.mark.parametrize("degrees", [(1, 1), (2, 1), (1, 3)])
def test_the_bayes_factor_has_mean_one_whichever_moments_are_missing(degrees):
    present = (degrees[0] >= X_DEGREES) & (degrees[1] >= Y_DEGREES)
    nodes = np.linspace(-16, 16, 33)
    z = np.zeros((len(present), len(nodes) ** present.sum()), np.float32)
    z[present] = np.reshape(np.meshgrid(*present.sum() * [nodes]), (present.sum(), -1))
    n, df = jnp.full(z.shape[1], 1e7), tuple(jnp.full(z.shape[1], own) for own in degrees)
    logs = jax.jit(log_bayes_factors)(z, n, df)  # so many rows that nothing is tempered
    total = np.exp(logs - (z**2).sum(axis=0) / 2).sum() / (2 * np.pi) ** (present.sum() / 2)
    assert total == pytest.approx(1, abs=0.005)


@given(st.permutations(range(ROWS)), st.integers(5, ROWS), st.floats(0, 1))
def test_swaps_and_flips_change_nothing(order, n, noise):
    x = np.arange(n) / n
    each = score(images(x, np.sin(5 * x) + noise * np.array(order[:n]) / ROWS + 1e-6 * x))
    assert np.isfinite(each).all()
    np.testing.assert_allclose(each, each[0], atol=1e-3, rtol=1e-4)


def test_power_on_the_papers_scenarios():
    null = np.concatenate([score(simulate(["null"], seed)) for seed in range(10, 20)])
    names = [name for name in SCENARIOS if name != "null"]
    dependent = np.concatenate([score(simulate(names, seed)) for seed in range(20, 25)])
    assert np.mean(dependent > np.quantile(null, 0.95)) > 0.6


def test_a_normal_pair_gets_most_of_its_log_likelihood_ratio_in_100_000_rows():
    x, y = np.random.default_rng(2).normal(size=(2, 100_000))
    null, weak, strong = score([(x, y), (x, y + 0.025 * x), (x, y + 0.75 * x)])
    assert -6 < null < 4.6  # By Markov's inequality, 1% of nulls at most exceed log(100).
    assert weak > 8 and 0.5 < strong / (-len(x) / 2 * np.log(1 - 0.6**2)) < 1


def test_the_statistic_of_normal_scores_has_a_gradient():
    x, y = ndtri(rankdata(simulate(["horseshoe"], 0)[0], axis=1) / (ROWS + 1)).astype(np.float32)
    of = jax.jit(jax.value_and_grad(lambda x: score_features(basis(x).T @ basis(y))))
    value, slopes = of(x)
    assert value == pytest.approx(statistic(x, y), abs=1e-3)
    step = 0.02 * slopes / np.linalg.norm(slopes)
    assert (of(x + step)[0] - of(x - step)[0]) / 2 == pytest.approx(float(slopes @ step), rel=0.03)


def test_a_bad_shape_is_named():
    """Unwrapped, so that no check of the annotations comes first."""
    with pytest.raises(ValueError, match=r"must be 16 by 16, got shape \(9, 16\)"):
        inspect.unwrap(score_features)(np.zeros((9, 16)))
