"""Matrix Market, 10x and h5ad files."""

import gzip
import io
import sys
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

from dpm_jax import read_table, screen
from dpm_jax.data.inputs import as_tables

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

GENES, CELLS = ["CD3E", "NA", "MS4A1"], ["AAAC-1", "AAAG-1", "AACT-1", "ACGT-1"]
TABLE = pd.DataFrame([[0, 1, 0], [2, 0, 0], [0, 7, 5], [4, 3, 0]], CELLS, GENES)
BY_GENE = scipy.sparse.csc_matrix(TABLE.T)
BANNER = "%%MatrixMarket matrix coordinate integer general\n"


def assert_same(frame, expected=TABLE):
    pd.testing.assert_frame_equal(frame.sparse.to_dense(), expected, check_dtype=False)


def folder(path, version=3, suffix="", prefix=""):
    matrix = io.BytesIO()
    scipy.io.mmwrite(matrix, BY_GENE)
    kind = "\tGene Expression" if version == 3 else ""
    genes = "".join(f"ENSG{i}\t{gene}{kind}\n" for i, gene in enumerate(GENES))
    path.mkdir(exist_ok=True)
    for name, content in {
        "matrix.mtx": matrix.getvalue(),
        "features.tsv" if version == 3 else "genes.tsv": genes.encode(),
        "barcodes.tsv": "\n".join(CELLS).encode(),
    }.items():
        (path / f"{prefix}{name}{suffix}").write_bytes(
            gzip.compress(content) if suffix else content
        )
    return path


def h5(path, version=3, **changes):
    parts = {part: getattr(BY_GENE, part) for part in ("data", "indices", "indptr", "shape")}
    parts["features/name" if version == 3 else "gene_names"] = np.array(GENES, "S")
    with pytest.importorskip("h5py").File(path, "w") as file:
        for name, values in (parts | {"barcodes": np.array(CELLS, "S")} | changes).items():
            file[f"{'matrix' if version == 3 else 'GRCh38'}/{name}"] = values
    return path


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("suffix, prefix", [("", ""), (".gz", ""), (".gz", "GSM1_")])
def test_a_10x_folder(tmp_path, version, suffix, prefix):
    folder(tmp_path, version, suffix, prefix)
    assert_same(read_table(tmp_path))
    assert_same(read_table(tmp_path / f"{prefix}matrix.mtx{suffix}"))


@pytest.mark.parametrize("version", [2, 3])
def test_a_10x_h5_file(tmp_path, version):
    assert_same(read_table(h5(tmp_path / "t.h5", version)))


def test_options_on_10x_data(tmp_path):
    folder(tmp_path / "hg19", version=2)
    assert_same(read_table(tmp_path, transpose=True))
    assert_same(read_table(tmp_path, keep="AAA*", drop="NA"), TABLE.iloc[:2, [0, 2]])
    assert_same(read_table(tmp_path, keep="CD3E"), TABLE[["CD3E"]])
    assert_same(read_table(tmp_path, missing=7), TABLE.mask(TABLE == 7))
    with pytest.raises(ValueError, match="zeros are data"):
        read_table(tmp_path, missing=0)


def test_folders_that_do_not_fit(tmp_path):
    (folder(tmp_path) / "barcodes.tsv").write_text("AAAC-1\n")
    with pytest.raises(ValueError, match="3 genes and 1 barcodes, but it is 3 by 4"):
        read_table(tmp_path)
    with pytest.raises(ValueError, match="several matrices"):
        read_table(folder(tmp_path, prefix="GSM2_"))


@pytest.mark.parametrize(
    "content, message",
    [
        (BANNER + "6000000 2 1\n", "limit of 5,000,000 rows"),
        (BANNER + "2 600000 1\n1 1 1\n", "limit of 500,000 columns"),
        (BANNER + "90000 90000 300000000\n", "limit of 250,000,000 cells"),
        (BANNER.replace("coordinate", "array") + "90000 90000\n", "limit of 250,000,000 cells"),
        (BANNER + f"{10**30} 2 1\n", "damaged"),
        (BANNER + f"2 2 {10**18}\n", "limit of 250,000,000 cells"),
        (BANNER + "2 2 200000000\n1 1 1\n", "fewer than the 200,000,000 entries"),
        (BANNER + "%\n2 2 2\n1 1 1\n2 2 2,5\n", "line 5 .'2 2 2,5'"),
        (BANNER.replace("integer", "real") + "2 2 1\n1 1.0 3\n", "line 3"),
        (BANNER.replace("integer", "real") + "2 2 1\n1 1 1.5D+03\n", "line 3"),
        (BANNER.replace("integer", "pattern") + "2 2 1\n1 1 7\n", "line 3"),
        (BANNER + "2 2 2\n1 1 1\n", "damaged or cut off"),
        (BANNER + "2 2 1\n3 1 1\n", "damaged or cut off"),
        (BANNER + "-2 2 1\n1 1 1\n1 1 1\n", "damaged or cut off"),
        (BANNER + "0 0 0\n", "empty"),
        (BANNER.replace("integer", "complex") + "1 1 1\n1 1 1 1\n", "real numbers"),
    ],
)
def test_bad_matrices_are_refused_and_large_ones_by_their_header(tmp_path, content, message):
    (tmp_path / "t.mtx").write_text(content)
    with pytest.raises(ValueError, match=message):
        read_table(tmp_path / "t.mtx", transpose=False)


@given(st.lists(st.sampled_from(["3", "-4", "2.5", "1e+05", "1.5E3", "2e-1", "Inf"]), min_size=1))
def test_values_are_read_whole_whatever_the_header_says(tmp_path_factory, values):
    path = tmp_path_factory.getbasetemp() / "values.mtx"
    entries = "".join(f"{i + 1} 1 {value}\n" for i, value in enumerate(values))
    path.write_text(f"{BANNER}{len(values)} 1 {len(values)}\n{entries}")
    assert read_table(path, transpose=False)["column 1"].tolist() == list(map(float, values))


def test_sizes_and_positions_as_r_writes_them(tmp_path):
    (tmp_path / "t.mtx").write_text(BANNER + "1e+05 1 1\n1e+05 1 7")
    column = read_table(tmp_path / "t.mtx", transpose=False)["column 1"]
    assert len(column) == 100_000 and column.iloc[-1] == 7


@pytest.mark.parametrize("name", ["counts.mtx", "matrix.mtx", "spliced.txt"])
@pytest.mark.parametrize("matrix", [BY_GENE, BY_GENE.T], ids=["by gene", "by cell"])
def test_plain_lists_serve_any_matrix_either_way_round(tmp_path, name, matrix):
    with open(folder(tmp_path) / name, "wb") as file:
        scipy.io.mmwrite(file, matrix)
    assert_same(read_table(tmp_path / name))


def test_the_lists_of_another_matrix_are_not_used(tmp_path):
    (folder(tmp_path) / "other.mtx").write_text(BANNER + "9 7 1\n1 1 1\n")
    with pytest.warns(UserWarning, match="not used"):
        assert read_table(tmp_path / "other.mtx", transpose=False).shape == (9, 7)
    (tmp_path / "other.mtx").write_text(BANNER + "9000000 7 1\n")
    with pytest.raises(ValueError, match="limit of 5,000,000 rows"):
        read_table(tmp_path / "other.mtx")
    (folder(tmp_path, prefix="GSM1_") / "barcodes.tsv").write_text("w\nx\ny\nz\n")
    assert_same(read_table(tmp_path / "GSM1_matrix.mtx"))


@pytest.mark.parametrize(
    ("matrix", "genes", "cells"),
    [
        ("GSE1_counts.mtx", "GSE1_genes.tsv", "GSE1_barcodes.tsv"),
        ("matrix_day3.mtx", "features_day3.tsv", "barcodes_day3.tsv"),
        ("a_counts.mtx", "a_Gene_Names.txt", "a_Barcodes.csv"),
        ("cells_x_genes.mtx", "cells_x_genes.genes.txt", "cells_x_genes.barcodes.txt"),
    ],
)
def test_lists_belong_to_the_matrix_whose_words_they_share(tmp_path, matrix, genes, cells):
    for old, new in {"matrix.mtx": matrix, "features.tsv": genes, "barcodes.tsv": cells}.items():
        (folder(tmp_path / "10x") / old).rename(tmp_path / new)
    (tmp_path / "GSE10_genes.tsv").write_text("x\ny\nz\n")
    assert_same(read_table(tmp_path / matrix))


def test_a_matrix_whose_way_round_is_unknown_is_an_error(tmp_path):
    scipy.io.mmwrite(path := tmp_path / "counts.mtx", BY_GENE[:, :3])
    for lists in ({}, {"genes.tsv": GENES, "barcodes.tsv": CELLS[:3]}):  # none, and of one length
        for name, lines in lists.items():
            (tmp_path / name).write_text("\n".join(lines))
        with pytest.raises(ValueError, match="which way round.*--transpose.*--no-transpose"):
            read_table(path)
        assert np.array_equal(read_table(path, transpose=True), TABLE[:3])
        assert np.array_equal(read_table(path, transpose=False), TABLE[:3].T)


def test_a_zarr_folder(tmp_path):
    pytest.importorskip("zarr")
    data = pytest.importorskip("anndata").AnnData(TABLE * 1.0)
    data.X = scipy.sparse.csr_matrix(data.X)
    with warnings.catch_warnings(action="ignore"):
        data.write_zarr(tmp_path / "cells")
    assert_same(read_table(tmp_path / "cells"))


def test_categories_takes_the_classes_in_obs_but_no_genes_name(tmp_path):
    obs = pd.DataFrame({"orig.ident": list("aabb"), "CD3E": list("+-+-")}, CELLS)
    pytest.importorskip("anndata").AnnData(TABLE * 1.0, obs).write_h5ad(tmp_path / "t.h5ad")
    frame = read_table(tmp_path / "t.h5ad", categories=True)
    assert frame.to_dict("list") == TABLE.assign(**{"orig.ident": list("aabb")}).to_dict("list")


def test_a_locked_file_is_not_called_damaged(tmp_path):
    with open(h5(tmp_path / "t.h5")) as held:
        pytest.importorskip("fcntl").flock(held, 2)  # exclusively, as a writer does
        with pytest.raises(OSError, match="t.h5: it is locked"):
            read_table(tmp_path / "t.h5")
    assert_same(read_table(tmp_path / "t.h5"))


def test_zstd_is_not_called_damage(tmp_path, monkeypatch):
    pytest.importorskip("anndata").AnnData(TABLE * 1.0).write_h5ad(path := tmp_path / "t.h5ad")
    monkeypatch.setitem(sys.modules, "hdf5plugin", None)
    with pytest.importorskip("h5py").File(path, "a") as file:
        file.move("X", "layers/plain")
        zstd = {"compression": 32015, "allow_unknown_filter": True, "chunks": TABLE.shape}
        packed = file.create_dataset("X", TABLE.shape, "f8", **zstd)
        packed.attrs.update(file["layers/plain"].attrs)
        packed.id.write_direct_chunk((0, 0), b"\x28\xb5\x2f\xfd")
    with pytest.raises(ImportError, match="compressed with zstd.*; run pip install hdf5plugin"):
        read_table(path)
    assert read_table(path, layer="plain").to_numpy().tolist() == TABLE.to_numpy().tolist()
    path.write_bytes(b"\x28\xb5\x2f\xfd\0")
    with pytest.raises(ValueError, match="zstd; unpack it"):
        read_table(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_matrix_saved_on_windows(tmp_path, encoding):
    (tmp_path / "t.mtx").write_text(BANNER + "2 1 1\n2 1 7\n", encoding, newline="\r\n")
    assert read_table(tmp_path / "t.mtx", transpose=False)["column 1"].tolist() == [0, 7]


def test_bad_h5_files(tmp_path):
    path = tmp_path / "t.h5"
    with pytest.raises(ValueError, match="10x file is damaged"):
        read_table(h5(path, indices=BY_GENE.indices + 9))
    with pytest.importorskip("h5py").File(path, "a") as file:
        del file["matrix/data"]
        file.create_dataset("matrix/data", (10**10,), "i4", chunks=True)
    with pytest.raises(ValueError, match="limit of 250,000,000 cells"):
        read_table(path)
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(ValueError, match="h5ad file is damaged"):
        read_table(path)


def test_an_old_sparse_h5ad_file(tmp_path):
    pytest.importorskip("anndata")
    with pytest.importorskip("h5py").File(tmp_path / "t.h5ad", "w") as file:
        for part in ("data", "indices", "indptr"):
            file[f"X/{part}"] = getattr(BY_GENE, part)
        file["X"].attrs.update(h5sparse_format="csr", h5sparse_shape=TABLE.shape)
        for part, names in {"obs": CELLS, "var": GENES}.items():
            file[part] = np.array([(name,) for name in names], [("index", "S9")])
    assert_same(read_table(tmp_path / "t.h5ad").rename_axis(None))


def test_layers(tmp_path):
    data = pytest.importorskip("anndata").AnnData(TABLE.astype(float))
    data.raw = data.copy()
    data = data[:, :2].copy()
    data.layers["twice"] = scipy.sparse.csr_matrix(2 * data.X)
    data.write_h5ad(path := tmp_path / "t.h5ad")
    for layer, expected in {"twice": 2 * TABLE.iloc[:, :2], "raw": TABLE}.items():
        for table in (as_tables(data, layer=layer)[0], as_tables(read_table(path, layer=layer))[0]):
            assert table.names == list(expected)
            assert table.column(1).values.tolist() == expected["NA"].tolist()
    screened = screen(data, layer="raw", method="lr")
    pd.testing.assert_frame_equal(screened, screen(TABLE, method="lr"))
    for attempt in (lambda: as_tables(data, layer="x"), lambda: read_table(path, layer="x")):
        with pytest.raises(ValueError, match="no layer 'x'.*'twice'"):
            attempt()
    with pytest.raises(ValueError, match="only an AnnData"):
        as_tables(TABLE, layer="twice")


def test_a_sparse_file_is_never_dense(tmp_path):
    (tmp_path / "t.mtx").write_text(BANNER + "20000 500 1\n7 3 5\n")
    tracemalloc.start()
    table, _ = as_tables(read_table(tmp_path / "t.mtx", transpose=False))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20000 * 500  # a byte for each cell
    assert table.column(2).values.nonzero()[0].tolist() == [6]
