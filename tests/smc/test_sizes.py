"""The default SMC, through the public calls, against answers from other estimators.

``CASES`` are those that its settings were tuned on, so they guard against a regression and say
little of its accuracy on new data. ``benchmarks.smc_accuracy held_out`` measures that.
"""

import json

import jax
import numpy as np
import pytest
from scipy import stats

import dpm_jax as dpm
from benchmarks.smc_accuracy import REFERENCES, reference_cases
from dpm_jax import kernels
from dpm_jax.columns.ranks import scores_of
from dpm_jax.kernels.smc import rounds
from dpm_jax.paper import shared_evidence, smc
from tests.reference.from_prior import default_case

CASES = {name: (ranks, value) for name, ranks, value, _ in reference_cases("tuning")}


def by_smc(x, y, **options):
    return dpm.dependence_test(x, y, method="smc", **{"n_permutations": 0} | options)


def test_a_small_case_matches_plain_monte_carlo_from_the_prior():
    case = default_case()
    values = [by_smc(case["x"], case["y"], seed=seed).statistic for seed in range(12)]
    error = np.linalg.norm([stats.sem(values), case["se"], 0.03])  # the last is the shared table's
    assert error < 0.07 and abs(np.mean(values) - case["log_bayes_factor"]) < 4 * error


@pytest.mark.parametrize(
    "name", ["b0006 b0025, n = 100", "b0002 b0003, n = 278", "wave in y, n = 300"]
)
def test_a_moderate_pair_a_very_strong_one_and_a_fine_wave_match_long_runs(name):
    ranks, expected = CASES[name]
    found = by_smc(np.arange(len(ranks)), ranks)
    assert found.status == "ok" and found.mcse < max(1, 0.02 * expected)
    assert abs(found.log_bayes_factor - expected) < 3 * np.hypot(found.mcse, 0.35)


def test_the_error_covers_the_spread_over_seeds_and_is_not_idle():
    ranks, expected = CASES["ring, n = 100"]
    found = [by_smc(np.arange(100), ranks, seed=seed) for seed in range(25)]
    scaled = np.array([(one.statistic - expected) / one.mcse for one in found])
    assert 0.4 < np.sqrt(np.mean(scaled**2)) < 1.4


def test_beyond_a_thousand_rows_a_hopeless_estimate_takes_no_more_steps(monkeypatch):
    taken = []

    def never_settles(key, data, model, guide, steps):
        jax.debug.callback(lambda steps: taken.append(int(steps)), steps)
        return 50 * jax.random.normal(key, (model.n_runs,)), guide.centre

    monkeypatch.setattr(rounds, "run_round", never_settles)
    x, effort = np.random.default_rng(0).normal(size=8000), rounds.Effort(8, 32, 20)

    @jax.jit
    def run(n):
        data = kernels.make_data(x, x, np.arange(8000) < n)
        return rounds.evidence(jax.random.key(0), data, dpm.Prior(), False, effort)

    def steps(n):
        taken.clear()
        assert run(n).mcse > rounds.TARGET
        jax.effects_barrier()
        return sum(taken)

    most = rounds.MOST_EFFORT * rounds.STEPS_PER_SWEEP * 20 * np.sqrt(1000 / 120)
    assert all(most / 2 < steps(n) < 1.01 * most for n in (1000, 5000, 8000))


def test_it_has_a_null_of_its_own():
    x, noise = np.random.default_rng(0).normal(size=(2, 60))
    found = by_smc(x, x + 0.5 * noise, n_permutations=19)
    assert (found.method, len(found.null)) == ("smc", 19) and np.median(found.null) < 0
    assert found.pvalue < 0.05 and "extrapolated beyond 19" in repr(found)


def test_the_shipped_independent_evidence_matches_long_runs_and_plain_monte_carlo():
    stored = json.loads(REFERENCES["tuning"].read_text())["independent"]
    known = {int(n): found for n, found in stored.items()}
    case = default_case()
    known[len(case["x"])] = case["log_evidence_independent"], case["se"]
    for n, (expected, error) in known.items():
        value, mcse = shared_evidence.of_default_prior(
            n, 2 * (scores_of(np.arange(n)) ** 2).sum(), np
        )
        assert abs(value - expected) < 3 * np.hypot(mcse, error), n


@pytest.mark.exhaustive
def test_another_prior_estimates_its_independent_evidence_once_for_each_size():
    """This prior differs from the default by too little to matter."""
    ranks, expected = CASES["b0006 b0025, n = 100"]
    table = np.c_[np.arange(100), ranks, ranks[::-1]]
    before = smc._of_scalars.cache_info().misses
    found = dpm.screen(table, method="smc", prior=dpm.Prior(scale_df=30.001), n_permutations=0)
    assert smc._of_scalars.cache_info().misses == before + 1
    assert abs(found["statistic"][0] - expected) < 3 * found["mcse"][0] < 3
