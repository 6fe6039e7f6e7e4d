from itertools import combinations

import numpy as np
import pytest
from hypothesis import given

from dpm_jax.paper.comparators import mic
from tests.comparators.datasets import cross_table, g_score, shuffles, tied_pairs


def even_rows(y, wanted):
    rows = np.empty(len(y), int)
    row, held, target = 0, 0, len(y) / wanted
    for value, size in zip(*np.unique(y, return_counts=True), strict=True):
        if held and abs(held + size - target) >= abs(held - target):
            row, held = row + 1, 0
            target = (y >= value).sum() / (wanted - row)
        rows[y == value] = row
        held += size
    return rows


def scores_of_all_grids(x, y):
    """Try every cut between distinct x. Up to 30 points, clumps are never merged."""
    cells = max(len(x) ** 0.6, 4)
    for wanted in range(2, int(cells / 2) + 1):
        rows = even_rows(y, wanted)
        n_rows = rows.max() + 1
        for n_cuts in range(1, int(cells / wanted)):
            for cuts in combinations(np.unique(x)[:-1], n_cuts):
                table = cross_table(rows, np.searchsorted(cuts, x), (n_rows, n_cuts + 1))
                yield g_score(table) / len(x) / np.log(min(n_rows, n_cuts + 1))


@given(tied_pairs(max_rows=30, max_columns=1))
def test_equals_an_exhaustive_search(pair):
    x, y = (values[:, 0] for values in pair)
    best = max(*scores_of_all_grids(x, y), *scores_of_all_grids(y, x))
    np.testing.assert_allclose(mic.statistics(x[None], y[None]), best, atol=1e-12)


@given(tied_pairs(max_rows=300, max_columns=1))
def test_only_the_order_of_the_values_matters(pair):
    x, y = (values.T for values in pair)
    order = shuffles(1, x.shape[1])[0]
    changed = mic.statistics(np.exp(y[:, order]), 1e-9 * x[:, order])
    np.testing.assert_array_equal(changed, mic.statistics(x, y))


def test_noiseless_functions_score_one_and_noise_does_not():
    x, noise = np.random.default_rng(0).uniform(-1, 1, size=(2, 200))
    scores = mic.statistics(np.tile(x, (4, 1)), np.stack([-x, x**2, np.sin(9 * x), noise]))
    assert scores[:3] == pytest.approx(1)
    assert scores[3] < 0.4
