"""Long tables, and headers of several rows."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dpm_jax import read_table, screen

FILES = Path(__file__).parents[1] / "fixtures" / "tables"
SAMPLES, GENES = [f"S{i:02}" for i in range(20)], ["IL6", "TNF", "CRP", "LEP"]
WIDE = pd.DataFrame(np.random.default_rng(0).normal(9, 1, (20, 4)).round(2), SAMPLES, GENES)
LONG = WIDE.reset_index(names="sample").melt("sample", var_name="gene")
BODY = WIDE.to_csv(header=False)
NAMES = "sample," + ",".join(GENES) + "\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory, noted):
    path = tmp_path_factory.mktemp("layouts") / "table"

    def read(content, **keywords):
        if callable(content):
            with open(path, "wb") as file:
                content(file)
        else:
            path.write_text(content if isinstance(content, str) else content.to_csv(index=False))
        return noted(read_table, path, **keywords)

    return read


def assert_same(frame, expected=WIDE):
    pd.testing.assert_frame_equal(frame, expected, check_names=False, check_dtype=False)


@pytest.mark.parametrize(
    ("name", "transpose", "shape", "first"),
    [
        ("success_row.csv", False, (40, 4), "L1"),
        ("staircase_header.csv", True, (20, 12), "compound a"),
    ],
)
def test_a_vendors_header_adds_no_sample(noted, name, transpose, shape, first):
    frame, _ = noted(read_table, FILES / name, transpose=transpose)
    assert frame.shape == shape and frame.columns[0] == first and frame.index[0] in ("S01", "P0")
    assert not screen(frame, method="lr", progress=False)["significant"].any()


@pytest.mark.parametrize(
    "content",
    [
        NAMES + "LOD,0.1,0.2,0.1,0.3\n" + BODY,
        NAMES + "Success %,100,98,100,97\n,mg/l,mg/l,g/l,g/l\n" + BODY,
        NAMES + BODY + "\nLOD,1,2,1,3\nMissing Data freq.,0%,5%,0%,0%\nUnit,mg,mg,g,g\n",
        NAMES + "Erfolg,1,1,1,1\n" + BODY,
        NAMES + ",1,1,2,2\n" + BODY,
        NAMES + ",,,[g],\n" + BODY,
        NAMES.removeprefix("sample") + ",11,12,13,14\nsample,mg,mg,g,g\n" + BODY,
        "#" + NAMES + "#q2:types,numeric,numeric,numeric,numeric\n" + BODY,
        "Panel,A,A,A,A\n" + NAMES + "Uniprot ID,P1,P2,P3,P4\n\n" + BODY,
        "sample,type,IL6,TNF,CRP,LEP\n,LLOQ [uM],1,2,3,4\n"
        + WIDE.assign(type="x")[["type", *GENES]].to_csv(header=False),
    ],
    ids=range(10),
)
def test_units_and_quality_figures_are_no_samples(read, content):
    frame, notes = read(content)
    assert_same(frame)
    assert "skipped" in notes


def test_a_chosen_header_row_may_have_units_below_it(read):
    assert_same(read("a,b,c,d,e\n" + NAMES + ",mg,mg,g,g\n" + BODY, header_row=2)[0])


def test_a_row_apart_under_an_unknown_name_is_pointed_out(read):
    frame, notes = read(NAMES + "Nachweisgrenze,0.1,0.2,0.3,0.4\n" + BODY)
    assert len(frame) == 21 and "may be units or quality figures: 'Nachweisgrenze'" in notes


@pytest.mark.parametrize("first", ["S99,,,,", "S99,1,1,1,1", ",8.1,9.2,9.3,8.4", "Blank,0,0,0,0"])
def test_an_odd_first_sample_stays(read, first):
    assert len(read(f"{NAMES}{first}\n{BODY}")[0]) == 21


def test_a_first_sample_of_words_is_no_heading(read):
    with pytest.raises(ValueError, match="row 2 .'S99'. holds no numbers"):
        read(f"{NAMES}S99,ND,ND,ND,ND\n{BODY}")


LEVELS = [["ctrl", "heat"], ["a", "b", "c"], [1, 2, 3], [0, 24]]


@settings(max_examples=30)
@given(
    st.lists(st.sampled_from(LEVELS), min_size=2, max_size=3, unique_by=str),
    st.sampled_from([None, ["one", "two", "three"]]),
    st.sampled_from([None, "gene", "well"]),
    st.sampled_from(["to_csv", "to_excel"]),
    st.booleans(),
)
def test_the_levels_that_pandas_writes_are_joined(read, levels, titles, label, write, transpose):
    columns = pd.MultiIndex.from_product(levels, names=titles and titles[: len(levels)])
    values = np.random.default_rng(0).normal(9, 1, (8, len(columns))).round(2)
    table = pd.DataFrame(values, pd.Index([*GENES, *"WXYZ"], name=label), columns)
    frame, _ = read(getattr(table, write), transpose=transpose)
    table.columns = ["_".join(map(str, parts)) for parts in columns]
    assert_same(frame.T if transpose else frame, table)


def test_a_level_of_the_header_is_no_variable_but_may_be_a_covariate(read):
    batches = [1, 2] * 10
    table = WIDE.T.rename_axis("gene").set_axis([SAMPLES, batches], axis=1)
    content = table.rename_axis(columns=["sample", "batch"]).to_csv()
    assert_same(read(content, transpose=True)[0])
    assert_same(read(content, transpose=True, given="batch")[0], WIDE.assign(batch=batches))


def test_a_footnote_is_no_covariate(read):
    content = WIDE.assign(age=range(20)).T.to_csv() + "age\n"
    assert read(content, transpose=True, given="age")[0]["age"].tolist() == list(range(20))


def test_a_stair_of_many_steps(read):
    steps = {"ORDER": range(20), "SAMPLE NAME": SAMPLES, "BOX": [1, 2] * 10}
    header = "".join(
        f"{',' * 25}{title},{','.join(map(str, row))}\n" for title, row in steps.items()
    )
    table = pd.concat([WIDE.T.add(j).iloc[:, 0] for j in range(24)], axis=1).add_prefix("RT ")
    table = table.assign(Group="x").join(WIDE.T).rename_axis("Compound")
    content = header + table.rename(columns=dict.fromkeys(SAMPLES, "A")).to_csv()
    assert_same(read(content, transpose=True, given="BOX")[0], WIDE.assign(BOX=steps["BOX"]))
    assert_same(read(header + table.to_csv(), transpose=True)[0])  # the names are on the last step


def test_a_stair_on_the_right(read):
    lines = (FILES / "staircase_header.csv").read_text().splitlines()
    frame, _ = read("\n".join(",".join(line.split(",")[::-1]) for line in lines), transpose=True)
    assert frame.shape == (20, 12) and frame.index[0] == "P19"


def test_repeated_names_leave_the_first_gene_alone(read):
    for corner in ("gene", ""):
        frame, _ = read(
            f"{corner},a,a,b,b\nA1BG,0,1,0,1\nTP53,5,7,6,9\nMYC,4,3,8,2\n", transpose=True
        )
        assert list(frame) == ["A1BG", "TP53", "MYC"]


def test_the_long_files(noted):
    tidy, notes = noted(read_table, FILES / "long_tidy.csv")
    assert len(tidy) == 30 and tidy.loc["S02", "IL6"] == 4.33 and "long table" in notes
    with pytest.raises(ValueError, match="--long.*'SampleID,Assay,NPX'"):
        read_table(FILES / "long_npx.csv")
    assert_same(read_table(FILES / "long_npx.csv", long=["SampleID", "assay", "NPX"]), tidy)
    assert noted(read_table, FILES / "long_npx.csv", long=False)[0].shape == (tidy.size, 3)


@given(st.permutations(list(LONG)), st.integers(0, 99), st.sampled_from([60, 80]), st.booleans())
def test_a_long_table_in_any_order_with_gaps(read, order, seed, n_rows, numbered):
    table = LONG.sample(n_rows, random_state=seed)[order].reset_index(drop=True)
    frame, notes = read(table.to_csv(index=numbered))
    expected = table.pivot(index="sample", columns="gene", values="value")
    assert_same(frame, expected.loc[table["sample"].unique(), table["gene"].unique()])
    assert ("count as missing" in notes) == expected.isna().any(axis=None)


@pytest.mark.parametrize("header", ["id name value", "name analyte amount", "mouse cytokine conc"])
def test_other_names_that_leave_no_doubt(read, header):
    assert_same(read(LONG.set_axis(header.split(), axis=1))[0])


@pytest.mark.parametrize("write", ["to_excel", "to_parquet"])
def test_a_long_table_in_other_formats(read, write):
    assert_same(read(lambda file: getattr(LONG, write)(file, index=False))[0])


def test_what_describes_a_sample_or_a_variable_is_no_obstacle(read):
    table = LONG.assign(tissue=["lung", "skin"] * 40, age=[*range(30, 50)] * 4, unit="mg")
    frame, _ = read(table.assign(uniprot="P" + table["gene"]), given=["tissue", "age"])
    assert_same(frame[GENES])
    assert frame.loc["S03", ["tissue", "age"]].tolist() == ["skin", 33]


def test_labels_and_large_integers_stay_exact(read):
    frame, _ = read(f"v,who,what\n{2**60 + 1},007,1.10\n2,7,1.10\n3,7,1.1\n", long="who,what,v")
    assert frame["1.10"].to_dict() == {"007": 2**60 + 1, "7": 2} and list(frame) == ["1.10", "1.1"]


@pytest.mark.parametrize(
    ("table", "keywords", "message"),
    [
        (
            pd.concat([LONG, LONG[21:22]]),
            {},
            "'TNF' is measured twice for 'S01', in rows 23 and 82",
        ),
        (pd.concat([LONG] * 3), {}, "measured twice"),
        (LONG.assign(value=[*LONG["value"][:79], "<LOD"]), {}, "'<LOD' in row 81 .'S19'"),
        (LONG.assign(sample=[None, *LONG["sample"][1:]]), {}, "row 2 has no 'sample'"),
        (LONG.assign(day=range(80)), {"given": "day"}, "'day' varies within a sample"),
        (LONG, {"long": "sample,gene"}, "three columns"),
        (LONG, {"long": "sample,gene,vlaue"}, "did you mean 'value'"),
    ],
)
def test_bad_long_tables(read, table, keywords, message):
    with pytest.raises(ValueError, match=message):
        read(table, **keywords)


def test_the_advice_for_a_repeated_measurement_works(read):
    visits = pd.concat([LONG.assign(VISITNUM=1), LONG.assign(VISITNUM=2)])
    with pytest.raises(ValueError, match="--long. to 'sample,VISITNUM,gene,value'"):
        read(visits)
    assert read(visits, long="sample,VISITNUM,gene,value")[0].shape == (40, 4)
    with pytest.raises(ValueError, match="--replicates to 'sample'"):
        read(thrice := pd.concat([LONG.assign(replicate=k) for k in (1, 2, 3)]))
    frame, _ = read(thrice, replicates="sample")
    assert len(frame) == 60
    assert_same(frame[GENES].groupby(level=0).mean())


def test_signs_beside_a_zero_are_classes(read):
    frame, _ = read(WIDE.assign(ER=["+", "-", "0", "-"] * 5).to_csv(), categories=True)
    assert frame["ER"].value_counts().to_dict() == {"-": 10, "+": 5, "0": 5}


def test_a_sheet_is_labelled_by_donors_that_are_numbers(read):
    frame, _ = read("ind,disease\n107,a\n101,b\n", strata=["ind", "disease"], keep=[])
    assert frame.index.tolist() == ["107", "101"]


def test_a_repeated_control_can_be_dropped(read):
    control = LONG[LONG["sample"] == "S00"].assign(sample="QC")
    assert_same(read(pd.concat([control, LONG, control]), drop="QC")[0])


def test_visits_are_not_taken_for_variables(read):
    visits = LONG.set_axis(["subject", "visit", "weight"], axis=1)
    frame, notes = read(visits)
    assert frame.shape == (80, 1) and "--long" in notes
    frame, notes = read(visits.assign(height=visits["weight"][::-1].to_numpy()))
    assert frame.shape == (80, 2) and "--long" not in notes
    for header in (["name", "visit", "count"], ["subject", "day", "value"]):
        assert read(LONG.set_axis(header, axis=1))[0].shape == (80, 1)
    assert read(LONG, strata="gene")[0].shape == (80, 2)
