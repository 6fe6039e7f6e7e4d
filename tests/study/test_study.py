import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from dpm_jax import study
from dpm_jax.study import power

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.mark.exhaustive
def test_level_and_the_known_power_of_regression():
    methods, count = ["lr", "dcov", "ddp"], 400
    table = study.power_table(sizes=[100], methods=methods, n_datasets=count)
    cells = table.set_index(["scenario", "method"])
    for method in methods:
        assert (
            abs(cells["power"]["null", method] - 0.05)
            < 4 * (0.0475 * (1 / count + 1 / 2000)) ** 0.5
        )
    by_fishers_z = stats.norm.cdf(np.arctanh(0.2) * 97**0.5 - 1.96)
    assert abs(cells["power"]["bvn", "lr"] - by_fishers_z) < 4 * cells["se"]["bvn", "lr"]
    assert cells["power"]["circle", "ddp"] > 0.9 and cells["power"]["circle", "lr"] < 0.05


def test_stars_mark_differences_from_the_sampler():
    table = study.power_table(sizes=[60], methods=["lr", "rjmcmc"], n_datasets=16)
    differs = table.set_index(["scenario", "method"])["differs"]
    assert differs["circle", "lr"] and not differs["null", "lr"]


def test_mcnemar_counts_only_discordant_data_sets():
    first = np.array([True] * 6 + [True, False] * 20)
    second = np.array([False] * 6 + [True, False] * 20)
    assert power.mcnemar(first, second) == pytest.approx(2 / 2**6)


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_checkpoint_opens_whole_and_refuses_a_change(version, tmp_path, monkeypatch):
    fixture = FIXTURES / f"study_v{version}"
    shutil.copytree(fixture / "cells", tmp_path / "kept")
    assert np.load(tmp_path / "kept/w-30-dcov.npz")["version"] == version
    options = {
        "sizes": [30],
        "methods": ["dcov"],
        "n_datasets": 20,
        "checkpoint": tmp_path / "kept",
    }
    with monkeypatch.context() as patch:
        patch.setattr(power, "_pvalues", lambda *_, **__: pytest.fail("computed again"))
        table = study.power_table(**options)
    np.testing.assert_allclose(table["power"], pd.read_csv(fixture / "power.csv")["power"])
    with pytest.raises(ValueError, match="seed was 0 and is now 1"):
        study.power_table(**options, seed=1)


def test_a_cut_off_cell_is_computed_again(tmp_path):
    options = {"sizes": [30], "methods": ["ddp"], "n_datasets": 20, "checkpoint": tmp_path}
    expected = study.power_table(**options)
    (tmp_path / "w-30-ddp.npz").write_bytes(b"PK")
    pd.testing.assert_frame_equal(study.power_table(**options), expected)


def test_cells_of_an_earlier_statistic_serve_only_if_they_are_all_there(tmp_path, monkeypatch):
    options = {"sizes": [30], "methods": ["lr"], "n_datasets": 20, "checkpoint": tmp_path}
    earlier = study.power_table(**options)
    monkeypatch.setattr("dpm_jax.paper.comparators.method.VERSION", 99)
    monkeypatch.setattr(power, "_pvalues", lambda *_, **__: np.zeros(20))
    pd.testing.assert_frame_equal(study.power_table(**options), earlier)
    (tmp_path / "w-30-lr.npz").unlink()
    with pytest.raises(ValueError, match="earlier release"):
        study.power_table(**options)
    assert len(list(tmp_path.glob("*.npz"))) == 5


def test_kappa_by_hand():
    counts = {(True, True): 20, (True, False): 5, (False, True): 10, (False, False): 15}
    rows = [calls for calls, count in counts.items() for _ in range(count)]
    analysis = study.GeneAnalysis(pd.DataFrame(rows, columns=["a", "b"]))
    np.testing.assert_allclose(analysis.summary(), [[25, 1, 0.4], [30, 0.4, 1]])


def test_methods_disagree_on_a_parabola_and_agree_on_a_line():
    z, *noise = np.random.default_rng(0).normal(size=(3, 60))
    x = np.linspace(-1, 1, 60)
    table = pd.DataFrame(
        {"x": x, "curve": x**2 + 0.1 * noise[0], "z": z, "line": z + 0.3 * noise[1]}
    )
    analysis = study.gene_analysis(table, methods=["lr", "rjmcmc"])
    assert analysis.significant.loc["x", "curve"].tolist() == [False, True]
    assert analysis.discoveries.tolist() == [1, 2]
    (axes,) = study.plot_disagreements(analysis, table).axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("x", "curve")
