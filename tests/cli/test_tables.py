import io
from pathlib import Path

import pandas as pd
import pytest

from dpm_jax.cli import main

GENES, TRAITS = "expr_genes_in_rows.tsv", "traits.csv"


@pytest.fixture
def screen(capsys, monkeypatch):
    monkeypatch.chdir(Path(__file__).parents[1] / "fixtures" / "tables")

    def screen(*arguments):
        status = main(["screen", *map(str, arguments), "--method", "lr", "--no-progress"])
        output, said = capsys.readouterr()
        return None if status else pd.read_csv(io.StringIO(output)), said

    return screen


@pytest.mark.parametrize(
    "arguments", [(GENES, TRAITS, "--transpose-first"), (TRAITS, GENES, "--transpose-other")]
)
def test_each_file_has_its_own_orientation(screen, arguments):
    results, _ = screen(*arguments)
    assert results["n"].tolist() == [24] * 24


@pytest.mark.parametrize(
    "arguments, message",
    [
        ((GENES, TRAITS), "--transpose-first"),
        ((GENES, TRAITS, "--transpose"), "--transpose-first"),
        ((GENES, "--transpose-other"), "needs a second file"),
        ((GENES, TRAITS, "--keep", "absent"), "no column matches 'absent'"),
    ],
)
def test_errors_name_the_option(screen, arguments, message):
    results, said = screen(*arguments)
    assert results is None and message in said.splitlines()[-1]


@pytest.mark.parametrize("stem", ["rcsv", "two_Mouse"])
def test_two_files_are_matched_on_their_identifier(screen, stem):
    (pvalue,) = screen(f"{stem}_a.csv", f"{stem}_b.csv")[0]["pvalue"]
    assert pvalue < 1e-20


def test_keep_and_drop(screen):
    options = ["--keep", "S0*,S10", "--keep", "S11", "--drop", "age,Gn1*"]
    results, said = screen(GENES, TRAITS, "--transpose-first", *options)
    assert results["n"].tolist() == [11] * 9 and "traits.csv, which is read whole" in said


@pytest.mark.parametrize("codes", ["-9", "-99,-9,ND"])
def test_the_option_that_a_note_names_declares_the_code(screen, codes):
    assert "--missing -9" in screen("plink.pheno")[1]
    results, _ = screen("plink.pheno", "--missing", codes)
    assert results["n"].tolist() == [18] * 3 and not results["significant"].any()


def test_a_layer(screen, tmp_path):
    data = pytest.importorskip("anndata").AnnData(pd.read_csv(TRAITS, index_col=0) * 1.0)
    data.layers["same"] = data.X[:, [0, 0]] + [0, 1e-3] * data.X
    data.write_h5ad(tmp_path / "t.h5ad")
    assert not screen(tmp_path / "t.h5ad")[0]["significant"].any()
    assert screen(tmp_path / "t.h5ad", "--layer", "same")[0]["significant"].all()
