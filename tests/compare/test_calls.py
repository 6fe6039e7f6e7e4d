"""What ``compare`` accepts, refuses and returns, in Python and on the command line."""

from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import dpm_jax as dpm
from dpm_jax import plots
from dpm_jax.changes.conditions import Conditions
from dpm_jax.changes.testing import ChangeTest
from dpm_jax.cli import main
from dpm_jax.columns.known import Covariate, Known
from tests.compare.tables import BY, SCRIPT, N, make_table
from tests.reporting.pages import stored

TABLE = make_table()
VALUES = TABLE.drop(columns="group")


@pytest.fixture(scope="module")
def results():
    return dpm.compare(TABLE, by="group")


def test_the_columns_and_the_summary(results):
    sizes = ["strength_ctrl", "spearman_ctrl", "strength_treated", "spearman_treated"]
    assert list(results)[10:] == ["status", "change", *sizes]
    assert results["change"].tolist() == ["lost", *5 * [""]]
    assert results.attrs["most_changed"] == {SCRIPT: 1, "b": 1}
    assert results.attrs["conditions"] == {"ctrl": N, "treated": N}
    alone = dpm.screen(VALUES[:N], method="lr", effect_sizes=True)
    np.testing.assert_allclose(results["strength_ctrl"], alone["strength"], atol=1e-5)
    expected = VALUES[N:].corr("spearman").to_numpy()[np.triu_indices(4, 1)]
    np.testing.assert_allclose(results["spearman_treated"], expected, atol=1e-5)


def test_a_category_gives_the_order():
    turned = dpm.compare(VALUES, by=pd.Categorical(BY, ["treated", "unused", "ctrl"]))
    assert (turned["change"][0], list(turned)[-1]) == ("gained", "spearman_ctrl")
    assert list(dpm.compare(VALUES, by=np.repeat([10, 9], N)))[-1] == "spearman_10"


def test_anndata_sheets_and_replicates_give_the_same(results, no_effect_sizes):
    cells = VALUES.set_axis([f"cell{i}" for i in range(2 * N)])
    sheet = pd.Series(BY, cells.index, name="group")
    annotated = anndata.AnnData(scipy.sparse.csr_matrix(cells), sheet.to_frame())
    for found in (dpm.compare(annotated, by="group"), dpm.compare(cells, by=sheet[::-1])):
        np.testing.assert_array_equal(found["pvalue"], results["pvalue"])
    twice = dpm.compare(pd.concat(2 * [TABLE]), by="group", replicates=np.tile(range(2 * N), 2))
    assert (twice["n"] == 2 * N).all()
    np.testing.assert_allclose(twice["statistic"], results["statistic"], atol=0.3, rtol=0.05)


def test_a_bad_pair_gets_a_status(no_effect_sizes):
    table = TABLE.assign(c=np.where(BY == "ctrl", 0.5, TABLE["c"]), d=TABLE["d"][: N + 4])
    found = dpm.compare(table, by="group")
    assert found["status"].tolist() == ["ok", *2 * ["constant", "too_few"], "too_few"]
    assert found["pvalue"].notna().sum() == found.attrs["n_tested"] == 1


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"by": None}, "by must give"),
        ({"by": "groups"}, "did you mean 'group'"),
        ({"by": 2 * N * ["a"]}, "only the condition 'a'"),
        ({"by": "b"}, "192 different values"),
        ({"by": ["rare"] * 4 + list(BY[4:])}, "'rare' has 4"),
        ({"units": np.arange(2 * N) % 2}, "too few units: the condition 'ctrl' has 2 units"),
        ({"units": np.arange(2 * N)}, "use replicates"),
        ({"given": np.r_[range(N), N * [0]].astype(str)}, "in the condition 'ctrl'"),
        ({"counts": "yes"}, "counts must be"),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_errors_name_their_cause(keywords, message):
    with pytest.raises(ValueError, match=message):
        dpm.compare(TABLE, **{"by": "group"} | keywords)


@pytest.mark.parametrize(
    ("second", "paired", "note"),
    [([0, 1, 2, 9], True, "add nothing: 3, 9"), ([0, 7, 8, 9], False, "counts anew")],
)
def test_units_that_are_partly_paired(second, paired, note):
    codes = {"by": np.repeat([0, 1], N), "units": np.repeat([0, 1, 2, 3, *second], 24)}
    labels = {name: Covariate(name, 1.0 * each, False, each) for name, each in codes.items()}
    with pytest.warns(UserWarning, match=note):
        conditions = Conditions.of(Known(2 * N, [], labels))
    assert conditions.paired == paired
    assert np.bincount(conditions.groups).max() == 24


@pytest.mark.parametrize("top", [None, 1])
def test_a_checkpoint_is_resumed_and_knows_its_conditions(top, tmp_path, monkeypatch):
    fresh = dpm.compare(TABLE, by="group", top=top, checkpoint=tmp_path)
    monkeypatch.setattr(ChangeTest, "score", None)
    resumed = dpm.compare(TABLE, by="group", top=top, checkpoint=tmp_path)
    pd.testing.assert_frame_equal(resumed, fresh, rtol=1e-3)
    with pytest.raises(ValueError, match="from another screen: by"):
        dpm.compare(TABLE.assign(group=np.roll(BY, 1)), by="group", top=top, checkpoint=tmp_path)


def test_the_command_with_a_sheet_a_plot_and_a_report(results, tmp_path, capsys):
    table, sheet, pairs, page, plot = (
        str(tmp_path / name) for name in ("t.csv", "s.csv", "p.csv", "r.html", "p.svg")
    )
    labels = pd.Index([f"cell{i}" for i in range(2 * N)], name="cell")
    VALUES.set_axis(labels).to_csv(table)
    TABLE[["group"]].set_axis(labels)[::-1].to_csv(sheet)
    command = ["compare", table, "--samples", sheet, "--by", "group", "-o", pairs]
    assert main([*command, "--conditions", "treated,ctrl", "--report", page, "--plot", plot]) == 0
    np.testing.assert_allclose(pd.read_csv(pairs)["pvalue"], results["pvalue"], rtol=1e-3)
    assert f"Changes: gained (1)\nMost changed: {SCRIPT} (1), b (1)" in capsys.readouterr().err
    data = stored(Path(page))
    assert (data["conditions"], data["table"]["change"][0]) == (["treated", "ctrl"], "gained")
    assert data["values"]["conditionOf"] == N * [1] + N * [0]
    assert "gained, q =" in Path(plot).read_text()
    assert main([*command, "--conditions", "ctrl,other"]) == 1
    assert "group has 'ctrl', 'treated'" in capsys.readouterr().err


def test_the_command_sorts_numbers_as_numbers(tmp_path, capsys):
    TABLE.assign(group=np.repeat([10, 9], N)).to_csv(path := tmp_path / "t.csv", index=False)
    assert main(["compare", str(path), "--by", "group"]) == 0
    assert capsys.readouterr().out.splitlines()[0].endswith("spearman_9,strength_10,spearman_10")


def test_the_plot_draws_each_condition_and_stored_results_need_by(results, tmp_path):
    bare = results.copy()
    bare.attrs = {}
    with pytest.raises(ValueError, match="pass by"):
        plots.screen(bare, TABLE)
    with pytest.raises(ValueError, match="no longer carry"):
        dpm.report(bare, VALUES, path=tmp_path / "r.html")
    assert "treated" in dpm.report(bare, TABLE, by="group", path=tmp_path / "r.html").read_text()
    _, *panels = plots.screen(bare, TABLE, by="group", top=1).axes
    drawn = [np.corrcoef(axes.collections[0].get_offsets().T)[0, 1] for axes in panels]
    np.testing.assert_allclose(
        drawn, results.loc[0, ["spearman_ctrl", "spearman_treated"]].tolist(), atol=1e-5
    )
