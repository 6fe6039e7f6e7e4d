import dataclasses
import inspect
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro import handlers
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import HMC, MCMC, NUTS, CustomGibbs, Gibbs, Predictive
from numpyro.infer.util import log_density
from scipy import special, stats

from dpm_jax import kernels
from dpm_jax.kernels import driver
from dpm_jax.model.prior import Prior
from dpm_jax.numpyro import MixtureGibbs, gibbs, pair_mixture
from tests.reference.from_prior import draw_prior

KEY = jax.random.key(0)
SLOPES = np.array([2.0, -1.0])
SMALL = Prior(n_components=3, concentration=(3, 1), scale_df=6, within_share=(3, 4))


def regression(t, responses):
    slopes = numpyro.sample("slopes", dist.Normal(0, 5).expand([2]))
    scales = numpyro.sample("scales", dist.LogNormal(0, 1).expand([2]))
    pair_mixture("responses", t[:, None] * slopes, scales, obs=responses)


@pytest.fixture(scope="module")
def regression_mcmc():
    options = {"num_warmup": 300, "num_samples": 1000, "progress_bar": False}
    return MCMC(MixtureGibbs(NUTS(regression)), jit_model_args=True, **options)


@pytest.mark.parametrize("dependent", [True, False])
def test_regression_tells_dependent_residuals_from_a_shared_covariate(
    regression_mcmc, dependent, capsys
):
    t, first, second = np.random.default_rng(0).normal(size=(3, 150))
    if dependent:  # and yet uncorrelated
        second = (first**2 - 1) / 1.6 + 0.45 * second
    responses = t[:, None] * SLOPES + np.column_stack([first / 2, 2 * second])
    assert stats.pearsonr(*responses.T).pvalue < 1e-4

    regression_mcmc.run(KEY, t, responses, extra_fields=("block_states.1.diverging",))
    draws = regression_mcmc.get_samples()
    spread = draws["slopes"].std(0)
    assert (abs(draws["slopes"].mean(0) - SLOPES) < 3.5 * spread).all()
    assert (spread < 1.5 * np.array([0.5, 2]) / 150**0.5).all()  # least squares' own error
    share = draws["responses_dependent"].mean()
    assert share > 0.99 if dependent else share < 0.6
    assert regression_mcmc.get_extra_fields()["block_states.1.diverging"].mean() < 0.01

    if not dependent:
        pickle.loads(pickle.dumps(regression_mcmc)).print_summary()
        summary = capsys.readouterr().out
        assert "responses_dependent" in summary and "responses_parameters" not in summary


def prior_draws(rng, dependent, size):
    """SMALL's weights, means, deviations within a component and r, for two scalars."""
    drawn = draw_prior(rng, size, (1, 1), dependent, **dataclasses.asdict(SMALL))
    sd = np.sqrt(drawn.r[:, None] * drawn.scale[:, [0, 1], [0, 1]])
    return np.exp(drawn.log_weights), drawn.means, sd, drawn.r


def test_posterior_matches_importance_sampling_from_the_prior():
    t = np.array([-1.5, -0.5, 0.0, 1.0, 1.5])
    # Rows in tight clumps would leave most of the weight to a few draws from the prior.
    rows = np.array([[-2.3, -1.4], [0.6, 0.4], [-0.6, -0.7], [2.4, 1.3], [0.3, 0.1]])

    def model(t, rows, mask):
        slope = numpyro.sample("slope", dist.Normal(0, 1))
        log_scale = numpyro.sample("log_scale", dist.Normal(0, 0.5))
        loc, scale = t[:, None] * slope * np.array([1, 0]), jnp.exp(log_scale * np.array([1, 0]))
        pair_mixture("rows", loc, scale, obs=rows, mask=mask, prior=SMALL)

    rng, size, values, weights = np.random.default_rng(0), 200_000, [], []
    for dependent in (0, 1):
        w, means, sd, r = prior_draws(rng, dependent, size)
        slope, log_scale = rng.normal(size=size), rng.normal(0, 0.5, size)
        centres = np.exp(log_scale)[:, None] * means[:, 0] + (t[:, None] * slope)[..., None]
        of_x = stats.norm.pdf(rows[:, :1, None], centres, (np.exp(log_scale) * sd[:, 0])[:, None])
        of_y = stats.norm.pdf(rows[:, 1:, None], means[:, 1], sd[:, 1:])
        joint = (w[:, 0] * of_x * of_y).sum(-1)
        apart = (w[:, 0] * of_x).sum(-1) * (w[:, 1] * of_y).sum(-1)
        weights.append((joint if dependent else apart).prod(0))
        values.append([np.full(size, dependent), slope, log_scale, r])
    weight = np.concatenate(weights) / np.sum(weights)
    assert weight.max() < 0.03, "too noisy to check anything"

    options = {"num_warmup": 300, "num_samples": 5000, "num_chains": 2, "progress_bar": False}
    mcmc = MCMC(MixtureGibbs(NUTS(model), n_sweeps=2), chain_method=jax.vmap, **options)

    @jax.jit
    def run():
        mcmc.run(KEY, np.append(t, 1), np.vstack([rows, [np.nan, 50]]), np.arange(6) < 5)
        return mcmc.get_samples(group_by_chain=True)

    draws = run()
    draws["r"] = draws["rows_parameters"][..., -1]
    for name, value in zip(
        ("rows_dependent", "slope", "log_scale", "r"), np.hstack(values), strict=True
    ):
        for power in (1, 2):
            exact, trace = weight @ value**power, np.asarray(draws[name], float) ** power
            variance = weight**2 @ (value**power - exact) ** 2
            error = np.sqrt(variance + trace.var() / effective_sample_size(trace))
            assert error < 0.1 * trace.std() and abs(trace.mean() - exact) < 4 * error


@pytest.mark.parametrize(("n_sweeps", "n_long_steps"), [(1, 1), (5, 1), (6, 2)])
def test_the_block_takes_the_long_step_however_few_its_sweeps(n_sweeps, n_long_steps, monkeypatch):
    def long_step(key, state, *_, **__):
        return state._replace(fisher_z=state.fisher_z + 1)

    def kernel(key, state, data, stay):
        return state, kernels.Info(state.fisher_z, stay, jnp.zeros((2, 6), int))

    monkeypatch.setattr(driver, "update_share_marginal", long_step)
    monkeypatch.setattr(driver, "build_kernel", lambda *_, **__: kernel)

    @jax.jit
    def counted():
        data = kernels.make_data(np.zeros(6), np.zeros(6))
        sweep = inspect.unwrap(gibbs._sweep)  # or jit would keep the stand-ins
        return sweep(KEY, kernels.init(KEY, data, SMALL), data, SMALL, n_sweeps)[1]

    assert counted() == n_long_steps


def small(rows=None, **options):
    shift = numpyro.sample("shift", dist.Normal(0, 1))
    options = {"loc": shift + np.zeros((6, 2)), "prior": SMALL} | options
    pair_mixture("rows", obs=rows, **options)


@pytest.mark.parametrize("dependent", [0, 1])
def test_prior_predictive_matches_the_model(dependent):
    rng, size = np.random.default_rng(0), 20_000
    weights, means, sd, _ = prior_draws(rng, dependent, size)
    labels = (rng.random((size, 2, 1)) > weights.cumsum(-1)[..., :2]).sum(-1, keepdims=True)
    labels = labels[:, [0, 0]] if dependent else labels
    exact = np.take_along_axis(means, labels, -1)[..., 0] + sd * rng.normal(size=(size, 2))
    rows = (prior_predictive(dependent)[:, 0] - 5) / 2
    for summary in (lambda v: v[:, 0], lambda v: v[:, 1], lambda v: v[:, 0] * v[:, 1]):
        assert stats.ks_2samp(summary(np.asarray(rows)), summary(exact)).pvalue > 1e-3


@jax.jit
def prior_predictive(dependent):
    model = handlers.condition(small, {"rows_dependent": dependent, "shift": 5.0})
    return Predictive(model, num_samples=20_000)(KEY, scale=2.0)["rows"]


@pytest.mark.parametrize("dependent", [0, 1])
def test_density_and_draws_of_groups_follow_the_given_parameters(dependent):
    means = np.array([[-4.0, 0, 4], [1, 0, -1], [-4, 0, 4]])
    weights, r = np.array([[0.5, 0.3, 0.2], [0.1, 0.2, 0.7]]), 0.25
    scale = np.array([[1, 0.5, 0], [0.5, 1, 0], [0, 0, 2]])
    packed = np.concatenate([means, np.log(weights), [1, 1], scale, 0, r], axis=None)
    sites = {"rows_dependent": dependent, "rows_parameters": packed}

    def model(rows):
        return pair_mixture("rows", np.ones((4000, 3)), 3.0, obs=rows, dims=(2, 1), prior=SMALL)

    rows = np.asarray(handlers.seed(handlers.condition(model, sites), 0)(None))
    e = (rows - 1) / 3
    pairing = np.diag(weights[0]) if dependent else np.outer(*weights)
    product = e[:, 0] * e[:, 2]
    assert abs(product.mean() - means[0] @ pairing @ means[2]) < 4 * stats.sem(product)

    of_x = [stats.multivariate_normal(m, r * scale[:2, :2]).logpdf(e[:, :2]) for m in means[:2].T]
    of_y = stats.norm(means[2, :, None], np.sqrt(r * 2)).logpdf(e[:, 2])
    exact = special.logsumexp(np.array(of_x)[:, None] + of_y, (0, 1), pairing[..., None])
    total = log_density(model, (rows,), {}, sites)[0]
    assert total == pytest.approx((exact - 3 * np.log(3)).sum() + np.log(0.5), rel=1e-5)


@pytest.fixture(scope="module")
def rows_site():
    @jax.jit
    def site():
        model = handlers.trace(handlers.seed(small, 0))
        return model.get_trace(scale=2.0, mask=np.arange(6) < 5)["rows"]["fn"]

    return site()


@pytest.mark.parametrize("sample_shape", [(), (2, 3)])
def test_rows_give_the_density_of_their_own_samples(rows_site, sample_shape):
    drawn = rows_site.sample(KEY, sample_shape)
    one_by_one = [rows_site.log_prob(rows) for rows in np.reshape(drawn, (-1, 6, 2))]
    together = np.asarray(rows_site.log_prob(drawn))
    assert together.shape == (*sample_shape, 6)
    np.testing.assert_allclose(together.reshape(-1, 6), one_by_one, rtol=1e-5, atol=1e-6)
    assert (together[..., :5] != 0).all() and (together[..., 5] == 0).all()


def test_it_is_a_block_of_a_larger_gibbs_with_several_mixtures():
    def model(rows):
        numpyro.sample("other", dist.Normal(0, 1))
        for prefix in "ab":
            handlers.scope(small, prefix)(rows)

    other = CustomGibbs(lambda rng_key, **_: {"other": jax.random.normal(rng_key)})
    kernel = Gibbs([(MixtureGibbs(HMC(model), n_sweeps=2), None), (other, ["other"])])

    def step(rows):
        return kernel.sample(kernel.init(KEY, 1, None, (rows,), {}), (rows,), {})

    state = jax.eval_shape(step, np.zeros((6, 2)))
    own = {f"{p}/{site}" for p in "ab" for site in ("shift", "rows_dependent", "rows_parameters")}
    assert set(state.z) == own | {"other"}


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda rows: numpyro.sample("a", dist.Normal(0, 1)), "no pair_mixture"),
        (handlers.scale(small, 0.5), "scale handler"),
        (handlers.mask(small, False), "mask or scale handler"),
        (handlers.condition(small, {"rows_dependent": 1}), "'rows_dependent' is fixed"),
        (
            numpyro.plate("plate", 6)(lambda rows: pair_mixture("rows", obs=rows)),
            "outside any plate",
        ),
    ],
)
def test_models_whose_density_the_sweep_would_miss_are_refused(model, message):
    with pytest.raises(ValueError, match=message):
        jax.eval_shape(lambda: MixtureGibbs(NUTS(model)).init(KEY, 1, None, (np.zeros((6, 2)),)))


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_nuts_alone_points_to_the_block():
    with pytest.raises((RuntimeError, ValueError), match="MixtureGibbs"):
        jax.eval_shape(lambda: NUTS(small).init(KEY, 1, None, (np.zeros((6, 2)),)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"obs": np.zeros((6, 3))}, r"shape \(n, 2\)"),
        ({"loc": np.zeros(6)}, r"loc \(6,\)"),
        ({"obs": None}, r"shape \(n, 2\)"),
        ({"obs": np.full((6, 2), np.nan)}, "NaN or infinite in row 0"),
        ({"scale": 0.0}, "must be positive"),
        ({"dims": (0, 2)}, "dims must be"),
        ({"mask": np.ones(5, bool)}, "mask of 'rows'"),
    ],
)
def test_bad_input_names_its_cause(options, message):
    with pytest.raises(ValueError, match=message):
        pair_mixture("rows", **{"obs": np.zeros((6, 2))} | options)


def test_bad_kernels_name_their_cause():
    with pytest.raises(TypeError, match=r"NUTS\(model\)"):
        MixtureGibbs(small)
    with pytest.raises(ValueError, match="n_sweeps"):
        MixtureGibbs(NUTS(small), n_sweeps=0)
