from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from scipy.special import entr

from dpm_jax.paper.comparators import hhg
from tests.comparators.datasets import (
    cross_table,
    distance_matrix,
    expected_counts,
    g_score,
    hhg_chi_square,
    observed,
    tied_pairs,
)


@given(tied_pairs())
def test_both_scores_follow_the_definition(pair):
    a, b = map(distance_matrix, pair)
    g = chi_square = 0
    for i, j in permutations(range(len(a)), 2):
        in_x, in_y = (np.delete(d[i] <= d[i, j], [i, j]) for d in (a, b))
        table = cross_table(in_x, in_y, (2, 2))
        expected = expected_counts(table)
        if expected.all():
            g += g_score(table)
            chi_square += ((table - expected) ** 2 / expected).sum()
    np.testing.assert_allclose(observed(hhg, *pair), g, atol=1e-9)
    np.testing.assert_allclose(hhg_chi_square(*pair), chi_square, atol=1e-9)


def test_a_long_variable_against_itself_gives_diagonal_tables():
    n = 1100
    x = np.random.default_rng(0).normal(size=(n, 1))
    inside = np.arange(n - 1) / (n - 2)
    exact = n * (n - 2) * (entr(inside) + entr(1 - inside)).sum()
    np.testing.assert_allclose(observed(hhg, x, x), exact, rtol=1e-10)


@pytest.mark.parametrize("size", [31, 32, 33, 1023, 1024, 1025, 2100])
def test_counts_are_right_on_both_sides_of_each_tally_size(size):
    rng = np.random.default_rng(size)
    a, b = np.sort(rng.integers(size, size=size)), rng.integers(size, size=(hhg._LANES, size))
    in_x, in_y = a <= a[:, None], b[:, None, :] <= b[:, :, None]
    reach, ranks = ((inside.sum(axis=-1) - 1).astype(np.uint16) for inside in (in_x, in_y))
    in_both = np.empty_like(ranks)
    hhg._count_in_both(reach, ranks, in_both)
    np.testing.assert_array_equal(in_both, (in_x & in_y).sum(axis=-1) - 1)
