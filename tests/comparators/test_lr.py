import numpy as np
import pytest
from hypothesis import given
from scipy.stats import linregress

from dpm_jax.paper.comparators import lr
from tests.comparators.datasets import seeds

pytestmark = pytest.mark.filterwarnings("error")


@given(seeds)
def test_agrees_with_scipy_on_each_pairs_complete_rows(seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(2, 3, 40))
    values[rng.random(values.shape) < 0.15] = np.nan
    for x, y, t, p in zip(*values, *lr.test(*values), strict=True):
        complete = ~np.isnan(x + y)
        fit = linregress(x[complete], y[complete])
        np.testing.assert_allclose([t, p], [fit.slope / fit.stderr, fit.pvalue], rtol=1e-9)


@pytest.mark.parametrize(
    "change", [lambda v: v + 1e13, lambda v: v * 1e300, lambda v: v * 3e306, lambda v: v * 1e-300]
)
def test_units_and_offsets_change_nothing(change):
    x, y = np.random.default_rng(0).integers(-50, 50, size=(2, 4, 30)).astype(float)
    np.testing.assert_allclose(lr.test(change(x), change(y)), lr.test(x, y), rtol=1e-10)


@pytest.mark.parametrize("n", [5, 1000])
def test_an_exact_line_has_a_finite_statistic_and_a_positive_p(n):
    x = np.tile(np.arange(float(n)), (2, 1))
    t, p = lr.test(x, x * [[1], [-3]])
    assert np.isfinite(t).all() and t[0] > 1e14 and t[1] < -1e14
    assert (p >= np.finfo(float).smallest_normal).all() and (p < 1e-40).all()


def test_a_pair_with_nothing_left_to_fit_is_nan_and_spares_the_others():
    nan = np.nan
    x = np.array([[nan] * 5, [1, 2, nan, nan, nan], [0.1, 0.1, 0.1, nan, 9], [1, 2, 4, 3, 5]])
    y = np.tile([1, 3, 2, 5, nan], (4, 1))
    for result in lr.test(x, y):
        assert np.isnan(result).tolist() == [True, True, True, False]
