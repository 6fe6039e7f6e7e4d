"""Objects that were pickled with a release load, and work as they did."""

import dataclasses
import math
import pickle

import jax
import numpy as np
import pytest

import dpm_jax as dpm
from tests.release.stored import each, each_release


def load(release, name):
    """The object, and in plain values what the release read from it."""
    return pickle.loads((release.folder / f"pickles/{name}.pickle").read_bytes())


def saved_again(thing):
    return pickle.loads(pickle.dumps(thing))


@each(lambda release: release.results)
def test_a_result_reads_prints_compares_and_plots(release, name):
    result, fields = load(release, f"result_{name}")
    assert type(result) is dpm.DependenceResult
    np.testing.assert_equal({one: getattr(result, one) for one in fields}, fields)
    assert result.bayes_factor == pytest.approx(math.exp(fields["log_bayes_factor"]), nan_ok=True)
    odds = result.bayes_factor
    assert result.posterior_prob == pytest.approx(odds / (1 + odds), nan_ok=True)

    for part in (result.method, result.status, "60", f"{result.pvalue:.3g}"):
        assert part in repr(result)

    assert result == dpm.DependenceResult(**fields) == saved_again(result)
    assert result == dpm.DependenceResult(**dataclasses.asdict(result))
    assert result != dataclasses.replace(result, pvalue=0.77)
    equal = [one for one in release.results if load(release, f"result_{one}")[0] == result]
    assert equal == [name]

    bars = [bar for axes in dpm.plots.null(result).axes for bar in axes.patches]
    assert sum(bar.get_height() for bar in bars) == len(fields["null"])


@each_release
def test_a_prior_is_the_prior_that_it_was(release):
    prior, fields = load(release, "prior")
    fresh = dpm.Prior(**fields)
    assert prior == fresh == saved_again(prior) != dpm.Prior()
    assert (hash(prior), repr(prior)) == (hash(fresh), repr(fresh))
    data = dpm.kernels.make_data(*release.chain_data())
    state = jax.eval_shape(lambda key: dpm.kernels.init(key, data, prior), jax.random.key(0))
    assert state.means.shape == (2, fields["n_components"])


@pytest.mark.parametrize("model", ["joint", "independent"])
@each_release
def test_a_fit_evaluates_samples_prints_and_plots(release, model):
    fit, stored = load(release, f"fit_{model}")
    assert type(fit) is dpm.DensityFit and model in repr(fit)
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


@each_release
def test_a_run_gives_its_samples_prints_and_plots(release, capsys):
    mcmc, stored = load(release, "mcmc_run")
    assert type(mcmc.sampler) is dpm.numpyro.RJMCMC
    np.testing.assert_equal(jax.device_get(mcmc.get_samples()), stored["samples"])
    np.testing.assert_array_equal(mcmc.get_extra_fields()["info.log_odds"], stored["log_odds"])
    np.testing.assert_array_equal(mcmc.last_state.state.means, stored["means"])
    mcmc.print_summary()
    assert "within_share" in capsys.readouterr().out
    drawn = [line.get_ydata() for axes in dpm.plots.traces(mcmc).axes for line in axes.lines]
    assert any(np.array_equal(line, stored["samples"]["within_share"]) for line in drawn)


@each_release
def test_a_warm_up_keeps_its_state(release):
    mcmc, stored = load(release, "mcmc_warmup")
    np.testing.assert_array_equal(mcmc.post_warmup_state.state.means, stored["means"])


@pytest.mark.parametrize("stage", ["run", pytest.param("warmup", marks=pytest.mark.exhaustive)])
@each_release
@pytest.mark.slow
def test_a_chain_goes_on_sampling(release, stage):
    mcmc, released = load(release, f"mcmc_{stage}")[0], load(release, "mcmc_run")[1]["samples"]
    if stage == "run":
        mcmc.post_warmup_state = mcmc.last_state
    mcmc.run(mcmc.post_warmup_state.rng_key, *release.chain_data())
    samples = saved_again(mcmc).get_samples()
    for name, values in released.items():
        assert samples[name].shape == values.shape
    assert (samples["dependent"] == 1).all()  # the pair is all but a line
    for name in ("concentration", "n_clusters"):
        assert not np.array_equal(samples[name], released[name])
        assert abs(samples[name].mean() - released[name].mean()) < 2 * released[name].std()
