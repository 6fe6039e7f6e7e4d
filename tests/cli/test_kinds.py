"""Classes, times, sets, long tables, sheets and conditions in the layouts of public tools."""

import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from dpm_jax.cli import main
from dpm_jax.cli.arguments import build_parser

SETS = "screen expr.csv traits.csv --sets"
TURNED = "traits.csv --transpose-first --sets"

pytestmark = pytest.mark.filterwarnings("always::UserWarning")


@pytest.fixture
def run(capsys, monkeypatch):
    """A command's results, the strongest first, and what it said."""
    monkeypatch.chdir(Path(__file__).parents[1] / "fixtures" / "inputs")

    def run(arguments, *more):
        status = main([*arguments.split(), *more, "--no-progress"])
        output, said = capsys.readouterr()
        if status or arguments.startswith("test"):
            return output, said
        return pd.read_csv(io.StringIO(output)).sort_values("pvalue", ignore_index=True), said

    return run


@pytest.mark.parametrize(
    ("arguments", "strongest"),
    [
        ("class_none.csv --categories", {"x": "crp", "y": "pain", "n": 90}),
        ("class_plus_minus.csv --categories", {"x": "ESR1", "y": "ER", "n": 90}),
        ("month_digits.csv --time month --max-lag 12", {"lag": 12, "n": 240}),
        ("weekdays.csv --time date --max-lag 5", {"lag": 5, "n": 240}),
        ("dates_day_first.csv --time date --max-lag 2", {"x": "rain", "y": "flow", "lag": 1}),
        ("series_a.csv series_b_digits.csv --time date --max-lag 4", {"n": 110, "lag": 0}),
        ("series_b_digits.csv series_a.csv", {"n": 110}),
        ("long_dates.csv --time date --max-lag 4", {"lag": 3, "n": 240}),
        (f"expr_repeated_symbols.tsv {TURNED} sets.gmt", {"x": "apoptosis", "x_size": 10}),
    ],
)
@pytest.mark.slow
def test_the_planted_link_is_found(run, arguments, strongest):
    results, _ = run(f"screen {arguments}")
    assert results.loc[0, list(strongest)].to_dict() == strongest and results["pvalue"][0] < 1e-4


def test_none_is_a_class_in_one_test_and_in_a_second_file(run):
    assert "n = 90): very strong" in run("test class_none.csv pain crp")[0]
    results, _ = run("screen expr.csv traits_none.csv --categories --sets sets.gmt")
    assert results.query("y == 'treatment'")["n"].tolist() == [40] * 3


def test_the_error_names_an_unnamed_column_of_dates(run):
    assert "--time 'column 1'" in run("screen day_unnamed.csv --time date")[1]
    assert run("screen day_unnamed.csv --max-lag 4 --time", "column 1")[0]["lag"][0] == 3


def test_ambiguous_dates_need_their_format(run, tmp_path):
    table = pd.read_csv("month_iso.csv")
    table["month"] = pd.to_datetime(table["month"]).dt.strftime("%d/%m/%Y")
    table.to_csv(path := tmp_path / "months.csv", index=False)
    command = f"screen {path} --time month --max-lag 12"
    assert re.search("'01/02/2001', which may be either.*--date-format", run(command)[1])
    expected, _ = run("screen month_iso.csv --time month --max-lag 12")
    pd.testing.assert_frame_equal(run(f"{command} --date-format %d/%m/%Y")[0], expected)


@pytest.mark.parametrize(
    "arguments",
    [
        f"{SETS} sets_nodesc.gmt",
        f"{SETS} sets.gmx",
        f"{SETS} sets_collection_first.tsv",
        f"{SETS} sets_source_target_weight.tsv",
        f"{SETS} sets_collection_first.tsv --set-columns gs_name,gene_symbol",
        f"screen expr_id_and_symbol.tsv {TURNED} sets.gmt",
        f"screen expr_id_and_symbol.tsv {TURNED} sets.gmt --row-labels gene_name",
        f"screen expr_id_and_symbol.tsv {TURNED} sets_ensg.gmt",
    ],
)
def test_sets_in_other_forms_give_the_reference(run, arguments):
    columns = ["x", "y", "x_size", "pvalue"]
    reference = run(f"{SETS} sets.gmt")[0][columns]
    assert reference.iloc[0, :3].tolist() == ["apoptosis", "weight", 5]
    pd.testing.assert_frame_equal(run(arguments)[0][columns], reference)


def test_modules_of_other_tools_and_symbols_in_var(run):
    assert set(run(f"{SETS} modules_gene_first.csv")[0]["x"]) == {"blue", "brown"}
    results, said = run("screen ensembl_index.h5ad --sets sets.gmt")
    assert results["x_size"].tolist() == [5] * 3 and "'feature_name'" in said


@pytest.mark.parametrize(
    ("arguments", "sizes"),
    [
        ("long_visits.csv --long subject,analyte,value --time visit --series subject", [60] * 3),
        ("long_visits.csv --time visit --series subject", [60] * 3),
        ("long_visits.csv --long subject,visit,analyte,value", [60] * 3),
        ("long_triplicates.csv --long sample,gene,Cq --replicates sample", [24] * 6),
    ],
)
def test_long_tables_with_visits_or_replicates(run, arguments, sizes):
    assert run(f"screen {arguments}")[0]["n"].tolist() == sizes


def test_visits_are_never_paired_by_their_order(run):
    assert re.search("measured twice.*--long", run("screen long_visits.csv --strata subject")[1])


def test_a_sheet_of_donors_is_joined_to_the_cells(run):
    _, said = run("compare cells.h5ad --by disease --units donor --samples donors.csv")
    assert "no (48 rows), yes (48 rows)" in said
    assert set(run("screen cells.h5ad --given disease --samples donors.csv")[0]["n"]) == {96}


def test_the_numbers_that_join_a_sheet_are_not_tested(run, tmp_path):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 2)), columns=["a", "b"])
    table.assign(mouse=101 + table.index % 8).to_csv(tmp_path / "table.csv", index=False)
    (tmp_path / "mice.csv").write_text(
        "mouse,diet\n" + "".join(f"{101 + k},{'xy'[k % 2]}\n" for k in range(8))
    )
    files = str(tmp_path / "table.csv"), "--samples", str(tmp_path / "mice.csv")
    for more in ([], ["--units", "Mouse"]):
        results, _ = run("screen --given diet", *files, *more)
        assert results[["x", "y", "n"]].values.tolist() == [["a", "b", 40]]


def test_conditions_sort_naturally_and_equal_numbers_match(run):
    assert run("compare compare_days.csv --by group")[0]["change"][0] == "lost"
    results, _ = run("compare compare_float_codes.csv --by group --conditions 1,0")
    assert results["change"][0] == "gained"


@pytest.mark.parametrize(
    "arguments",
    [
        "compare compare_text.csv --by group",
        "compare compare_days.csv expr.csv --by group",
        "screen compare_text.csv --samples donors.csv --given disease",
        "screen expr_id_and_symbol.tsv traits.csv",
        "test compare_text.csv g0 g1 --method lr",
        "test long_visits.csv IL6 TNF",
    ],
)
def test_advice_names_only_options_of_the_command(run, arguments):
    said = run(arguments)[1]
    commands = next(action for action in build_parser()._actions if action.dest == "command")
    known = commands.choices[arguments.split()[0]]._option_string_actions
    assert said and set(re.findall(r"--[a-z-]+", said)) <= set(known)


def test_advice_suits_the_file(run):
    assert "--categories" in run("screen compare_text.csv")[1]
    assert "--categories" not in run("screen expr_id_and_symbol.tsv")[1]
    assert "--categories" not in run("screen expr_id_and_symbol.tsv --transpose")[1]
    assert "(--transpose-first)" in run("screen expr_id_and_symbol.tsv traits.csv")[1]
