"""Synthetic files in the layouts of public tools, each with its right result."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from dpm_jax import dependence_test, read_table, screen

FILES = Path(__file__).parents[1] / "fixtures" / "tables"
SAMPLES = [f"S{i:02}" for i in range(1, 25)]
ENSEMBL = [f"ENSG{90000 + i:011}" for i in range(12)]


@pytest.fixture
def read(noted):
    return lambda name, **keywords: noted(read_table, FILES / name, **keywords)


def n_found(table):
    return screen(table, method="lr", progress=False)["significant"].sum()


@pytest.mark.parametrize(
    "name, skipped",
    [
        ("wgcna_null.csv", "'LocusLinkID', 'StartPosition', 'EndPosition'"),
        ("total_column.csv", "'Total'"),
    ],
)
def test_annotation_and_totals_are_no_samples(read, name, skipped):
    clean, no_notes = read("wgcna_null_clean.csv", transpose=True)
    frame, notes = read(name, transpose=True)
    pd.testing.assert_frame_equal(frame, clean)
    assert skipped in notes and not no_notes
    assert n_found(frame) == 0


@pytest.mark.parametrize(
    "name, samples, genes",
    [
        ("maxquant.txt", [f"LFQ intensity {s}" for s in SAMPLES], range(10000, 10012)),
        ("empty_gene_column.tsv", [f"{g}_{i}" for g in ("ctrl", "heat") for i in "123"], "23456"),
        ("v13.gct", SAMPLES, range(5000, 5012)),
        ("htseq.tsv", SAMPLES, ENSEMBL),
        ("qtl.bed", SAMPLES, ENSEMBL),
        ("r_writecsv_genes.csv", SAMPLES, [f"Gn{i}x" for i in range(12)]),
    ],
)
def test_genes_in_rows(read, name, samples, genes):
    frame, notes = read(name, transpose=True)
    assert frame.index.tolist() == samples
    assert [g.removeprefix("P").removeprefix("row ") for g in frame] == list(map(str, genes))
    assert "skipped" in notes and "kept" not in notes


@pytest.mark.parametrize("stem", ["rcsv", "two_Mouse"])
def test_two_files_are_matched_on_their_identifier(read, stem):
    (a, _), (b, _) = read(f"{stem}_a.csv"), read(f"{stem}_b.csv")
    (row,) = screen(a, b, method="lr", progress=False).itertuples()
    assert (row.x, row.y, row.n) == ("geneA", "weight", 60) and row.pvalue < 1e-20
    assert dependence_test(a["geneA"], b["weight"], method="lr").pvalue < 1e-20


def test_plink_phenotypes(read):
    frame, notes = read("plink.pheno")
    assert list(frame) == ["bmi", "ldl", "hdl"] and "--missing -9" in notes
    assert n_found(frame) == 3
    frame, notes = read("plink.pheno", missing=[-9])
    assert frame.count().tolist() == [18] * 3 and "missing" not in notes
    assert n_found(frame) == 0


def test_comments_above_the_header(read):
    frame, _ = read("cbio_clinical.txt")
    assert list(frame) == ["AGE", "OS_MONTHS"] and frame.index.tolist() == SAMPLES


def test_matrix_market(read):
    frame, notes = read("matrix.mtx", transpose=True)
    expected = np.zeros((24, 12))
    for gene, cell, value in np.loadtxt(FILES / "matrix.mtx", int, skiprows=3):
        expected[cell - 1, gene - 1] = value
    np.testing.assert_array_equal(frame.sparse.to_dense(), expected)
    assert not notes


def test_formulas(read):
    with pytest.raises(ValueError, match="formulas, from row 2 on, have no stored results"):
        read("uncomputed_formulas.xlsx")
    frame, _ = read("blank_formulas.xlsx")
    assert list(frame) == ["a", "b"] and len(frame) == 30


def test_an_old_h5ad_file(read):
    pytest.importorskip("anndata")
    frame, notes = read("old_layout.h5ad")
    assert frame.shape == (30, 4) and list(frame) == ["g0", "g1", "g2", "g3"] and not notes
