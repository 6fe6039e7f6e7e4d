"""Objects that were pickled with a release load, and work as they did."""

import dataclasses
import json
import math
import pickle
import subprocess
import sys

import jax
import numpy as np
import pandas as pd
import pytest

import dpm_jax as dpm
from dpm_jax.moved import MOVED
from tests.release import calls
from tests.release.calls import FIXTURES, LAST_RELEASE


def each(pattern):
    """Run a test on the ``path`` of every release's pickles with such a name."""
    paths = sorted(FIXTURES.glob(f"release_*/pickles/{pattern}.pickle"))
    assert paths
    return pytest.mark.parametrize("path", paths, ids=lambda p: f"{p.parts[-3][8:]}-{p.stem}")


def load(path):
    """The object, and in plain values what the release read from it."""
    return pickle.loads(path.read_bytes())


def saved_again(thing):
    return pickle.loads(pickle.dumps(thing))


@each("result_*")
def test_a_result_reads_prints_compares_and_plots(path):
    result, fields = load(path)
    assert type(result) is dpm.DependenceResult
    np.testing.assert_equal({name: getattr(result, name) for name in fields}, fields)
    assert result.bayes_factor == pytest.approx(math.exp(fields["log_bayes_factor"]), nan_ok=True)
    odds = result.bayes_factor
    assert result.posterior_prob == pytest.approx(odds / (1 + odds), nan_ok=True)

    for part in (result.method, result.status, "60", f"{result.pvalue:.3g}"):
        assert part in repr(result)

    assert result == dpm.DependenceResult(**fields) == saved_again(result)
    assert result == dpm.DependenceResult(**dataclasses.asdict(result))
    assert result != dataclasses.replace(result, pvalue=0.77)
    assert [other for other in path.parent.glob("result_*") if load(other)[0] == result] == [path]

    if len(fields["null"]):
        bars = [bar for axes in dpm.plots.null(result).axes for bar in axes.patches]
        assert sum(bar.get_height() for bar in bars) == len(fields["null"])


@each("prior")
def test_a_prior_is_the_prior_that_it_was(path):
    prior, fields = load(path)
    fresh = dpm.Prior(**fields)
    assert prior == fresh == saved_again(prior) != dpm.Prior()
    assert (hash(prior), repr(prior)) == (hash(fresh), repr(fresh))
    data = dpm.kernels.make_data(*calls.chain_data(path.parents[1]))
    state = jax.eval_shape(lambda key: dpm.kernels.init(key, data, prior), jax.random.key(0))
    assert state.means.shape == (2, fields["n_components"])


@each("fit_*")
def test_a_fit_evaluates_samples_prints_and_plots(path):
    fit, stored = load(path)
    assert type(fit) is dpm.DensityFit and path.stem.removeprefix("fit_") in repr(fit)
    fields = stored["fields"]
    np.testing.assert_equal({name: getattr(fit, name) for name in fields}, fields)
    for same in (fit, saved_again(fit)):
        np.testing.assert_allclose(same.density(fit.x, fit.y), stored["density"], rtol=1e-9)
    grid = fit.grid([-1, 0, 1], [0, 1], per_draw=True)[2]
    np.testing.assert_allclose(grid, stored["grid"], rtol=1e-9)
    np.testing.assert_allclose(fit.sample(5, seed=1), stored["sample"], rtol=1e-9)

    drawn = [line.get_ydata() for axes in dpm.plots.traces(fit).axes for line in axes.lines]
    for chain in fields["posterior"]["total_log_likelihood"]:
        assert any(np.array_equal(line, chain) for line in drawn)
    np.testing.assert_array_equal(fit.to_arviz()["posterior"]["means"], fit.posterior["means"])


@each("mcmc_run")
def test_a_run_gives_its_samples_prints_and_plots(path, capsys):
    mcmc, stored = load(path)
    assert type(mcmc.sampler) is dpm.numpyro.RJMCMC
    np.testing.assert_equal(jax.device_get(mcmc.get_samples()), stored["samples"])
    np.testing.assert_array_equal(mcmc.get_extra_fields()["info.log_odds"], stored["log_odds"])
    np.testing.assert_array_equal(mcmc.last_state.state.means, stored["means"])
    mcmc.print_summary()
    assert "within_share" in capsys.readouterr().out
    drawn = [line.get_ydata() for axes in dpm.plots.traces(mcmc).axes for line in axes.lines]
    assert any(np.array_equal(line, stored["samples"]["within_share"]) for line in drawn)


@each("mcmc_warmup")
def test_a_warm_up_keeps_its_state(path):
    mcmc, stored = load(path)
    np.testing.assert_array_equal(mcmc.post_warmup_state.state.means, stored["means"])


@each("mcmc_[rw]*")
@pytest.mark.slow
def test_a_chain_goes_on_sampling(path):
    mcmc, released = load(path)[0], load(path.with_stem("mcmc_run"))[1]["samples"]
    if path.stem == "mcmc_run":
        mcmc.post_warmup_state = mcmc.last_state
    mcmc.run(mcmc.post_warmup_state.rng_key, *calls.chain_data(path.parents[1]))
    samples = saved_again(mcmc).get_samples()
    for name, values in released.items():
        assert samples[name].shape == values.shape
    assert (samples["dependent"] == 1).all()  # the pair is all but a line
    for name in ("concentration", "n_clusters"):
        assert not np.array_equal(samples[name], released[name])
        assert abs(samples[name].mean() - released[name].mean()) < 2 * released[name].std()


@each("mcmc_gibbs")
def test_a_run_of_a_users_model_gives_its_samples(path):
    mcmc, stored = load(path)
    assert type(mcmc.sampler) is dpm.numpyro.MixtureGibbs
    np.testing.assert_equal(jax.device_get(saved_again(mcmc).get_samples()), stored["samples"])
    for name, chains in mcmc.get_samples(group_by_chain=True).items():
        np.testing.assert_array_equal(np.concatenate(chains), stored["samples"][name])


@each("tuple_*")
def test_a_pure_functions_result_keeps_its_fields(path):
    result, fields = load(path)
    np.testing.assert_equal(jax.device_get(saved_again(result)._asdict()), fields)


@each("table_*")
def test_a_table_keeps_its_rows_and_its_attrs(path):
    results, stored = load(path)
    pd.testing.assert_frame_equal(results, pd.DataFrame(stored["columns"]), check_dtype=False)
    assert results.attrs == json.loads(stored["attrs"])


@each("modules")
def test_modules_keep_their_sets(path):
    modules, stored = load(path)
    assert type(modules) is dpm.Modules and repr(modules) == stored["repr"]
    assert saved_again(modules).sets == stored["sets"] != {}


@each("genes")
def test_a_gene_analysis_gives_its_summary(path):
    analysis, stored = load(path)
    np.testing.assert_array_equal(analysis.summary(), stored["summary"])


@each("scenario_*")
def test_a_scenario_is_the_scenario_that_it_was(path):
    scenario, stored = load(path)
    assert scenario == dpm.study.SCENARIOS[path.stem.removeprefix("scenario_")]
    np.testing.assert_allclose(scenario.density(*stored["sample"]), stored["density"])


@each("search")
def test_a_causal_search_keeps_its_graph_and_its_test(path):
    search, stored = load(path)
    np.testing.assert_array_equal(search.G.graph, stored["graph"])
    assert search.test(0, 1) == stored["pvalue"]


@pytest.mark.parametrize("old", MOVED)
def test_an_old_path_is_found_in_a_fresh_process_and_loads_nothing(old):
    script = f"""
import sys
__import__("dpm_jax.{old}")  # as pickle does
assert not hasattr(sys.modules["dpm_jax.{old}"], "np")
assert not {{"jax", "numpy"}} & sys.modules.keys()
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize(
    ("name", "use", "expected"),
    [
        ("result_comparator", "print(it)", b"DependenceResult (hhg"),
        ("mcmc_run", "it.print_summary()", b"within_share"),
    ],
)
def test_plain_pickle_needs_no_import_first(name, use, expected):
    script = f"import pickle, sys; it = pickle.load(sys.stdin.buffer)[0]; {use}"
    stored = (LAST_RELEASE / f"pickles/{name}.pickle").read_bytes()
    assert expected in subprocess.check_output([sys.executable, "-c", script], input=stored)
