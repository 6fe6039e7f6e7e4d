"""The copula engine's shipped nulls, on draws that did not make them."""

import io
import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import dpm_jax as dpm
from dpm_jax.columns.polynomials import DEGREES
from dpm_jax.copula.null import Ties, calibrated, null_sample

N = 120
LAWS = {
    "untied": (lambda rng, count: rng.normal(size=(N, count)), 0.7),
    "counts": (lambda rng, count: rng.poisson(np.geomspace(0.3, 20, count), (N, count)), 0.5),
}


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.slow
def test_small_p_values_come_about_as_often_as_they_should(law):
    draw, least = LAWS[law]
    table = draw(np.random.default_rng(19), 512)
    pvalues = dpm.screen(table, method="copula", progress=False)["pvalue"]
    for level in (1e-2, 1e-3, 1e-4):
        found, due = (pvalues <= level).sum(), level * len(pvalues)
        assert stats.poisson.ppf(1e-3, least * due) <= found <= stats.poisson.isf(1e-3, 1.2 * due)


@pytest.mark.parametrize("n", [40, 277])
@pytest.mark.slow
def test_on_sparse_columns_the_tail_holds_and_the_bayes_factor_is_valid(n):
    rng = np.random.default_rng(n)
    sparse = rng.lognormal(size=(n, 512)) * (rng.random((n, 512)) < np.geomspace(0.005, 0.5, 512))
    other = np.c_[rng.normal(size=(n, 256)), rng.permuted(sparse[:, ::2], axis=0)]
    pairs = dpm.screen(sparse, other, repair=False, effect_sizes=False).dropna(subset="pvalue")
    assert (pairs["mcse"] == 0).all() and (pairs["status"] == "ok").all()
    for level in (1e-2, 1e-3, 1e-4, 1e-5):
        due = level * len(pairs)
        assert (pairs["pvalue"] <= level).sum() <= stats.poisson.isf(1e-3, 1.3 * due)
        assert (pairs["log_bayes_factor"] > -np.log(level)).sum() <= stats.poisson.isf(0.01, due)


def test_six_rows_have_nearly_the_p_values_of_counting():
    orders = np.array([*itertools.permutations(range(6))]).T
    pairs = dpm.screen(np.arange(6)[:, None], orders, repair=False, effect_sizes=False)
    pvalues = pairs["pvalue"].to_numpy()
    counted = (pvalues[None] <= pvalues[:, None] * (1 + 1e-4)).mean(axis=1)
    assert (pvalues > 0.95 * counted).all() and np.median(pvalues / counted) < 1.3


@given(
    st.integers(10, 10**6),
    st.lists(st.sampled_from(DEGREES.tolist()), min_size=2, max_size=2),
    st.floats(0, 10),
)
def test_p_values_fall_steadily_and_agree_with_the_null_that_a_result_shows(n, df, skewness):
    ties, grid = Ties(*np.array(df), skewness), np.linspace(-10, 200, 21001)
    values, surprisals = calibrated(grid, np.float64(n), ties)
    assert surprisals[0] < 1e-3 and (np.diff(surprisals) >= -1e-9).all() and surprisals[-1] > 20
    assert (np.diff(values) >= -1e-9).all() and (values <= surprisals).all()
    percentiles = null_sample(10_000, lambda grid: calibrated(grid, np.float64(n), ties))[
        [-500, -100]
    ]
    assert np.exp(-np.interp(percentiles, values, surprisals)) == pytest.approx([0.05, 0.01], 0.02)


@pytest.mark.parametrize("method", ["copula", "lr"])
def test_no_p_value_is_zero_even_in_a_spreadsheet(method):
    x = np.random.default_rng(0).normal(size=2000)
    found = dpm.screen(np.c_[x, x], method=method)
    written = pd.read_csv(io.StringIO(found.to_csv()))
    assert 1e-307 < written["pvalue"][0] < 1e-299 and written["qvalue"][0] > 1e-307
    assert dpm.dependence_test(x, x, method=method).pvalue == found["pvalue"][0]
