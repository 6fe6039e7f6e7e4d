"""The parts of a comparison, each against an answer that is found in another way."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from dpm_jax.changes.contrast import _one_way, _two_way
from dpm_jax.changes.influence import DEGREES, REACH, terms_of_levels, terms_of_rows
from dpm_jax.changes.spread import fit_spread, moderated
from dpm_jax.changes.thinning import are_counts, thinned, thinning_rates
from dpm_jax.changes.verdict import Views, f_surprisal, verdict


@given(st.lists(st.integers(1, 20), min_size=2, max_size=12), st.data())
def test_features_are_orthonormal_and_influences_are_their_derivatives(sizes, data):
    shares, n = np.array(sizes) / sum(sizes), 10**9
    level, step = data.draw(st.integers(0, len(sizes) - 1)), 1e-6
    terms = terms_of_levels(shares, n)
    features, count = terms[:REACH], min(len(sizes) - 1, REACH)
    gram = features * shares @ features.T
    np.testing.assert_allclose(gram, np.diag(np.arange(REACH) < count), atol=1e-6)

    towards = step * (np.eye(len(sizes))[level] - shares)
    up, down = (terms_of_levels(shares + sign * towards, n)[:DEGREES] for sign in (1, -1))
    expected = (up - down) / (2 * step) * shares @ features.T
    np.testing.assert_allclose(terms[REACH:, level], expected.ravel(), atol=1e-3)


@pytest.mark.parametrize(("count", "rate"), [(0, 0.3), (3, 0.25), (40, 0.9), (10**6, 0.4)])
def test_a_thinned_count_has_the_binomial_mean_and_variance(count, rate):
    (kept,), (chances,) = thinned(np.array([float(count)]), rate)
    mean, variance = stats.binom.stats(count, rate)
    assert chances @ kept == pytest.approx(mean, rel=1e-5)
    assert chances @ (kept - mean) ** 2 == pytest.approx(variance, rel=1e-2)


def test_expected_features_are_the_mean_over_drawn_thinnings():
    rng = np.random.default_rng(0)
    counts, draws = rng.poisson(rng.gamma(2, 3, 4000)), 200
    each = [terms_of_rows(rng.binomial(counts, 0.3).astype(float))[:2] for _ in range(draws)]
    error = np.mean(each, axis=0) - terms_of_rows(counts.astype(float), 0.3)[:2]
    assert np.mean(error**2) < 1.2 * np.var(each, axis=0).mean() / draws


def test_the_rate_is_the_ratio_of_depths_and_a_burst_does_not_move_it():
    rng = np.random.default_rng(1)
    low, high = (rng.poisson(mean * rng.gamma(2, 0.5, 20_000)).astype(float) for mean in (1, 4))
    high[0] = 10**5
    assert thinning_rates([high, low]) == [pytest.approx(0.25, rel=0.04), 1]
    assert are_counts([low, high])
    for other in (low + 0.5, low - 1, low + 100, rng.integers(1, 6, 500).astype(float)):
        assert not are_counts([other, other])


@pytest.mark.parametrize("paired", [False, True])
def test_sums_of_squares_are_those_of_weighted_least_squares(paired, dtype):
    rng = np.random.default_rng(2)
    values, weights = rng.normal(size=(5, 3)), rng.uniform(0.5, 3, (5, 3))
    weights[0, 1] = weights[3, 0] = 0
    unit, condition = np.indices(values.shape).reshape(2, -1)
    base = np.eye(5)[unit] if paired else np.ones((15, 1))

    def left(*columns):
        design, root = np.column_stack([base, *columns]), np.sqrt(weights.ravel())
        fit = np.linalg.lstsq(root[:, None] * design, root * values.ravel())[0]
        return weights.ravel() @ (values.ravel() - design @ fit) ** 2

    found = jax.jit(_two_way if paired else _one_way)(values[..., None], weights[..., None])
    residual = left(np.eye(3)[condition])
    expected = [left() - residual, 2, residual, *(left() - left(condition == c) for c in range(3))]
    np.testing.assert_allclose(
        np.concatenate([np.ravel(one) for one in found]), expected, rtol=1e-4
    )


def test_the_spread_of_units_is_recovered_and_its_t_test_keeps_the_level():
    rng, size = np.random.default_rng(3), 20_000
    link, df = rng.exponential(10, (2, size)), np.full(size, 4.0)
    variances = (0.7 + 0.1 * link) * 6 / rng.chisquare(6, (2, size))
    residuals = variances * rng.chisquare(4, (2, size))
    spread = fit_spread(fields := np.array([residuals[0], df, link[0], link[0]]), size)
    np.testing.assert_allclose(spread[:3], (6, 0.7, 0.1), rtol=0.12)

    def after(sizes):
        fields = (jnp.asarray(one[None]) for one in (residuals[1], df, link[1], sizes))
        return np.array(moderated(jnp.asarray(spread[:, None, None]), *fields))[1:, 0]

    variance, nu = after(link[1])
    assert (after(link[1] + 1000)[1] == df).all()
    pvalues = stats.f.sf(variances[1] * rng.chisquare(1, size) / variance, 1, nu)
    assert abs((pvalues < 0.05).mean() - 0.05) < 4 * (0.05 / size) ** 0.5
    assert fit_spread(fields[:, :3], 3)[0] == 0


def test_the_bayes_factor_is_a_ratio_of_densities():
    squares, ones = np.array([0.1, 4, 30, 900]), np.ones(4)
    views = [squares, ones], [3 * ones, 0 * ones], 2 * [20 * ones], [100 * ones, ones]
    statistic, surprisal = verdict([0.7, 0.3], Views(*map(jnp.array, views)))
    law = stats.f(3, 20)
    ratio = law.logpdf(squares / 3 / 5) - np.log(5) - law.logpdf(squares / 3)
    np.testing.assert_allclose(statistic, ratio, 1e-5)
    np.testing.assert_allclose(np.exp(-surprisal), law.sf(squares / 3).clip(max=0.98), 1e-3)


def test_the_tail_of_f_on_the_device_is_scipys(dtype):
    grid = np.meshgrid([1, 2.5, 8, 80], [1, 10, 300, 1e5], [0.999, 0.6, 0.3, 0.05, 1e-4, 1e-15])
    df, residual_df, pvalues = (one.ravel() for one in grid)
    squares = df * stats.f.isf(pvalues, df, residual_df)
    found = jax.jit(f_surprisal)(*(one.astype(dtype) for one in (squares, df, residual_df)))
    np.testing.assert_allclose(found, -stats.f.logsf(squares / df, df, residual_df), atol=1e-3)
