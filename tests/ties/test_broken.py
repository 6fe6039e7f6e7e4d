"""The samplers break ties at random, and their errors say what that costs."""

import numpy as np
import pytest

import dpm_jax as dpm

SEEDS = 12


@pytest.fixture(scope="module")
def table():
    x, noise = np.random.default_rng(0).normal(size=(2, 60))
    return np.c_[x > 0.6, x + 2 * noise > 1]


@pytest.mark.slow
def test_the_error_covers_the_tie_breaking(table):
    found = [dpm.dependence_test(*table.T, seed=seed, hand_over=False) for seed in range(SEEDS)]
    spread = np.std([one.log_bayes_factor for one in found], ddof=1)
    mcse = np.sqrt(np.mean([one.mcse**2 for one in found]))
    assert abs(np.log(mcse / spread)) < 3 * np.sqrt(1 / (2 * SEEDS - 2) + 1 / (8 * SEEDS))
    assert all('method="copula"' in str(one) for one in found)


def test_a_screen_widens_its_errors_alike_and_names_the_better_method(table, tmp_path):
    with pytest.warns(UserWarning, match="heavily tied.*'copula'"):
        found, again = (dpm.screen(table, method="rjmcmc", checkpoint=tmp_path) for _ in range(2))
    alone = dpm.dependence_test(*table.T, progress=False)
    assert found.equals(again) and found["status"][0] == alone.status
    # Rounding can send one of the five runs another way, within the error of one run.
    one_run = dpm.dependence_test(*dpm.normal_scores(table).T, progress=False).mcse
    assert abs(found["mcse"][0] - alone.mcse) < one_run < alone.mcse / 2


def test_a_few_ties_get_no_advice():
    x, y = np.random.default_rng(1).normal(size=(2, 60)).round(2)
    assert "tied" not in str(dpm.dependence_test(x, y, progress=False))
