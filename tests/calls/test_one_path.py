"""One test gives the figures that a screen gives for the same pair, with each one's defaults."""

import numpy as np
import pandas as pd
import pytest

import dpm_jax as dpm

pytestmark = pytest.mark.filterwarnings("ignore:.*draws random numbers")
N = 60
FIGURES = ["n", "statistic", "log_bayes_factor", "mcse", "pvalue", "strength", "spearman"]
DEPTH, UNITS = np.random.default_rng(1).lognormal(0, 0.4, N), np.arange(N) * 2 // 3
DESIGNS = {
    "plain": {},
    "depth": {"given": DEPTH},
    "strata": {"given": np.arange(N) % 2 == 0},
    "replicates": {"replicates": UNITS},
    "replicates and depth": {"replicates": UNITS, "given": DEPTH},
}


def make_table(tied, gaps):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(N, 4))
    values[:, 1] += 3 * values[:, 0]  # far in the tail
    table = pd.DataFrame(np.floor(DEPTH[:, None] * np.exp(values / 2)) if tied else values)
    return table.mask(rng.random(table.shape) < [0, 0.1, 0.1, 0]) if gaps else table


def assert_same(table, method, **options):
    options |= {"method": method, "progress": False}
    for pair in dpm.screen(table, **options).itertuples():
        alone = dpm.dependence_test(table[pair.x], table[pair.y], **options)
        for name in FIGURES if np.isfinite(alone.strength) else ["n", "statistic", "pvalue"]:
            slack = {"rel": 2e-3} if name == "pvalue" else {"abs": 1e-4, "rel": 1e-4}
            assert getattr(alone, name) == pytest.approx(getattr(pair, name), **slack), (name, pair)
        assert alone.status == pair.status


@pytest.mark.parametrize(
    "design",
    [
        pytest.param(name, marks=[pytest.mark.slow] * (name not in ("plain", "depth")))
        for name in DESIGNS
    ],
)
@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize("method", ["copula", "lr"])
def test_a_method_without_random_numbers(method, tied, gaps, design):
    assert_same(make_table(tied, gaps), method, **DESIGNS[design])


@pytest.mark.parametrize("method", ["copula", "dcov", "ddp", "mic"])
def test_a_null_of_a_given_size_and_another_seed(method):
    assert_same(make_table(True, False).iloc[:, 1:], method, n_permutations=99, seed=4)


def test_the_sampler_with_its_hand_over():
    """One test's chains are another program. Its rounding sends a few pairs another way."""
    table = make_table(False, False)
    pairs = dpm.screen(table, method="rjmcmc", progress=False)
    alone = [dpm.dependence_test(table[x], table[y]) for x, y in pairs[["x", "y"]].to_numpy()]
    assert alone[0].sized_by == "smc" and alone[0].log_bayes_factor == pairs["log_bayes_factor"][0]
    for name, slack in ("log_bayes_factor", 3 * pairs["mcse"]), ("pvalue", 0.2):
        apart = abs(pairs[name] - [getattr(one, name) for one in alone])
        assert (apart < slack).all() and (apart < 1e-4).sum() >= 4


@pytest.mark.parametrize(
    ("table", "options", "encoding", "null"),
    [
        (make_table(False, True), {}, "ranks", "shipped"),
        (make_table(True, False), {}, "tied levels", "shipped"),
        (
            make_table(True, False),
            DESIGNS["depth"],
            "given covariates",
            "shipped",
        ),
        (make_table(True, False), {"method": "ddp", "fdr": 0.5}, "ranks", "shuffled ranks"),
        (make_table(True, False), {"method": "lr"}, "values", "formula"),
        (make_table(True, False), {"method": "dcov", "fdr": 0.5}, "values", "own permutations"),
    ],
)
def test_results_name_their_route(table, options, encoding, null):
    found = dpm.screen(table, **options)
    assert (found.attrs["encoding"], found.attrs["null"]) == (encoding, null)
