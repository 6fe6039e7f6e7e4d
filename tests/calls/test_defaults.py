"""What ``method="auto"`` chooses."""

import numpy as np
import pandas as pd
import pytest

import dpm_jax as dpm

pytestmark = pytest.mark.filterwarnings("ignore:.*(draws random numbers|heavily tied)")
X, Y, Z = np.random.default_rng(0).normal(size=(3, 60))
ROWS = np.arange(60)


@pytest.mark.parametrize(
    ("x", "options", "method"),
    [
        (X, {}, "rjmcmc"),
        (np.where(ROWS < 9, np.nan, X), {}, "rjmcmc"),
        (np.where(ROWS < 3, 0, X), {}, "rjmcmc"),
        (np.where(ROWS < 9, 0, X), {}, "copula"),
        (np.where(X > 0, "high", "low"), {}, "copula"),
        (np.c_[X, Z], {}, "copula"),
        (X, {"given": Z}, "copula"),
        (X, {"replicates": ROWS // 2}, "copula"),
        (X, {"time": ROWS}, "copula"),
        (X > 0, {"n_chains": 4}, "rjmcmc"),
        (X, {"given": Z, "prior": dpm.Prior()}, "rjmcmc"),
    ],
)
def test_one_test_runs_the_papers_sampler_only_on_what_it_is_for(x, options, method):
    found = dpm.dependence_test(x, Y, **options)
    assert found.method == method and found.model in repr(found)
    assert found == dpm.dependence_test(x, Y, method=method, **options)


@pytest.mark.parametrize(
    ("options", "method"),
    [({}, "copula"), ({"n_sweeps": 500}, "rjmcmc"), ({"n_particles": 32}, "rjmcmc")],
)
def test_a_screen_runs_the_sampler_only_for_one_of_its_options(options, method):
    found = dpm.screen(np.c_[X, Y, Z], **options)
    assert found.attrs["settings"]["method"] == method
    assert list(found)[-3:] == ["strength", "spearman", "shape"]
    pd.testing.assert_frame_equal(found, dpm.screen(np.c_[X, Y, Z], method=method))


def test_no_seed_changes_a_plain_screen_of_clinical_features():
    table = np.c_[X > 0, X + Y > 1, (X + Z).round(), Y.round(1), Z > 1]
    first, *others = (dpm.screen(table, seed=seed) for seed in range(3))
    assert first["significant"].any() and all(first.equals(other) for other in others)
