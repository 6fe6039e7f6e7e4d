import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpyro.diagnostics import effective_sample_size
from scipy import integrate, special, stats

from dpm_jax.kernels.prior import Prior
from dpm_jax.paper.densities.fit import fit_density
from tests.reference.from_prior import default_case

MODELS = ["joint", "independent"]
N = 120
CENTRES, SD = np.array([[1000.0, -0.02], [1060.0, 0.02]]), np.array([8.0, 0.005])
MEMBER = np.arange(N) % 2
X, Y = (CENTRES[MEMBER] + SD * np.random.default_rng(0).normal(size=(N, 2))).T


@pytest.fixture(scope="module")
def fits():
    return {model: fit_density(X, Y, model=model) for model in MODELS}


@pytest.fixture(scope="module")
def group_fits():
    a, b, c = np.random.default_rng(1).normal(size=(3, N))
    x = pd.DataFrame({"a": 5 * a, "b": 10 + a + b / 2})
    y, prior = pd.Series(a + c / 2, name="c"), Prior(n_components=6)
    return {model: fit_density(x, y, model=model, prior=prior) for model in MODELS}


def scipy_log_density(fit, chain, draw, points, split):
    weights, means, covariance = (
        fit.posterior[name][chain, draw] for name in ("weights", "means", "covariance")
    )
    parts = [slice(None)] if fit.model == "joint" else [slice(split), slice(split, None)]
    total = 0
    for part, w in zip(parts, weights, strict=False):
        normals = [stats.multivariate_normal(mean[part], covariance[part, part]) for mean in means]
        total += special.logsumexp([n.logpdf(points[:, part]) for n in normals], 0, w[:, None])
    return total


@pytest.mark.parametrize("model", MODELS)
def test_density_integrates_to_one_on_the_scale_of_the_data(fits, model):
    xs, ys = np.linspace(800, 1260, 300), np.linspace(-0.15, 0.15, 250)
    mass = integrate.trapezoid(integrate.trapezoid(fits[model].grid(xs, ys)[2], xs), ys)
    assert mass == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("model", MODELS)
def test_fit_is_close_to_the_true_density_or_to_the_product_of_its_margins(fits, model):
    xs, ys, density = fits[model].grid()
    of_x, of_y = (stats.norm(CENTRES[:, j], SD[j]).pdf(v[:, None]) for j, v in enumerate((xs, ys)))
    truths = {"joint": of_y @ of_x.T / 2, "independent": np.outer(of_y.mean(1), of_x.mean(1))}
    for name, truth in truths.items():
        distance = integrate.trapezoid(integrate.trapezoid(abs(density - truth), xs), ys) / 2
        assert (distance < 0.25) == (name == model)  # the two truths are 0.5 apart


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.slow
def test_the_share_matches_monte_carlo_from_the_prior(model):
    case = default_case()
    options = {"normal_scores": True, "n_sweeps": 14_000, "thin": 20}
    fit = fit_density(case["x"], case["y"], model=model, **options)
    shares, (exact, se) = fit.posterior["within_share"], case[f"share_{model}"]
    error = np.hypot(se, shares.std() / effective_sample_size(shares) ** 0.5)
    assert error < 0.005 and abs(shares.mean() - exact) < 4 * error  # the models are 0.037 apart


@pytest.mark.parametrize("seed", range(3))
def test_every_chain_finds_a_fine_wave(seed):
    """The sweep alone finds it in about one chain in four."""
    x, noise = np.random.default_rng(2).normal(size=(2, 128))
    fit = fit_density(x, np.sin(7 * x) + 0.15 * noise, seed=seed)
    grid = np.linspace(-1, 1, 50)
    on, off = (fit.density(grid, s * np.sin(7 * grid), per_draw=True).mean((1, 2)) for s in (1, -1))
    assert (on > 3 * off).all()


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("groups", [False, True])
@pytest.mark.slow
def test_draws_match_scipy_and_the_likelihood_that_the_sampler_saw(request, groups, model):
    fit = request.getfixturevalue("group_fits" if groups else "fits")[model]
    per_draw = fit.log_density(fit.x, fit.y, per_draw=True)
    exact = scipy_log_density(fit, 2, 7, np.column_stack([fit.x, fit.y]), 1 + groups)
    np.testing.assert_allclose(per_draw[2, 7], exact, atol=1e-6)
    np.testing.assert_allclose(per_draw.sum(2), fit.posterior["total_log_likelihood"], atol=0.02)
    np.testing.assert_allclose(fit.density(fit.x, fit.y), np.exp(per_draw).mean((0, 1)))


@pytest.mark.parametrize("model", MODELS)
def test_grid_agrees_with_points(fits, model):
    fit = fits[model]
    xs, ys, per_draw = fit.grid([990, 1000, 1070], [-0.02, 0.01], per_draw=True)
    points = [values.ravel() for values in np.meshgrid(xs, ys)]
    np.testing.assert_allclose(per_draw, fit.density(*points, per_draw=True).reshape(4, -1, 2, 3))
    np.testing.assert_allclose(fit.grid(xs, ys)[2], per_draw.mean((0, 1)))
    np.testing.assert_allclose(fit.density(xs, 0.01), per_draw.mean((0, 1))[1])


@pytest.mark.parametrize("model", MODELS)
def test_samples_have_the_moments_of_the_posterior(group_fits, model):
    fit = group_fits[model]
    weights, means = fit.posterior["weights"], fit.posterior["means"]
    first = np.einsum("csdk,cskd->csd", weights[:, :, [0, 0, 1]], means)
    second = np.einsum("csdk,cskd,cske->csde", weights[:, :, [0, 0, 1]], means, means)
    if model == "independent":
        second[..., 2, :2] = second[..., :2, 2] = first[..., :2] * first[..., 2:]
    x, y = fit.sample(50_000, seed=1)
    rows = np.column_stack([x, y])
    products = rows[:, :, None] * rows[:, None, :]
    for values, exact in ((rows, first), (products, second + fit.posterior["covariance"])):
        assert (abs(values.mean(0) - exact.mean((0, 1))) < 4 * stats.sem(values)).all()
    assert np.corrcoef(rows.T)[0, 1] > 0.7
    assert (np.corrcoef(rows.T)[0, 2] > 0.5) == (model == "joint")


def test_labels_separate_the_two_clumps(fits):
    labels = fits["joint"].labels
    assert labels.shape == (4, 100, 2, N)
    np.testing.assert_array_equal(labels[:, :, 0], labels[:, :, 1])
    together = (labels[:, :, 0, :, None] == labels[:, :, 0, None, :]).mean((0, 1))
    same = MEMBER[:, None] == MEMBER
    assert together[~same].mean() < 0.01 and together[same].mean() > 0.2
    distinct = np.apply_along_axis(lambda row: len(set(row)), 3, fits["independent"].labels)
    np.testing.assert_array_equal(distinct, fits["independent"].posterior["n_clusters"])


@given(st.integers(-900, 900), st.integers(-900, 900))
def test_units_change_only_the_jacobian(p, q):
    plain = fit_density(X, Y, n_sweeps=10)
    scaled = fit_density(X * 2.0**p, Y * 2.0**q, n_sweeps=10)
    np.testing.assert_allclose(
        scaled.log_density(X * 2.0**p, Y * 2.0**q) + (p + q) * np.log(2),
        plain.log_density(X, Y),
        atol=1e-9,
    )


def test_an_offset_beyond_float32_is_harmless(fits):
    shifted = fit_density(X + 1e11, Y)
    assert shifted.log_density(X + 1e11, Y).mean() == pytest.approx(
        fits["joint"].log_density(X, Y).mean(), abs=0.05
    )


def test_normal_scores_see_only_the_ranks():
    fit = fit_density(X, Y, normal_scores=True, n_sweeps=20)
    np.testing.assert_allclose(fit.x, stats.norm.ppf(stats.rankdata(X) / (N + 1)))
    bent = fit_density(X**3, np.exp(Y), normal_scores=True, n_sweeps=20)
    np.testing.assert_array_equal(fit.grid()[2], bent.grid()[2])


def test_rows_locate_the_labels_after_alignment_and_missing_values():
    x, y = pd.Series(X.copy(), name="u"), pd.Series(Y.copy(), name="v")
    x[3], y[10] = np.nan, np.nan
    fit = fit_density(x, y[::-1], n_sweeps=10)
    np.testing.assert_array_equal(fit.rows, np.delete(np.arange(N), [3, 10]))
    np.testing.assert_array_equal(fit.y, Y[fit.rows])
    assert fit.labels.shape[-1] == N - 2 and fit.names == ("u", "v")


def test_seed_fixes_the_draws_and_pickling_keeps_them():
    first, again, other = (fit_density(X, Y, n_sweeps=20, seed=seed) for seed in (2**70, 2**70, 0))
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(first)).grid()[2], again.grid()[2])
    assert (first.labels != other.labels).any() and (first.labels[0] != first.labels[1]).any()


def test_far_and_missing_points(fits):
    density = fits["joint"].density([np.inf, 1e300, np.nan], 0.0)
    np.testing.assert_array_equal(density, [0, 0, np.nan])
    assert -np.inf < fits["joint"].log_density(1e6, 0.0)[0] < -1e6


def test_arviz_sees_chains_draws_and_names(group_fits):
    arviz = pytest.importorskip("arviz")
    fit = group_fits["independent"]
    converted = fit.to_arviz()
    means = converted["posterior"]["means"]
    assert means.dims == ("chain", "draw", "component", "variable")
    np.testing.assert_array_equal(means.sel(variable="b"), fit.posterior["means"][..., 1])
    np.testing.assert_array_equal(converted["observed_data"]["y"], fit.y)
    assert float(arviz.rhat(converted, var_names=["within_share"])["within_share"]) < 1.2


def test_missing_arviz_says_how_to_install_it(fits, monkeypatch):
    monkeypatch.setitem(sys.modules, "arviz", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[arviz\]"'):
        fits["joint"].to_arviz()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "both"}, "model must be"),
        ({"n_chains": 0}, "n_chains must be"),
        ({"n_sweeps": 9}, "n_sweeps must be an integer of at least 10"),
        ({"thin": 1.5}, "thin must be"),
        ({"seed": -1}, "seed must be"),
        ({"prior": Prior}, "prior must be"),
        ({"y": Y[1:]}, "unequal lengths"),
        ({"y": np.ones(N)}, "constant"),
        ({"x": 2**62 + np.arange(N)}, "too close together"),
    ],
)
def test_bad_input_names_its_cause(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit_density(**{"x": X, "y": Y} | options)


def test_bad_points_name_their_cause(fits, group_fits):
    with pytest.raises(ValueError, match="use grid"):
        fits["joint"].density([1, 2], [1, 2, 3])
    with pytest.raises(ValueError, match="must hold numbers"):
        fits["joint"].density(["a"], [1])
    with pytest.raises(ValueError, match=r"shape \(m, 2\)"):
        group_fits["joint"].density(np.zeros((4, 3)), np.zeros(4))
    with pytest.raises(ValueError, match="two scalars"):
        group_fits["joint"].grid()
