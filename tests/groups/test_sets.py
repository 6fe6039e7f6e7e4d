"""Screens of sets, and the files that hold sets."""

import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import dpm_jax as dpm
from dpm_jax.cli import main
from dpm_jax.groups.testing import GroupTest
from tests.groups.tables import N, as_sets, block, pathways, screen, test

TABLE, SETS = pathways()


def test_each_pair_gets_what_one_test_of_its_unshared_members_gives():
    sets = SETS | {"AC": ["a1", "a3", "c0", "c1", "c1"], "part": ["d0", "d1"], "one": ["b2"]}
    found = screen(TABLE, sets=sets).set_index(["x", "y"])
    assert list(found)[-4:] == ["x_size", "y_size", "x_driver", "y_driver"]
    for (x, y), row in found.iterrows():
        own = [[j for j in dict.fromkeys(sets[a]) if j not in sets[b]] for a, b in ((x, y), (y, x))]
        assert [row["x_size"], row["y_size"]] == list(map(len, own))
        if not all(own):
            assert row["status"] == "too_few" and np.isnan(row["pvalue"])
            continue
        one = test(TABLE[own[0]], TABLE[own[1]])
        assert row["log_bayes_factor"] == pytest.approx(one.log_bayes_factor, abs=1e-3)
        assert row["pvalue"] == pytest.approx(one.pvalue, rel=1e-3)
    significant = found.query("significant")
    assert list(significant.index) == [("A", "B"), ("A", "one"), ("B", "AC"), ("AC", "one")]
    assert {*significant["x_driver"], *significant["y_driver"]} == {"a1", "b2"}


def test_sets_meet_traits_and_listed_pairs():
    traits = pd.DataFrame(
        {"t": TABLE["c3"] + TABLE["d0"] / 9, "k": np.where(TABLE["a0"] > 0, "u", "v")}
    )
    found = screen(
        TABLE.drop(columns="d0"), traits, sets=dict(list(SETS.items())[:3]), categories=True
    )
    rows = found.query("significant")[["x", "y", "x_driver", "y_size"]].to_numpy().tolist()
    assert rows == [["A", "k", "a0", 1], ["C", "t", "c3", 1]]
    listed = screen(TABLE, sets=SETS, pairs=[("B", "A")])
    assert listed[["x_driver", "y_driver"]].to_numpy().tolist() == [["b2", "a1"]]


@pytest.mark.slow
def test_tiles_lists_top_and_resuming_agree(tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    table, sets = as_sets([block(rng, 9) for _ in range(24)])
    table[:, 20] += table[:, 200]
    monkeypatch.setattr("dpm_jax.copula.features._LEAST_FOR_TILES", 0)
    monkeypatch.setattr("dpm_jax.groups.testing._SQUARE", 12 * 13)
    whole = screen(table, sets=sets)
    listed = screen(table, sets=sets, pairs=whole[::40])
    np.testing.assert_allclose(listed["pvalue"], whole["pvalue"][::40], rtol=1e-3)

    score, calls = GroupTest.score, []
    monkeypatch.setattr("dpm_jax.runtime.programs.n_cores", lambda: 1)

    def stopping(self, *arguments):
        calls.append(None)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return score(self, *arguments)

    monkeypatch.setattr(GroupTest, "score", stopping)
    with pytest.raises(KeyboardInterrupt):
        screen(table, sets=sets, top=1, checkpoint=tmp_path)
    best = screen(table, sets=sets, top=1, checkpoint=tmp_path)
    assert len(calls) == 4 and len(best) <= 24
    expected = best[["x", "y"]].merge(whole)
    assert_frame_equal(
        best.drop(columns="qvalue"), expected.drop(columns="qvalue"), check_exact=True
    )
    assert best.query("significant")[["x_driver", "y_driver"]].to_numpy().tolist() == [[20, 200]]


def test_a_checkpoint_gives_what_it_holds_and_knows_its_sets(tmp_path, monkeypatch):
    folder, table = tmp_path / "work", TABLE.rank()
    screen(table, sets=SETS, checkpoint=folder)
    monkeypatch.setattr(GroupTest, "score", None)
    found = screen(table, sets=SETS, checkpoint=folder, effect_sizes=False).query("significant")
    assert found[["x", "y", "x_driver", "y_size"]].to_numpy().tolist() == [["A", "B", "a1", 4]]
    with pytest.raises(ValueError, match="from another screen"):
        screen(table, sets=SETS | {"A": [*SETS["A"], "c0"]}, checkpoint=folder)


def test_random_sets_are_significant_but_have_ordinary_percentiles():
    rng = np.random.default_rng(4)
    table = block(rng, 150, 0.15)
    table[:, :6] += 1.5 * rng.normal(size=(N, 1))
    found = screen(
        table[:, :150], sets=dict(enumerate(np.arange(60).reshape(20, 3))), effect_sizes=True
    )
    assert found["percentile"][0] > 97 and found["shape"][0] == "shared factor"
    random = found.query("x > 1")
    assert random["significant"].mean() > 0.9
    # The 18 sets' own strengths move their pairs' mean percentile by about 5.
    assert random["percentile"].mean() == pytest.approx(50, abs=17)
    assert random["percentile"].std() > 15


def test_absent_members_are_counted_and_other_spellings_are_shown():
    with pytest.warns(UserWarning) as notes:
        found = screen(TABLE, sets={"A": [*SETS["A"], "z"], "B": SETS["B"], "Z": ["z", "y"]})
    assert "lacks 2 of the sets' 10 members" in str(notes[0].message)
    assert found["status"].tolist()[1:] == ["too_few", "too_few"]
    with pytest.raises(ValueError, match="sets have 'A0', .* table has 'a0', "):
        screen(TABLE, sets={name: [one.upper() for one in own] for name, own in SETS.items()})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "dcov"}, 'sets needs method="copula"'),
        ({"refine": 2}, "cannot test sets"),
        ({"sets": ["a0", "a1"]}, "sets must map"),
        ({"sets": {"A": "a0"}}, "must be a list of names"),
        ({"sets": {"A": ["a0"]}}, "only one set"),
        ({"pairs": [("A", "a0")]}, "no set"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        screen(TABLE, **{"sets": SETS} | options)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.gmt", "Up, down\thttp://example.org/up\t7\t12\nB\t\t12\t3\t12\t\t\n"),
        ("a.gmt.gz", '\ufeff"Up, down"\tna\t7\t12\r\n\r\nB\tna\t12\t3\r\n'),
        ("a.txt", "Up, down\t\t7,1.0\t12,0.5\nB\t\t12,1.0\t3,1.0\n"),
        ("a.csv", 'gs_name,entrez_gene\n"Up, down",7\nB,12\n"Up, down",12\nB,3\n'),
        ("a.csv", "Up, down;7\nUp, down;12\nB;12\nB;3\n"),
        ("a.tsv", "# a comment\nset\tmember\nUp, down\t7\nUp, down\t12\nB\t12\nB\t3\n"),
    ],
)
def test_sets_are_read_as_they_are_published(name, text, tmp_path):
    (tmp_path / name).write_bytes((gzip.compress if "gz" in name else bytes)(text.encode()))
    assert dpm.read_sets(tmp_path / name) == {"Up, down": ["7", "12"], "B": ["12", "3"]}


WORDS = st.text("abAB1-/ ,é", min_size=1, max_size=5).map(str.strip).filter(bool)


@given(st.dictionaries(WORDS, st.lists(WORDS, min_size=1, unique=True), min_size=1))
def test_any_sets_survive_a_gmt_file(tmp_path_factory, sets):
    path = tmp_path_factory.getbasetemp() / "any.gmt"
    path.write_text("\n".join("\t".join([name, "", *own]) for name, own in sets.items()), "utf-8")
    assert dpm.read_sets(path) == sets


@pytest.mark.parametrize("text", ["", "a\nb\n", "a,b,c\nd,e,f\n"])
def test_other_files_are_refused(text, tmp_path):
    (tmp_path / "sets.csv").write_text(text)
    with pytest.raises(ValueError, match="GMT file"):
        dpm.read_sets(tmp_path / "sets.csv")


@pytest.mark.parametrize("output", ["pairs.parquet", "pairs.graphml"])
def test_the_command_writes_sets_with_their_plot(output, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("genes.csv", index=False)
    Path("sets.gmt").write_text("".join("\t".join([k, "", *own]) + "\n" for k, own in SETS.items()))
    assert (
        main(f"screen genes.csv --sets sets.gmt --method copula -o {output} --plot p.svg".split())
        == 0
    )
    if output.endswith("parquet"):
        assert_frame_equal(
            pd.read_parquet(output), screen(TABLE, sets="sets.gmt"), check_dtype=False
        )
    else:
        assert '<edge source="A" target="B">' in Path(output).read_text()
    assert "a1" in Path("p.svg").read_text()
