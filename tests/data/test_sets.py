"""Files of sets, and the columns that their members mean."""

from itertools import zip_longest

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dpm_jax import read_sets, read_table
from dpm_jax.data.inputs import as_tables
from dpm_jax.data.labels import in_natural_order
from dpm_jax.groups.sets import as_sets
from dpm_jax.screening.screened import Screened

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SYMBOLS = st.lists(st.from_regex(r"[A-Z]{2,4}[1-9]", fullmatch=True), min_size=3, unique=True)
SETS = st.dictionaries(st.sampled_from(["#1 up", "down", "iron", "p53"]), SYMBOLS, min_size=2).map(
    lambda sets: {
        name: [f"X{i}", *(m + str(i) for m in members)]
        for i, (name, members) in enumerate(sets.items())
    }
)


def lines(rows):
    return "".join("\t".join(row) + "\n" for row in rows)


def gmt(sets, *description):
    return [[name, *description, *members] for name, members in sets.items()]


def table(sets, header, row):
    rows = [row.format(name, member) for name, members in sets.items() for member in members]
    return "\n".join([header, *rows])


FORMS = {
    "a.gmt": lambda sets: lines(gmt(sets, "na")),
    "described.gmt": lambda sets: lines(gmt(sets, "GO:0006915")),
    "bare.gmt": lambda sets: lines(gmt(sets)),
    "a.gmx": lambda sets: lines(zip_longest(*gmt(sets, "na"), fillvalue="")),
    "gmx.csv": lambda sets: FORMS["a.gmx"](sets).replace("\t", ","),
    "msigdbr.csv": lambda sets: table(sets, "gs_cat,gs_name,entrez_gene,gene_symbol", "H,{},7,{}"),
    "dorothea.tsv": lambda sets: table(
        sets, "Regulons\ntf\tconfidence\ttarget\tmor", "{}\tA\t{}\t1"
    ),
    "wgcna.csv": lambda sets: table(sets, "Gene;moduleColor\nX;grey", "{1};{0}"),
    "unnamed members.csv": lambda sets: table(sets, ",module,kME", "{1},{0},0.9"),
    "write.csv": lambda sets: table(sets, '"","x"\n"X","grey"', "{1},{0}"),
    "go.csv": lambda sets: table(sets, "GeneID,genesymbol,GO_term,Evidence", "7,{1},{0},IEA"),
    "totals.csv": lambda sets: table(sets, "set,gene", "{},{}") + "\nTotal,12",
    "markers.txt": lambda sets: table(sets, "p_val cluster gene", 'row 0.1 "{}" {}'),
}


@pytest.mark.parametrize("name", FORMS)
@given(sets=SETS)
def test_any_sets_survive_each_form(tmp_path_factory, name, sets):
    (path := tmp_path_factory.getbasetemp() / name).write_text(FORMS[name](sets))
    assert read_sets(path) == sets


def test_a_table_in_doubt_names_its_columns_and_the_option(tmp_path):
    (path := tmp_path / "sets.tsv").write_text("Art\tWeg\tGen\nH\tA\tx\nH\tA\ty\nH\tB\tz\n")
    with pytest.raises(ValueError, match="'Art', 'Weg', 'Gen'.*--set-columns"):
        read_sets(path)
    assert read_sets(path, set_columns="Weg,Gen") == {"A": ["x", "y"], "B": ["z"]}


def test_two_groupings_are_in_doubt(tmp_path):
    (path := tmp_path / "sets.csv").write_text("source,pathway,gene\nKEGG,A,x\nKEGG,B,y\n")
    with pytest.raises(ValueError, match="'source', 'pathway'.*--set-columns"):
        read_sets(path)


@pytest.mark.parametrize("name", ["HEAT", "heat.", "ｈｅａｔ"])
def test_a_respelt_name_is_no_further_set(tmp_path, noted, name):
    (path := tmp_path / "sets.csv").write_text(f"set,gene\n{name},x\nheat,y\n heat ,z", "utf-8")
    sets, notes = noted(read_sets, path)
    assert sets == {"heat": ["x", "y", "z"]} and f"{name!r} for 'heat'" in notes


def test_a_workbook_of_sets_gets_advice_that_works(tmp_path):
    pd.DataFrame({"set": ["A"], "gene": ["x"]}).to_excel(tmp_path / "sets.xlsx")
    with pytest.raises(ValueError, match="save it as CSV$"):
        read_sets(tmp_path / "sets.xlsx")


def members(data, **keywords):
    return as_sets(as_tables(data, **keywords)[0], {"S": ["A", "B"]}).sets[1][0].tolist()


def test_repeated_symbols_all_join_but_similar_names_do_not(tmp_path):
    frame = pd.DataFrame(np.eye(5), columns=["A", "C", "A", "B", "B.5"])
    frame.to_csv(tmp_path / "t.csv", index=False)
    assert members(frame) == members(read_table(tmp_path / "t.csv")) == [0, 2, 3]


def test_members_are_matched_through_var():
    var = pd.DataFrame({"kind": "gene", "symbol": ["C", "A", "D;B"]}, ["e1", "e2", "e3"])
    data = pytest.importorskip("anndata").AnnData(np.eye(3), var=var)
    data.raw = data.copy()
    assert members(data) == members(data[:, :1].copy(), layer="raw") == [1, 2]


@given(st.lists(st.integers(0, 2000), unique=True), st.sampled_from(["day{}", "{} mg", "-{}.5"]))
def test_labels_sort_by_their_numbers(numbers, form):
    labels = in_natural_order(pd.Series([form.format(n) for n in numbers], dtype=object))
    expected = [form.format(n) for n in sorted(numbers, reverse=form[0] == "-")]
    assert list(labels.cat.categories) == expected


def test_case_does_not_decide_the_order_of_labels():
    labels = in_natural_order(pd.Series(["Day 10", "day 2", "Day 1"]))
    assert list(labels.cat.categories) == ["Day 1", "day 2", "Day 10"]


def test_python_sorts_conditions_and_joins_a_sheet_of_donors():
    cells = pd.DataFrame({"x": np.arange(8.0), "donor": list("abcd") * 2}).rename("c{}".format)
    days = pd.Series(["day10", "day2", "day10", "day2"], pd.Index(list("abcd"), name="donor"))
    known = Screened.of(cells, None, None, None, None, False, by=days, units="donor").known
    assert known.labels["by"].values.tolist() == [1, 0] * 4
