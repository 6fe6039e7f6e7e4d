"""Stored Parquet files and the power study's checkpoints keep opening."""

import shutil

import numpy as np
import pandas as pd
import pyarrow.parquet
import pytest

import dpm_jax as dpm
from dpm_jax.cli import main
from tests.release.calls import FIXTURES, LAST_RELEASE, STUDY, read_csv

FIRST = FIXTURES / "release_4e1f394/checkpoints"
SMC = {"sizes": [60], "methods": ["smc"], "n_datasets": 2, "n_permutations": 19}
DCOV = {"sizes": [30], "methods": ["dcov"], "n_datasets": 20}
#: Each study's folder, with its table and its options.
STUDIES = {
    **{path: (path.with_suffix(".csv"), STUDY) for path in FIXTURES.glob("*/checkpoints/study")},
    **{path: (path.with_name("power.csv"), DCOV) for path in FIXTURES.glob("study_v*/cells")},
    FIRST / "study_smc": (FIRST / "study_smc.csv", SMC),
}


def name_of(path):
    return f"{path.relative_to(FIXTURES).parts[0]}/{path.name}"


def power_from(folder, options):
    return dpm.study.power_table(checkpoint=folder, **options)["power"]


@pytest.fixture
def rejecting_all(monkeypatch):
    """Any cell that is computed has a power of 1, which no stored null cell has."""
    pvalues = lambda *_, n_datasets, **__: np.zeros(n_datasets)  # noqa: E731
    monkeypatch.setattr("dpm_jax.study.power._pvalues", pvalues)


@pytest.mark.parametrize("folder", sorted(STUDIES), ids=name_of)
def test_a_finished_study_gives_its_table(folder, rejecting_all, tmp_path):
    (table, options), copy = STUDIES[folder], shutil.copytree(folder, tmp_path / "cells")
    assert power_from(copy, options).equals(read_csv(table)["power"])
    with pytest.raises(ValueError, match="seed was 0 and is now 1"):
        power_from(copy, options | {"seed": 1})


@pytest.mark.parametrize("version", [1, 2])
def test_an_unfinished_study_keeps_its_cells(version, rejecting_all, tmp_path):
    folder = shutil.copytree(FIXTURES / f"study_v{version}/cells", tmp_path / "cells")
    (folder / "bvn-30-dcov.npz").unlink()
    stored = read_csv(FIXTURES / f"study_v{version}/power.csv")
    assert power_from(folder, DCOV).equals(stored["power"].mask(stored["scenario"] == "bvn", 1))


def test_cells_of_an_earlier_statistic_are_never_mixed_with_new_ones(rejecting_all, tmp_path):
    folder = shutil.copytree(FIRST / "study_smc", tmp_path / "cells")
    (folder / "bvn-60-smc.npz").unlink()
    with pytest.raises(ValueError, match="not to be mixed"):
        power_from(folder, SMC)
    # Earlier releases began such a method again, in a subfolder.
    power_from(folder / "statistic-3", SMC)
    (folder / "statistic-3/w-60-smc.npz").unlink()
    assert (power_from(folder, SMC) == 1).all() and len(list(folder.glob("*/*.npz"))) == 6
    shutil.copy(FIRST / "study_smc/bvn-60-smc.npz", folder)
    assert power_from(folder, SMC).equals(read_csv(FIRST / "study_smc.csv")["power"])


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("release_*/*.parquet")), ids=name_of)
def test_a_parquet_file_can_be_used_again(path):
    stored, table = pd.read_parquet(path), read_csv(path.with_name("table.csv"))
    assert pyarrow.parquet.read_schema(path).metadata[b"dpm_jax.format_version"] == b"1"
    data = table[list(dict.fromkeys([*stored["x"], *stored["y"]]))]
    again = dpm.screen(data, pairs=stored, method="lr", effect_sizes=False)
    assert again[["x", "y"]].to_numpy().tolist() == stored[["x", "y"]].to_numpy().tolist()
    by = {"by": table["arm"]} if "change" in stored else {}
    assert dpm.plots.screen(stored, data, top=1, **by).axes


def test_parquet_is_written_as_the_last_release_wrote_it(tmp_path):
    command = ["screen", str(LAST_RELEASE / "table.csv"), "--keep", "a,curve,c,line"]
    assert main([*command, "-o", str(tmp_path / "now.parquet")]) == 0
    paths = tmp_path / "now.parquet", LAST_RELEASE / "effects.parquet"
    now, then = map(pyarrow.parquet.read_schema, paths)
    assert list(now)[: len(then)] == list(then)
    assert now.metadata[b"dpm_jax.format_version"] == then.metadata[b"dpm_jax.format_version"]
