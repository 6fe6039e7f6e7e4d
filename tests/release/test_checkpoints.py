"""What the release left on disk opens whole, and unfinished work resumes.

A file of a checkpoint is written whole or not at all, so a run that was stopped leaves a
finished run's folder less its last files. Stored values get a mark that no computation would
give, which tells the ones that were read from the ones that were computed again.
"""

import shutil

import numpy as np
import pandas as pd
import pyarrow.parquet
import pytest

import dpm_jax as dpm
from tests.fixtures.release_4e1f394 import calls
from tests.fixtures.release_4e1f394.calls import FOLDER
from tests.release.stored import (
    FAR_TAIL,
    NULL_SIZES,
    assert_matches,
    assert_within_error,
    read_table,
)

MARK = 1e-10


def copy_of(name, tmp_path):
    return shutil.copytree(FOLDER / "checkpoints" / name, tmp_path / name)


def mark(folder):
    for path in folder.rglob("chunk-*.npz"):
        with np.load(path) as stored:
            chunk = dict(stored)
        chunk["records"]["statistic"] *= 1 + MARK
        np.savez(path, **chunk)


def stop_halfway(folder):
    """Returns the number of pairs that stay."""
    chunks = sorted(folder.glob("chunk-*.npz"))
    lost = chunks[len(chunks) // 2 :]
    for path in lost:
        path.unlink()
    (folder / f".{lost[0].name}.0123abcd.partial").write_bytes(b"PK")
    return int(lost[0].stem.removeprefix("chunk-"))


def method_of(name):
    return calls.CHECKPOINTS[name][1].get("method", "rjmcmc")


def assert_was_read(found, stored, method):
    labels = ["x", "y", "n"]
    assert found[labels].to_numpy().tolist() == stored[labels].to_numpy().tolist()
    np.testing.assert_array_equal(found["statistic"], stored["statistic"] * (1 + MARK))
    # Where the chains were not "ok", SMC may size the Bayes factor afresh.
    chains = method == "rjmcmc"
    kept = (stored["status"] == "ok") | (not chains)
    assert list(found["status"][kept]) == list(stored["status"][kept])
    for name in ("log_bayes_factor", "mcse", "posterior_prob"):
        np.testing.assert_allclose(found[name][kept], stored[name][kept], rtol=1e-6)
    near = (stored["statistic"] < FAR_TAIL) | (not chains)
    np.testing.assert_allclose(found["pvalue"][near], stored["pvalue"][near], rtol=1e-6)


def assert_refined_was_read(found, stored, by_chains):
    kept = (stored["refined_status"] == "ok") | (not by_chains)
    assert kept.any()
    found, stored = found[kept], stored[kept]
    values = stored["refined_log_bayes_factor"] * (1 + MARK)
    np.testing.assert_array_equal(found["refined_log_bayes_factor"], values)
    np.testing.assert_allclose(found["refined_mcse"], stored["refined_mcse"], rtol=1e-6)
    assert list(found["refined_status"]) == list(stored["refined_status"].fillna(""))


def open_twice(name, folder):
    """The first call may write to the folder, which must then still open."""
    found = calls.checkpointed_screen(name, folder)
    pd.testing.assert_frame_equal(calls.checkpointed_screen(name, folder), found, check_exact=True)
    return found


@pytest.mark.parametrize("name", calls.CHECKPOINTS)
def test_a_finished_screen_opens_with_its_stored_values(name, tmp_path):
    folder, stored = copy_of(name, tmp_path), read_table(f"checkpoints/{name}")
    mark(folder)
    found = open_twice(name, folder)
    assert list(found) == list(stored)
    assert_was_read(found, stored, method_of(name))
    assert list(found["significant"]) == list(stored["significant"])
    if name != "rjmcmc":
        np.testing.assert_allclose(found["qvalue"], stored["qvalue"], rtol=1e-6)
    if name.startswith("refine"):
        assert_refined_was_read(found, stored, name == "refine_rjmcmc")


@pytest.mark.parametrize("name", ["rjmcmc", "copula", "copula_tied", "hhg", "mic"])
def test_a_half_finished_screen_resumes(name, tmp_path):
    folder, stored = copy_of(name, tmp_path), read_table(f"checkpoints/{name}")
    mark(folder)
    done, method = stop_halfway(folder), method_of(name)
    if method == "rjmcmc":
        assert all("rough" in set(half["status"]) for half in (stored[:done], stored[done:]))
    found = open_twice(name, folder)
    assert_was_read(found[:done], stored[:done], method)
    assert_matches(found[done:], stored[done:], method, NULL_SIZES.get(method))
    if method == "rjmcmc":
        rough = stored["status"] == "rough"
        assert (found["status"][rough] == "ok").all()
        assert (found["log_bayes_factor"] != found["statistic"])[rough].all()


def test_a_half_finished_smc_screen_gives_a_whole_table_of_one_estimator(tmp_path):
    folder = copy_of("smc", tmp_path)
    stop_halfway(folder)
    with pytest.warns(UserWarning, match="not to mix"):
        found = open_twice("smc", folder)
    assert_matches(found, read_table("checkpoints/smc"), "smc", None)
    afresh = calls.checkpointed_screen("smc", tmp_path / "afresh")
    pd.testing.assert_frame_equal(found, afresh, check_exact=True)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("method", ["rjmcmc", "smc"])
def test_half_finished_refining_resumes(method, tmp_path):
    name = f"refine_{method}"
    folder, stored = copy_of(name, tmp_path), read_table(f"checkpoints/{name}")
    mark(folder)
    (inner,) = folder.glob("refine-*")
    done, found = stop_halfway(inner), open_twice(name, folder)
    assert_was_read(found, stored, "copula")
    rerun = stored["refined_log_bayes_factor"].notna()
    assert found["refined_log_bayes_factor"].notna().equals(rerun)
    found, stored = found[rerun], stored[rerun]
    if method == "rjmcmc":
        assert_refined_was_read(found[:done], stored[:done], by_chains=True)
    ok = stored["refined_status"] == "ok"
    values = (table["refined_log_bayes_factor"][ok] for table in (found, stored))
    assert_within_error(*values, stored["refined_mcse"][ok])


def reject_every_null_data_set(folder):
    for path in folder.glob("null-*.npz"):
        with np.load(path) as stored:
            cell = dict(stored)
        np.savez(path, **cell | {"pvalues": np.full_like(cell["pvalues"], 0.01)})


def lose_three_scenarios(folder):
    for scenario in ("cone", "w", "circle"):
        for path in folder.glob(f"{scenario}-*.npz"):
            path.unlink()


@pytest.mark.parametrize(
    ("name", "finished"), [("study", True), ("study", False), ("study_smc", True)]
)
def test_a_study_keeps_its_finished_cells(name, finished, tmp_path):
    folder, stored = copy_of(name, tmp_path), read_table(f"checkpoints/{name}")
    reject_every_null_data_set(folder)
    if not finished:
        lose_three_scenarios(folder)
    found = calls.power_table(name, folder)
    expected = stored["power"].mask(stored["scenario"] == "null", 1)
    one_data_set = np.where(stored["method"] == "copula", 0 if finished else 0.05, 0)
    assert (abs(found["power"] - expected) < one_data_set + 1e-9).all()


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_half_finished_smc_study_gives_a_whole_table(tmp_path):
    folder, stored = copy_of("study_smc", tmp_path), read_table("checkpoints/study_smc")
    lose_three_scenarios(folder)
    found = calls.power_table("study_smc", folder)
    assert list(found["scenario"]) == list(stored["scenario"])
    assert found["power"].between(0, 1).all()


def test_parquet_output_is_as_it_was_and_can_be_used_again(tmp_path):
    paths = tmp_path / "screen.parquet", FOLDER / "screen.parquet"
    assert calls.screen_to_file(paths[0]) == 0
    now, then = map(pyarrow.parquet.read_schema, paths)
    assert now.equals(then)
    assert now.metadata[b"dpm_jax.format_version"] == then.metadata[b"dpm_jax.format_version"]
    found, stored = map(pd.read_parquet, paths)
    pd.testing.assert_frame_equal(found, stored, rtol=1e-9, atol=0)
    again = dpm.screen(calls.table(), pairs=stored, method="lr")
    np.testing.assert_allclose(again["qvalue"], stored["qvalue"], rtol=1e-9)
    figure = dpm.plots.screen(stored, calls.table(), top=1)
    assert ("c", "line") in [(axes.get_xlabel(), axes.get_ylabel()) for axes in figure.axes]
