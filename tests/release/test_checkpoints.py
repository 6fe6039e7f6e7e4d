"""What a release left on disk opens whole, and unfinished work resumes.

A file of a checkpoint is written whole or not at all, so a run that was stopped leaves a
finished run's folder less its last files. Stored values get a mark that no computation would
give, which tells the ones that were read from the ones that were computed again.
"""

import itertools
import shutil

import numpy as np
import pandas as pd
import pyarrow.parquet
import pytest

import dpm_jax as dpm
from tests.release.releases import FIRST, SECOND
from tests.release.stored import (
    FAR_TAIL,
    NULL_SIZES,
    assert_copula_tail_matches,
    assert_effects_match,
    assert_matches,
    assert_within_error,
    each,
    each_call,
    each_release,
    read_json,
    read_table,
)

MARK = 1e-10
LABELS = ["x", "y", "n"]
#: Checkpoints whose statistic has changed since. Unfinished, they are computed again, not resumed.
SUPERSEDED = {
    FIRST: ["smc"],
    SECOND: [name for name, call in SECOND.checkpoints.items() if call.adjusted],
}


def stored_calls(release):
    return release.checkpoints | release.begun


def resumable(release):
    calls = stored_calls(release).items()
    return {
        name: call
        for name, call in calls
        if name not in SUPERSEDED[release] and "refine" not in call.options
    }


def copy_of(release, name, tmp_path):
    """A checkpoint with its values marked, and the table that it gave."""
    folder = shutil.copytree(release.folder / "checkpoints" / name, tmp_path / name)
    for path in [*folder.rglob("chunk-*.npz"), *folder.glob("top-*.npz")]:
        with np.load(path) as stored:
            chunk = dict(stored)
        chunk["records"]["statistic"] *= 1 + MARK
        np.savez(path, **chunk)
    return folder, read_table(release, f"checkpoints/{name}")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def stop_halfway(folder, stage="."):
    """Leave what a run leaves that is stopped in ``stage``. The stages run in order of name."""
    for later in sorted(filter(lambda path: path.is_dir(), folder.rglob("*")), reverse=True):
        if later > folder / stage:
            shutil.rmtree(later)
    files = sorted((folder / stage).glob("*.npz"))
    assert len(files) > 1
    lost = files[len(files) // 2 :]
    for path in lost:
        path.unlink()
    lost[0].with_name(f".{lost[0].name}.0123abcd.partial").write_bytes(b"PK")


def held_in(folder, table, pairs):
    """Which rows of ``table`` have their record in a checkpoint that screens these ``pairs``."""
    pairs, held = list(pairs), set()
    for path in folder.glob("*.npz"):
        with np.load(path) as file:
            if "numbers" in file:
                numbers = file["numbers"]
            else:
                numbers = file["start"] + file.get("offsets", np.arange(len(file["records"])))
        held |= {pairs[number] for number in numbers}
    return pd.Series([pair in held for pair in pairs_of(table)], table.index)


def pairs_of(table):
    return zip(table["x"], table["y"], strict=True)


def assert_was_read(release, found, stored, method):
    assert found[LABELS].to_numpy().tolist() == stored[LABELS].to_numpy().tolist()
    np.testing.assert_array_equal(found["statistic"], stored["statistic"] * (1 + MARK))
    # Where the chains were not "ok" and nothing stood in, SMC may size the Bayes factor afresh.
    chains = method == "rjmcmc"
    kept = (stored["status"] == "ok") | (not chains)
    if chains and release.hands_over:
        kept &= stored["log_bayes_factor"] == stored["statistic"]
    assert list(found["status"][kept]) == list(stored["status"][kept])
    for name in ("log_bayes_factor", "posterior_prob"):
        np.testing.assert_allclose(found[name][kept], stored[name][kept], rtol=1e-6)
    if not (chains and release.hands_over):  # or else the error comes from later stages
        np.testing.assert_allclose(found["mcse"][kept], stored["mcse"][kept], rtol=1e-6)
    near = (stored["statistic"] < FAR_TAIL) | (not chains)
    np.testing.assert_allclose(found["pvalue"][near], stored["pvalue"][near], rtol=1e-6)


def assert_sizes_were_read(found, stored):
    sizes = stored["log_bayes_factor"] * (1 + MARK)
    np.testing.assert_array_equal(found["log_bayes_factor"], sizes)


def assert_refined_was_read(found, stored, by_chains):
    kept = (stored["refined_status"] == "ok") | (not by_chains)
    assert kept.any()
    found, stored = found[kept], stored[kept]
    values = stored["refined_log_bayes_factor"] * (1 + MARK)
    np.testing.assert_array_equal(found["refined_log_bayes_factor"], values)
    np.testing.assert_allclose(found["refined_mcse"], stored["refined_mcse"], rtol=1e-6)
    assert list(found["refined_status"]) == list(stored["refined_status"].fillna(""))


def open_twice(release, name, folder):
    """The first call may write to the folder, which must then still open."""
    found, again = (release.screen(stored_calls(release)[name], checkpoint=folder) for _ in "12")
    pd.testing.assert_frame_equal(again, found, check_exact=True)
    return found


@each(lambda release: release.checkpoints)
def test_a_finished_screen_opens_with_its_stored_values(release, name, tmp_path):
    (folder, stored), method = copy_of(release, name, tmp_path), release.checkpoints[name].method
    before, found = contents(folder), open_twice(release, name, folder)
    assert list(found) == list(stored)
    assert_was_read(release, found, stored, method)
    assert list(found["significant"]) == list(stored["significant"])
    if method != "rjmcmc" or release.hands_over:
        np.testing.assert_allclose(found["qvalue"], stored["qvalue"], rtol=1e-6)
    if name.startswith("refine"):
        assert_refined_was_read(found, stored, name == "refine_rjmcmc")
    if "strength" in stored:
        assert_effects_match(found, stored)
    if release.hands_over:  # every stage is there, so nothing is left to compute
        assert contents(folder) == before
        assert_sizes_were_read(found, stored)
        np.testing.assert_allclose(found["mcse"], stored["mcse"], rtol=1e-6)
        assert list(found["status"]) == list(stored["status"])
        attrs = read_json(release, "checkpoints/attrs")[name]
        assert attrs.pop("settings").items() <= found.attrs["settings"].items()
        del attrs["notes"]
        assert attrs.items() <= found.attrs.items()


def resume(release, name, tmp_path):
    call, (folder, stored) = stored_calls(release)[name], copy_of(release, name, tmp_path)
    if name not in release.begun:
        stop_halfway(folder)
    held = held_in(folder, stored, itertools.combinations(*call.columns, 2))
    assert held.any() and not held.all()
    found, method = open_twice(release, name, folder), call.method
    assert_was_read(release, found[held], stored[held], method)
    tied = name.endswith("tied")
    assert_matches(release, found[~held], stored[~held], method, NULL_SIZES.get(method), tied)
    if method == "copula":
        assert_copula_tail_matches(release, found[~held], stored[~held], NULL_SIZES[method])
    return found, stored, held


@each_call(resumable)
@pytest.mark.slow
def test_a_half_finished_screen_resumes(release, name, tmp_path):
    found, stored, held = resume(release, name, tmp_path)
    if name == "rjmcmc":
        rough = (stored["status"] == "rough") | (stored["log_bayes_factor"] != stored["statistic"])
        assert rough[held].any() and rough[~held].any()
        assert (found["status"][rough] == "ok").all()
        assert (found["log_bayes_factor"] != found["statistic"])[rough].all()


@each(SUPERSEDED.get, lambda release, name: stored_calls(release)[name].slow)
@pytest.mark.slow
def test_a_half_finished_screen_is_never_mixed_with_a_new_statistic(release, name, tmp_path):
    call, (folder, stored) = stored_calls(release)[name], copy_of(release, name, tmp_path)
    if name not in release.begun:
        stop_halfway(folder)
    with pytest.warns(UserWarning, match="not to mix"):
        found = open_twice(release, name, folder)
    assert not np.isin(found["statistic"], stored["statistic"] * (1 + MARK)).any()
    if call.method == "smc":  # a new estimator of the same Bayes factor
        assert_matches(release, found, stored, "smc", None)
    afresh = release.screen(call, checkpoint=tmp_path / "afresh")
    pd.testing.assert_frame_equal(found, afresh, check_exact=True)


@pytest.mark.parametrize(
    ("name", "stage"),
    [
        ("rjmcmc", "sized-smc-32"),
        pytest.param("rjmcmc_tied", "ties-3", marks=pytest.mark.exhaustive),
    ],
)
def test_a_sampler_that_was_stopped_in_a_later_stage_resumes(name, stage, tmp_path):
    folder, stored = copy_of(SECOND, name, tmp_path)
    stop_halfway(folder, stage)
    before = {path: held for path, held in contents(folder).items() if path.suffix != ".partial"}
    sized = held_in(folder / "sized-smc-32", stored, pairs_of(stored))
    found = open_twice(SECOND, name, folder)
    assert before.items() < contents(folder).items()
    assert_was_read(SECOND, found, stored, "rjmcmc")
    assert sized.any()
    assert_sizes_were_read(found[sized], stored[sized])
    assert_matches(SECOND, found, stored, "rjmcmc", NULL_SIZES["rjmcmc"], name.endswith("tied"))


@pytest.mark.filterwarnings("ignore::UserWarning")
@each_call(lambda release: release.checkpoints, lambda call: "refine" in call.options)
def test_half_finished_refining_resumes(release, name, tmp_path):
    folder, stored = copy_of(release, name, tmp_path)
    (inner,) = folder.glob("refine-*")
    stop_halfway(inner)
    rerun = stored["refined_log_bayes_factor"].notna()
    held, found = held_in(inner, stored, pairs_of(stored[rerun])), open_twice(release, name, folder)
    assert_was_read(release, found, stored, "copula")
    assert found["refined_log_bayes_factor"].notna().equals(rerun)
    if (method := name.removeprefix("refine_")) not in SUPERSEDED[release]:
        assert_refined_was_read(found[held], stored[held], by_chains=method == "rjmcmc")
    ok = stored["refined_status"] == "ok"
    values = (table["refined_log_bayes_factor"][ok] for table in (found, stored))
    assert_within_error(*values, stored["refined_mcse"][ok])


@pytest.mark.exhaustive
def test_a_later_stage_is_never_added_to_an_earlier_adjustment(tmp_path):
    (folder, _), call = (
        copy_of(SECOND, "copula_depth", tmp_path),
        SECOND.checkpoints["copula_depth"],
    )
    with pytest.warns(UserWarning, match="not to mix"):
        found = SECOND.screen(call, checkpoint=folder, refine=1, refine_method="rjmcmc")
    assert [path.name for path in folder.iterdir() if path.is_dir()] == ["adjustment-2"]
    pd.testing.assert_series_equal(found["statistic"], SECOND.screen(call)["statistic"])


def reject_every_null_data_set(folder):
    for path in folder.glob("null-*.npz"):
        with np.load(path) as stored:
            cell = dict(stored)
        np.savez(path, **cell | {"pvalues": np.full_like(cell["pvalues"], 0.01)})


def lose_three_scenarios(folder):
    for scenario in ("cone", "w", "circle"):
        for path in folder.glob(f"{scenario}-*.npz"):
            path.unlink()


def power_from(release, name, finished, tmp_path):
    """How far the power is from the stored one, whose null data sets are now all rejected."""
    folder, stored = copy_of(release, name, tmp_path)
    reject_every_null_data_set(folder)
    if not finished:
        lose_three_scenarios(folder)
    found = release.power_table(name, folder)
    change = abs(found["power"] - stored["power"].mask(stored["scenario"] == "null", 1))
    return change.fillna(np.inf).groupby(stored["method"]).max()


@each(lambda release: release.study_checkpoints)
def test_a_finished_study_keeps_its_cells(release, name, tmp_path):
    assert (power_from(release, name, True, tmp_path) < 1e-9).all()


@each_release
def test_a_half_finished_study_keeps_its_finished_cells(release, tmp_path):
    change, one_data_set = power_from(release, "study", False, tmp_path), 0.05
    assert change["dcov"] < 1e-9 and change["copula"] < one_data_set + 1e-9


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_half_finished_smc_study_gives_a_whole_table(tmp_path):
    folder, stored = copy_of(FIRST, "study_smc", tmp_path)
    lose_three_scenarios(folder)
    found = FIRST.power_table("study_smc", folder)
    assert list(found["scenario"]) == list(stored["scenario"])
    assert found["power"].between(0, 1).all()


@each(lambda release: release.files)
def test_parquet_output_is_as_it_was_and_can_be_used_again(release, name, tmp_path):
    paths = tmp_path / "screen.parquet", release.folder / f"{name}.parquet"
    assert release.screen_to_file(name, paths[0]) == 0
    now, then = map(pyarrow.parquet.read_schema, paths)
    assert now.equals(then)
    assert now.metadata[b"dpm_jax.format_version"] == then.metadata[b"dpm_jax.format_version"]
    (found, stored), method = map(pd.read_parquet, paths), release.files[name][1]
    again = dpm.screen(release.table(), pairs=stored, method=method, effect_sizes="shape" in stored)
    for table in (found, again):
        assert_matches(release, table, stored, method, NULL_SIZES.get(method))
    figure = dpm.plots.screen(stored, release.table(), top=1)
    assert ("c", "line") in [(axes.get_xlabel(), axes.get_ylabel()) for axes in figure.axes]
