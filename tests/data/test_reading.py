import bz2
import gzip
import lzma
import os

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from dpm_jax.data.example import load_example
from dpm_jax.data.files.errors import LIMITS
from dpm_jax.data.files.reading import read_table

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

BIG = 10**18
CLEAN = "sample,a,gène,c\ns1,0.5,-1200.25,7\ns2,,3.5,8\ns3,2.25,4.5,9\n"
HEADER, BODY = CLEAN.split("\n", 1)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
EXPECTED = pd.DataFrame(
    {"a": [0.5, np.nan, 2.25], "gène": [-1200.25, 3.5, 4.5], "c": [7, 8, 9]}, ["s1", "s2", "s3"]
)


@pytest.fixture(scope="module")
def read(tmp_path_factory, noted):
    path = tmp_path_factory.mktemp("tables") / "table.csv"

    def read(content, **keywords):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return noted(read_table, path, **keywords)

    return read


def assert_expected(frame, **keywords):
    pd.testing.assert_frame_equal(frame, EXPECTED, check_names=False, check_exact=True, **keywords)


SAME = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "big-endian utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows": CLEAN.encode("cp1252"),
    "utf-32": CLEAN.encode("utf-32"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "empty rows": "\n" + CLEAN.replace("\n", "\n \n,,,\n"),
    "decomposed accent": CLEAN.replace("è", "e\u0300"),
    "padded": CLEAN.replace(",", " , "),
    "aligned": CLEAN.replace(",,", ",NA,").replace(",", "   "),
    "pipes": CLEAN.replace(",", "|"),
    "declared delimiter": "sep=;\n" + EUROPEAN,
    "decimal commas": EUROPEAN,
    "thousands points": EUROPEAN.replace("1200", "1.200"),
    "thousands spaces": EUROPEAN.replace("1200", "1\xa0200"),
    "thousands commas": CLEAN.replace("-1200.25", '"-1,200.25"'),
    "quoted decimal commas": '"' + EUROPEAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "minus sign": CLEAN.replace("-", "\N{MINUS SIGN}"),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "trailing delimiter in data": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "trailing delimiter in header": HEADER + ",\n" + BODY,
    "one long row": CLEAN.replace("8\n", "8,,\n"),
    "margin": "".join(f",{line}\n" for line in CLEAN.splitlines()),
    "unnamed labels": CLEAN.removeprefix("sample"),
    "R header": CLEAN.removeprefix("sample,"),
    "R header, trailing delimiter": CLEAN.removeprefix("sample,").replace("\n", ",\n"),
    "R write.table": '"a" "gène" "c"\n' + BODY.replace(",,", ",NA,").replace(",", " "),
    "commented header": "#" + CLEAN,
    "labels last": "a,gène,c,id\n0.5,-1200.25,7,s1\n,3.5,8,s2\n2.25,4.5,9,s3\n",
    **{f"missing {na}": CLEAN.replace(",,", f",{na},") for na in ["NA", "n/A", "#N/A", ".", "-"]},
}


@pytest.mark.parametrize("form", SAME)
def test_other_forms_of_a_file_read_the_same_without_a_note(read, form):
    frame, notes = read(SAME[form])
    assert_expected(frame)
    assert notes == ""


@pytest.mark.parametrize(
    "content, note",
    [
        ("Liver study, 2024\n\n" + CLEAN, "'Liver study'"),
        ("Liver study, 2024\n\n" + EUROPEAN, "1 row of titles"),
        ("Liver study,,,\nRows,3,,\n" + CLEAN, "2 rows of titles"),
        ("# by A, B, C, D\n" + CLEAN, "1 row of titles"),
        ("#2.0\n3,3\n" + CLEAN, "2 rows of titles"),
        ("Title\n#w,x,y,z\n#1,1,1,1\n" + CLEAN, "3 rows of titles"),
        ("##x=1\n#1,2,3,4\n#" + CLEAN, "2 rows of titles"),
        ("% a, b, c, d\n% 1, 2, 3, 4\n" + CLEAN, "2 rows of titles"),
        ('# a 5" disk,"open\n' + CLEAN, "1 row of titles"),
        pytest.param("# a, b\n" * 500 + EUROPEAN, "500 rows of titles", id="many comments"),
        ("!Series,x\n!Taxon,9606,9606,9606\n!begin\n" + CLEAN + "!end\n", "3 rows of titles"),
        ("Made,by,the,lab\n\n" + CLEAN, "'Made'"),
        ("Title\n" + CLEAN.removeprefix("sample,"), "1 row of titles"),
        (",Liver,Liver,Lung\n" + CLEAN, "'Liver'"),
        (HEADER + "\n,mg,mg,g\n" + BODY, "from row 2 ('mg')"),
        (HEADER + "\n,-,-,-\n" + BODY, "from row 2 ('-')"),
        (CLEAN + "Total,2.75,-1192.25,24\n", "'Total'"),
        (CLEAN + "Source: the lab\n", "row 5"),
        (CLEAN.replace("\ns2", "\n# redone\ns2"), "row 3"),
        (CLEAN.replace("\n", ',"two\nlines, ""quoted"""\n'), "1 column of text"),
        (HEADER + ",date\n" + BODY.replace("\n", ",45300\n"), "dates: 'date'"),
        (HEADER + ",when\n" + BODY.replace("\n", ",31.01.2024\n"), "dates: 'when'"),
    ],
)
def test_what_surrounds_the_table_is_skipped_and_reported(read, content, note):
    frame, notes = read(content)
    assert_expected(frame)
    assert note in notes


@pytest.mark.parametrize(
    "content, message",
    [
        ("", "empty"),
        (HEADER, "no rows of data"),
        (CLEAN.replace("3.5", "oops"), r"'oops' in row 3 \('s2'\), column 'gène'"),
        (CLEAN.replace("0.5", "oops"), r"'oops' in row 2 \('s1'\), column 'a'"),
        ("\n\n" + CLEAN.replace("9", "1_0"), "'1_0' in row 6"),
        ("a,b\n1,2\noops,3\n4,5\n", "'oops' in row 3, column 'a'"),
        ("a,b\n<0.1,2\n<0.1,3\n4,5\n", "'<0.1' in row 2"),
        (CLEAN[:-3], "row 4 has 3 fields .* cut off"),
        (CLEAN.replace("0.5,", ""), "row 2 has 3 fields"),
        (CLEAN.replace("s2,,3.5,8", "s2"), "row 3 has 1 field"),
        (CLEAN.replace("s2,,3.5,8", "s2,1,2,3,4"), "row 3 has 5 fields"),
        (CLEAN.replace("s2", '"s2'), "quotation mark .* row 3"),
        (CLEAN.replace("s2", '"s2').replace("s3", '"s3"'), "quotation mark .* row 3"),
        ("a\tb\n1,234\t5\n2,500\t6\n", "decimal mark of '1,234'.*--decimal"),
        ("a;b\n0.5;1,5\n1.5;2\n", "decimal mark of '1,5'"),
        ("a,b,c,\n" + BODY, "one column too far left"),
        (CLEAN + "s4,u,v,w\n", "row 5 .* holds no numbers.*--header-row"),
        (BODY, "row 1 has numbers where column names belong"),
        ("a,b\nx,y\nz,w\n", "no column holds numbers"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "cut off"),
        (CLEAN.replace("3.5", "3\0.5"), "binary"),
        (b"\xd0\xcf\x11\xe0 old workbook", "save it as .xlsx"),
        (b"PK\x03\x04 cut", "workbook is damaged"),
        (b"PAR1\x15 cut", "Parquet file is damaged"),
        (b"%%MatrixMarket cut", "Matrix Market file is damaged"),
    ],
)
def test_damaged_and_ambiguous_files_name_the_cause(read, content, message):
    with pytest.raises(ValueError, match=f"table.csv: .*{message}") as error:
        read(content)
    assert "\n" not in str(error.value)


def test_keywords_settle_ambiguities(read):
    ambiguous = "a\tb\n1,234\t5\n2,500\t6\n"
    assert read(ambiguous, decimal=",")[0]["a"].tolist() == [1.234, 2.5]
    assert read(ambiguous, decimal=".")[0]["a"].tolist() == [1234, 2500]
    assert "if it separates thousands" in read("a;b\n1.234;5\n987;6\n")[1]
    assert list(read("遺伝子,b\n1,2\n".encode("shift_jis"), encoding="shift_jis")[0]) == [
        "遺伝子",
        "b",
    ]
    assert_expected(read(CLEAN.replace(",", ":"), delimiter=":")[0])
    assert_expected(read("w,x,y,z\n" + CLEAN, header_row=2)[0])
    assert read(BODY, header_row=0)[0].shape == (3, 3)
    assert read(CLEAN, row_labels="c")[0].index.tolist() == ["7", "8", "9"]
    assert_expected(read(CLEAN.encode("utf-16-be"), encoding="utf-16-be")[0])


@pytest.mark.parametrize(
    "keywords",
    [
        {"delimiter": "ab"},
        {"decimal": ";"},
        {"encoding": "klingon"},
        {"encoding": "ascii"},
        {"header_row": 99},
        {"header_row": -1},
        {"row_labels": "absent"},
    ],
)
def test_bad_keywords_name_the_option(read, keywords):
    with pytest.raises(ValueError, match="--" + next(iter(keywords)).replace("_", "-")):
        read(CLEAN, **keywords)


@pytest.mark.parametrize("corner", [",", "", "sample,", "Patient ID,", "id,", "Unnamed: 0,"])
def test_numeric_row_labels_are_no_variable(read, corner):
    frame, notes = read(corner + "a,b\n007,1.5,2\n010,2.5,1\n")
    assert frame.index.tolist() == ["007", "010"] and list(frame) == ["a", "b"]
    assert "as row labels" in notes


def test_row_labels_can_be_overridden(read):
    assert list(read("id,a\n1,2\n3,4\n", row_labels=False)[0]) == ["id", "a"]
    counted = "t,a\n" + "".join(f"{i},0.5\n" for i in range(1, 7))
    assert list(read(counted)[0]) == ["t", "a"]
    assert list(read(counted, row_labels=True)[0]) == ["a"]


def test_labels_are_told_from_variables_and_groups(read):
    assert list(read("index,a\n0.5,2\n0.7,4\n")[0]) == ["index", "a"]
    assert read("country,a\nNA,2\nDE,4\nFR,5\n")[0].index.tolist() == ["NA", "DE", "FR"]
    assert read("tissue,a\nlung,2\nlung,4\n")[0].index.tolist() == [0, 1]
    frame, notes = read(",sample_id,a\n0,17,2\n1,12,4\n")
    assert list(frame) == ["a"] and "'sample_id'" in notes


def test_headers_of_numbers(read):
    assert list(read("sample,10,20\ns1,1,2\ns2,3,4\n")[0]) == ["10", "20"]
    assert list(read("0,1\n0.5,2\n0.25,4\n")[0]) == ["0", "1"]
    frame, notes = read("1.5e+00 2.0e+00\n3.0e+00 4.0e+00\n")
    assert frame.to_dict("list") == {"column 1": [1.5, 3], "column 2": [2, 4]}
    assert "named by position" in notes


def test_odd_columns_are_kept(read):
    frame, notes = read("a,a,empty,flag,log,NA\n1,2,,TRUE,-Inf,1\n3,4,,,0.5,2\n")
    assert list(frame) == ["a", "a.1", "empty", "flag", "log", "NA"] and "repeated" in notes
    np.testing.assert_equal(frame.iloc[0].to_numpy(), [1, 2, np.nan, 1, -np.inf, 1])


def test_labels_that_look_like_comments_are_data(read):
    assert read("#,a,b\n#1,1,2\n#2,3,4\nx,5,6\n")[0].index.tolist() == ["#1", "#2", "x"]


def test_a_first_row_of_missing_values_is_data(read):
    assert read("a,b\nNA,NA\n1,2\n3,4\n")[0].shape == (3, 2)


@given(
    st.lists(
        st.tuples(
            st.floats(allow_nan=False),
            st.none() | st.integers(BIG, BIG + 9) | st.integers(-(2**63), 2**63 - 1),
            st.none() | st.integers(2**64 - 9, 2**64 - 1),
        ),
        min_size=1,
        max_size=8,
    ),
    st.sampled_from([(",", "."), ("\t", "."), (";", ",")]),
    st.booleans(),
)
def test_numbers_are_read_exactly(read, rows, marks, transpose):
    delimiter, decimal = marks
    cells = [["id", "a", "b", "c"]] + [[f"s{i}", *row] for i, row in enumerate(rows)]
    lines = zip(*cells, strict=True) if transpose else cells
    text = "\n".join(delimiter.join(str(c).replace(".", decimal) for c in line) for line in lines)
    frame, _ = read(text, transpose=transpose, decimal=decimal)
    for name, written in zip("abc", zip(*rows, strict=True), strict=True):
        assert [None if pd.isna(v) else v for v in frame[name].tolist()] == list(written)


@given(st.lists(st.sampled_from([*'a1,;\t" \n.-#\0é', "NA", "0.5", "id"]), max_size=40))
def test_any_text_gives_a_numeric_table_or_a_one_line_error(read, pieces):
    try:
        frame, _ = read("".join(pieces))
    except ValueError as error:
        assert "\n" not in str(error) and "; " in str(error)
    else:
        assert frame.size and all(dtype.kind in "iuf" for dtype in frame.dtypes)


@given(
    st.text("aé°µ–€Ñ", min_size=1, max_size=4) | st.text("aαβ遺‑≤", min_size=1, max_size=4),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
)
@example("α-tocopherol", "utf-8")
def test_names_keep_their_letters_in_any_usual_encoding(read, name, encoding):
    name = name.encode(encoding, "ignore").decode(encoding) + "x"
    assert list(read(f"{name},b\n1,2\n3,4\n".encode(encoding))[0]) == [name, "b"]
    assert read(f"sample,a,b\n{name},0.13,-0.64\n".encode(encoding))[0].index[0] == name


@pytest.mark.parametrize("delimiter", ",\t")
def test_the_semicolons_of_a_taxonomy_are_no_delimiter(read, delimiter):
    names = [f"d__Bacteria;p__Bacillota;c__Clostridia;o__{60 * 'x'};g__Genus{i}" for i in "AB"]
    content = "".join(f"{name}{delimiter}1{delimiter}2\n" for name in [*names, names[1]])
    frame, notes = read("taxon,s1,s2\n".replace(",", delimiter) + content, transpose=True)
    assert list(frame)[:2] == names and "g__GenusB.1'" in notes


def test_a_lone_column_of_decimal_commas_is_not_split(read):
    assert read("id;kind;a\nx;u;6,25\ny;v;4,5\n")[0]["a"].tolist() == [6.25, 4.5]


def test_genes_in_rows(read):
    content = (
        "# counts\nGeneid\tChr\tLength\tsymbol\ts1\ts2\ts3\n"
        "a\t1\t900\tx\t0.5\t\t2.25\ngène\tX\t80\ty\t-1200.25\t3.5\t4.5\n"
        "tissue\t\t\t\tlung\tlung\tskin\nc\t2\t70\tz\t7\t8\t9\n"
    )
    frame, notes = read(content, transpose=True)
    assert_expected(frame, check_dtype=False)
    assert all(name in notes for name in ["'Length'", "'symbol'", "row of text or dates: 'tissue'"])
    with pytest.raises(ValueError, match=r"'oops' in row 6 \('c'\), column 's3'"):
        read(content.replace("\t9\n", "\toops\n"), transpose=True)


def test_a_forgotten_transpose_is_noticed(read):
    tall = pd.DataFrame(np.ones((1000, 6)), columns=list("abcdef")).rename(index="g{}".format)
    assert "set transpose" in read(tall.to_csv())[1]
    assert "set transpose" in read("gene,s1,s2\nTP53,1,2\n")[1]
    assert "set transpose" in read(",s1,s2\nENSG00000141510,1,2\n")[1]
    assert "leave out transpose" in read(tall.T.to_csv(), transpose=True)[1]
    assert read(tall.to_csv(), transpose=True)[1] == ""


def test_a_real_table_is_read_as_pandas_reads_it(read):
    genes = load_example()
    frame, notes = read(genes.to_csv())
    pd.testing.assert_frame_equal(frame, genes, check_exact=True)
    assert notes == ""


def test_a_stray_word_far_down_is_located(read):
    with pytest.raises(ValueError, match="'ND' in row 1002, column 'b'"):
        read("a,b\n" + "0.5,2\n" * 1000 + "1,ND\n")


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("unit", ["byte", "line byte", "row", "column", "cell"])
def test_limits(read, monkeypatch, unit, pack):
    content = pack((",".join("a" * 100) + "\n" + ("1," * 99 + "1\n") * 100).encode())
    limit = 1000 if unit in ("byte", "cell") else 50
    monkeypatch.setitem(LIMITS, unit, limit)
    with pytest.raises(ValueError, match=f"limit of {limit:,} {unit.split()[-1]}s"):
        read(content)


def test_files_that_cannot_be_opened(tmp_path):
    with pytest.raises(FileNotFoundError, match="^cannot read .*absent.csv"):
        read_table(tmp_path / "absent.csv")
    with pytest.raises(IsADirectoryError):
        read_table(tmp_path)
    with pytest.raises(TypeError):
        read_table(3)


def test_a_pipe():
    source, sink = os.pipe()
    os.write(sink, CLEAN.encode())
    os.close(sink)
    assert_expected(read_table(f"/dev/fd/{source}"))
    os.close(source)


def test_big_integers_survive_when_pandas_reads_in_blocks(read):
    filler = ",0" * 1100
    header = "a,b" + "".join(f",c{j}" for j in range(1100))
    rows = [f"0,{BIG + 1}", "0,", *["0,1"] * 600, "0, n/a "]
    frame, _ = read("\n".join([header, *(row + filler for row in rows)]))
    assert frame["b"].dropna().tolist() == [BIG + 1] + [1] * 600
