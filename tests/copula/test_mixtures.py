import numpy as np
import pytest
from scipy import optimize, stats

from benchmarks.builders.copula_families import FAMILIES, draw_family
from dpm_jax.copula import basis
from dpm_jax.copula.mixtures import FLOOR, PlanarMixtures, draw_from_prior, log_copula_density
from dpm_jax.copula.projection import project
from dpm_jax.kernels.prior import Prior


def direct_log_copula(mixture, levels):
    """The joint density over the product of the margins, at quantiles found by bracketing."""
    weights, means, sds, share = (field[0] for field in mixture)

    def components(axis):
        law = stats.norm(means[axis], sds[axis])
        points = [
            optimize.brentq(lambda t, u=u: law.cdf(t) @ weights - u, -99, 99, xtol=1e-7)
            for u in levels
        ]
        return law.pdf(np.array(points)[:, None])

    of_x, of_y = components(0), components(1)
    ratio = (of_x * weights) @ of_y.T / np.outer(of_x @ weights, of_y @ weights)
    share = min(share, 1 - FLOOR)
    return np.log(1 - share + share * ratio)


def gaussian_mixture(correlation):
    nodes, masses = np.polynomial.hermite_e.hermegauss(30)
    means = np.tile(np.sqrt(correlation) * nodes, (1, 2, 1))
    sds = np.full_like(means, np.sqrt(1 - correlation))
    return PlanarMixtures(masses[None] / masses.sum(), means, sds, np.ones(1))


def test_basis_is_orthonormal_under_the_normal_law(dtype):
    scores = np.linspace(-7, 7, 1401)
    values = np.asarray(basis(scores.astype(dtype)))
    gram = values.T @ (values * stats.norm.pdf(scores)[:, None]) * (scores[1] - scores[0])
    assert values.dtype == dtype
    np.testing.assert_allclose(gram, np.eye(len(gram)), atol=1e-5 if dtype == "float32" else 1e-9)


@pytest.mark.parametrize("family", FAMILIES)
def test_copula_density_matches_a_direct_evaluation(family):
    mixture, levels = draw_family(family, 1, seed=1), np.array([0.01, 0.2, 0.55, 0.97])
    expected = direct_log_copula(mixture, levels)
    np.testing.assert_allclose(log_copula_density(mixture, levels)[0], expected, atol=0.02)


def test_projection_recovers_the_gaussian_copula():
    correlation, scores = 0.3, np.linspace(-2, 2, 9)
    law = stats.multivariate_normal(cov=[[1, correlation], [correlation, 1]])
    margins = np.add.outer(stats.norm.logpdf(scores), stats.norm.logpdf(scores))
    exact = law.logpdf(np.dstack(np.meshgrid(scores, scores))) - margins
    values = np.asarray(basis(scores))
    error = values @ project(gaussian_mixture(correlation))[0] @ values.T - exact
    assert error.std() < 0.05 * exact.std()  # The constant is left to the normalizer.


def test_prior_draws_have_the_moments_of_the_joint_prior():
    size, scale_df = 20_000, 6.0
    prior = Prior(30, (3.0, 2.0), scale_df, (2.0, 5.0))
    weights, means, sds, _ = draw_from_prior(np.random.RandomState(0), size, prior)
    within = sds[:, 0, 0] ** 2
    x, y = (means / np.sqrt(1 - within)[:, None, None]).swapaxes(0, 1)

    scales = stats.invwishart(scale_df + 1, scale_df * np.eye(2)).rvs(size, random_state=1)
    squared_correlations = scales[:, 0, 1] ** 2 / (scales[:, 0, 0] * scales[:, 1, 1])
    differences = [
        weights[:, 0] - stats.gamma(3, scale=1 / 2).expect(lambda d: 1 / (1 + d)),
        within - 2 / 7,
        (y**2).mean(axis=1) - 1,
        (x * y)[:, :15].mean(axis=1) * (x * y)[:, 15:].mean(axis=1) - squared_correlations,
    ]
    np.testing.assert_allclose(weights.sum(axis=1), 1)
    for difference in differences:
        assert abs(difference.mean()) < 4 * difference.std() / size**0.5


@pytest.mark.parametrize(
    "prior",
    [
        Prior(2, (1e-3, 1e3), 1e-3, (1e-3, 1e3)),
        Prior(100, (1e3, 1e-3), 1e6, (1e3, 1e-3)),
        Prior(20, (1.0, 1.0), 0.1, (1e-3, 1e3)),
    ],
)
def test_extreme_priors_give_finite_coefficients(prior):
    assert np.isfinite(project(draw_from_prior(np.random.RandomState(0), 32, prior))).all()
