import functools
import warnings

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import dpm_jax as dpm
from dpm_jax import nulls
from dpm_jax.columns.columns import Columns
from dpm_jax.methods import choose, prepare
from dpm_jax.paper import forecast
from dpm_jax.paper.chains import shipped_nulls
from dpm_jax.paper.testing import ShuffledRanksTest
from dpm_jax.runtime import programs
from dpm_jax.screening import running

COLUMNS = "x y n statistic log_bayes_factor mcse posterior_prob pvalue qvalue significant status"
COLUMNS += " strength spearman shape"
by_chains = functools.partial(dpm.screen, method="rjmcmc")


def noise(n_columns, n=60):
    values = np.random.default_rng(0).normal(size=(n, n_columns))
    return pd.DataFrame(values, columns=[f"g{j}" for j in range(n_columns)])


def test_twenty_columns_are_190_tests_and_the_one_curve_is_found():
    table = noise(20)
    table["g7"] = table["g3"] ** 2 + 0.1 * table["g7"]
    results = by_chains(table)
    assert list(results) == COLUMNS.split() and len(results) == 190
    (hit,) = results[results["significant"]].itertuples()
    assert (hit.x, hit.y) == ("g3", "g7") and 0 < hit.pvalue < 1 / 2001
    np.testing.assert_allclose(results["qvalue"], stats.false_discovery_control(results["pvalue"]))
    assert stats.kstest(results["pvalue"], "uniform").pvalue > 1e-3
    alone = dpm.dependence_test(table["g3"], table["g7"], n_permutations=0)
    assert alone.log_bayes_factor == hit.log_bayes_factor


def test_the_hand_over_changes_the_bayes_factors_of_rough_pairs_and_nothing_else():
    table = noise(5)
    table[["g1", "g2"]] = table[["g0"]].to_numpy() + [0.2, 0.5] * table[["g1", "g2"]]
    table.iloc[:9, 1] = np.nan
    sized, alone = by_chains(table), by_chains(table, hand_over=False)
    rough = alone["status"] != "ok"
    changed = ["log_bayes_factor", "mcse", "posterior_prob", "status"]
    assert 3 <= rough.sum() < 10 and (sized["status"] == "ok").all()
    pd.testing.assert_frame_equal(sized[~rough], alone[~rough], check_exact=True)
    pd.testing.assert_frame_equal(
        *(t.drop(columns=changed) for t in (sized, alone)), check_exact=True
    )
    by_smc = dpm.screen(table, method="smc", n_permutations=0)
    pd.testing.assert_frame_equal(sized[changed][rough], by_smc[changed][rough], check_exact=True)

    bayes = by_chains(table, correction="bayes", dependent_share=0.5)
    strongest = bayes.loc[bayes["log_bayes_factor"].idxmax()]
    assert strongest["qvalue"] == pytest.approx(np.exp(-strongest["log_bayes_factor"]), 1e-9, 0)


@pytest.mark.parametrize(
    ("method", "correction"),
    [
        ("rjmcmc", "bh"),
        ("copula", "bayes"),
        ("lr", "by"),
        ("dcov", "bh"),
        ("hhg", "bh"),
        ("ddp", "bh"),
        ("mic", "bh"),
    ],
)
def test_bad_pairs_get_a_status_and_change_no_other(method, correction):
    good = noise(4).round(1)
    good.iloc[:30, 2], good.iloc[30:, 3] = np.nan, np.nan
    table = pd.concat([pd.DataFrame({"flat": 1.0, "empty": np.nan}, good.index), good], axis=1)
    options = {"method": method, "correction": correction}
    results = dpm.screen(table, **options).set_index(["x", "y"])
    statuses = results["status"][[("flat", "g0"), ("empty", "g0"), ("g2", "g3")]]
    assert list(statuses) == ["constant", "too_few", "too_few"]
    listed = [("g0", "g1"), ("g0", "g2"), ("g0", "g3"), ("g1", "g2"), ("g1", "g3")]
    expected = dpm.screen(good, pairs=listed, **options).set_index(["x", "y"])
    pd.testing.assert_frame_equal(results.dropna(subset="qvalue"), expected, check_exact=True)
    assert list(expected["n"]) == [60, 30, 30, 30, 30]
    if method in ("lr", "dcov", "hhg", "mic"):
        alone = dpm.dependence_test(good["g0"], good["g2"], method=method, n_permutations=0)
        assert expected["statistic"]["g0", "g2"] == pytest.approx(alone.statistic)


def test_a_column_constant_only_on_the_shared_rows():
    table = noise(1).assign(step=np.arange(60) >= 30)
    table.iloc[30:, 0] = np.nan
    assert list(dpm.screen(table, method="copula")["status"]) == ["constant"]


@pytest.mark.parametrize("kind", ["zeros", "binary", "gaps"])
def test_the_level_holds_on_sorted_rows_with_ties_or_gaps(kind):
    table, chance = noise(80), np.random.default_rng(1).random((60, 80))
    table = {
        "zeros": table.abs() * (chance > 0.7),
        "binary": table > 0,
        "gaps": table.mask(chance < 0.3),
    }[kind]
    pvalues = dpm.screen(table.sort_values("g0"))["pvalue"]
    discrete = kind != "gaps"  # such p-values may err on the safe side
    for level in (0.01, 0.05, 0.5):
        error = (level * (1 - level) * (1 / len(pvalues) + 1 / 10_000)) ** 0.5
        least = level / 2 if discrete else level
        assert least - 4 * error < (pvalues <= level).mean() < level + 4 * error


def test_gaps_cost_no_compilation_or_null_of_their_own(monkeypatch):
    by_chains(noise(3).mask(np.tri(60, 3, -35, bool)))
    compilations = programs._compile.cache_info().misses
    monkeypatch.setattr(ShuffledRanksTest, "draw", lambda *_: 1 / 0)
    results = by_chains(noise(6).mask(np.random.default_rng(1).random((60, 6)) < 0.3))
    assert results["n"].nunique() > 5 and results["pvalue"].notna().all()
    assert programs._compile.cache_info().misses == compilations


def test_the_shipped_nulls_are_those_of_the_default_settings():
    shipped = shipped_nulls(choose("rjmcmc"), 2000)
    assert tuple(shipped) == nulls.GRID
    assert all(len(null) == 2000 and (np.diff(null) >= 0).all() for null in shipped.values())
    assert not shipped_nulls(choose("rjmcmc", n_sweeps=499), 2000)


def test_a_null_is_cached_under_all_that_it_depends_on(monkeypatch):
    def null(method, n, size):
        return prepare(method, Columns.complete(2 * [np.arange(n)]), size, 0, exact=True).sample(n)

    method = choose("ddp")
    first = null(method, 30, 50)
    monkeypatch.setattr(nulls.Permutable, "shuffled", lambda *_: 1 / 0)
    np.testing.assert_array_equal(null(method, 30, 50), first)
    for changed in [(method, 29, 50), (method, 30, 51), (choose("mic"), 30, 50)]:
        with pytest.raises(ZeroDivisionError):
            null(*changed)


def test_every_kind_of_input_and_of_pair_list_gives_the_same_numbers():
    table = noise(4).clip(lower=0)
    table.index = table.index.astype(str)
    expected = dpm.screen(table, method="copula")
    matrix = sparse.csr_matrix(table.to_numpy())
    for same in (table.to_numpy(), matrix, anndata.AnnData(table)):
        np.testing.assert_array_equal(
            dpm.screen(same, method="copula")["qvalue"], expected["qvalue"]
        )
    across = dpm.screen(table[["g0", "g1"]], table[["g2", "g3"]][::-1], method="copula")
    listed = dpm.screen(table, pairs=across, method="copula")
    pd.testing.assert_frame_equal(across, listed, check_exact=True)
    np.testing.assert_array_equal(across["pvalue"], expected["pvalue"][1:5])


def test_refining_reruns_the_top_pairs_with_the_sampler(tmp_path):
    table = noise(6)
    table["g1"] += table["g0"]
    options = {"method": "copula", "refine": 2, "refine_method": "rjmcmc", "checkpoint": tmp_path}
    results = dpm.screen(table, **options)
    refined = results.dropna(subset="refined_log_bayes_factor")
    assert set(refined.index) == set(results.nsmallest(2, "pvalue").index)
    sampled = by_chains(table, pairs=refined)
    np.testing.assert_array_equal(refined["refined_log_bayes_factor"], sampled["log_bayes_factor"])
    pd.testing.assert_frame_equal(
        results.drop(columns=results.filter(like="refined_")), dpm.screen(table, method="copula")
    )
    pd.testing.assert_frame_equal(results, dpm.screen(table, **options))


def test_a_long_sampler_screen_names_the_copula_engine_before_it_starts(monkeypatch):
    monkeypatch.setattr(running, "in_threads", None)
    with pytest.warns(UserWarning, match="hours.*copula"), pytest.raises(TypeError):
        by_chains(noise(4000))


def test_the_hand_over_counts_in_the_warning_about_long_runs(monkeypatch):
    monkeypatch.setattr(running, "in_threads", None)
    monkeypatch.setattr(forecast, "n_cores", lambda: 1)
    with (
        pytest.warns(UserWarning, match="if every Bayes factor needs the hand-over"),
        pytest.raises(TypeError),
    ):
        by_chains(noise(200))
    with warnings.catch_warnings(action="error"), pytest.raises(TypeError):
        by_chains(noise(200), hand_over=False)


def test_a_null_too_small_for_the_correction_is_reported():
    table = noise(10)
    table["g1"] = table["g0"]
    with pytest.warns(UserWarning, match="raise n_permutations"):
        dpm.screen(table, method="dcov", n_permutations=99)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"fdr": 5}, "fdr"),
        ({"correction": "holm"}, "correction"),
        ({"correction": "bayes", "method": "hhg"}, "needs Bayes factors"),
        ({"correction": "bayes", "n_permutations": 0}, "dependent_share"),
        ({"dependent_share": 0.5}, "is for correction"),
        ({"pairs": [("g0", "g9")]}, "'g9'"),
        ({"pairs": [("g0", "g0")]}, "itself"),
        ({"pairs": ["g0", "g1"]}, "pairs must hold"),
        ({"pairs": []}, "nothing to test"),
        ({"refine_method": "lr"}, "refine_method"),
    ],
)
def test_bad_options_name_their_cause(options, cause):
    with pytest.raises(ValueError, match=cause):
        dpm.screen(noise(3), **options)


def test_too_many_pairs_are_refused():
    with pytest.raises(ValueError, match="beyond the limit.*top="):
        dpm.screen(sparse.csc_matrix((10, 50_000)))


def test_a_table_with_no_rows_is_named():
    with pytest.raises(ValueError, match="the table has no rows"):
        dpm.screen(noise(3)[:0])
