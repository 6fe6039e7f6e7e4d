"""Conditions that are measured unevenly: equal links have not changed, and unequal ones have.

Each way of measuring takes x and y, stacked, and gives what is seen, with keywords for ``compare``.
"""

from functools import partial

import numpy as np
import pytest
from scipy import stats

import dpm_jax as dpm
from dpm_jax.changes.residuals import less_covariates
from dpm_jax.columns.adjusting.adjustment import Adjustment
from tests.compare.tables import BY, N, assert_level, by_condition, linked, listed

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("no_effect_sizes"),
]

COUNT = 250


def batches(rng, values, size, scale=np.positive):
    batch = np.r_[np.arange(N) // size, N + np.arange(N) // 48]
    return scale(values + rng.normal(size=values.shape)[:, batch]), {"given": batch.astype(str)}


def replicates(rng, values, first, second, shared=0.0):
    sets = np.arange(2 * N).repeat(np.r_[np.resize(first, N), np.resize(second, N)])
    noise = rng.multivariate_normal([0, 0], [[1, shared], [shared, 1]], values[0, sets].shape)
    return values[:, sets] + 0.7 * np.moveaxis(noise, 2, 0), {"by": BY[sets], "replicates": sets}


def limit(rng, values, fill=np.nan, blur=0.0, scale=np.positive):
    values = values - by_condition(0, 1.3) - rng.uniform(-0.3, 0.3, values.shape[2])
    beyond = values + blur * rng.normal(size=values.shape) < -1.3
    return scale(np.where(beyond, fill, values)), {}


def sequenced(rng, values, scale, told=False):
    depth = by_condition(0.5, 4) * rng.lognormal(0, 0.4, (2 * N, 1))
    counts = rng.poisson(depth * np.exp(0.8 * values + rng.uniform(-1, 1, values.shape[2])))
    return scale(counts, depth), {"given": depth[:, 0] if told else None}


def log_cpm(counts, depth):
    return np.log2((counts + 0.5) / depth)


def log_cpm_with_tied_zeros(counts, depth):
    values = log_cpm(counts, depth)
    return np.where(counts, values, values.min(axis=1, keepdims=True))


UNEVEN = {
    "batches of 3": partial(batches, size=3),
    "lognormal batches of 2": partial(batches, size=2, scale=np.exp),
    "1 and 3 replicates": partial(replicates, first=[1], second=[3]),
    "mixed replicates": partial(replicates, first=[1, 2], second=[3, 5], shared=-0.5),
    "missing below": limit,
    "missing above": partial(limit, scale=np.negative),
    "missing below a blurred limit": partial(limit, blur=0.4),
    "floor": partial(limit, fill=-2),
    "ceiling of whole numbers": partial(limit, fill=-2, scale=lambda v: (2000 - 200 * v).round()),
    "CPM": partial(sequenced, scale=np.divide),
    "log1p": partial(sequenced, scale=lambda k, depth: np.log1p(k / depth).round(2)),
    "log2, given depth": partial(sequenced, scale=lambda k, d: np.log2(k / d + 0.5), told=True),
    "log-CPM": partial(sequenced, scale=log_cpm),
    "log-CPM with tied zeros": partial(sequenced, scale=log_cpm_with_tied_zeros, told=True),
}


def assert_few_calls(results):
    """Small strata make the test cautious, so here only an excess of small p-values is wrong."""
    assert (results["pvalue"] <= 0.05).sum() <= stats.binom.ppf(0.999, len(results), 0.05)


def measured(measure, rho, count=COUNT):
    rng = np.random.default_rng(0)
    return measure(rng, np.array(linked(rng, rho, count)))


@pytest.mark.parametrize("name", UNEVEN)
@pytest.mark.slow
def test_an_equal_link_keeps_the_level(name):
    values, keywords = measured(UNEVEN[name], 0.8 if "blur" in name else 0.95)
    results = listed(*values, **keywords)
    assert (results["status"] == "ok").all()
    assert_few_calls(results)


@pytest.mark.parametrize("name", UNEVEN)
def test_a_changed_link_is_found(name):
    # Two columns that fall as each other rises are seldom both above a limit.
    values, keywords = measured(UNEVEN[name], by_condition(0.95, 0 if "blur" in name else -0.8), 30)
    assert listed(*values, **keywords)["significant"].mean() > 0.7


@pytest.mark.parametrize("name", ["batches of 3", "mixed replicates", "missing below", "log-CPM"])
def test_the_order_of_rows_and_columns_changes_nothing(name):
    (x, y), keywords = measured(UNEVEN[name], 0.6, 40)
    keywords = {key: value for key, value in ({"by": BY} | keywords).items() if value is not None}
    order = np.random.default_rng(1).permutation(len(x))
    shuffled = {key: value[order] for key, value in keywords.items()}
    turned = listed(y[order, ::-1], x[order, ::-1], **shuffled, seed=1)["pvalue"][::-1]
    np.testing.assert_allclose(turned, listed(x, y, **keywords)["pvalue"], rtol=2e-3)


def test_small_batches_do_not_reshape_a_u():
    rng = np.random.default_rng(2)
    x, e = linked(rng, 0, COUNT)
    values, keywords = batches(rng, np.array([x, x**2 + 0.5 * e]), 3)
    assert_few_calls(listed(*values, **keywords))


@pytest.mark.parametrize("margin", [np.positive, lambda values: -stats.norm.logsf(values) - 1])
def test_random_gaps_are_not_taken_for_a_limit(margin):
    rng = np.random.default_rng(3)
    values = margin(np.array(linked(rng, 0.7, COUNT)))
    assert_level(listed(*np.where(rng.random(values.shape) < by_condition(0, 0.4), np.nan, values)))


def test_every_feature_loses_the_same_directions():
    """Else counts that follow their depth more closely in one condition are less linked there."""
    rng = np.random.default_rng(6)
    depth = rng.normal(size=(N, 1))
    adjustment = Adjustment(np.zeros(N, int), depth, depth[:, :0])
    noise, curve = rng.normal(size=(1, N)), np.cos(2 * depth.T)
    both, each = less_covariates(adjustment, noise + 3 * curve), less_covariates(adjustment, noise)
    np.testing.assert_allclose(
        both[0], each[0] + 3 * less_covariates(adjustment, curve)[0], atol=1e-9
    )


@pytest.mark.slow
def test_small_donors_do_not_weaken_a_link():
    donor = np.r_[np.arange(20).repeat(6), np.arange(20, 40).repeat(30)]
    x, e = np.random.default_rng(7).normal(size=(2, len(donor), COUNT))
    assert_level(listed(x, x**2 + 0.5 * e, donor >= 20, units=donor))


def test_one_pair_of_a_normalised_table_is_compared_as_in_the_whole():
    (x, y), _ = measured(UNEVEN["log1p"], 0.9, 40)
    alone = dpm.compare(x, y, by=BY, pairs=[(3, 3)])
    assert "2 columns" in alone.attrs["notes"][0]
    assert alone["pvalue"][0] == pytest.approx(listed(x, y)["pvalue"][3], rel=1e-3)


@pytest.mark.parametrize("decimals", [1, 2, 8])
@pytest.mark.parametrize("count", [3, 60])
def test_measurements_are_not_taken_for_normalised_counts(decimals, count):
    x, y = np.exp(linked(np.random.default_rng(4), 0.5, count)).round(decimals)
    assert not any("counts" in note for note in listed(x, y).attrs["notes"])


@pytest.mark.parametrize("scale", [np.positive, np.exp])
def test_two_close_columns_alone_are_not_taken_for_normalised_counts(scale):
    x, noise = np.random.default_rng(1).normal(size=(2, len(BY)))
    results = dpm.compare(scale(np.c_[x, x + 0.1 * noise]), by=BY)
    assert not any("counts" in note for note in results.attrs["notes"])


def test_a_column_with_no_range_in_common_gets_a_status():
    x, y = linked(np.random.default_rng(5), 0.7, 1)
    results = listed(np.r_[x[:N].clip(min=0.5), x[N:].clip(max=-0.5)], y)
    assert results["status"].tolist() == ["uneven"] and results.attrs["n_skipped"] == 1
    assert "too differently" in results.attrs["notes"][0]


@pytest.mark.parametrize("scale", [np.log1p, lambda tpm: stats.zscore(np.log1p(tpm))])
def test_counts_that_were_scaled_by_column_get_a_status_and_no_call(scale):
    lengths = np.random.default_rng(8).uniform(0.5, 5, COUNT)
    (x, y), _ = measured(partial(sequenced, scale=lambda k, depth: k / depth / lengths), 0.95)
    results = listed(scale(x), scale(y))
    assert (results["status"] == "uneven").mean() > 0.9 and not results["significant"].any()
    assert listed(scale(x), scale(y), counts=False)["significant"].any()


def test_evenly_measured_counts_that_were_scaled_by_column_are_compared():
    rng = np.random.default_rng(9)
    depth, lengths = rng.lognormal(0, 0.4, (2 * N, 1)), rng.uniform(0.5, 5, COUNT)
    counts = rng.poisson(depth * np.exp(linked(rng, 0.8, COUNT)))
    results = listed(*np.log1p(counts / depth / lengths))
    assert (results["status"] == "ok").mean() > 0.85
    assert_few_calls(results)
