"""Outputs are checked before the work, and what is finished is kept."""

import errno
import io
import os
import re
import tempfile
from pathlib import Path
from xml.etree import ElementTree

import networkx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dpm_jax as dpm
from dpm_jax.cli import commands, main
from dpm_jax.integrations.graphs import write_graphml

SCREEN = ["screen", "table.csv", "--method", "lr", "--no-progress"]
OUTPUTS = {"-o": "csv", "--plot": "svg", "--report": "html"}


@pytest.fixture
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    values = np.random.default_rng(0).normal(size=(30, 3)).cumsum(axis=1)
    table = pd.DataFrame(values, columns=[*"abc"])
    table.to_csv("table.csv", index=False)
    return table


@pytest.mark.parametrize("flag", OUTPUTS)
@pytest.mark.parametrize(
    ("stem", "cause"),
    [
        ("folder", "is a folder|a report is a file"),
        ("absent/out", "does not exist"),
        ("table.csv/out", "does not exist"),
        ("n" * 300, "a shorter name"),
        ("loop", "leads back to itself"),
    ],
    ids=lambda text: text[:12],
)
def test_a_bad_output_is_refused_before_the_work(flag, stem, cause, table, capsys, monkeypatch):
    monkeypatch.setattr(commands, "screen_tables", lambda *_, **__: pytest.fail("the work began"))
    extension = OUTPUTS[flag]
    os.mkdir(f"folder.{extension}")
    os.symlink(f"loop.{extension}", f"loop.{extension}")
    assert main([*SCREEN, flag, f"{stem}.{extension}"]) == 1
    said = capsys.readouterr().err
    assert re.search(cause, said.splitlines()[-1])
    assert len(os.listdir()) == 3


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([*SCREEN, "-o", "out.csv", "--checkpoint", "out.csv"], "two outputs"),
        (["study", "-o", "table.csv"], "name a folder"),
        (["study", "-o", "study"], "power.csv is a folder"),
    ],
)
def test_outputs_that_are_in_each_others_way(arguments, cause, table, capsys):
    os.makedirs("study/power.csv")
    assert main(arguments) == 1
    assert cause in capsys.readouterr().err


def test_the_longest_name_is_written_without_a_temporary_file(table, monkeypatch):
    for name in ("TemporaryFile", "NamedTemporaryFile", "mkstemp"):
        monkeypatch.setattr(tempfile, name, lambda *_, **__: pytest.fail("it can hang on Windows"))
    name = "é" * ((os.pathconf(".", "PC_NAME_MAX") - 4) // 2) + ".csv"
    assert main([*SCREEN, "-o", name]) == 0
    assert len(pd.read_csv(name)) == 3 and len(os.listdir()) == 2


def test_a_file_that_cannot_be_replaced_is_kept_and_named(table, capsys, monkeypatch):
    replace = os.replace

    def held_open(source, target):
        if Path(target).name == "out.csv":
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", held_open)
    Path("out.csv").write_text("earlier")
    assert main([*SCREEN, "-o", "out.csv", "--report", "out.html"]) == 1
    (kept,) = Path().glob("out-*.csv")
    assert kept.name in capsys.readouterr().err.splitlines()[-1]
    assert len(pd.read_csv(kept)) == 3 and Path("out.csv").read_text() == "earlier"
    assert Path("out.html").exists()


def test_control_characters_are_spelled_out_in_an_svg(table):
    table.columns = ["a\x07", "b\x1b[0m", "c\ufffe"]
    figure, svg = dpm.plots.screen(dpm.screen(table, method="lr"), table, top=1), io.BytesIO()
    figure.savefig(svg, format="svg")
    assert ElementTree.fromstring(svg.getvalue()).tag.endswith("svg")
    assert b"a\\x07" in svg.getvalue()


@given(
    st.sets(
        st.sampled_from(["a\x07", "a\\x07", "a\\x07 (2)", "a\x00", "a\r", "a\n", "a\t", "a "]),
        min_size=2,
    )
)
def test_no_two_variables_become_one_node(tmp_path_factory, names):
    path = tmp_path_factory.getbasetemp() / "star.graphml"
    write_graphml(pd.DataFrame({"x": "hub", "y": sorted(names), "significant": True}), path)
    graph = networkx.read_graphml(path)
    assert graph.degree["hub"] == len(names)
    assert {name for name in names if name.isprintable()} <= set(graph)
