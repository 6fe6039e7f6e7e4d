"""The copula engine given covariates: no seed, no order of rows, its level, and what it says."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import dpm_jax as dpm
from benchmarks.confounding import failing_kinds, hard_kinds, sparse_in_strata
from benchmarks.covariates import covariates, screened, strata_power
from dpm_jax.columns.adjusting.adjustment import Adjustment
from dpm_jax.columns.adjusting.conditional import adjust
from dpm_jax.columns.adjusting.replicates import Replicates

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

N = 300
DEPTHS = np.random.default_rng(0).lognormal(7, 0.6, 2000)
FIGURES = ["n", "statistic", "mcse", "strength", "spearman"]
DESIGNS = {
    "strata": {"given": "batch"},
    "numbers": {"given": ["depth", "age"]},
    "replicates": {"replicates": "unit"},
    "everything": {"given": ["depth", "batch"], "replicates": "unit", "n_factors": 1},
}


def mixed_table(rng, n, count):
    """Smooth, rounded, sparse and binary columns in turn, and their sheet. Two have gaps."""
    units = np.sort(rng.integers(2 * n // 3, size=n))
    depth, age = rng.lognormal(0, 0.5, n), rng.integers(20, 30, n)
    values = rng.normal(size=(n, count)) + rng.normal(size=(n, 1)) / 2 + np.log(depth)[:, None]
    values[:, 1::4] = values[:, 1::4].round(1)
    values[:, 2::4] = np.floor(np.exp(values[:, 2::4] - 0.5))
    values[:, 3::4] = values[:, 3::4] > 0
    values[:, 5:7][rng.random((n, 2)) < 0.15] = np.nan
    sheet = {"depth": depth, "age": age, "batch": (units // 15).astype(str), "unit": units}
    return pd.DataFrame(values), pd.DataFrame(sheet)


def design(name, sheet):
    return {key: one if key == "n_factors" else sheet[one] for key, one in DESIGNS[name].items()}


def screen(table, **options):
    options = {"method": "copula", "effect_sizes": False} | options
    return dpm.screen(table, progress=False, n_permutations=0, **options)


def adjusted(table, given=None, replicates=None):
    """Labels among the covariates are strata. Replicates come without covariates."""
    given = pd.DataFrame(index=table.index if given is None else None, data=given)
    given, units = given.loc[table.index], None
    if replicates is not None:
        codes = pd.factorize(replicates[table.index])[0]
        given, units = given[: codes.max() + 1], Replicates(codes, *np.empty((2, len(codes), 0)))
    smooth = given.select_dtypes("number").to_numpy(float)
    strata = pd.factorize(given["batch"])[0] if "batch" in given else np.zeros(len(given), int)
    return adjust(Adjustment(strata, smooth, smooth[:, :0]), table.to_numpy(float).T, units)


@pytest.mark.parametrize("name", DESIGNS)
def test_neither_seed_nor_order_matters_and_a_copy_is_strong(name):
    table, sheet = mixed_table(np.random.default_rng(0), 60, 40)
    table = table.join(table.iloc[:, :7].rename(columns=lambda j: 100 + j))
    options = {"pairs": [(j, k) for j in range(7) for k in (100 + j, j + 1)], "effect_sizes": True}
    options |= design(name, sheet)
    first = screen(table, **options)
    second = screen(table.sample(frac=1, random_state=0), seed=1, **options)
    np.testing.assert_allclose(second[FIGURES], first[FIGURES], atol=2e-3, rtol=1e-4)
    assert (first["strength"][::2] > 0.95).all()


@settings(max_examples=10)
@given(st.sampled_from(list(DESIGNS)[:3]), st.integers(40, 90), st.integers(0, 999))
def test_features_have_mean_zero_and_their_products_ignore_the_order(name, n, seed):
    table, sheet = mixed_table(np.random.default_rng(seed), n, 8)
    orders = table, table.sample(frac=1, random_state=seed)
    first, second = (np.vstack(adjusted(one, **design(name, sheet)).features) for one in orders)
    np.testing.assert_allclose(first.sum(axis=1), 0, atol=1e-3)
    np.testing.assert_allclose(second @ second.T, first @ first.T, atol=1e-3)


@pytest.mark.exhaustive
def test_tiles_agree_with_lists_in_another_order():
    table, sheet = mixed_table(np.random.default_rng(1), 120, 384)
    options = design("everything", sheet) | {"effect_sizes": True}
    tiled = screen(table, **options)[::151]
    listed = screen(table[::-1], pairs=tiled, seed=1, **options)
    np.testing.assert_allclose(listed[FIGURES], tiled[FIGURES], atol=2e-3, rtol=1e-4)


@pytest.mark.parametrize("n", [N, pytest.param(3000, marks=pytest.mark.exhaustive)])
@pytest.mark.parametrize("name", hard_kinds())
def test_the_level_holds_on_steps_and_replicates(name, n):
    """1,128 pairs give a share of 0.05 an error of 0.0065, so 0.08 is over four errors away."""
    rng = np.random.default_rng(2)
    draw = hard_kinds()[name](rng, n)
    found = screened(draw, draw.law(rng.normal(size=(48, len(draw.smooth)))), method="copula")
    assert found["pvalue"].notna().all()
    assert 0.02 < (found["pvalue"] <= 0.05).mean() <= 0.08


@pytest.mark.slow
def test_small_strata_keep_most_of_the_power():
    """Each power is from 450 pairs, with an error of 0.02, besides that of its three designs."""
    large, *small = (strata_power(DEPTHS, size, N, 3) for size in (150, 27, 15))
    assert large > 0.6 and min(small) > 0.75 * large


def test_columns_that_still_follow_the_covariates_are_named():
    rng = np.random.default_rng(3)
    draw = failing_kinds()["fast wave"](rng, N)
    table = pd.DataFrame(rng.normal(size=(N, 6)), columns=[*"abcdef"])
    table[["b", "e"]] += 2 * np.sin(40 * draw.smooth)
    for method in ("copula", "lr"):
        options = {"given": covariates(draw), "method": method, "n_permutations": 0}
        with pytest.warns(UserWarning, match="removed from 2 columns: ('b', 'e'|'e', 'b');"):
            dpm.screen(table, **options)
        with pytest.warns(UserWarning, match=r"removed from 1 column: .y \(column 'b'\)"):
            dpm.dependence_test(table["a"], table["b"], **options)
        assert "removed" not in str(dpm.screen(table[[*"acdf"]], **options).attrs["notes"])


def test_results_say_what_was_done_to_each_column():
    table, sheet = mixed_table(np.random.default_rng(4), 60, 8)
    table[8], table[9] = sheet["depth"] ** 2, table[0][:4]
    assert screen(table, given=sheet["depth"]).attrs["treatments"] == {
        "ranks of residuals": 4,
        "tied levels among like rows": 4,
        "constant or determined": 1,
        "too few values": 1,
    }
    one = dpm.dependence_test(table[0], table[2], given=sheet["depth"], method="copula")
    assert "x: ranks of residuals; y: tied levels among like rows" in repr(one)
    assert "treatments" not in screen(table).attrs


@pytest.mark.exhaustive
def test_the_error_of_random_ranks_covers_their_seed():
    """Eight seeds give a pair's variance to within a half, and the median pair's to a quarter."""
    table, sheet = mixed_table(np.random.default_rng(5), 60, 8)
    options = {"given": sheet["batch"], "method": "rjmcmc", "hand_over": False}
    with pytest.warns(UserWarning, match=r"standard deviation of about 0\.\d, which mcse and"):
        runs = [screen(table, seed=seed, **options) for seed in range(8)]
    variance = np.var([run["statistic"] for run in runs], axis=0, ddof=1)
    assert 0.5 < np.median(np.mean([run["mcse"] ** 2 for run in runs], axis=0) / variance) < 2


def test_the_plotted_ranks_of_sparse_counts_show_no_link():
    """The zeros' own features would lie on one curve. The share's error is 0.008."""
    rng = np.random.default_rng(6)
    draw = sparse_in_strata(DEPTHS, 100)(rng, N)
    ranks = adjusted(pd.DataFrame(draw.law(rng.normal(size=(40, N))).T), covariates(draw)).ranks
    for values in (ranks, abs(ranks - (N - 1) / 2)):
        pvalues = stats.spearmanr(values.T).pvalue[np.triu_indices(40, 1)]
        assert (pvalues <= 0.05).mean() < 0.08
