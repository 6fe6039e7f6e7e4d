import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dpm_jax as dpm
from dpm_jax.paper.chains import Chains
from dpm_jax.paper.testing import ShuffledRanksTest

REFERENCE = Path(__file__).parents[1] / "reference"
# Sixty rows throughout, here and in the screens' tests, so that they share one compilation.
X, NOISE, OTHER = np.random.default_rng(0).normal(size=(3, 60))


def quick(x, y, **options):
    return dpm.dependence_test(x, y, **{"n_permutations": 0} | options)


def chains_alone(x, y):
    """A row of results for each row of x and y, with a random stream of its own."""
    keys = np.random.default_rng(0).integers(2**32, size=(len(x), 2), dtype=np.uint32)
    return Chains().on_host(keys, *(side.argsort().argsort()[:, None] for side in (x, y)))


def test_a_parabola_is_found_and_noise_is_not():
    found, null = dpm.dependence_test(X, X**2 + 0.2 * NOISE), dpm.dependence_test(X, NOISE)
    assert found.statistic > found.threshold and found.log_bayes_factor > np.log(10)
    assert null.statistic == null.log_bayes_factor
    assert (found.n, len(found.null), found.n_permutations) == (60, 300, 2000)
    assert found.posterior_prob == pytest.approx(found.bayes_factor / (1 + found.bayes_factor))
    assert "strong evidence of dependence" in repr(found)
    assert null.pvalue > 0.05 and null.status == "ok"
    assert "little evidence either way" in repr(null)
    assert 0 < found.pvalue < 1 / 2001 and "extrapolated beyond 2000" in repr(found)
    assert "(2000 permutations)" in repr(null)
    assert "<= 0.00332 (a bound" in repr(dpm.dependence_test(X, X + NOISE, method="dcov"))


def test_the_default_null_is_the_shipped_one_and_fits_fresh_pairs(monkeypatch):
    monkeypatch.setattr(ShuffledRanksTest, "draw", lambda *_: 1 / 0)
    null = dpm.dependence_test(X[:55], NOISE[:55]).null
    fresh = chains_alone(*np.random.default_rng(7).normal(size=(2, 225, 55))).log_bayes_factor
    assert stats.ks_2samp(null, fresh).pvalue > 1e-3 > stats.ks_2samp(null + 0.3, fresh).pvalue
    with pytest.raises(ZeroDivisionError):
        dpm.dependence_test(X, NOISE, n_permutations=2001)


def test_the_seed_fixes_the_result():
    assert quick(X, NOISE, seed=3) == quick(X, NOISE, seed=3) != quick(X, NOISE, seed=4)


def test_near_identity_is_finite_and_rough_and_shown_with_no_error_or_grade():
    x, noise = np.random.default_rng(0).normal(size=(2, 2000))
    result = quick(x, x + 0.01 * noise, hand_over=False)
    assert 100 < result.log_bayes_factor < np.inf
    assert (result.posterior_prob, result.status, result.sized_by) == (1, "rough", "")
    assert 'method="smc"' in repr(result)
    assert "+/-" not in repr(result) and "strong" not in repr(result)


def test_smc_sizes_what_the_chains_cannot_and_the_pvalue_stays_theirs():
    y = X + 0.2 * NOISE
    sized, alone = dpm.dependence_test(X, y), dpm.dependence_test(X, y, hand_over=False)
    by_smc = quick(X, y, method="smc")
    assert (alone.status, sized.status, by_smc.status) == ("rough", "ok", "ok")
    assert (sized.log_bayes_factor, sized.mcse) == (by_smc.statistic, by_smc.mcse)
    for field in ("statistic", "pvalue", "threshold", "method"):
        assert getattr(sized, field) == getattr(alone, field)
    assert alone.log_bayes_factor > sized.log_bayes_factor + 4 * sized.mcse
    assert "(by SMC)" in repr(sized) and "SMC" not in repr(by_smc)
    assert quick(X, NOISE) == quick(X, NOISE, hand_over=False)


@pytest.mark.parametrize("slope", [0, 0.45])
@pytest.mark.slow
def test_mcse_matches_the_spread_over_seeds(slope):
    x, y = np.broadcast_to(X, (120, 60)), np.broadcast_to(slope * X**2 + NOISE, (120, 60))
    value, mcse, status = chains_alone(x, y)[:3]
    ok = status == 0
    assert ok.sum() > 60
    assert 1 / 1.5 < value[ok].std() / np.sqrt(np.mean(mcse[ok] ** 2)) < 1.5


def test_only_the_order_of_the_complete_aligned_rows_matters():
    expected = quick(X[3:], NOISE[3:])
    huge = 10**18 + stats.rankdata(X).astype(np.int64)
    y = pd.Series(np.where(np.arange(60) < 3, np.nan, np.exp(NOISE)))
    assert quick(pd.Series(huge), y[::-1]) == expected
    assert quick(X[3:, None], list(NOISE[3:])) == expected
    assert expected.n == 57


@pytest.mark.parametrize(
    ("x", "options", "cause"),
    [
        (X[:-1], {}, "length"),
        (np.r_[np.inf, X[1:]], {}, "infinit"),
        (["a"] * 60, {"method": "rjmcmc"}, "text"),
        (np.ones(60), {}, "constant"),
        (np.r_[X[:4], [np.nan] * 56], {}, "too few"),
        (X, {"method": "magic"}, "method must be"),
        (X, {"n_permutations": -1}, "n_permutations"),
        (X, {"n_sweeps": 2.5}, "n_sweeps"),
        (X, {"seed": -1}, "seed"),
        (X, {"hand_over": "no"}, "hand_over"),
        (X, {"hand_over": 1}, "hand_over"),
        (X, {"prior": "paper"}, "prior must be"),
        (np.c_[X, OTHER], {"method": "ddp"}, "two scalars"),
        (np.tile(X, (11, 1)).T, {"method": "rjmcmc"}, "limit of 10"),
    ],
)
def test_bad_input_names_its_cause(x, options, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        dpm.dependence_test(x, NOISE, **options)


@pytest.mark.exhaustive
def test_groups_fall_back_on_smc_and_stop_early_when_null():
    rng = np.random.default_rng(0)
    x, y = (np.c_[v, v**2 + 0.1 * rng.normal(size=60)] for v in (X, NOISE))
    linked = dpm.dependence_test(x, x + 0.2 * y, n_permutations=19, n_particles=8)
    assert (linked.method, linked.pvalue) == ("smc", 0.05)
    assert linked.statistic == linked.log_bayes_factor > 10
    apart = dpm.dependence_test(x, y, n_particles=8)
    assert apart.pvalue > 0.05 and apart.log_bayes_factor < 0
    assert apart.pvalue == 20 / len(apart.null)


@pytest.mark.slow
def test_groups_that_favour_independence_are_tested_quickly_but_sized_in_full():
    rng = np.random.default_rng(0)
    x, y = (np.c_[v, v + 0.4 * rng.normal(size=240)] for v in rng.normal(size=(2, 240)))
    apart = dpm.dependence_test(x, y, method="smc", n_permutations=0, n_particles=8)
    assert apart.statistic < 0 and apart.statistic != apart.log_bayes_factor


COMPARATOR_CASES = json.loads((REFERENCE / "comparators.json").read_text())["cases"]


@pytest.mark.parametrize(
    ("method", "field"),
    [
        ("lr", "lr_p"),
        ("dcov", "dcov_nV2"),
        ("hhg", "hhg_sum_lr"),
        ("ddp", "ddp3_sum_lr"),
        ("mic", "mic"),
    ],
)
def test_comparators_match_r_through_the_public_call(method, field):
    for case in COMPARATOR_CASES:
        if case[field] is not None:
            result = quick(case["x"], case["y"], method=method)
            found = result.pvalue if method == "lr" else result.statistic
            assert found == pytest.approx(case[field], rel=1e-6)
            assert np.isnan(result.log_bayes_factor)


@pytest.mark.parametrize("method", ["copula", "lr", "dcov", "hhg", "ddp", "mic"])
@pytest.mark.slow
def test_every_method_has_its_level_on_tied_data_and_finds_a_line(method):
    rng = np.random.default_rng(0)
    pairs = rng.poisson(1.0, (300, 2, 30))
    listed = np.arange(600).reshape(-1, 2)
    found = dpm.screen(pairs.reshape(600, 30).T, pairs=listed, method=method, n_permutations=599)
    rate = (found["pvalue"] <= 0.1).mean()
    assert abs(rate - 0.1) < 4 * (0.09 / 300 + 0.09 / 600) ** 0.5
    line = dpm.dependence_test(X, X + 0.3 * NOISE, method=method)
    assert 0 < line.pvalue <= 1 / 301 and line.statistic > line.threshold


def test_a_statistic_beyond_the_range_of_floats_is_refused():
    for scale in (1e200, 1e-200):
        with pytest.raises(ValueError, match="rescale"):
            quick(scale * X, scale * NOISE, method="dcov")


def test_an_option_that_has_no_effect_is_reported():
    with pytest.warns(UserWarning, match="no use of n_sweeps"):
        quick(X, NOISE, method="lr", n_sweeps=100)


@pytest.mark.slow
def test_a_weak_link_in_many_rows_is_not_lost_to_chains_that_cannot_switch():
    x, noise = np.random.default_rng(1).normal(size=(2, 2000))
    assert (
        chains_alone(np.tile(x, (4, 1)), np.tile(0.2 * x + noise, (4, 1))).log_bayes_factor.min()
        > 10
    )
    assert quick(x, noise, hand_over=False).log_bayes_factor < 1


def test_a_fast_wave_is_found_though_broad_components_see_none_of_it():
    x, noise = np.random.default_rng(2).normal(size=(2, 2000))
    assert (
        chains_alone(
            np.tile(x, (4, 1)), np.tile(np.sin(5 * x) + noise, (4, 1))
        ).log_bayes_factor.min()
        > 100
    )


def test_chains_switch_freely_on_many_independent_rows():
    pairs = np.random.default_rng(3).normal(size=(8, 2, 2000))
    assert sum(quick(*pair, hand_over=False).status == "ok" for pair in pairs) >= 6
