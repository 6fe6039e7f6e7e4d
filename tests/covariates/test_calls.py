import json

import anndata
import numpy as np
import pandas as pd
import polars as pl
import pytest
from pandas.testing import assert_frame_equal

import dpm_jax as dpm

pytestmark = pytest.mark.filterwarnings(
    "error::UserWarning",
    "error::RuntimeWarning",
    "ignore:.*draws random numbers",
    "ignore:removed . of the",
)
N = 120


@pytest.fixture
def sheet():
    rng, units = np.random.default_rng(0), np.arange(N) // 2
    columns = {"age": rng.uniform(20, 80, N), "batch": np.array([*"abc"])[units % 3], "unit": units}
    return pd.DataFrame(columns, [f"s{i}" for i in range(N)])


@pytest.fixture
def table(sheet):
    """Every column follows the covariates, and only a and b are linked besides."""
    noise = np.random.default_rng(1).normal(size=(N, 4))
    noise[:, 1] += noise[:, 0]
    shared = sheet["age"] / 10 + 3 * (sheet["batch"] == "a")
    return pd.DataFrame(noise, sheet.index, [*"abcd"]).add(shared, axis=0)


def screen(*tables, **options):
    return dpm.screen(*tables, method="lr", **options)


@pytest.mark.parametrize(
    "method",
    [
        *("copula", "lr", "dcov"),
        *(
            pytest.param(name, marks=pytest.mark.exhaustive)
            for name in ("rjmcmc", "hhg", "ddp", "mic")
        ),
    ],
)
def test_a_method_tells_a_link_from_a_common_cause(method, table, sheet):
    def pvalue(x, y, **options):
        options |= {"method": method, "hand_over": False, "n_permutations": 200}
        return dpm.dependence_test(table[x], table[y], **options).pvalue

    given = sheet[["age", "batch"]]
    assert pvalue("c", "d") < 0.01 and pvalue("a", "b", given=given) < 0.01
    # Of five independent pairs, two are this small by chance once in a thousand.
    nulls = [pvalue(x, y, given=given) for x, y in ("cd", "ac", "ad", "bc", "bd")]
    assert sorted(nulls)[1] > 0.01


def test_groups_are_tested_as_their_scores(table, sheet):
    given = sheet[["age", "batch"]]
    found = dpm.dependence_test(table[["a", "c"]], table[["b", "d"]], given=given, method="dcov")
    scores = dpm.normal_scores(table, given=given)
    expected = dpm.dependence_test(scores[:, [0, 2]], scores[:, [1, 3]], method="dcov")
    assert found.statistic == pytest.approx(expected.statistic) and found.pvalue < 0.01


def test_every_form_of_the_covariates_gives_one_result(table, sheet):
    given = sheet[["age", "batch"]]
    expected, both = screen(table, given=given), table.join(given)
    plain = {name: column.tolist() for name, column in given.items()}
    forms = [
        (table, given[::-1]),
        (table, [given["age"][::-1], given["batch"]]),
        (table, given.astype({"batch": "category"})),
        (table, given.to_numpy()),
        (table, plain),
        (both, ["age", "batch"]),
        (both.drop(columns="age"), [given["age"], "batch"]),
        (dict(both.items()), ("age", "batch")),
        (pl.DataFrame(dict(table.to_dict("list"), **plain)), ["age", "batch"]),
        (anndata.AnnData(table, obs=sheet), ["age", "batch"]),
    ]
    for data, form in forms:
        assert_frame_equal(screen(data, given=form), expected)
    across = screen(table[["a"]], both.drop(columns="a")[::-1], given=["age", "batch"])
    assert_frame_equal(across.loc[:, :"pvalue"], expected.loc[:2, :"pvalue"])
    one = dpm.dependence_test(table["a"], table["b"][::-1], given=given[::-1], method="lr")
    assert one.pvalue == pytest.approx(expected["pvalue"][0])


def test_booleans_are_strata_and_numbers_are_not(table, sheet):
    old = sheet["age"] > 50
    expected = screen(table, given=old.map({True: "old", False: "young"}))
    assert_frame_equal(screen(table, given=old), expected)
    assert_frame_equal(screen(table, given=old.tolist()), expected)
    assert not screen(table, given=old * 1).equals(expected)


def test_rows_with_a_missing_covariate_are_dropped(table, sheet):
    given = sheet[["age", "batch"]].copy()
    given.iloc[:4, 0], given.iloc[3:7, 1] = np.nan, None
    with pytest.warns(UserWarning, match="left out 7 rows with a missing covariate"):
        found, scores = screen(table, given=given), dpm.normal_scores(table, given=given)
        one = dpm.dependence_test(table["a"], table["b"], given=given, method="lr")
    assert one.n == N - 7 and (found["n"] == N - 7).all()
    assert_frame_equal(found, screen(table[7:], given=given[7:]))
    assert np.isnan(scores[:7]).all() and np.isfinite(scores[7:]).all()
    with pytest.warns(UserWarning, match="matched 113 rows by label"):
        assert_frame_equal(screen(table, given=given[7:]), found)


def test_a_column_with_gaps_is_adjusted_on_its_own_rows(table, sheet):
    gappy = table.assign(c=table["c"].mask(sheet["unit"] < 10), d=table["d"][:5])
    found = screen(gappy, given=sheet[["age", "batch"]]).set_index(["x", "y"])
    assert found.loc[("a", "c"), "n"] == N - 20 and found.loc[("a", "c"), "pvalue"] > 0.01
    assert found.loc[("a", "d"), "status"] == "too_few"


def test_repeated_labels_take_the_same_covariates(table, sheet):
    batches = sheet.groupby("unit")["batch"].first()[::-1]
    visits = table.set_axis(sheet["unit"])
    expected = screen(table, given=sheet["batch"], replicates=sheet["unit"])
    assert_frame_equal(screen(visits, given=batches, replicates="unit"), expected)


def test_equal_replicates_are_their_averages(table, sheet):
    means = table.join(sheet["age"]).groupby(sheet["unit"]).mean()
    assert_frame_equal(screen(table, replicates=sheet["unit"]), screen(means[[*"abcd"]]), atol=1e-3)
    ages = sheet["unit"].map(means["age"]).rename("age")
    found = screen(table.join([ages, sheet["unit"]]), given="age", replicates="unit")
    assert_frame_equal(found, screen(means, given="age"))
    one = dpm.dependence_test(table["a"], table["b"], replicates=sheet["unit"], method="lr")
    assert one.n == N // 2 and (found["n"] == N // 2).all()


@pytest.mark.parametrize(
    "function",
    [
        lambda s: np.exp(s["age"] / 9),
        lambda s: np.sin(s["age"] / 5),
        lambda s: (s["batch"] == "b") * 1,
        lambda s: s["age"] + 7 * (s["batch"] == "b"),
    ],
)
def test_a_determined_variable_gets_an_error_or_a_status(function, table, sheet):
    given, determined = sheet[["age", "batch"]], function(sheet).rename("e")
    with pytest.raises(ValueError, match=r"covariates determine y \(column 'e'\)"):
        dpm.dependence_test(table["a"], determined, given=given)
    with pytest.raises(ValueError, match="covariates determine"):
        dpm.normal_scores(determined, given=given)
    with pytest.warns(UserWarning, match="covariates determine 'e'"):
        found = screen(table.join(determined), given=given)
    assert set(found["status"][found["y"] == "e"]) == {"constant"}
    assert_frame_equal(found[found["y"] != "e"].reset_index(drop=True), screen(table, given=given))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (lambda s: {"given": s.index.to_series()}, "120 of the 120 rows are alone in their strata"),
        (lambda s: {"given": np.random.default_rng(0).normal(size=(N, 45))}, "too many covariates"),
        (lambda s: {"given": s["age"].to_numpy()[1:]}, "has 119 rows and the data have 120"),
        (lambda s: {"given": s["age"].add_prefix("x")}, "no row label in common"),
        (lambda s: {"given": s["age"] * np.nan}, "too few rows"),
        (lambda s: {"given": s["age"] * np.inf}, "infinite"),
        (lambda s: {"given": ["old", *s["age"][1:]]}, "holds numbers but has 'old'"),
        (lambda s: {"given": pd.to_datetime(s["unit"])}, "dates"),
        (lambda s: {"given": "aa"}, "did you mean 'a'"),
        (lambda s: {"given": s["age"] > 50, "replicates": s["unit"]}, "must agree in it"),
        (lambda s: {"replicates": s["batch"]}, "too few sets of replicates: there are 3"),
        (lambda s: {"replicates": s}, "one label for each row"),
        (lambda s: {"n_factors": -1}, "n_factors must be"),
    ],
)
def test_an_error_names_its_cause(options, cause, table, sheet):
    with pytest.raises(ValueError, match=cause):
        screen(table, **options(sheet))


def test_factors_come_from_the_whole_table_whichever_pairs_are_tested():
    genes, samples = dpm.load_example(), dpm.load_example_samples()
    options = {"n_factors": 5, "given": samples["project"], "replicates": samples["condition"]}
    with pytest.warns(UserWarning):
        listed = screen(genes, pairs=[("b0002", "b0003")], **options)
        whole = screen(genes, **options)
    assert listed["statistic"][0] == pytest.approx(whole["statistic"][0])
    assert listed["n"][0] == 162


def test_covariates_belong_to_a_checkpoint(table, sheet, tmp_path):
    table = table.join(pd.DataFrame(np.random.default_rng(2).normal(size=(N, 40)), table.index))
    options = {"given": sheet["age"], "replicates": sheet["unit"], "n_factors": 1}
    options |= {"pairs": [("a", "b")], "checkpoint": tmp_path / "given"}
    first = screen(table, **options)
    assert_frame_equal(screen(table, **options | {"given": sheet["age"][::-1]}), first)
    changes = {"given": sheet["age"] ** 2, "replicates": np.arange(N) % 60, "n_factors": 2}
    for name, value in changes.items():
        with pytest.raises(ValueError, match=f"another screen.*{name} was"):
            screen(table, **options | {name: value})
    with pytest.raises(ValueError, match="the factors' table was"):
        screen(table.iloc[:, :-1], **options)
    screen(table, checkpoint=tmp_path / "plain")
    settings = json.loads((tmp_path / "plain/manifest.json").read_text())["settings"]
    assert set(settings) == {"method", "statistic_version", "n_permutations", "seed"}
    with pytest.raises(ValueError, match="given was None"):
        screen(table, given=sheet["age"], checkpoint=tmp_path / "plain")


def test_a_note_says_if_fewer_factors_are_broad():
    rng = np.random.default_rng(3)
    with pytest.warns(UserWarning, match="removed 1 of the 3 factors"):
        screen(rng.normal(size=(N, 60)) + rng.normal(size=(N, 1)), n_factors=3, pairs=[(0, 1)])
