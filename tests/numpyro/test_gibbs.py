import dataclasses
import functools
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
from dpm_jax.kernels.prior import Prior
from dpm_jax.numpyro import MixtureGibbs, gibbs, pair_mixture, to_arviz
from dpm_jax.numpyro.rows import Layout, Rows
from dpm_jax.numpyro.sites import latent_sites
from tests.reference.from_prior import draw_prior

KEY = jax.random.key(0)
SLOPES = np.array([2.0, -1.0])
SMALL = Prior(n_components=3, concentration=(3, 1), scale_df=6, within_share=(3, 4))
plain_mixture = functools.partial(pair_mixture, prior=SMALL, learn_margins=False)


def regression(t, responses):
    slopes = numpyro.sample("slopes", dist.Normal(0, 5).expand([2]))
    scales = numpyro.sample("scales", dist.LogNormal(0, 1).expand([2]))
    pair_mixture("responses", t[:, None] * slopes, scales, obs=responses)


@pytest.fixture(scope="module")
def regression_mcmc():
    options = {"num_warmup": 300, "num_samples": 1000, "progress_bar": False}
    return MCMC(MixtureGibbs(NUTS(regression)), jit_model_args=True, **options)


@pytest.mark.parametrize("dependent", [True, False])
@pytest.mark.slow
def test_regression_tells_dependent_residuals_from_a_shared_covariate(regression_mcmc, dependent):
    t, first, second = np.random.default_rng(0).normal(size=(3, 150))
    if dependent:  # and yet uncorrelated
        second = (first**2 - 1) / 1.6 + 0.45 * second
    responses = t[:, None] * SLOPES + np.column_stack([first / 2, 2 * second])
    assert stats.pearsonr(*responses.T).pvalue < 1e-4

    regression_mcmc.run(KEY, t, responses)
    draws = regression_mcmc.get_samples()
    spread = draws["slopes"].std(0)
    assert (abs(draws["slopes"].mean(0) - SLOPES) < 3.5 * spread).all()
    assert (spread < 1.5 * np.array([0.5, 2]) / 150**0.5).all()  # least squares' own error
    share = draws["responses_dependent"].mean()
    assert share > 0.99 if dependent else share < 0.6
    diverging = regression_mcmc.get_extra_fields()["diverging"]
    assert diverging.mean() < 0.01
    assert set(draws) == {"slopes", "scales", "responses_dependent", "responses_parameters"}


@pytest.mark.slow
def test_summaries_show_the_divergences_and_not_the_packed_parameters(capsys):
    kernel = MixtureGibbs(NUTS(small, step_size=3, adapt_step_size=False))
    mcmc = MCMC(kernel, num_warmup=0, num_samples=100, progress_bar=False)
    mcmc.run(KEY, np.arange(12.0).reshape(6, 2), extra_fields=["block_states.1.diverging"])
    diverging = mcmc.get_extra_fields()["block_states.1.diverging"]
    assert 0 < diverging.sum() < 100

    pickle.loads(pickle.dumps(mcmc)).print_summary()
    summary = capsys.readouterr().out
    assert "rows_dependent" in summary and "rows_parameters" not in summary
    assert f"Number of divergences: {diverging.sum()}\n" in summary
    arviz = pytest.importorskip("arviz")
    converted = to_arviz(mcmc)
    np.testing.assert_array_equal(converted["sample_stats"]["diverging"][0], diverging)
    means, draws = arviz.summary(converted, kind="stats")["mean"], mcmc.get_samples()
    assert set(means.index) == {"shift", "rows_dependent"} and "rows_parameters" in draws
    assert float(means["rows_dependent"]) == pytest.approx(
        np.mean(draws["rows_dependent"]).item(), abs=0.01
    )


@pytest.mark.parametrize("rho", [0.4, 0])
@pytest.mark.slow
def test_shifted_skewed_and_whole_margins_do_not_decide_the_answer(regression_mcmc, rho):
    t, first, noise = np.random.default_rng(1).normal(size=(3, 150))
    second = rho * first + np.sqrt(1 - rho**2) * noise
    counts = stats.poisson(2).ppf(stats.norm.cdf(second))
    responses = np.column_stack([100 + 2 * t + 5 * np.exp(first), counts])
    regression_mcmc.run(KEY, t, responses)
    draws = regression_mcmc.get_samples()
    assert (draws["responses_dependent"].mean() > 0.9) == (rho > 0)
    assert (abs(draws["slopes"].mean(0) - np.array([2, 0])) < 3.5 * draws["slopes"].std(0)).all()

    drawn = np.asarray(jax.jit(Predictive(regression, draws))(KEY, t, None)["responses"])
    assert (drawn[..., 1] == drawn[..., 1].round()).all() and drawn[..., 1].min() == 0
    for level in (0.2, 0.5, 0.8):
        cut = np.quantile(responses, level, axis=0)
        gap = (drawn <= cut).mean(axis=(0, 1)) - (responses <= cut).mean(axis=0)
        assert (abs(gap) < 2 * np.sqrt(level * (1 - level) / 150)).all()


def prior_draws(rng, dependent, size):
    """SMALL's weights, means, deviations within a component and r, for two scalars."""
    drawn = draw_prior(rng, size, (1, 1), dependent, **dataclasses.asdict(SMALL))
    sd = np.sqrt(drawn.r[:, None] * drawn.scale[:, [0, 1], [0, 1]])
    return np.exp(drawn.log_weights), drawn.means, sd, drawn.r


@pytest.mark.slow
def test_posterior_matches_importance_sampling_from_the_prior():
    t = np.array([-1.5, -0.5, 0.0, 1.0, 1.5])
    # Rows in tight clumps would leave most of the weight to a few draws from the prior.
    rows = np.array([[-2.3, -1.4], [0.6, 0.4], [-0.6, -0.7], [2.4, 1.3], [0.3, 0.1]])

    def model(t, rows, mask):
        slope = numpyro.sample("slope", dist.Normal(0, 1))
        log_scale = numpyro.sample("log_scale", dist.Normal(0, 0.5))
        loc, scale = t[:, None] * slope * np.array([1, 0]), jnp.exp(log_scale * np.array([1, 0]))
        plain_mixture("rows", loc, scale, obs=rows, mask=mask, prior_prob=0.3)

    rng, size, values, weights = np.random.default_rng(0), 200_000, [], []
    for dependent in (0, 1):
        w, means, sd, r = prior_draws(rng, dependent, size)
        slope, log_scale = rng.normal(size=size), rng.normal(0, 0.5, size)
        centres = np.exp(log_scale)[:, None] * means[:, 0] + (t[:, None] * slope)[..., None]
        of_x = stats.norm.pdf(rows[:, :1, None], centres, (np.exp(log_scale) * sd[:, 0])[:, None])
        of_y = stats.norm.pdf(rows[:, 1:, None], means[:, 1], sd[:, 1:])
        joint = (w[:, 0] * of_x * of_y).sum(-1)
        apart = (w[:, 0] * of_x).sum(-1) * (w[:, 1] * of_y).sum(-1)
        weights.append(0.3 * joint.prod(0) if dependent else 0.7 * apart.prod(0))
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


@pytest.mark.exhaustive
def test_a_learned_share_matches_the_exact_answer_from_the_bayes_factors():
    rng, size = np.random.default_rng(0), 100_000
    x = np.array([-1.7, -1.4, -0.2, 0.3, 1.3, 1.8])
    ys = [x, -x, x[[5, 0, 2, 3, 1, 4]], x[[0, 4, 3, 2, 5, 1]], x[[1, 0, 3, 2, 5, 4]], x]
    rows = np.stack([np.column_stack([x, y]) for y in ys])
    mask = np.ones((6, 6), bool)
    mask[5, 2:] = False

    likelihoods = []  # by model, pair and draw from the prior
    for dependent in (0, 1):
        w, means, sd, _ = prior_draws(rng, dependent, size)
        of = [
            {v: stats.norm.pdf(v, means[:, j], sd[:, j, None]) for v in [*x, *-x]} for j in (0, 1)
        ]
        if dependent:
            each = [[(w[:, 0] * of[0][a] * of[1][b]).sum(-1) for a, b in pair] for pair in rows]
        else:
            each = [
                [(w[:, 0] * of[0][a]).sum(-1) * (w[:, 1] * of[1][b]).sum(-1) for a, b in pair]
                for pair in rows
            ]
        likelihoods.append(np.prod(each, axis=1, where=mask[..., None]))
    # Twenty separate estimates give the reference's own error.
    apart, joint = np.reshape(likelihoods, (2, 6, 20, -1)).mean(-1)

    def posterior(factors):
        share = np.linspace(0, 1, 1001)[:, None]
        evidence = 1 - share + share * factors
        weight = stats.beta(1.5, 4).pdf(share[:, 0]) * evidence.prod(axis=1)
        return weight @ np.hstack([share, share**2, share * factors / evidence]) / weight.sum()

    exact = posterior(joint.mean(1) / apart.mean(1))
    exact_error = stats.sem([posterior(factors) for factors in (joint / apart).T])

    def model(rows, mask):
        share = numpyro.sample("share", dist.Beta(1.5, 4))
        plain_mixture("rows", obs=rows, mask=mask, prior_prob=share)

    kernel = MixtureGibbs(
        HMC(model, num_steps=4, step_size=0.3, adapt_step_size=False, trajectory_length=None),
        n_sweeps=2,
    )
    mcmc = MCMC(kernel, num_warmup=200, num_samples=8000, progress_bar=False)

    @jax.jit
    def run():
        gaps = np.where(mask[..., None], rows, np.nan)
        mcmc.run(KEY, gaps.reshape(2, 3, 6, 2), mask.reshape(2, 3, 6))
        return mcmc.get_samples()

    draws = jax.device_get(run())
    assert draws["rows_dependent"].shape == (8000, 2, 3)
    share, dependent = draws["share"], draws["rows_dependent"].reshape(-1, 6)
    traces = np.column_stack([share, share**2, dependent]).astype(float)
    error = np.sqrt(exact_error**2 + traces.var(0) / effective_sample_size(traces[None]))
    assert (error < 0.03).all() and np.ptp(exact[2:]) > 0.3, "too noisy to check anything"
    assert (abs(traces.mean(0) - exact) < 4 * error).all()


def test_each_pair_has_its_own_prior_density_and_draws():
    loc, probabilities = np.arange(3.0)[:, None, None] * np.full((6, 2), 100), np.array([0, 0.2, 1])

    def model(rows=None, pairs=slice(None)):
        pair_mixture("rows", loc[pairs], obs=rows, prior=SMALL, prior_prob=probabilities[pairs])

    drawn = jax.device_get(jax.jit(lambda: Predictive(model, num_samples=2000)(KEY))())
    assert abs(drawn["rows_dependent"].mean(0) - probabilities).max() < 4 * (0.16 / 2000) ** 0.5
    residuals = np.tanh(drawn["rows"] - loc[None]).mean(axis=(2, 3))
    assert (abs(residuals.mean(0)) < 4 * stats.sem(residuals)).all()
    assert abs(np.corrcoef(residuals.T)[np.triu_indices(3, 1)]).max() < 4 / 2000**0.5

    @jax.jit
    def densities(sites):
        def density(pairs):
            own = jax.tree.map(lambda leaf: leaf[pairs], sites)
            return log_density(model, (own.pop("rows"), pairs), {}, own)[0]

        return density(slice(None)), sum(map(density, range(3)))

    del drawn["rows_working"]
    together, apart = densities({name: values[0] for name, values in drawn.items()})
    assert together == pytest.approx(float(apart), rel=1e-5)


@pytest.mark.parametrize(("n_sweeps", "n_long_steps"), [(1, 1), (5, 1), (6, 2)])
def test_the_block_takes_the_long_step_however_few_its_sweeps(n_sweeps, n_long_steps, monkeypatch):
    def long_step(key, state, *_, **__):
        return state._replace(fisher_z=state.fisher_z + 1)

    def kernel(key, state, data, stay, prior_log_odds):
        return state, kernels.Info(state.fisher_z, stay, jnp.zeros((2, 6), int))

    monkeypatch.setattr(driver, "update_share_marginal", long_step)
    monkeypatch.setattr(driver, "build_kernel", lambda *_, **__: kernel)

    @jax.jit
    def counted():
        state = kernels.init(KEY, kernels.make_data(np.zeros(6), np.zeros(6)), SMALL)
        ones, layout = jnp.ones((6, 2)), Layout(SMALL, (1, 1), np.dtype("float32"), False)
        sweep = inspect.unwrap(gibbs._sweep)  # or jit would keep the stand-ins
        rows = Rows(state, [], 0.0, ones, ones, jnp.ones(6, bool), layout)
        return sweep(KEY, rows, ones, 0.5, False, n_sweeps)[1]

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
    return Predictive(model, num_samples=20_000)(KEY, scale=2.0, learn_margins=False)["rows"]


@pytest.mark.parametrize("dependent", [0, 1])
def test_density_and_draws_of_groups_follow_the_given_parameters(dependent):
    means = np.array([[-4.0, 0, 4], [1, 0, -1], [-4, 0, 4]])
    weights, r = np.array([[0.5, 0.3, 0.2], [0.1, 0.2, 0.7]]), 0.25
    scale = np.array([[1, 0.5, 0], [0.5, 1, 0], [0, 0, 2]])
    packed = np.concatenate([means, np.log(weights), [1, 1], scale, 0, r], axis=None)
    sites = {"rows_dependent": dependent, "rows_parameters": packed}

    def model(rows):
        return plain_mixture("rows", np.ones((4000, 3)), 3.0, obs=rows, dims=(2, 1))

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
        handlers.scope(small, "a")(rows)
        handlers.scope(small, "b")(jnp.stack(3 * [rows]))

    other = CustomGibbs(lambda rng_key, **_: {"other": jax.random.normal(rng_key)})
    kernel = Gibbs([(MixtureGibbs(HMC(model), n_sweeps=2), None), (other, ["other"])])

    def step(rows):
        return kernel.sample(kernel.init(KEY, 1, None, (rows,), {}), (rows,), {})

    state = jax.eval_shape(step, np.zeros((6, 2)))
    own = {f"{p}/{site}" for p in "ab" for site in ("shift", *latent_sites("rows"))}
    assert set(state.z) == own | {"other"}
    assert state.z["a/rows_dependent"].shape == () and state.z["b/rows_dependent"].shape == (3,)


def using(site, use):
    def model(rows):
        with handlers.trace() as trace:
            small(rows)
        use(trace[f"rows_{site}"]["value"])

    return model


def test_a_deterministic_site_may_use_the_indicator():
    kernel = MixtureGibbs(NUTS(using("dependent", lambda z: numpyro.deterministic("a", 1 - z))))

    def started(rows):
        z = kernel.init(KEY, 1, None, (rows,), {}).z
        return kernel.postprocess_fn((rows,), {})(z)

    assert "a" in jax.eval_shape(started, np.zeros((6, 2)))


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
        (
            numpyro.plate("plate", 6)(lambda rows: pair_mixture("rows", obs=np.stack(6 * [rows]))),
            "outside any plate",
        ),
        (
            using("dependent", lambda z: numpyro.factor("odds", -7.0 * z)),
            "'odds' depends on 'rows_d",
        ),
        (using("parameters", lambda z: numpyro.sample("a", dist.Normal(z[0]))), "on 'rows_param"),
        (using("dependent", lambda z: pair_mixture("b", z, obs=np.ones((6, 2)))), "'b' depends"),
        (
            using("dependent", lambda z: pair_mixture("b", obs=np.ones((6, 2)), prior_prob=z / 2)),
            "'b' depends",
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
        ({"mask": np.ones((3, 6), bool)}, r"must have shape \(6,\), got"),
        ({"obs": np.array([1, np.nan])[:, None, None] * np.ones((6, 2))}, r"row 0 of pair \[1\]"),
        ({"prior_prob": 1.5}, "between 0 and 1, got 1.5"),
        ({"prior_prob": np.nan}, "between 0 and 1"),
        ({"prior_prob": "half"}, "between 0 and 1"),
        ({"prior_prob": [0.1, 0.2]}, r"broadcast to the pairs' shape \(\)"),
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
