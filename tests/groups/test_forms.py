"""Quadratic forms, against whole kernels and permutations."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from dpm_jax.columns.adjusting.smoother import Strata
from dpm_jax.groups import combining, forms
from dpm_jax.groups.rows import Rows


def kernel(rows, features):
    return forms.kernel_of(rows, *forms.principal(rows.centred(features)))


def form(rows, x, y):
    return forms.Form.of(rows, np.array(forms.products(x, y)), x.summary, y.summary)


@given(st.integers(0, 10**6), st.integers(1, 25), st.integers(1, 4), st.integers(0, 3))
def test_the_statistic_is_the_product_of_whole_kernels_after_least_squares(seed, p, strata, bands):
    rng, n = np.random.default_rng(seed), 18
    codes = np.unique(rng.integers(strata, size=n), return_inverse=True)[1]
    centring = Strata(codes).centred(np.eye(n))
    basis = np.linalg.qr(centring @ rng.normal(size=(n, bands))).Q.T
    projectors = [part.T @ part for part in (basis[:2], basis[2:])]
    patterns = np.reshape([*(np.outer(one, one) for one in centring), *projectors], (-1, n * n)).T
    x, y = rng.standard_t(3, (2, p, n)) @ centring
    a, b = (
        whole - patterns @ np.linalg.lstsq(patterns, whole, rcond=1e-9)[0]
        for whole in ((x.T @ x).ravel(), (y.T @ y).ravel())
    )
    rows = Rows.given(Strata(codes).means, codes, basis, np.arange(bands) // 2)
    whole, removed, _ = forms.products(of_x := kernel(rows, x), kernel(rows, y))
    scale = np.linalg.norm(a) * np.linalg.norm(b)
    assert whole - removed == pytest.approx(a @ b, abs=1e-3 * scale)
    assert of_x.summary[1] == pytest.approx(np.linalg.norm(a), rel=1e-3)


@pytest.mark.parametrize("law", ["normal", "factor", "skewed"])
def test_the_law_is_that_of_permutations(law):
    rng, n, size = np.random.default_rng(1), 80, 40_000
    x, y = rng.normal(size=(2, 4, n)) + 2 * (law == "factor") * rng.normal(size=(2, 1, n))
    x, y = (np.exp(0.5 * side) if law == "skewed" else side for side in (x, y))
    rows = Rows.exchangeable(np.ones(n))
    a, b = kernel(rows, x), kernel(rows, y)
    orders = rng.permuted(np.tile(np.arange(n), (size, 1)), axis=1)
    whole = (b.directions[:, orders] @ a.directions.T) ** 2 @ a.weights
    sums = np.stack([b.weights @ whole, b.removed[orders] @ a.removed, np.zeros(size)])
    found = forms.Form.of(rows, sums, *(np.tile(k.summary, (size, 1)).T for k in (a, b)))
    assert abs(found.value.mean()) < 4 / size**0.5 and found.value.std() == pytest.approx(
        1, abs=0.03
    )
    for level in (0.05, 0.005):  # a law of three moments may be a quarter off, besides chance
        share = (special.ndtr(-found.z_score()) <= level).mean()
        assert abs(share / level - 1) < 0.25 + 3 / (level * size) ** 0.5


@pytest.mark.parametrize("df", [1, 6, 200])
def test_a_chi_squared_variable_gets_its_own_tail_and_a_bayes_factor_of_mean_one(df):
    tails = np.geomspace(0.2, 1e-12, 12)

    def standardised(values):
        scale = np.full(len(values), (2 * df) ** -0.5)
        return forms.Form((values - df) * scale, scale, 0 * scale + 0.5, scale, scale)

    found = special.ndtr(-standardised(stats.chi2.isf(tails, df)).z_score())
    np.testing.assert_allclose(found, tails, rtol=0.12)
    roots = np.linspace(1e-6, 80, 400_000)
    logs = standardised(roots**2).log_bayes_factor() + stats.chi.logpdf(roots, df)
    assert np.trapezoid(np.exp(logs), roots) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("weights", [[1.0], [0.8, 0.1, 0.1], 30 * [1.0]])
def test_independent_pvalues_combine_to_a_uniform_one(weights):
    size = 40_000
    inverses = 1 / np.random.default_rng(2).random((size, len(weights)))
    weights = np.tile(weights, (size, 1))
    found = combining.combined_pvalues(weights, inverses, np.ones_like(weights))
    assert 0.04 < (found <= 0.05).mean() < 0.05 + 3 * (0.05 / size) ** 0.5
    assert 0.0003 < (found <= 0.001).mean() < 0.001 + 3 * (0.001 / size) ** 0.5
