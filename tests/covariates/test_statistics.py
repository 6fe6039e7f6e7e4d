"""Levels are measured by rank correlations of the scores and of their sizes, which need no null."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import dpm_jax as dpm
from benchmarks.confounding import further_kinds, tuning_kinds
from benchmarks.covariates import covariates
from dpm_jax.columns.adjusting.adjustment import Adjustment
from dpm_jax.columns.adjusting.factors import components, leftovers
from dpm_jax.columns.adjusting.replicates import Replicates, averaged
from dpm_jax.paper.random_ranks import random_ranks

DEPTHS = np.random.default_rng(0).lognormal(7, 0.6, 2000)
KINDS = tuning_kinds(DEPTHS) | further_kinds(DEPTHS)


def scores_given(table, replicates=None, n_factors=0):
    """Random ranks, with replicates or given factors."""
    n = len(table) if replicates is None else replicates.max() + 1
    strata, none = np.zeros(n, int), np.empty((n, 0))
    adjustment = Adjustment(strata, none, none)
    if n_factors:
        columns = leftovers(table.T.argsort().argsort(), adjustment)
        adjustment = Adjustment(strata, none, components(columns, n_factors))
    units = None if replicates is None else Replicates(replicates, *2 * [table[:, :0]])
    return random_ranks(
        adjustment, table.T, np.arange(len(table.T), dtype=np.uint64), units
    ).ranks.T


def level(scores):
    """The worse of two shares of pairs at p <= 0.05. With 60 columns each has the error 0.005."""
    n, p = scores.shape
    ranks, shares = stats.rankdata(scores, axis=0), []
    for values in (ranks, abs(ranks - (n + 1) / 2)):
        correlations = np.corrcoef(values.T)[np.triu_indices(p, 1)]
        shares.append((abs(correlations) * (n - 1) ** 0.5 > 1.96).mean())
    return max(shares)


@pytest.mark.parametrize("name", [name for name in KINDS if name not in ("none", "skew")])
def test_confounding_is_removed(name):
    rng = np.random.default_rng(1)
    draw = KINDS[name](rng, 300)
    table = draw.law(rng.normal(size=(60, 300))).T
    assert level(dpm.normal_scores(table)) > 0.12
    assert level(dpm.normal_scores(table, given=covariates(draw))) < 0.075 + 3 * 0.005


@pytest.mark.parametrize("name", ["curved", "spread", "five, additive", "batches and slopes"])
def test_a_columns_own_noise_is_kept(name):
    rng = np.random.default_rng(2)
    draw, noise = KINDS[name](rng, 400), rng.normal(size=400)
    scores = dpm.normal_scores(draw.law(noise), given=covariates(draw))
    assert np.corrcoef(scores, noise)[0, 1] > 0.85


def test_strata_give_every_order_the_same_chance():
    rng, strata = np.random.default_rng(3), np.array([*"ababab"])
    values = rng.normal(size=(2_400, 6)) * [1, 9, 1, 9, 1, 9] + [0, 50, 0, 50, 0, 50]
    orders = dpm.normal_scores(values.T, given=strata).T[:, :4].argsort(axis=1)
    counts = np.unique(orders, axis=0, return_counts=True)[1]
    assert len(counts) == 24 and stats.chisquare(counts).pvalue > 1e-3


@given(st.lists(st.integers(0, 2), min_size=12, max_size=40), st.integers(0, 99))
def test_strata_keep_their_own_order_and_ignore_their_own_scale(labels, seed):
    labels, x = np.array(labels), np.random.default_rng(seed).normal(size=len(labels))
    with pytest.warns() if (np.bincount(labels) == 1).sum() > 0.2 * len(x) else np.errstate():
        scores = dpm.normal_scores(x + 100 * labels, given=labels.astype(str))
    np.testing.assert_array_equal(np.sort(scores), np.sort(dpm.normal_scores(x)))
    for label in range(3):
        own = labels == label
        np.testing.assert_array_equal(scores[own].argsort(), x[own].argsort())


@given(st.lists(st.tuples(st.integers(0, 4), st.floats(-1e6, 1e6), st.booleans()), min_size=1))
def test_averages_are_those_of_pandas_and_keep_a_constant(rows):
    labels, values, observed = map(np.array, zip(*rows, strict=True))
    units = np.unique(labels, return_inverse=True)[1]
    expected = pd.Series(values).where(observed).groupby(units).mean()
    np.testing.assert_allclose(averaged(values, observed, units), expected, atol=1e-8)
    assert (averaged(np.full(len(units), 0.1), np.ones(len(units), bool), units) == 0.1).all()


@pytest.mark.parametrize(("n_units", "most"), [(200, 12), (100, 300)])
def test_unequal_replicates_hold_the_level_that_plain_averages_lose(n_units, most):
    rng = np.random.default_rng(5)
    sizes = np.exp(rng.uniform(0, np.log(most + 1), n_units)).astype(int)
    units = np.repeat(np.arange(n_units), sizes)
    table = 0.1 * rng.normal(size=(n_units, 60))[units] + rng.normal(size=(len(units), 60))
    assert level(pd.DataFrame(table).groupby(units).mean().to_numpy()) > 0.15
    assert level(scores_given(table, replicates=units)) < 0.075 + 3 * 0.005


@pytest.mark.parametrize("shape", [(100, 200), (200, 100)])
@pytest.mark.parametrize(("n_broad", "most"), [(3, 3), (3, 2), (3, 8), (0, 3)])
def test_components_span_the_leading_singular_vectors_that_are_broad(shape, n_broad, most):
    rng, (p, n) = np.random.default_rng(6), shape
    columns = rng.normal(size=shape) + rng.normal(size=(p, n_broad)) @ rng.normal(size=(n_broad, n))
    leading, found = np.linalg.svd(columns)[2][: min(n_broad, most)], components(columns, most)
    np.testing.assert_allclose(found @ found.T, leading.T @ leading, atol=1e-9)


def test_factors_remove_hidden_causes_and_keep_a_link():
    rng = np.random.default_rng(7)
    table = rng.normal(size=(200, 150))
    table[:, 1] += 0.7 * table[:, 0] ** 2
    table += rng.normal(size=(200, 3)) @ rng.normal(size=(3, 150))
    scores = scores_given(table, n_factors=3)
    assert level(table) > 0.5 and level(scores) < 0.075
    assert stats.spearmanr(abs(scores[:, 0] - 99.5), scores[:, 1]).pvalue < 1e-5


@pytest.mark.parametrize(("shape", "most"), [((278, 20), 0), ((2000, 100), 0), ((278, 100), 10)])
def test_a_table_says_how_many_factors_it_can_bear(shape, most):
    table = np.random.default_rng(8).normal(size=shape)
    with pytest.raises(ValueError, match=f"can bear at most {most},"):
        dpm.screen(table, n_factors=most + 1, method="lr")
    assert (dpm.screen(table, n_factors=most, method="lr")["pvalue"] <= 0.05).mean() < 0.075
