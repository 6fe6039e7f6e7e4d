import tracemalloc

import numpy as np
import pytest
from hypothesis import given

from dpm_jax.paper.comparators import dcov
from tests.comparators.datasets import distance_matrix, observed, tied_pairs


def definition(x, y):
    centre = np.eye(len(x)) - 1 / len(x)
    a, b = (centre @ distance_matrix(points) @ centre for points in (x, y))
    return (a * b).sum() / len(x)


@given(tied_pairs(max_rows=70) | tied_pairs(max_rows=70, max_columns=1))
def test_follows_the_definition(pair):
    x, y = pair
    np.testing.assert_allclose(observed(dcov, x, y), definition(x, y), atol=1e-10)


def test_an_offset_or_an_outlier_costs_no_accuracy():
    x, y = np.random.default_rng(0).integers(100, size=(2, 60, 1)).astype(float)
    np.testing.assert_allclose(observed(dcov, x + 1e13, y - 1e13), definition(x, y), rtol=1e-10)
    x[3], y[7] = 1e13, -1e13
    np.testing.assert_allclose(observed(dcov, x, y), definition(x, y), rtol=1e-8)


def test_long_scalars_need_no_matrix():
    n = 5000
    x = (np.arange(n) % 2.0)[:, None]
    observed(dcov, x[:9], x[:9])  # Compile first.
    tracemalloc.start()
    try:
        statistic = observed(dcov, x, x)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert statistic == pytest.approx(n / 4)  # Every centred distance is 1/2 or -1/2.
    assert peak < n * n / 10
