import dataclasses
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dpm_jax as dpm
from dpm_jax import methods
from dpm_jax.cli import main
from dpm_jax.columns.columns import Columns
from dpm_jax.columns.design import Design
from dpm_jax.encodings.base import Values
from dpm_jax.engine.binding import Engine

TABLE = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 5)), columns=list("abcde"))
TABLE["b"] = TABLE["a"] + 0.3 * TABLE["b"]
TABLE.iloc[:10, 4] = np.nan


@pytest.fixture
def quadrants(monkeypatch):
    monkeypatch.setattr(methods, "_METHODS", dict(methods._METHODS))
    return methods.register(runpy.run_path(Path(__file__).with_name("quadrants.py"))["Quadrants"])


def test_it_runs_through_a_test_a_checkpointed_screen_the_study_and_the_command(
    quadrants, tmp_path, capsys, monkeypatch
):
    high = TABLE.median() < TABLE
    result = dpm.dependence_test(TABLE["a"], TABLE["b"], method="quadrants")
    assert result.statistic == (high["a"] == high["b"]).mean() - 0.5
    assert (result.method, result.pvalue) == ("quadrants", 1 / 301)
    groups = dpm.dependence_test(TABLE[["a", "c"]], TABLE["b"], method="quadrants")
    assert groups.pvalue < 0.05 and len(groups.null) == 300

    power = dpm.study.power_table(sizes=[100], methods=["quadrants"], n_datasets=10)
    assert power["power"].between(0, 1).all() and len(power) == 6
    TABLE.to_csv(tmp_path / "table.csv", index=False)
    assert main(["test", str(tmp_path / "table.csv"), "a", "b", "--method", "quadrants"]) == 0
    assert capsys.readouterr().out == f"{result!r}\n"

    options = {"method": "quadrants", "checkpoint": tmp_path / "kept", "chunk_size": 3}
    screened = dpm.screen(TABLE, **options)
    assert screened["significant"].tolist() == [True] + 9 * [False]
    assert screened["statistic"][0] == result.statistic and set(screened["n"]) == {50, 60}
    monkeypatch.setattr(quadrants, "scorer", None)
    pd.testing.assert_frame_equal(dpm.screen(TABLE, **options), screened)


def test_results_of_two_versions_are_never_mixed(quadrants, tmp_path, monkeypatch):
    options = {"method": "quadrants", "checkpoint": tmp_path, "chunk_size": 3, "n_permutations": 0}
    earlier, scorer = dpm.screen(TABLE, **options), quadrants.scorer

    def shifted(*arguments, **keywords):
        plain = scorer(*arguments, **keywords)
        return plain._replace(
            score=lambda b: plain.score(b)._replace(statistic=np.full(len(b.keys), 9.0))
        )

    monkeypatch.setattr(quadrants, "version", 2)
    monkeypatch.setattr(quadrants, "scorer", shifted)
    pd.testing.assert_frame_equal(dpm.screen(TABLE, **options), earlier)
    min(tmp_path.glob("chunk-*")).unlink()
    kept = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.warns(UserWarning, match="not to mix"):
        assert (dpm.screen(TABLE, **options)["statistic"] == 9).all()
    assert all(path.read_bytes() == content for path, content in kept.items())


def test_the_null_follows_from_the_method_and_the_encoded_columns(quadrants):
    @dataclasses.dataclass(frozen=True)
    class OnValues(quadrants):
        def encode(self, columns):
            return Values.of(columns)

    def null(method, groups=None):
        columns = Columns(
            lambda j: (TABLE.iloc[:, j].to_numpy(), observed), 3, Design(60), 0, groups
        )
        return Engine(method, columns, 99).null.name

    observed, groups = np.ones(60, bool), [np.array([0, 1]), np.array([2])]
    assert null(quadrants()) == "shuffled ranks"
    assert null(quadrants(), groups) == null(OnValues()) == "own permutations"
    with pytest.raises(ValueError, match="exists already"):
        methods.register(OnValues)
