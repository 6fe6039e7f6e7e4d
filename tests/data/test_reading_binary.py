import re
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow
import pyarrow.parquet
import pytest
import scipy.sparse

from dpm_jax.data.files.errors import LIMITS
from dpm_jax.data.files.reading import read_table
from dpm_jax.data.inputs import as_tables

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

BIG = 10**18
TABLE = pd.DataFrame({"a": [0.5, np.nan, 0], "b": [7.5, 0, 9]}, ["s1", "s2", "s3"])
ROWS = [["sample", "a", "b"], ["s1", 0.5, 7.5], ["s2", None, 0], ["s3", 0, 9]]
WRITERS = {
    "xlsx": TABLE.to_excel,
    "parquet": TABLE.to_parquet,
    "h5ad": lambda path: pytest.importorskip("anndata").AnnData(TABLE).write_h5ad(path),
}


def workbook(tmp_path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    return tmp_path / "book.xlsx"


def assert_same(frame, expected=TABLE):
    pd.testing.assert_frame_equal(frame, expected, check_names=False, check_exact=True)


@pytest.mark.parametrize("extension", WRITERS)
def test_each_format_round_trips_and_has_limits(extension, tmp_path, monkeypatch):
    path = tmp_path / f"table.{extension}"
    WRITERS[extension](path)
    assert_same(read_table(path))
    assert_same(read_table(path, transpose=True), TABLE.T)
    monkeypatch.setitem(LIMITS, "row", 2)
    with pytest.raises(ValueError, match="limit of 2 rows"):
        read_table(path)


@pytest.mark.parametrize(
    "extension, module, extra",
    [
        ("xlsx", "openpyxl", "excel"),
        ("parquet", "pyarrow.parquet", "parquet"),
        ("h5ad", "anndata", "h5ad"),
    ],
)
def test_a_missing_extra_gives_the_command(extension, module, extra, tmp_path, monkeypatch):
    path = tmp_path / f"table.{extension}"
    WRITERS[extension](path)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf'pip install "\.\[{extra}\]"'):
        read_table(path)


def test_a_sheet_as_people_lay_it_out(tmp_path):
    rows = [["Liver study"], [], *([None, *row] for row in ROWS), [], [None, "Total", 0.5, 16.5]]
    rows[3][2], rows[4][2] = " 0.5", "#N/A"
    path = workbook(tmp_path, notes=[["Made in", 2024]], data=[*rows, ["Source: the lab"]])
    with pytest.warns(UserWarning) as caught:
        assert_same(read_table(path))
    notes = " ".join(str(note.message) for note in caught)
    assert all(part in notes for part in ["sheet 'data'", "Liver study", "Total", "Source"])


def test_choosing_a_sheet(tmp_path):
    path = workbook(tmp_path, first=[["x", "y"], [1, 2], [3, 4], [5, 6]], second=ROWS)
    assert_same(read_table(path, sheet="second"))
    assert_same(read_table(path, sheet=2))
    with pytest.raises(ValueError, match="no sheet 'third'.*'first', 'second'"):
        read_table(path, sheet="third")


@pytest.mark.parametrize(
    "cell, message",
    [("#DIV/0!", r"row 5 \('s4'\), column 'b'"), ("=B2+1", "row 5 on, have no stored results")],
)
def test_bad_cells_in_a_sheet(tmp_path, cell, message):
    with pytest.raises(ValueError, match=message):
        read_table(workbook(tmp_path, data=[*ROWS, ["s4", 1, cell]]))


def with_results(path, result, *, recalculate=True):
    """Store a result for each formula, as a spreadsheet or XlsxWriter would."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, part in parts.items():
            part = re.sub(rb"</f><v ?(/>|></v>)", b"</f><v>%d</v>" % result, part)
            archive.writestr(
                name, part if recalculate else part.replace(b'OnLoad="1"', b'OnLoad="0"')
            )
    return path


def test_a_stored_zero_is_trusted_only_if_it_was_computed(tmp_path):
    rows = [["a", "b"], [1, "=A2-1"], [2, "=A3-2"]]
    assert read_table(with_results(workbook(tmp_path, data=rows), 4))["b"].tolist() == [4, 4]
    with pytest.raises(ValueError, match="row 2 on, have no stored results"):
        read_table(with_results(workbook(tmp_path, data=rows), 0))
    with pytest.warns(UserWarning, match="stored as 0"):
        frame = read_table(with_results(workbook(tmp_path, data=rows), 0, recalculate=False))
    assert frame["b"].tolist() == [0, 0]


def test_uncomputed_formulas_do_no_harm_where_they_are_not_read(tmp_path):
    rows = [[*ROWS[0], "c"], *([*row, "=1+1"] for row in ROWS[1:]), ["Total", *["=SUM(B2:B4)"] * 3]]
    with pytest.warns(UserWarning, match="'Total'"):
        assert_same(read_table(workbook(tmp_path, data=rows), drop="c"))


def test_a_workbook_is_measured_unpacked(tmp_path, monkeypatch):
    path = workbook(tmp_path, data=ROWS)
    monkeypatch.setitem(LIMITS, "byte", path.stat().st_size + 1)
    with pytest.raises(ValueError, match="limit"):
        read_table(path)


def test_parquet_without_a_pandas_index(tmp_path):
    columns = {"id": [11, 12], "big": [BIG + 1, None], "flag": [True, False], "note": ["u", "v"]}
    pyarrow.parquet.write_table(pyarrow.table(columns), tmp_path / "t.parquet")
    with pytest.warns(UserWarning, match="row labels|'note'"):
        frame = read_table(tmp_path / "t.parquet")
    assert frame.to_dict() == {"big": {"11": BIG + 1, "12": None}, "flag": {"11": 1, "12": 0}}


@pytest.mark.parametrize("transpose", [False, True])
def test_sparse_h5ad_stays_sparse_and_its_zeros_are_zeros(tmp_path, transpose):
    data = pytest.importorskip("anndata").AnnData(TABLE.T if transpose else TABLE)
    data.X = scipy.sparse.csr_matrix(data.X)
    data.write_h5ad(tmp_path / "t.h5ad")
    frame = read_table(tmp_path / "t.h5ad", transpose=transpose)
    assert_same(frame.sparse.to_dense())
    assert as_tables(frame)[0].column(0).observed.tolist() == [True, False, True]


def test_a_workbook_whose_main_part_has_another_name(tmp_path):
    with zipfile.ZipFile(path := workbook(tmp_path, data=ROWS)) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, part in parts.items():
            renamed = part.replace(b"workbook.xml", b"main.xml")
            archive.writestr(name.replace("workbook.xml", "main.xml"), renamed)
    assert_same(read_table(path))


def test_a_partitioned_parquet_folder_with_a_column_of_lists(tmp_path):
    table = TABLE.assign(site=["x", "x", "y"], tags=[[1, 2], [], None])
    table.to_parquet(tmp_path / "parts", partition_cols=["site"])
    with pytest.warns(UserWarning, match="text or dates: 'tags'"):
        frame = read_table(tmp_path / "parts", given="site", categories=True)
    assert_same(frame[["a", "b"]])
    assert frame["site"].tolist() == ["x", "x", "y"]
