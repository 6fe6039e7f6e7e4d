"""Every estimator against Bayes factors that were computed without this package."""

import functools
import itertools
import json
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy.special import logsumexp, ndtri

from dpm_jax import STATUSES, Prior, kernels
from dpm_jax.kernels.smc import rounds
from tests.reference.from_prior import default_case, groups_case

CASES = json.loads((Path(__file__).parents[1] / "reference/bayes_factors.json").read_text())[
    "cases"
]
SCALARS = [case for case in CASES if np.ndim(case["x"]) == 1]
GROUPS = [case for case in CASES if case not in SCALARS]
PRIORS = list(dict.fromkeys(Prior(**case["prior"]) for case in SCALARS))


def padded_cases(cases, prior, dtype):
    """Masked to one length, so that a prior's cases share a compilation."""
    chosen = [case for case in cases if Prior(**case["prior"]) == prior]
    size = max((len(case["x"]) for case in chosen), default=0)
    for case in chosen:
        n = len(case["x"])
        x, y = (ndtri(np.array(case[side]) / (n + 1)).astype(dtype) for side in "xy")
        rows = np.minimum(np.arange(size), n - 1)
        yield case, kernels.make_data(x[rows], y[rows], np.arange(size) < n)


def check_chains(cases, prior, dtype, n_sweeps, **options):
    @jax.jit
    def estimate(key, data):
        traces = kernels.run_chains(key, data, prior, 16, n_sweeps, **options)
        return [kernels.estimate_from_chains(*traces, how) for how in ("average", "visits")]

    for case, data in padded_cases(cases, prior, dtype):
        for value, mcse, _ in estimate(jax.random.key(0), data):
            assert value.dtype == dtype
            assert mcse < (0.1 if len(case["x"]) < 100 else 0.7), "too noisy to check anything"
            error = np.hypot(mcse, case["se"])
            assert abs(value - case["log_bayes_factor"]) < 4 * error, case["name"]


def grid():
    """In CI our algorithm meets every case under each prior, and the usual tests take one."""
    algorithms = itertools.product(["transport", "paper"], ["collapsed", "plain"])
    for i, (jump, sweep) in enumerate(algorithms):
        for (j, prior), k in itertools.product(enumerate(PRIORS), range(2)):
            ours = (jump, sweep) == ("transport", "collapsed")
            its_turn = (i + j + k) % 2  # the two precisions alternate
            marks = [pytest.mark.slow] * (j != 1) if its_turn and ours else [pytest.mark.exhaustive]
            dtype = ("float32", "float64")[k]
            yield pytest.param(
                jump, sweep, prior, dtype, marks=marks, id=f"{jump}-{sweep}-{j}-{dtype}"
            )


@pytest.mark.parametrize(("jump", "sweep", "prior", "precision"), list(grid()))
def test_chains_match_the_scalar_cases(jump, sweep, prior, precision):
    with jax.enable_x64(precision == "float64"):
        n_sweeps = 8000 if jump == "paper" else 2500
        bounded = sweep == "collapsed"
        # In the paper's long chains, padding the short cases costs more than compiling again.
        short = [case for case in SCALARS if len(case["x"]) < 100]
        parts = [short, [case for case in SCALARS if case not in short]]
        for cases in parts if jump == "paper" else [SCALARS]:
            check_chains(cases, prior, precision, n_sweeps, jump=jump, sweep=sweep, bounded=bounded)


def test_chains_match_the_default_prior():
    check_chains([default_case()], Prior(), "float32", 2500, bounded=True)


@pytest.mark.slow
def test_chains_match_the_group_cases():
    check_chains(GROUPS, Prior(**GROUPS[0]["prior"]), "float32", 4000)


@pytest.mark.exhaustive
def test_the_papers_chains_match_the_group_cases():
    # The listed case's Bayes factor is 1, which a chain that ignored the data would match too.
    cases, prior = [GROUPS[1], groups_case()], Prior(**groups_case()["prior"])
    check_chains(cases, prior, "float32", 4000, jump="paper", sweep="plain")


@pytest.mark.parametrize(
    ("cases", "prior", "precision"),
    [
        pytest.param(SCALARS, PRIORS[0], "float32", marks=pytest.mark.exhaustive),
        pytest.param(SCALARS, PRIORS[1], "float32", marks=pytest.mark.slow),
        pytest.param([default_case()], Prior(), "float32", marks=pytest.mark.exhaustive),
        pytest.param(SCALARS, PRIORS[2], "float64", marks=pytest.mark.exhaustive),
        pytest.param(GROUPS, Prior(**GROUPS[0]["prior"]), "float32", marks=pytest.mark.exhaustive),
        pytest.param(GROUPS, Prior(**GROUPS[1]["prior"]), "float64", marks=pytest.mark.exhaustive),
    ],
)
def test_smc_matches_the_evidences(cases, prior, precision, monkeypatch):
    monkeypatch.setattr(rounds, "TARGET", 0.25)  # the default stops at an error too wide to test
    with jax.enable_x64(precision == "float64"):
        run = functools.partial(kernels.log_evidence, prior=prior, n_runs=48, n_sweeps=12)
        run = jax.jit(run, static_argnames="dependent")
        for case, data in padded_cases(cases, prior, precision):
            joint = run(jax.random.key(0), data, dependent=True)
            apart = run(jax.random.key(1), data, dependent=False)
            assert joint.log_evidence.dtype == precision
            assert max(joint.mcse, apart.mcse) < 0.3, "too noisy to check anything"
            error = np.sqrt(joint.mcse**2 + apart.mcse**2 + case["se"] ** 2)
            value = joint.log_evidence - apart.log_evidence
            assert abs(value - case["log_bayes_factor"]) < 4 * error, case["name"]
            for name, (value, mcse) in (("joint", joint), ("independent", apart)):
                if listed := case.get(f"log_evidence_{name}"):
                    assert abs(value - listed) < 4 * np.hypot(mcse, case["se"]), case["name"]


def test_pooling_averages_probabilities_and_flags_stuck_chains():
    def pool(log_odds, n_switches):
        log_odds = np.repeat(np.array(log_odds, np.float32)[:, None], 100, axis=1)
        switched = np.broadcast_to(np.arange(100) >= 100 - n_switches, log_odds.shape)
        return kernels.estimate_from_chains(None, kernels.Info(log_odds, switched, None))

    probability = np.mean(1 / (1 + np.exp(-np.array([0.0, 2.0]))))
    assert pool([0, 2], 30)[0] == pytest.approx(np.log(probability / (1 - probability)), 1e-5)
    assert pool([900, 901], 0)[0] == pytest.approx(np.log(2) - logsumexp([-900, -901]))
    cases = [([0, 2], 30), ([9, 9], 1), ([9, 1], 30), ([9, -9], 0), ([9, -1], 30)]
    statuses = [STATUSES[pool(*case).status] for case in cases]
    assert statuses == ["ok", "rough", "rough", "unmixed", "unmixed"]
