import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from dpm_jax import nulls
from dpm_jax.screening.fdr import qvalues


def test_empirical_pvalues_count_ties_and_are_never_zero():
    found = nulls.empirical_pvalues(np.array([0, 2, 2 + 1e-9, 9]), np.array([1.0, 2, 3]))
    np.testing.assert_array_equal(found, [1, 0.75, 0.75, 0.25])


@given(st.integers(1, 400))
def test_passing_the_threshold_is_significance(size):
    null, statistics = np.arange(size, dtype=float), np.arange(size + 1) - 0.5
    significant = nulls.empirical_pvalues(statistics, null) <= 0.05
    np.testing.assert_array_equal(statistics > nulls.threshold(null), significant)


def test_tail_continues_an_exponential_null_and_yields_to_a_heavier_one():
    null = stats.expon.ppf((np.arange(2000) + 0.5) / 2000)
    statistics = np.array([1.0, 3, 5, 12, 30])
    np.testing.assert_allclose(nulls.tail_pvalues(statistics, null), np.exp(-statistics), 0.06)
    assert nulls.tail_pvalues(np.array([15.0]), 3 * null)[0] == pytest.approx(np.exp(-5), 0.1)
    assert (np.diff(nulls.tail_pvalues(np.linspace(0, 20, 999), null)) <= 0).all()


def test_early_stopping_keeps_the_level_whatever_the_batches():
    draws = np.random.default_rng(0).normal(size=(3000, 301))
    found = [nulls.sequential_pvalue(row[0], np.split(row[1:], 3)) for row in draws]
    for level in (0.05, 0.2, 0.5):
        rate = np.mean([p <= level for p, _ in found])
        assert abs(rate - level) < 4 * (level * (1 - level) / len(draws)) ** 0.5
    assert np.median([len(null) for _, null in found]) < 50
    assert [nulls.sequential_pvalue(r[0], [r[1:]])[0] for r in draws] == [p for p, _ in found]


@given(st.lists(st.floats(1e-9, 1), min_size=1, max_size=40), st.sampled_from(["bh", "by"]))
def test_qvalues_match_scipy_and_ignore_skipped_pairs(values, correction):
    padded = np.array([np.nan, *values, np.nan])
    expected = [np.nan, *stats.false_discovery_control(values, method=correction), np.nan]
    np.testing.assert_allclose(qvalues(correction, padded, padded), expected)


def test_bayesian_qvalues_are_running_means_of_the_null_probability():
    log_bayes_factors = np.log([1, 99, np.nan, 9, 9])
    found = qvalues("bayes", np.full(5, np.nan), log_bayes_factors, 0.5)
    np.testing.assert_allclose(found, [0.71 / 4, 0.01, np.nan, 0.07, 0.07])


@pytest.mark.parametrize(("share", "shift"), [(0, 3), (0.02, 4), (0.5, 2), (0.5, 9)])
def test_estimated_share_controls_the_rate_even_if_the_prior_is_wrong(share, shift):
    rng, dependent, rates, power = np.random.default_rng(0), np.arange(500) < 500 * share, [], []
    for z in rng.normal(size=(400, 500)) + shift * dependent:
        found = qvalues("bayes", stats.norm.sf(z), 2 * z - 2) <= 0.05
        rates.append((found & ~dependent).sum() / max(found.sum(), 1))
        power.append(found[dependent].mean() if share else 1)
    assert np.mean(rates) < 0.05 + 3 * stats.sem(rates)
    assert np.mean(power) > 0.3


@given(st.integers(5, 50_000))
def test_interpolation_is_linear_in_log_n(n):
    found = nulls.SimulatedNulls(lambda size: np.log(size) + np.arange(3), {"test": "lines"}).near(
        n
    )
    np.testing.assert_allclose(found, np.log(n) + np.arange(3))


def test_a_plainly_null_pair_is_not_swept_in_when_all_others_are_dependent():
    found = qvalues("bayes", np.r_[[1e-9] * 199, 0.9], np.r_[[20.0] * 199, -2])
    assert (found <= 0.05).tolist() == [True] * 199 + [False]


@given(st.integers(0, 2**31), st.floats(0.5, 1))
def test_an_estimated_share_never_puts_a_qvalue_below_its_pvalue(seed, share):
    rng = np.random.default_rng(seed)
    z = rng.normal(size=300) + 6 * (rng.random(300) < share) * rng.random(300)
    assert (qvalues("bayes", stats.norm.sf(z), 2 * z - 2) >= stats.norm.sf(z)).all()


@given(st.integers(1, 2000))
def test_a_thinned_null_gives_nearly_the_same_pvalues_and_never_smaller(size):
    null, statistics = np.arange(2000.0), np.arange(2001) - 0.5
    whole, thin = (nulls.empirical_pvalues(statistics, v) for v in (null, nulls.thin(null, size)))
    assert (whole - 1e-12 <= thin).all() and (thin <= whole + 1 / (size + 1) + 1e-3).all()


def test_the_tail_falls_more_slowly_where_the_statistic_is_not_trusted():
    null = np.sort(np.random.default_rng(0).normal(size=2000))
    values = np.array([3.0, 4.0, 10.0, 304.0])
    plain, careful = (nulls.tail_pvalues(values, null, trusted) for trusted in (np.inf, 4))
    np.testing.assert_allclose(np.log(careful / plain), [0, 0, 2, 100], atol=1e-12)
