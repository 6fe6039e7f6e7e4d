import numpy as np
import pytest
from scipy import stats

from dpm_jax import Prior
from dpm_jax.kernels.prior import share_grid


@pytest.mark.parametrize(
    ("n", "expected"),
    [(20, (1.5, 2.5)), (150, (1.25, 3.25)), (300, (1, 4.5)), (500, (0.8, 4.6)), (9999, (0.8, 4.6))],
)
def test_paper_prior_follows_the_table(n, expected):
    assert Prior.paper(n) == Prior(20, expected, scale_df=2, within_share=[1, 1])


def test_share_weights_are_a_beta_density_on_the_grid():
    values, log_weights = share_grid(Prior(within_share=(2, 4)))
    density = stats.beta.pdf(np.linspace(0.01, 0.99, 99), 2, 4)
    np.testing.assert_allclose(values, np.linspace(0.01, 0.99, 99))
    np.testing.assert_allclose(np.exp(log_weights), density / density.sum())


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("n_components", 1),
        ("n_components", 2.5),
        ("concentration", 3),
        ("concentration", (1, -1)),
        ("scale_df", np.nan),
        ("within_share", ("a", 1)),
    ],
)
def test_a_bad_field_is_named(name, value):
    with pytest.raises(ValueError, match=name):
        Prior(**{name: value})
