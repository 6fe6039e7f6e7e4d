"""Modules of real screens, in Python and on the command line."""

from pathlib import Path

import networkx
import pandas as pd
import pytest

import dpm_jax as dpm
from dpm_jax.cli import commands, main
from dpm_jax.cli import modules as command
from dpm_jax.data.files.writing import write_frames
from tests.modules.tables import found_in, members, planted

SCREEN = ["screen", "table.csv", "--method", "copula", "--no-progress"]
OPTIONS = {"method": "copula", "effect_sizes": True, "progress": False}


@pytest.fixture(scope="module")
def table():
    """Half of the module ``m1`` follows the other half in a U, which no correlation sees."""
    table = planted([24, 8], [0.6, 0.95], n_loose=8)
    table[["m1_0", "m1_1", "m1_2", "m1_3"]] **= 2
    return table.rename(columns={"m0_0": "m0_,#", "loose_0": "=1+1"})


@pytest.fixture(scope="module")
def found(table):
    return dpm.modules(dpm.screen(table, **OPTIONS))


@pytest.fixture
def folder(table, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table.to_csv("table.csv", index=False)


def test_a_curved_module_is_found_whole(table, found):
    assert found_in(found) == members(table, "m0", "m1")


def test_a_top_screen_gives_the_modules_of_a_full_one(table, found):
    top = dpm.modules(dpm.screen(table, top=20, **OPTIONS))
    pd.testing.assert_frame_equal(top.table, found.table, check_like=True, atol=1e-5)


def test_the_command_writes_modules_that_feed_a_screen_of_sets(
    table, found, folder, monkeypatch, capsys
):
    monkeypatch.setattr(command, "_MOST_HELD", 50)
    monkeypatch.setattr("dpm_jax.screening.results._ROWS_AT_ONCE", 100)
    outputs = ["--modules", "modules.tsv", "-o", "pairs.graphml", "--network", "network.svg"]
    assert main([*SCREEN, *outputs]) == 0
    assert "2 modules, with 32 of 40 variables" in capsys.readouterr().err
    written = pd.read_csv("modules.tsv", sep="\t", index_col=0).rename({"'=1+1": "=1+1"})
    pd.testing.assert_frame_equal(written, found.table, atol=1e-5)
    node = networkx.read_graphml("pairs.graphml").nodes["m1_0"]
    assert node == {"name": "m1_0", "module": 2, "hub": written["hub"]["m1_0"]}
    assert "M2 (8)" in Path("network.svg").read_text()

    trait = table["m1_7"] + 0.5 * table["loose_1"]
    traits = trait.to_frame("trait")
    links = dpm.screen(table, traits, sets="modules.tsv", method="copula", progress=False)
    assert links[["x", "x_size", "significant"]].values.tolist() == [
        ["M1", 24, False],
        ["M2", 8, True],
    ]


@pytest.mark.parametrize(
    ("extra", "cause"),
    [
        (["--modules", "m.csv", "--n-permutations", "0"], "needs significant pairs"),
        (["--modules", "m.graphml"], "writes a table"),
        (["--modules", "m.xyz"], "cannot tell the format"),
        (["--modules", "table.csv"], "one of the inputs"),
        (["--network", "m.csv"], "--network takes a .png"),
        (["table.csv", "--modules", "m.csv"], "within one table"),
    ],
)
def test_the_command_refuses_before_the_work(extra, cause, folder, monkeypatch, capsys):
    monkeypatch.setattr(commands, "screen_tables", None)
    assert main([*SCREEN[:2], *extra, *SCREEN[2:]]) == 1
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize("name", ["m.csv", "m.tsv.gz", "m.parquet"])
def test_names_stay_text_in_a_file_of_modules(name, tmp_path):
    names = ["=1+1", "#a", "007", "NA", 'a,"b"\tc', "none"]
    table = pd.DataFrame({"variable": names, "module": [1, 1, 1, 2, 2, 0], "hub": 0.5})
    write_frames([table], tmp_path / name)
    assert dpm.read_sets(tmp_path / name) == {"M1": names[:3], "M2": names[3:5]}


def test_a_file_of_modules_may_be_edited_but_not_empty(tmp_path):
    (path := tmp_path / "m.csv").write_text("variable,module,hub\na,1,0.5\nb,iron,0.4\nc,0,0.0\n")
    assert dpm.read_sets(path) == {"M1": ["a"], "iron": ["b"]}
    path.write_text("variable,module,hub\nc,0,0.0\n")
    with pytest.raises(ValueError, match="no variable in a module"):
        dpm.read_sets(path)
