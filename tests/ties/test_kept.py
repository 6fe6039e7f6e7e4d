"""The copula engine keeps ties. Normal scores, which break them, show what that gains."""

from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import dpm_jax as dpm
from dpm_jax.columns.columns import Columns
from dpm_jax.copula.features import Features, score_block
from dpm_jax.methods import choose
from dpm_jax.screening.prepared import Block, Tile

N = 120


def one(x, y, **options):
    return dpm.dependence_test(x, y, method="copula", progress=False, **options)


def many(table, **options):
    return dpm.screen(table, method="copula", progress=False, **options)


def linked_counts(rng, shape, zeros, rho):
    x, noise = rng.normal(size=(2, *shape))
    steps = stats.norm.ppf(stats.nbinom.cdf(np.arange(30), 2, zeros**0.5))
    return np.searchsorted(steps, [x, rho * x + (1 - rho**2) ** 0.5 * noise])


@given(st.integers(0, 2**16), st.sampled_from([0.02, 0.5, 0.8]))
@pytest.mark.slow
def test_neither_seed_nor_order_nor_sign_nor_side_changes_the_statistic(seed, zeros):
    rng = np.random.default_rng(seed)
    (x, y), order = linked_counts(rng, (N,), zeros, 0.4), rng.permutation(N)
    expected = one(x, y, n_permutations=0).statistic
    assert one(x, y, n_permutations=0, seed=seed).statistic == expected
    reordered = one(x[order], y[order], n_permutations=0, seed=seed)
    assert reordered.statistic == pytest.approx(expected, rel=2e-5, abs=2e-5)
    for pair in ((y, x), (-x, np.exp(y))):
        assert one(*pair, n_permutations=0).statistic == pytest.approx(expected, abs=2e-3)


def test_a_tied_file_has_one_answer_where_random_ties_have_many():
    table = dpm.read_table(Path(__file__).parents[1] / "fixtures/tables/ties.csv")
    kept = [one(table["a"], table["b"], seed=seed) for seed in (0, 3)]
    broken = [one(*dpm.normal_scores(table[["a", "b"]], seed=seed).T) for seed in (0, 3)]
    assert kept[0] == kept[1]
    assert abs(broken[0].statistic - broken[1].statistic) > 3


def test_two_equal_halves_have_the_p_value_of_counting():
    x = np.repeat([0, 1], 4)
    # Two of the 70 ways to place four ones are as extreme.
    assert one(x, x).pvalue == pytest.approx(2 / 70, abs=2 / 300)


def test_a_sparse_table_has_the_p_value_of_the_hypergeometric_law():
    x, y = np.zeros((2, N))
    x[:6], y[4:10] = 1, 1
    exact = stats.hypergeom.sf(1, N, 6, 6)
    assert one(x, y, n_permutations=2000).pvalue == pytest.approx(
        exact, abs=3 * (exact / 2000) ** 0.5
    )


def test_untied_pairs_do_not_change_beside_tied_ones():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(N, 5)))
    table[1] += table[0] ** 2
    table[4] = table[4].round()
    kept, alone = many(table).query("y < 4"), many(table.iloc[:, :4])
    np.testing.assert_allclose(kept["statistic"], alone["statistic"], atol=1e-3)
    np.testing.assert_allclose(kept["pvalue"], alone["pvalue"], rtol=5e-3)


def test_a_screen_with_gaps_gives_the_statistic_of_one_test(dtype):
    rng = np.random.default_rng(1)
    table = pd.DataFrame(np.vstack([linked_counts(rng, (N,), z, 0.5) for z in (0.02, 0.7)]).T)
    table = table.mask(rng.random(table.shape) < [0, 0.1, 0, 0.1])
    for pair in many(table, n_permutations=0).itertuples():
        alone = one(table[pair.x], table[pair.y], n_permutations=0)
        assert (pair.n, pair.statistic) == (alone.n, pytest.approx(alone.statistic, abs=2e-3))


def test_a_tile_with_a_few_coarse_columns_gives_the_statistics_of_a_list():
    rng = np.random.default_rng(5)
    table = rng.normal(size=(N, 40)) + rng.normal(size=(N, 1))
    table[:, 3::4] = table[:, 3::4] > 1.5
    features, every = Features.of(Columns.complete(list(table.T))), np.arange(40)

    def in_tile(chosen):
        block = Block(every, every, Tile(every, every[::-1], chosen, 128))
        return score_block(choose("copula"), features, block).statistic

    tile = in_tile(slice(None)).reshape(40, 40)
    listed = many(table, n_permutations=0)
    np.testing.assert_allclose(tile[listed["x"], 39 - listed["y"]], listed["statistic"], atol=2e-3)
    for size in (1, 30, 700):  # patches without them are passed over, which must change no bit
        some = rng.choice(1600, size, replace=False)
        np.testing.assert_array_equal(in_tile(some), tile.ravel()[some])


@pytest.mark.parametrize(
    ("seed", "count", "zeros", "levels"),
    [
        pytest.param(2, 50, 0.3, (0.05, 1e-2, 1e-3), id="dense"),
        pytest.param(2, 50, 0.95, (0.05, 1e-2, 1e-3), id="sparse"),
        # Only the far tail shows rare levels that meet by chance without the deviance correction.
        pytest.param(6, 200, 0.95, (1e-4, 1e-5), id="far-tail"),
    ],
)
def test_the_level_holds(seed, count, zeros, levels):
    table = linked_counts(np.random.default_rng(seed), (count, N), zeros, 0).reshape(-1, N).T
    pvalues = many(table)["pvalue"].dropna()
    for level in levels:
        assert (pvalues <= level).sum() <= stats.binom.isf(1e-3, len(pvalues), level)


def test_sparse_counts_have_spearmans_power_which_random_ties_lose():
    count = 400
    x, y = linked_counts(np.random.default_rng(3), (count, N), 0.7, 0.35)
    table, pairs = np.vstack([x, y]).T, [(j, count + j) for j in range(count)]
    kept, broken = (
        many(t, pairs=pairs)["pvalue"] <= 0.05 for t in (table, dpm.normal_scores(table))
    )
    spearman = stats.pearsonr(*stats.rankdata([x, y], axis=2), axis=1).pvalue <= 0.05
    error = np.std(kept.astype(int) - spearman) / count**0.5
    assert broken.mean() < spearman.mean() - 0.05 - 3 * error < kept.mean()


def test_log_bayes_factor_is_the_first_field_of_evidence_on_sparse_counts():
    x, y = linked_counts(np.random.default_rng(4), (N,), 0.7, 0.6)
    keys = jax.random.split(jax.random.key(0), 2)
    found = [dpm.log_bayes_factor(key, x, y, method="copula") for key in keys]
    assert found[0] == found[1] == dpm.evidence(keys[0], x, y, method="copula")[0]
    assert found[0] == pytest.approx(one(x, y).log_bayes_factor, abs=1e-3)
