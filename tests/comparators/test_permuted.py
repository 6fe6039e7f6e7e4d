"""What the two statistics that permute each pair's own rows have in common."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given

from dpm_jax import dependence_test
from dpm_jax.paper.comparators import dcov, hhg
from tests.comparators.datasets import observed, shuffles, tied_pairs

pytestmark = pytest.mark.parametrize("module", [dcov, hhg], ids=["dcov", "hhg"])


@given(pair=tied_pairs(max_rows=80))
def test_permuting_equals_recomputing(module, pair):
    x, y = pair
    permutations = shuffles(7, len(x))
    recomputed = [observed(module, x, y[permutation]) for permutation in permutations]
    np.testing.assert_allclose(module.permuted(x, y)(permutations), recomputed, atol=1e-8)


@given(pair=tied_pairs(max_rows=80))
def test_swapping_reflecting_and_reordering_change_nothing(module, pair):
    x, y = pair
    order = shuffles(1, len(x))[0]
    changed = observed(module, -y[order], x[order])
    np.testing.assert_allclose(changed, observed(module, x, y), atol=1e-8)


@pytest.mark.parametrize("columns", [1, 2])
def test_neither_batching_nor_threads_change_a_bit(module, columns):
    statistics = module.permuted(*np.random.default_rng(0).normal(size=(2, 90, columns)))
    permutations = shuffles(203, 90)
    with ThreadPoolExecutor(4) as pool:
        pieces = list(pool.map(statistics, np.array_split(permutations, 9)))
    np.testing.assert_array_equal(np.concatenate(pieces), statistics(permutations))
    assert statistics(permutations[:0]).shape == (0,)


@pytest.mark.parametrize("columns", [1, 2])
def test_extreme_units_do_not_overflow(module, columns):
    x, y = np.random.default_rng(0).normal(size=(2, 30, columns))
    method = module.__name__.rpartition(".")[2]
    result = dependence_test(x * 2.0**1000, y / 2.0**1000, method=method, n_permutations=0)
    assert result.statistic == observed(module, x, y)
