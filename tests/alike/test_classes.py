"""The classes of pairs of rows, against every pair taken one by one."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from dpm_jax.columns.alike.tree import CellPairs


@settings(max_examples=25)
@given(st.integers(0, 2**32), st.integers(2, 80), st.integers(1, 3), st.sampled_from([0, 3, 1000]))
def test_every_pair_of_a_group_is_counted_once(seed, n, axes, levels):
    rng = np.random.default_rng(seed)
    groups, places = rng.integers(3, size=n), 1.0 * rng.integers(levels + 1, size=(n, axes)) ** 3
    each = np.eye(n)
    values = np.c_[each, each + each[:, :1], rng.normal(size=n)]
    sums = CellPairs(groups, places, groups % 2).sums(values)
    together = np.triu(groups[:, None] == groups, 1)
    np.testing.assert_allclose(sums[0], (values**2).sum(axis=0))
    expected = (values * (together @ values)).sum(axis=0)
    np.testing.assert_allclose(sums[1:].sum(axis=0), expected, atol=1e-9)


def test_the_classes_keep_most_of_a_covariance_in_near_linear_work():
    """The variance of a product of two such fields is the sum of the squared covariances."""
    sites = np.random.default_rng(0).uniform(0, 25, (600, 2))
    pairs, blank = CellPairs(*(np.zeros(600, int), sites, np.zeros(600, int))), np.ones((600, 1))
    covariance = np.exp(-cdist(sites, sites) / 3)
    sums, counts = pairs.sums(np.linalg.cholesky(covariance)).sum(axis=1), pairs.sums(blank)[:, 0]
    assert 0.9 < (600 + 2 * (sums**2 / counts)[1:].sum()) / (covariance**2).sum() <= 1
    assert sum(own.shape[1] for own in pairs._classes) < 25 * 600
