"""Effect sizes. One number of rows serves nearly all, so that little is compiled."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import dpm_jax as dpm
from dpm_jax.copula import features

N, COUNT = 300, 60
EFFECTS = ["strength", "spearman", "shape"]
Z, E, F = np.random.default_rng(0).normal(size=(3, COUNT, N))
U = 2 * stats.norm.cdf(Z) - 1


def effects(table, **options):
    return dpm.screen(table, method="lr", progress=False, **options)


def of_rows(x, y):
    return effects(np.vstack([x, y]).T, pairs=[(j, len(x) + j) for j in range(len(x))])


@pytest.mark.parametrize("rho", [0.3, -0.6, 0.95])
def test_strength_is_the_correlation_of_normal_data(rho):
    found = of_rows(Z, rho * Z + (1 - rho**2) ** 0.5 * E)
    assert found["strength"].mean() == pytest.approx(abs(rho), abs=0.05)


def test_independent_pairs_are_weak_and_have_no_shape():
    found = of_rows(Z, E)
    assert found["strength"].median() < 0.1
    assert (found["shape"] != "").sum() <= stats.binom.isf(1e-3, COUNT, 0.02)


@pytest.mark.parametrize(
    ("x", "y", "shape", "least"),
    [
        (Z, np.exp(Z) + E, "rising", 0.7),
        (Z, E - np.sign(Z), "falling", 0.5),
        (Z, Z**2 + 0.02 * E, "U-shaped", 0.9),
        (Z, E - Z**2, "U-shaped", 0.6),
        (Z**2 + 0.3 * E, Z, "U-shaped", 0.8),
        (U, (U + 1) * E, "spread", 0.4),
        (Z, Z * E, "spread", 0.4),
        (np.cos(np.pi * U) + 0.02 * E, np.sin(np.pi * U) + 0.02 * F, "other", 0.9),
        (U, np.sin(3 * np.pi * U) + 0.5 * E, "other", 0.6),
    ],
    ids=["curve", "step", "parabola", "arch", "sideways", "cone", "bow tie", "ring", "wave"],
)
def test_a_clear_link_gets_its_word(x, y, shape, least):
    found = of_rows(x, y)
    assert (found["shape"] == shape).mean() >= 0.9 and found["strength"].median() > least


def _with_outliers(x, y, count, signs):
    far = np.arange(N) < count
    return np.where(far, 8 * signs[0] + F, x), np.where(far, 8 * signs[1] + F[::-1], y)


BLOB = np.arange(N) < 30


@pytest.mark.parametrize(
    ("x", "y"),
    [
        (Z, 0.25 * Z + E),
        (Z, np.maximum(Z - 1, 0) * 2 + E),
        (Z + E / F, Z),
        _with_outliers(Z, 0.3 * Z + E, 12, (1, -1)),
        _with_outliers(Z, 0.3 * Z + E, 15, np.sign([Z[::-1], E[::-1]])),
        (Z + 4 * BLOB, E + 4 * BLOB),
    ],
    ids=["weak", "hinge", "heavy tails", "contrary outliers", "wild rows", "cluster"],
)
def test_a_monotone_link_is_seldom_called_anything_else(x, y):
    words = of_rows(x, y)["shape"]
    assert words.isin(["U-shaped", "spread", "other"]).sum() <= stats.binom.isf(0.01, COUNT, 0.05)
    assert words.isin(["rising", "few rows"]).mean() > 0.5


def test_a_link_that_rests_on_a_few_rows_is_flagged():
    def flagged(x, y):
        return (of_rows(x, y)["shape"] == "few rows").mean()

    rare = (np.arange(N) < 6) + 0 * Z
    assert flagged(*_with_outliers(Z, E, 7, (1, 1))) > 0.9 and flagged(rare, E + 4 * rare) > 0.9
    assert flagged(*_with_outliers(Z, Z + E, 7, (1, 1))) == 0
    assert flagged(*_with_outliers(Z, E, 40, (1, 1))) == 0


def test_two_binary_columns_have_the_phi_coefficient():
    x, y = Z[0] > 0.5, Z[0] + E[0] > 0
    found = of_rows(np.array([x, x], int), np.array([y, x], int))
    phi = np.corrcoef(x, y)[0, 1]
    np.testing.assert_allclose(found["strength"], [phi, 1], atol=0.005)


@given(st.integers(0, 2**16), st.sampled_from([0.1, 1, 1000]))
def test_spearman_is_scipys_and_strength_ignores_side_sign_and_scale(seed, grid):
    rng = np.random.default_rng(seed)
    x, noise = rng.normal(size=(2, N))
    x, y = np.round(grid * 10 * np.array([x, x * rng.normal() + x**2 * rng.normal() + noise]))
    x[rng.random(N) < 0.1], y[rng.random(N) < 0.1] = np.nan, np.nan
    found = of_rows(np.array([x, y, -(x**3)]), np.array([y, x, y]))
    expected = stats.spearmanr(x, y, nan_policy="omit").statistic
    np.testing.assert_allclose(found["spearman"], [expected, expected, -expected], atol=1e-5)
    np.testing.assert_allclose(found["strength"], found["strength"][0], atol=1e-3)


def test_they_come_last_and_are_the_same_for_any_method_tile_or_single_test(monkeypatch):
    table = pd.DataFrame(np.vstack([Z[:9] + F[0], E[:2] + F[0] > 1, np.ones(N)]).T)
    table.loc[:20, 3] = np.nan
    listed, plain = effects(table), effects(table, effect_sizes=False)
    assert list(listed) == [*plain, *EFFECTS]
    skipped = listed[listed["status"] == "constant"]
    assert len(skipped) == 11 and skipped["strength"].isna().all() and not skipped["shape"].any()
    one, row = dpm.dependence_test(table[0], table[1], method="copula"), listed.iloc[0]
    assert [getattr(one, name) for name in EFFECTS] == pytest.approx(list(row[EFFECTS]), abs=1e-4)
    assert f"{one.strength:.2f}" in repr(one) and "rising" in repr(one)
    top = effects(table, top=1).merge(listed, on=["x", "y"])
    np.testing.assert_allclose(top["strength_x"], top["strength_y"], atol=1e-4)

    monkeypatch.setattr(features, "_CPU_TILES", (8, 8, 0))
    monkeypatch.setattr(features, "_LEAST_FOR_TILES", 0)
    pd.testing.assert_frame_equal(effects(table), listed, atol=1e-4)


@pytest.mark.parametrize("law", [lambda v: v, lambda v: np.floor(np.exp(v / 2 - 0.5))])
def test_they_are_taken_after_the_adjustment(law):
    table = law(np.c_[Z[0] + E[0], Z[0] + F[0], Z[0] - E[0]])
    raw, adjusted = effects(table), effects(table, given=Z[0])
    assert raw["spearman"][0] > 0.3 and abs(adjusted["spearman"][0]) < 3 / N**0.5
    assert abs(raw["spearman"][1]) < 0.2 and adjusted["shape"][1] == "falling"


def test_attrs_are_plain_and_count_every_pair_even_with_top():
    table = pd.DataFrame(Z[:20].T).assign(batch=["a", "b"] * (N // 2), words="text")
    with pytest.warns(UserWarning, match="skipped"):
        full, top = (dpm.screen(table, method="lr", given="batch", top=k) for k in (None, 1))
    assert json.loads(json.dumps(full.attrs)) == full.attrs
    assert full.attrs["settings"]["given"] == "batch" and "'words'" in full.attrs["notes"][0]
    counts = np.histogram(full["pvalue"], 20, (0, 1))[0]
    assert full.attrs["pvalue_histogram"] == counts.tolist() and top.attrs["n_tested"] == 190
    assert abs(np.cumsum(top.attrs["pvalue_histogram"]) - counts.cumsum()).max() <= 2
