import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from benchmarks.survival import TUNED, cox_score, null_pvalues
from dpm_jax.columns.adjusting.adjustment import Adjustment
from dpm_jax.copula.censored.evidence import evidence
from dpm_jax.copula.censored.hazards import Moments, Outcome


def by_risk_sets(x, times, events, strata, used):
    """The two moments of x and their blended covariance, event by event."""
    ranks = 2 * (stats.rankdata(times[events]) - 0.5) / events.sum() - 1
    sums, variance = np.zeros(2), np.zeros((2, 2))
    for row, rank in zip(np.flatnonzero(events), ranks, strict=True):
        if used[row]:
            rivals = used & (strata == strata[row]) & (times >= times[row])
            tied, size = (rivals & events & (times == times[row])).sum(), rivals.sum()
            jump, weights = x[row] - x[rivals].mean(), np.array([1, rank])
            blend = (2 * x[rivals].var() + jump**2) / 3 * (size - tied) / max(size - 1, 1)
            sums, variance = sums + jump * weights, variance + blend * np.outer(weights, weights)
    return sums, variance


@given(st.integers(0, 10**6), st.integers(1, 4), st.sampled_from([3, 1000]))
def test_moments_are_those_of_the_risk_sets(seed, n_strata, n_times):
    rng, n = np.random.default_rng(seed), 30
    x, times, strata = (
        rng.normal(size=n),
        1.0 * rng.integers(n_times, size=n),
        np.arange(n) % n_strata,
    )
    events, used = rng.uniform(size=n) < 0.6, rng.uniform(size=n) < 0.8
    adjustment = Adjustment(strata, np.empty((n, 0)), np.empty((n, 0)))
    moments = Outcome(times, 1.0 * events, adjustment).moments(x[None, None], used[None])
    sums, variance = by_risk_sets(x, times, events, strata, used)
    np.testing.assert_allclose(moments.sums[0], sums, atol=1e-9)
    np.testing.assert_allclose(moments.variance[0], variance, atol=1e-9)
    assert moments.n_events[0] == (events & used).sum()


def test_given_a_covariate_the_line_is_coxs_likelihood_ratio():
    rng, n = np.random.default_rng(0), 2000
    z, noise = rng.normal(size=(2, n))
    x, limit = z + noise, rng.uniform(0, 2, n)
    times = rng.exponential(size=n) / np.exp(z + 0.1 * x)
    events, times = times < limit, np.minimum(times, limit)

    def deviance(*columns):
        order = np.argsort(-times)
        design, ended = np.array(columns).T[order], events[order]

        def loss(slopes):
            return -2 * (design @ slopes - np.logaddexp.accumulate(design @ slopes))[ended].sum()

        return optimize.minimize(loss, np.zeros(len(columns))).fun

    adjustment = Adjustment(np.zeros(n, int), np.empty((n, 0)), z[:, None])
    moments = Outcome(times, 1.0 * events, adjustment).moments(x[None, None], np.ones((1, n), bool))
    root = moments.sums[0, 0] / moments.variance[0, 0, 0] ** 0.5
    assert root == pytest.approx((deviance(z) - deviance(z, x)) ** 0.5, rel=0.03) and root > 2


@pytest.mark.parametrize("kinds", [[0, 1, 2, 3, 3, 3], [0, 2], 7 * [0] + 7 * [2]])
def test_normal_moments_have_uniform_pvalues_and_a_mean_bayes_factor_of_one(kinds):
    rng, count, size = np.random.default_rng(0), 100_000, len(kinds)
    z, weights = rng.normal(size=(count, size)), np.ones(count)
    for own in np.equal.outer(np.unique(kinds), kinds):
        # Some draws are wide, and all are weighted back, so that the far tail is seen.
        wide = (1 + 25 / own.sum()) ** 0.5
        z[:, own] *= np.where(rng.uniform(size=(count, 1)) < 0.3, wide, 1)
        ratios = stats.norm.logpdf(z[:, own], scale=wide) - stats.norm.logpdf(z[:, own])
        weights /= 0.7 + 0.3 * np.exp(ratios.sum(axis=1))
    moments = Moments(z, np.broadcast_to(np.eye(size), (count, size, size)), np.ones(count, int))
    statistic, surprisal, *_ = evidence(moments, np.array(kinds))
    checks = [weights * (surprisal > -np.log(p)) / p for p in (0.05, 1e-3, 1e-6)]
    for ratios in [*checks, np.exp(np.log(weights) + statistic)]:
        assert abs(ratios.mean() - 1) < 0.02 + 4 * ratios.std() / count**0.5 < 0.5


@pytest.mark.parametrize(
    "kind", ["tied times", "15 events", "a covariate whose hazards cross", "matched pairs"]
)
def test_the_level_holds_where_the_censoring_follows_the_markers(kind):
    with warnings.catch_warnings(action="ignore"):
        pvalues = null_pvalues(kind, TUNED[kind], tables=20, columns=25)
    assert 0.005 < np.mean(pvalues <= 0.05) < 0.05 + 4 * (0.05 * 0.95 / len(pvalues)) ** 0.5


def test_the_benchmarks_score_test_is_the_log_rank_test():
    rng = np.random.default_rng(0)
    x, times, events = (
        rng.integers(2, size=80),
        rng.exponential(size=80),
        rng.uniform(size=80) < 0.7,
    )
    groups = (stats.CensoredData.right_censored(times[x == k], ~events[x == k]) for k in (0, 1))
    assert cox_score(x, times, events) == pytest.approx(stats.logrank(*groups).pvalue)
