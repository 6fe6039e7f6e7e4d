from itertools import combinations

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from dpm_jax.paper.comparators import ddp
from tests.comparators.datasets import cross_table, expected_counts, g_score, seeds, shuffles


def definition(x, y):
    scores = []
    for pair in map(list, combinations(range(len(x)), 2)):
        strips = (np.searchsorted(np.sort(ranks[pair]), np.delete(ranks, pair)) for ranks in (x, y))
        table = cross_table(*strips, (3, 3))
        if expected_counts(table).all():
            scores.append(g_score(table))
    return np.mean(scores) / len(x) if scores else np.nan


@given(st.integers(5, 16), seeds)
def test_follows_the_definition(n, seed):
    x, y = np.split(shuffles(4, n, seed), 2)
    np.testing.assert_allclose(ddp.statistics(x, y), list(map(definition, x, y)), atol=1e-12)


@given(st.integers(10, 300), seeds)
def test_swapping_and_reflecting_change_nothing(n, seed):
    x, y = np.split(shuffles(4, n, seed), 2)
    np.testing.assert_allclose(ddp.statistics(n - 1 - y, x), ddp.statistics(x, y), rtol=1e-9)


def test_five_points_have_one_table_or_none():
    y = np.array([[0, 1, 2, 3, 4], [1, 0, 2, 3, 4]])
    x = np.tile(np.arange(5), (2, 1))
    np.testing.assert_allclose(ddp.statistics(x, y), [3 * np.log(3) / 5, np.nan])
