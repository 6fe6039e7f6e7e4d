import copy
import json
import pickle
from pathlib import Path

import jax
import numpy as np
import pytest
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import MCMC
from scipy.special import expit, ndtri

from dpm_jax import plots
from dpm_jax.kernels.prior import Prior
from dpm_jax.numpyro import RJMCMC
from tests.reference.from_prior import groups_case

CASES = json.loads((Path(__file__).parents[1] / "reference/bayes_factors.json").read_text())
KEY = jax.random.key(0)


def load(name):
    case = next(case for case in CASES["cases"] if case["name"] == name)
    return unpack(case)


def unpack(case):
    x, y = (ndtri(np.array(case[side]) / (len(case[side]) + 1)) for side in "xy")
    return case, Prior(**case["prior"]), x, y


def assert_matches(mcmc, case):
    exact = expit(case["log_bayes_factor"])
    log_odds = mcmc.get_extra_fields(group_by_chain=True)["info.log_odds"]
    for trace in (mcmc.get_samples(group_by_chain=True)["dependent"], expit(log_odds)):
        trace = np.asarray(trace, float)
        mcse = trace.std() / effective_sample_size(trace) ** 0.5
        error = np.hypot(mcse, case["se"] * exact * (1 - exact))
        assert mcse < 0.015 and abs(trace.mean() - exact) < 4 * error
        assert abs(exact - 0.5) > 8 * error, "a chain that ignored the data would pass"


@pytest.fixture(scope="module")
def run():
    """Vectorized chains on 100 rows. Every run shares one compilation."""
    options = {"num_warmup": 200, "num_samples": 6000, "num_chains": 4, "progress_bar": False}
    kernel = RJMCMC(load("horseshoe_100")[1])
    mcmc = MCMC(kernel, chain_method="vectorized", jit_model_args=True, **options)

    def run(x, y):
        mcmc.run(KEY, x, y, extra_fields=("info.switched", "info.labels", "state.means"))
        return copy.copy(mcmc)

    return run


@pytest.fixture(scope="module")
def vectorized(run):
    return run(*load("horseshoe_100")[2:])


def test_vectorized_chains_match_the_reference(vectorized):
    assert_matches(vectorized, load("horseshoe_100")[0])


def test_the_long_step_speeds_up_r(vectorized):
    """The sweep alone gives about 300 effective draws."""
    assert effective_sample_size(np.asarray(vectorized.get_samples(True)["within_share"])) > 500


def test_every_chain_finds_a_fine_wave(run):
    x, noise = np.random.default_rng(2).normal(size=(2, 100))
    mcmc = run(x, 1.4 * (np.sin(6 * x) + 0.1 * noise))
    assert (mcmc.get_extra_fields(True)["info.log_odds"][:, :500].mean(axis=1) > 30).all()


def test_extra_fields_describe_the_same_sweeps(vectorized):
    sites, extra = vectorized.get_samples(True), vectorized.get_extra_fields(True)
    assert extra["state.means"].shape == (4, 6000, 2, 20)
    np.testing.assert_array_equal(np.diff(sites["dependent"]) != 0, extra["info.switched"][:, 1:])
    labels = np.sort(extra["info.labels"])
    np.testing.assert_array_equal((np.diff(labels) > 0).sum(-1) + 1, sites["n_clusters"])


def test_print_summary_lists_the_sites(vectorized, capsys):
    vectorized.print_summary()
    rows = {row[0]: row[1:] for row in map(str.split, capsys.readouterr().out.splitlines()) if row}
    mean = float(vectorized.get_samples()["dependent"].mean())
    assert float(rows["dependent"][0]) == pytest.approx(mean, abs=0.006)


def test_arviz_reads_the_run(vectorized):
    posterior = pytest.importorskip("arviz").from_numpyro(vectorized)["posterior"]
    np.testing.assert_array_equal(posterior["dependent"], vectorized.get_samples(True)["dependent"])


@pytest.mark.slow
def test_traces_plot_each_chain(vectorized):
    pytest.importorskip("matplotlib")
    (axes,) = (axes for axes in plots.traces(vectorized).axes if "running" in axes.get_ylabel())
    shares = np.mean(vectorized.get_samples(True)["dependent"], axis=1)
    np.testing.assert_allclose([line.get_ydata()[-1] for line in axes.lines], shares, rtol=1e-5)


@pytest.mark.exhaustive
def test_sequential_chains_on_masked_groups_survive_warmup_and_pickling():
    case, prior, x, y = unpack(groups_case(n_components=4))
    data = {"x": np.vstack([x, [np.nan, 9]]), "y": np.append(y, 9), "mask": np.arange(8) < 7}
    options = {"num_warmup": 200, "num_samples": 4000, "num_chains": 2, "progress_bar": False}
    mcmc = pickle.loads(pickle.dumps(MCMC(RJMCMC(prior), chain_method="sequential", **options)))
    mcmc.warmup(jax.random.PRNGKey(0), **data)
    mcmc.run(jax.random.PRNGKey(1), **data)
    assert_matches(pickle.loads(pickle.dumps(mcmc)), case)


def test_init_params_choose_the_first_model():
    _, prior, x, y = load("horseshoe_100")
    keys = jax.random.split(KEY, 4)
    state = RJMCMC(prior).init(keys, 0, {"dependent": np.array([1, 0, 0, 1])}, (x, y), {})
    np.testing.assert_array_equal(state.state.dependent, [True, False, False, True])


def test_the_pilots_keep_to_a_chosen_model_even_a_wrong_one():
    x = np.linspace(-2, 2, 30)
    state = RJMCMC(Prior(n_components=2)).init(KEY, 20, {"dependent": False}, (x, x), {})
    assert not state.state.dependent and state.z["n_clusters"].tolist() == [2, 2]


def test_raw_data_get_a_warning(run):
    x, y = load("horseshoe_100")[2:]
    with pytest.warns(UserWarning, match="y is far from the mean 0"):
        run(x, 100 + y)


@pytest.mark.parametrize(
    ("args", "init_params", "message"),
    [
        ((np.zeros(8),), None, r"run\(key, x, y\)"),
        ((np.zeros(8), np.zeros(7)), None, "unequal lengths"),
        ((np.zeros(8), np.append(np.zeros(7), np.nan)), None, "y is NaN or infinite in row 7"),
        ((np.zeros(8), np.zeros(8)), {"means": 0.0}, "init_params"),
    ],
)
def test_bad_input_names_its_cause(args, init_params, message):
    with pytest.raises((TypeError, ValueError), match=message):
        MCMC(RJMCMC(), num_warmup=1, num_samples=1).run(KEY, *args, init_params=init_params)
