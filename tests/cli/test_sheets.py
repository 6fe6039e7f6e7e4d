"""Sample sheets, lists of pairs and long tables, as the command takes them."""

import io
import re
import shutil
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import dpm_jax as dpm
from dpm_jax.cli import main, tables
from dpm_jax.cli.arguments import build_parser
from dpm_jax.cli.covariates import find
from dpm_jax.data.files.keywords import KEYWORDS
from dpm_jax.screening.screened import Screened

FILES = Path(__file__).parents[1] / "fixtures" / "tables"
EXPR = pd.read_csv(FILES / "expr.csv", index_col=0)
SHEET = pd.read_csv(FILES / "sheet_sex01.csv", index_col=0)[["batch", "age"]]
CLEAN = SHEET.to_csv()
HEADER, BODY = CLEAN.split("\n", 1)

pytestmark = pytest.mark.filterwarnings("always::UserWarning")


@pytest.fixture
def screen(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(shutil.copytree(FILES, tmp_path / "tables"))

    def screen(arguments):
        status = main(["screen", *arguments.split(), "--method", "lr", "--no-progress"])
        output, said = capsys.readouterr()
        return None if status or not output else pd.read_csv(io.StringIO(output)), said

    return screen


@pytest.fixture
def covariates(screen):
    """What a sheet gives for each sample of the data, through all of the matching."""

    def covariates(content, options="", given="batch,age", data="expr.csv"):
        if content is not None:
            Path("sheet").write_bytes(content.encode() if isinstance(content, str) else content)
        arguments = f"screen {data} --samples sheet --given {given} {options}".split()
        parsed = build_parser().parse_args(arguments)
        (table,), named = find(parsed, [tables.read(parsed.file, parsed)])
        design = Screened.of(table, None, None, None, repair=False, **named).designed().design
        assert design.n_rows == len(table)
        return [one.groupby(level=0).first()[table.index].tolist() for one in named["given"]]

    return covariates


@pytest.mark.parametrize(
    "arguments",
    [
        "expr.csv --samples qiime_meta.tsv --given site",
        "two_sheets.xlsx --samples two_sheets.xlsx --given batch",
        "expr.csv --samples sheet_lanes.csv --given batch",
    ],
)
def test_only_g1_and_g2_are_linked_given_the_batch(screen, arguments):
    results, _ = screen(arguments)
    expected, _ = screen("expr.csv --samples sheet_sex01.csv --given batch")
    assert results["n"].tolist() == [48] * 15
    assert results.query("significant")[["x", "y"]].to_numpy().tolist() == [["g1", "g2"]]
    np.testing.assert_allclose(results["statistic"], expected["statistic"])


def test_a_name_in_another_case_serves(screen):
    results, _ = screen("expr.csv --samples sheet_header_case.csv --given batch")
    expected, _ = screen("expr.csv --samples sheet_header_case.csv --given BATCH")
    pd.testing.assert_frame_equal(results, expected)
    assert results["n"].tolist() == [48] * 15


def test_covariates_in_rows_are_a_sheet_and_no_second_table(screen):
    results, _ = screen("expr.csv --samples covariates_in_rows.tsv --given age,sex")
    assert results["n"].tolist() == [48] * 15
    EXPR.T.to_csv("turned.csv")
    results, said = screen("turned.csv covariates_in_rows.tsv --transpose --given age,sex")
    assert results is None and re.search("rows.tsv holds only covariates.*--samples", said)


def test_the_datas_codes_do_not_apply_to_the_sheet(screen):
    arguments = "intensities_zero.csv --missing 0 --samples sheet_sex01.csv --given batch,sex"
    results, said = screen(arguments)
    seen = pd.read_csv("intensities_zero.csv", index_col=0) > 0
    assert results["n"].tolist() == [
        (seen[x] & seen[y]).sum() for x, y in results[["x", "y"]].values
    ]
    assert "--samples-missing" in said
    assert screen(f"{arguments} --samples-missing 0")[0]["n"].max() == 24


def workbook(**tabs):
    file = io.BytesIO()
    with pd.ExcelWriter(file, "openpyxl") as writer:
        for name, table in tabs.items():
            table.to_excel(writer, sheet_name=name)
    return file.getvalue()


LANES = pd.concat([SHEET.assign(Lane=1), SHEET.assign(Lane=2)]).rename_axis("Sample_ID")
ILLUMINA = LANES.reset_index().set_index("Lane").to_csv()
SAME = {
    "commented header": "#" + CLEAN,
    "comments below it": f"#{HEADER}\n#a remark\n#q2:types,categorical,numeric\n{BODY}",
    "types": f"{HEADER}\nTYPE,group,numeric\n{BODY}",
    "types of any spelling": f"{HEADER}\n0,D,C\n{BODY}",
    "units": f"{HEADER}\n,,years\n{BODY}",
    "a title as wide as the table": f"Made,by,me\n{CLEAN}",
    "upper case": HEADER.upper() + "\n" + BODY,
    "stray spaces": CLEAN.replace("S01,north", "\xa0S01\u200b , north\xa0"),
    "repeats": CLEAN + BODY,
    "a repeat with a gap": CLEAN + "S01,,48\n",
    "other samples that disagree": CLEAN + "blank,x,n.d.\nblank,y,1\n",
    "sections and lanes": f"[Header],,,\nDate,2024,,\n[Reads],,,\n151,,,\n[Data],,,\n{ILLUMINA}",
    "labels in a later column": SHEET.assign(lib=SHEET.index)
    .set_axis([f"run{i}" for i in range(48)])
    .pipe(lambda sheet: pd.concat([sheet, sheet]).to_csv()),
    "in rows": SHEET.T.rename_axis("id").to_csv(),
    "in rows with no corner": SHEET.T.rename_axis(columns=None).to_csv(sep="\t"),
    "in rows with units": SHEET.T.assign(unit=["", "years"]).to_csv(),
    "Parquet, in rows": SHEET.T.astype(str).to_parquet(),
    "a later tab": workbook(data=EXPR, samples=SHEET),
    "a later tab, in rows": workbook(data=EXPR, samples=SHEET.T),
    "a tab after the codebook": workbook(codes=SHEET[:1].T.set_axis(["means"], axis=1), s=SHEET),
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("form", SAME)
def test_other_forms_of_a_sheet_give_the_same_covariates(covariates, form):
    assert covariates(SAME[form]) == SHEET.T.to_numpy().tolist()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "content",
    [
        "#SampleID,batch\n#q2:types,categorical\n{}",
        "Made,by me\nsample,batch\n{}",
        "# a remark, with a comma\nsample,batch\n{}",
    ],
)
def test_a_sheet_of_text_alone(covariates, content):
    content = content.format(SHEET["batch"].to_csv(header=False).replace("west", "batch"))
    assert covariates(content, given="batch") == [SHEET["batch"].replace("west", "batch").tolist()]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("content", "options"),
    [
        (CLEAN.replace(",", ":"), "--samples-delimiter :"),
        (CLEAN.encode("cp037"), "--samples-encoding cp037"),
        (CLEAN + "S01,?,-9\n", "--samples-missing -9,?"),
        (workbook(old=SHEET.assign(age=1), new=SHEET), "--samples-sheet NEW"),
        ("sample,age,batch\n" + CLEAN, "--samples-header-row 2"),
        (
            SHEET.assign(b=SHEET.index).set_axis(SHEET.index[::-1]).to_csv(),
            "--samples-row-labels b",
        ),
        (SHEET.T.to_csv(), "--samples-transpose"),
        (SHEET.reset_index().melt("sample").to_csv(), "--samples-long sample,variable,value"),
    ],
    ids=lambda value: value if value[:2] == "--" else "",
)
def test_the_sheet_has_its_own_options(covariates, content, options):
    assert covariates(content, options) == SHEET.T.to_numpy().tolist()


@pytest.mark.parametrize("matrix", [np.ones((48, 2)), scipy.sparse.csr_matrix((48, 2))])
def test_an_h5ad_file_is_a_sheet_of_its_obs(covariates, matrix):
    anndata.AnnData(matrix, obs=SHEET[::-1].copy()).write_h5ad("sheet")
    assert covariates(None) == SHEET.T.to_numpy().tolist()


def test_every_reading_option_has_a_form_for_the_sheet():
    parsed = vars(build_parser().parse_args(["test", "file", "x", "y"]))
    assert [name for name in KEYWORDS if f"samples_{name}" not in parsed] == ["given", "strata"]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("Title\n" + CLEAN, "--given batch", "set header_row .--samples-header-row"),
        (CLEAN + "S49,a,1,2\n", "--given batch", "--samples-delimiter"),
        (CLEAN, "--given batch --samples-decimal x", "--samples-decimal"),
        (CLEAN.replace("S01,north", "S01,North"), "--given batch", "'North', 'north' are diff"),
        (CLEAN, "--given btach", "no column 'btach' .*; did you mean 'batch'"),
        (SHEET.T.to_csv(), "--given btach", "did you mean 'batch'"),
        (CLEAN.replace("batch,age", "Batch,BATCH"), "--given batch", "mean 'Batch' or 'BATCH'"),
        (CLEAN + "S02,west,50\n", "--given batch", "'S02' is repeated .*'south', 'west'"),
        (CLEAN.replace("S", "T"), "--given batch", "in common .*--samples-row-labels"),
    ],
    ids=lambda value: value[-20:],
)
def test_advice_names_what_works_for_the_sheet(screen, content, options, message):
    Path("sheet.csv").write_text(content)
    assert re.search(message, screen(f"expr.csv --samples sheet.csv {options}")[1])


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_data_are_not_the_tab_that_is_the_sheet(screen):
    Path("book.xlsx").write_bytes(workbook(samples=SHEET, data=EXPR))
    assert len(screen("book.xlsx --samples book.xlsx --given batch")[0]) == 15


def test_a_name_in_another_case_takes_no_variable_that_the_sheet_can_spare(screen):
    EXPR.rename(columns={"g3": "AGE"}).to_csv("genes.csv")
    assert len(screen("genes.csv --samples sheet_sex01.csv --strata sex --given age")[0]) == 15
    plates = SHEET["batch"].map({"north": 1, "west": 2, "south": 3})
    EXPR.assign(Batch=SHEET["batch"], PLATE=plates).to_csv("both.csv")
    expected, _ = screen("both.csv --given Batch --drop PLATE")
    for options in ("--given batch --drop PLATE", "--strata plate"):
        np.testing.assert_allclose(
            screen(f"both.csv {options}")[0]["statistic"], expected["statistic"]
        )


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_python_takes_repeats_and_another_case_too():
    expected = dpm.screen(EXPR, given=SHEET["batch"], method="lr")["statistic"].tolist()
    for table, given in ((EXPR, LANES["batch"]), (EXPR.join(SHEET["batch"]), "BATCH")):
        assert dpm.screen(table, given=given, method="lr")["statistic"].tolist() == expected


@pytest.mark.parametrize(
    ("cells", "keywords", "levels"),
    [
        ("+|-|+/-", {}, ["+", "-", "+/-"]),
        ("LPS|-|NA|", {}, ["LPS", "-", None, None]),
        ("a|?|None", {"missing": ["?", "None"]}, ["a", None, None]),
        ("1|2|-|.", {}, ["1", "2", None, None]),
        ("2024-01-02|-", {}, ["2024-01-02", None]),
        ("m 1|m\xa01|m  1 ", {}, ["m 1"] * 3),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_symbols_are_levels_among_words_and_gaps_among_numbers(tmp_path, cells, keywords, levels):
    rows = "".join(f"s\xa0{i},{cell}\n" for i, cell in enumerate(cells.split("|")))
    (tmp_path / "sheet.csv").write_text("sample,kind\n" + rows, "utf-8")
    read = dpm.read_table(tmp_path / "sheet.csv", strata="kind", keep=[], **keywords)["kind"]
    assert [None if pd.isna(level) else level for level in read] == levels
    assert read.index[0] == "s 0"


def test_a_list_of_pairs_with_any_header(screen):
    results, _ = screen("expr.csv --pairs pairs_header.csv")
    assert results[["x", "y"]].to_numpy().tolist() == [["g1", "g2"], ["g3", "g4"]]


def test_our_own_output_is_a_list_of_pairs(screen):
    EXPR.set_axis(["=1+1", "-log p", "@a", "+b, c", "'q", "x"], axis=1).to_csv("odd.csv")
    for name in ("out.csv", "out.tsv.gz"):
        screen(f"odd.csv -o {name}")
        results, _ = screen(f"odd.csv --pairs {name}")
        pd.testing.assert_frame_equal(results, pd.read_csv("out.csv"))


def test_long_applies_to_the_file_that_is_long(screen):
    assert "--long" in screen("long_npx.csv")[1]
    EXPR[:30].to_csv("wide.csv")
    results, said = screen("long_npx.csv wide.csv --long SampleID,Assay,NPX")
    assert set(results["n"]) == {30} and "IL6" in set(results["x"]) and "without it" in said
