"""Level, power, invariance and words, through the public call."""

import jax
import numpy as np
import pytest
from scipy import stats

import dpm_jax as dpm
from tests.compare.tables import BY, N, assert_level, by_condition, linked, listed

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("no_effect_sizes"),
]

COUNT = 200
PAIRED = np.arange(2 * N) % 4


def test_a_shared_link_of_any_shape_keeps_the_level():
    rng = np.random.default_rng(0)
    x, e = linked(rng, 0, COUNT)
    scale = np.sqrt(rng.chisquare(2, x.shape))
    for a, b in ((x, x + 0.3 * e), (x, x**2 + 0.2 * e), (x / scale, (x + e) / scale)):
        assert_level(listed(a, b))


def test_gaps_in_a_tight_link_keep_the_level():
    rng = np.random.default_rng(1)
    x, y = np.where(rng.random((2, 2 * N, COUNT)) < 0.25, np.nan, linked(rng, 0.9, COUNT))
    results = listed(x, y)
    assert_level(results)
    assert results["n"].tolist() == (~np.isnan(x + y)).sum(axis=0).tolist()


def test_the_trend_has_the_power_of_fishers_z():
    results = listed(*linked(np.random.default_rng(2), by_condition(0.45, 0.1), COUNT))
    power = stats.norm.sf(1.96 - (np.arctanh(0.45) - np.arctanh(0.1)) / (2.12 / (N - 3)) ** 0.5)
    assert (results["pvalue"] <= 0.05).mean() == pytest.approx(power, abs=3 * (0.2 / COUNT) ** 0.5)


def test_each_change_is_found_and_named():
    rng, later = np.random.default_rng(3), by_condition(0, 1)
    x, e = linked(rng, 0, 20)
    cases = {
        "gained": x**2 * later + 0.5 * e,
        "lost": x * (1 - later) + 0.5 * e,
        "reversed": x * (1 - 2 * later) + e,
        "stronger": x + e * (1 - 0.8 * later),
        "weaker": x + e * (0.2 + 0.8 * later),
        "reshaped": np.where(later, abs(x), x) + 0.3 * e,
    }
    for word, y in cases.items():
        results = listed(x, y)
        assert (results["log_bayes_factor"] > 3).all()
        assert (results["change"] == word).mean() >= 0.8, word


def test_margins_the_order_of_rows_and_the_seed_change_nothing():
    rng = np.random.default_rng(4)
    x, y = linked(rng, by_condition(0.3, 0.6), 10)
    first, order = listed(x, y), rng.permutation(2 * N)
    x[N:], y[:N] = np.exp(3 * x[N:]), y[:N] ** 3 + 100
    second = listed(x[order], y[order], BY[order], seed=1)
    np.testing.assert_allclose(second["pvalue"], first["pvalue"], rtol=1e-3)
    np.testing.assert_allclose(listed(y, x)["pvalue"], first["pvalue"], rtol=1e-3)


def test_a_count_that_is_only_higher_has_not_changed():
    rng = np.random.default_rng(5)
    x, y = rng.poisson(by_condition(1, 4) * np.exp(0.7 * np.array(linked(rng, 0.9, COUNT))))
    results = listed(x, y)
    assert_level(results)
    assert f"{2 * COUNT} columns for raw counts" in results.attrs["notes"][0]
    untold = listed(x[:, :50], y[:, :50], counts=False)
    assert (untold["pvalue"] <= 0.05).mean() > 0.4


@pytest.mark.parametrize("counts", [False, True])
def test_a_covariate_that_acts_in_one_condition_is_removed(counts):
    rng = np.random.default_rng(6)
    z = rng.standard_normal(2 * N)
    values = np.array(linked(rng, 0, 60)) + 2 * by_condition(0, 1) * z[:, None]
    x, y = rng.poisson(np.exp(0.5 * values)) if counts else values
    assert_level(listed(x, y, given=z))
    assert (listed(x, y)["pvalue"] <= 0.05).mean() > 0.5


@pytest.mark.slow
def test_donors_are_the_evidence():
    rng, cells = np.random.default_rng(7), PAIRED + 4 * (BY == "treated")
    rho = np.tanh(0.6 * rng.standard_normal((8, 150))[cells])
    x, y = linked(rng, rho, 150)
    results = listed(x, y, units=PAIRED)
    assert results.attrs["units"] == "paired"
    assert_level(results)
    assert (listed(x, y)["pvalue"] <= 0.05).mean() > 0.2

    # Each donor has its own link and its own means, and the treatment adds to every link.
    rho = np.tanh(0.6 * rng.standard_normal((4, 150))[PAIRED] + by_condition(0, 0.8))
    x, y = np.array(linked(rng, rho, 150)) + 5 * cells[:, None]
    assert (listed(x, y, units=PAIRED)["pvalue"] <= 0.05).mean() > 0.85


def test_one_of_three_conditions_stands_apart_and_a_constant_one_is_passed_over():
    by, (x, e) = np.repeat(["b", "c", "a"], N), np.random.default_rng(8).normal(size=(2, 3 * N, 10))
    y = np.where(by == "c", -1, 1)[:, None] * x + e
    x[by == "a", 0] = 1.5
    results = listed(x, y, by)
    assert results["significant"].all()
    assert results["change"].tolist() == ["", *9 * ["c"]]


@pytest.mark.exhaustive
def test_nested_donors_keep_the_level():
    rng, cells = np.random.default_rng(9), PAIRED + 4 * (BY == "treated")
    results = listed(
        *linked(rng, np.tanh(0.6 * rng.normal(size=(8, COUNT))[cells]), COUNT), units=cells
    )
    assert results.attrs["units"] == "nested"
    assert_level(results)


@pytest.mark.exhaustive
def test_both_precisions_agree():
    x, y = linked(np.random.default_rng(10), by_condition(0.99, 0.9), 30)
    single = listed(x, y)["log_bayes_factor"]
    with jax.enable_x64():
        np.testing.assert_allclose(listed(x, y)["log_bayes_factor"], single, atol=0.01)


def test_tiles_lists_and_top_agree():
    table = np.hstack(linked(np.random.default_rng(11), by_condition(0.8, 0), 48))
    whole = dpm.compare(table, by=BY).set_index(["x", "y"])
    some = dpm.compare(table, by=BY, pairs=list(whole.index[::20])).set_index(["x", "y"])
    np.testing.assert_allclose(some["statistic"], whole["statistic"][::20], atol=1e-3)
    top = dpm.compare(table, by=BY, top=1).set_index(["x", "y"])
    assert list(top.index) == [(j, 48 + j) for j in range(48)]
    assert top["change"].equals(whole.loc[top.index, "change"])
    np.testing.assert_allclose(top["qvalue"], whole.loc[top.index, "qvalue"], rtol=0.01)
