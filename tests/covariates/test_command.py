import io
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import dpm_jax as dpm
from dpm_jax.cli import main

RAW_DEPTH = Path(__file__).parents[1] / "fixtures/tables/raw_depth.csv"


@pytest.fixture
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng, units = np.random.default_rng(0), np.arange(80) // 2
    labels = pd.Index([f"s{i}" for i in range(80)], name="sample")
    table = pd.DataFrame(rng.normal(size=(80, 6)).round(6), labels, [*"abcdef"])
    sheet = {
        "tissue": np.array(["liver", "None"])[units % 2],
        "age": rng.integers(20, 80, 80),
        "plate": units // 20,
        "mouse": [f"1.{unit + 1}" for unit in units],  # 1.1 is not 1.10
    }
    sheet = pd.DataFrame(sheet, labels)
    table.to_csv("table.csv")
    sheet.assign(remark=[*range(79), "lost"])[::-1].to_csv("sheet.csv")
    return table, sheet


def command(arguments, capsys):
    assert main(["screen", *arguments.split(), "--method", "lr"]) == 0
    out, err = capsys.readouterr()
    return pd.read_csv(io.StringIO(out)), " ".join(err.split())


@pytest.mark.parametrize(
    "files",
    [
        "table.csv --samples sheet.csv",
        "turned.csv --transpose --samples sheet.csv",
        "both.csv",
        "both.csv --keep a,b,c,d,e,f",
        "both_turned.csv --transpose",
        "both.xlsx",
        "both.parquet",
        "both.h5ad",
    ],
)
def test_named_columns_are_found_with_their_text_and_not_tested(files, data, capsys):
    table, sheet = data
    both = sheet.join(table)
    table.T.to_csv("turned.csv")
    both.to_csv("both.csv")
    both.T.rename_axis(columns=None).to_csv("both_turned.csv")
    both.to_excel("both.xlsx")
    both.to_parquet("both.parquet")
    cells = anndata.AnnData(table, obs=sheet.astype({"tissue": "category", "mouse": "category"}))
    cells.X = scipy.sparse.csr_matrix(cells.X)
    cells.write_h5ad("both.h5ad")
    found, err = command(f"{files} --given tissue,age --strata plate --replicates mouse", capsys)
    given = sheet[["tissue", "age", "plate"]].astype({"plate": str})
    expected = dpm.screen(table, given=given, replicates=sheet["mouse"], method="lr")
    np.testing.assert_allclose(found["statistic"], expected["statistic"], rtol=1e-9)
    assert set(found["n"]) == {40} and err.count("note") == 1 and "draws random numbers" in err
    assert "6 columns adjusted: random ranks of residuals" in err


def test_a_sheet_of_text_alone_is_read_as_covariates_but_is_no_table(tmp_path, capsys):
    path = tmp_path / "sheet.csv"
    path.write_text("sample,tissue\n" + "".join(f"s{i},{'ab'[i % 2]}\n" for i in range(12)))
    sheet = dpm.read_table(path, given="tissue")
    assert sheet["tissue"].to_dict() == {f"s{i}": "ab"[i % 2] for i in range(12)}
    assert main(["screen", str(path), "--given", "tissue"]) == 1
    assert "Traceback" not in capsys.readouterr().err


def test_one_test_takes_them_too(data, capsys):
    table, sheet = data
    table.join(sheet["age"]).to_csv("aged.csv")
    options = "--given age,tissue --samples sheet.csv --replicates mouse --method lr"
    assert main(["test", "aged.csv", "a", "b", *options.split()]) == 0
    design = {"given": sheet[["age", "tissue"]], "replicates": sheet["mouse"]}
    result = dpm.dependence_test(table["a"], table["b"], method="lr", **design)
    assert capsys.readouterr().out == f"{result!r}\n"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("screen table.csv --given age", "no column 'age' in table.csv; if a sample sheet"),
        ("screen table.csv --samples sheet.csv --given sex", "in table.csv or sheet.csv"),
        ("screen table.csv --samples sheet.csv", "needs --given"),
        ("screen table.csv --samples sheet.csv --given remark", "has 'lost' in row 's79'"),
        ("screen table.csv --samples sheet.csv --given age -o sheet.csv", "one of the inputs"),
        ("screen table.csv --n-factors 3", "can bear at most 0"),
        ("test table.csv a b --given b", "both tested and a covariate"),
    ],
)
def test_an_error_is_one_line(arguments, cause, data, capsys):
    assert main(arguments.split()) == 1
    out, err = capsys.readouterr()
    assert not out and err.count("\n") == 1 and cause in err


def test_raw_counts_of_unequal_depth_point_to_given(data, capsys):
    found, err = command(str(RAW_DEPTH), capsys)
    assert found["significant"].sum() == 66
    assert "most pairs were found" in err and "--given" in err and "neighbouring" not in err


def test_replicates_are_pointed_out_until_they_are_declared(data, capsys):
    table, _ = data
    assert "--" not in command("table.csv", capsys)[1]
    (0.3 * table + table[::2].to_numpy().repeat(2, axis=0)).to_csv("twins.csv")
    err = command("twins.csv", capsys)[1]
    assert "neighbouring rows are much alike" in err and "--replicates" in err
    assert "--" not in command("twins.csv --samples sheet.csv --replicates mouse", capsys)[1]


@pytest.mark.slow
def test_the_demo_tests_screens_and_refines_with_replicates_as_one(capsys):
    assert main(["demo", "--n-genes", "2"]) == 0
    out = capsys.readouterr().out
    assert "163 conditions" in out and "1 of 1 pairs are dependent" in out
    genes, samples = dpm.load_example().iloc[:, :2], dpm.load_example_samples()
    pair = dpm.screen(genes, given=samples["project"], replicates=samples["condition"])
    assert f" {pair['log_bayes_factor'][0]:.1f} " in out
    steps = [out.index(words) for words in ("paper's test", "p = 0.01", "A screen", "refined_")]
    assert steps == sorted(steps)
