"""The copula engine's shipped nulls, on draws that did not make them."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import dpm_jax as dpm
from dpm_jax import copula
from dpm_jax.columns.polynomials import DEGREES
from dpm_jax.copula import null as shipped
from dpm_jax.methods import choose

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


def test_the_table_is_that_of_todays_bank():
    assert shipped.load()[0] == copula.bank_id()


@given(st.integers(20, 10**6), st.lists(st.sampled_from(DEGREES.tolist()), min_size=2, max_size=2))
def test_p_values_fall_steadily_and_agree_with_the_null_that_a_result_shows(n, df):
    df, null = sorted(df), shipped.CopulaNull(choose("copula"), n, 10_000)
    pvalues = null.look_up(np.linspace(-10, 60, 701), n, *df)
    assert pvalues[0] == 1 and (np.diff(pvalues) <= 0).all() and 0 < pvalues[-1] < 1e-20
    percentiles = null.sample(n, *df)[[-500, -100]]
    assert null.look_up(percentiles, n, *df) == pytest.approx([0.05, 0.01], 0.01)


@pytest.mark.parametrize("method", ["copula", "lr"])
def test_no_p_value_is_zero_even_in_a_spreadsheet(method, monkeypatch):
    x = np.random.default_rng(0).normal(size=N)
    # At so few rows the bank's evidence is bounded, so its null is moved down instead.
    monkeypatch.setattr(shipped, "_of_degrees", lambda *_: np.linspace(-999, -990, 97))
    found = dpm.screen(np.c_[x, x], method=method)
    written = pd.read_csv(io.StringIO(found.to_csv()))
    assert 1e-307 < written["pvalue"][0] < 1e-299 and written["qvalue"][0] > 1e-307
    assert dpm.dependence_test(x, x, method=method).pvalue == found["pvalue"][0]
