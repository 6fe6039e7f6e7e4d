import jax
import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from dpm_jax import normal_scores
from dpm_jax.paper.ranking import device_scores, ranks_within


@given(st.lists(st.integers(-(2**62), 2**62), min_size=1, max_size=30, unique=True))
def test_scores_are_normal_quantiles_of_exact_ranks(values):
    ranks = np.array([sorted(values).index(value) + 1 for value in values])
    np.testing.assert_allclose(normal_scores(values), stats.norm.ppf(ranks / (len(values) + 1)))


def test_huge_integers_keep_their_order_beside_a_missing_value():
    values = pd.Series([10**18 + 2, None, 10**18, 10**18 + 1], dtype="Int64")
    np.testing.assert_allclose(normal_scores(values), stats.norm.ppf([0.75, np.nan, 0.25, 0.5]))


def test_ties_follow_neither_the_rows_nor_another_column():
    n = 4000
    x, y = np.random.default_rng(0).random((2, n)) < 0.01
    together = normal_scores(np.column_stack([x, x]))
    scores = [np.arange(n), normal_scores(y), normal_scores(x, seed=1), *together.T]
    correlations = np.corrcoef(np.array(scores)[:, ~x & ~y])
    assert np.abs(correlations - np.eye(5)).max() < 4 / n**0.5
    np.testing.assert_array_equal(together[:, 0], normal_scores(x))


@given(st.permutations(range(8)), st.lists(st.booleans(), min_size=8, max_size=8))
def test_ranks_among_the_used_rows(ranks, used):
    ranks, used = np.array([ranks]), np.array([used])
    expected = np.full((1, 8), -1)
    expected[used] = stats.rankdata(ranks[used]) - 1
    np.testing.assert_array_equal(ranks_within(ranks, used), expected)
    on_device = jax.jit(device_scores, static_argnums=3)(jax.random.key(0), ranks, used[0], "f4")
    quantiles = stats.norm.ppf((expected[used] + 1) / (used.sum() + 1))
    np.testing.assert_allclose(np.array(on_device)[used], quantiles, atol=1e-5)
