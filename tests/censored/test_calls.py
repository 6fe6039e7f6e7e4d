import io

import anndata
import numpy as np
import pandas as pd
import pytest

import dpm_jax as dpm
from dpm_jax.cli import main
from dpm_jax.integrations import score_func

N, EVENTS = 400, {"time": "died"}
FIGURES = ["n", "statistic", "pvalue", "strength", "spearman"]

pytestmark = pytest.mark.filterwarnings("ignore:most pairs were found")


@pytest.fixture(scope="module")
def patients():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(N, 4)), columns=["harm", "bend", "cross", "idle"])
    table["shield"], date = rng.poisson(1, N), rng.uniform(size=N)
    table["drift"] = date + rng.normal(0, 0.1, N)
    table["stage"], table["arm"] = rng.choice(list("abc"), N), rng.choice(["drug", "none"], N)
    risk = 0.6 * table["harm"] + 0.5 * table["bend"] ** 2 - 0.5 * table["shield"]
    risk += 1.2 * (table["stage"] == "b") - 1.0 * (table["arm"] == "drug")
    times = (2.5 * rng.exponential(size=N) / np.exp(risk)) ** np.exp(0.5 * table["cross"])
    return table.assign(time=np.minimum(times, 12 * date), died=times < 12 * date)


def against_time(table, **keywords):
    pairs = dpm.screen(table, **{"events": EVENTS, "categories": True} | keywords)
    pairs = pairs[(pairs[["x", "y"]] == "time").any(axis=1)]
    return pairs.set_index(pairs["x"].where(pairs["x"] != "time", pairs["y"])).sort_index()


def test_a_screen_says_what_each_marker_does(patients):
    pairs = against_time(patients)
    assert pairs["shape"].to_dict() == {
        "arm": "risk differs",
        "bend": "U-shaped",
        "cross": "crossing",
        "drift": "",
        "harm": "risk rises",
        "idle": "",
        "shield": "risk falls",
        "stage": "risk differs",
    }
    assert (pairs["significant"] == (pairs["shape"] != "")).all()
    assert pairs.loc[["arm", "stage", "harm"], "x_driver"].tolist() == ["none", "b", ""]
    assert np.sign(pairs.loc[["harm", "shield", "arm"], "spearman"]).tolist() == [-1, 1, -1]
    assert pairs.attrs["events"] == EVENTS
    assert dpm.dependence_test(patients["drift"], patients["time"], method="copula").pvalue < 1e-4


@pytest.mark.parametrize("marker", ["harm", "shield", "stage", "arm"])
@pytest.mark.parametrize("given", [None, "idle"])
def test_one_test_gives_what_a_screen_does(patients, marker, given):
    row = against_time(patients, given=given).loc[marker]
    result = dpm.dependence_test(
        patients[marker], patients["time"], event=patients["died"], given=given and patients[given]
    )
    np.testing.assert_allclose([getattr(result, k) for k in FIGURES], row[FIGURES].astype(float))
    assert (result.shape, result.x_driver or "") == (row["shape"], row["x_driver"])
    assert f"{patients['died'].sum()} events" in repr(result) and "risk" in repr(result)


def test_orders_and_an_idle_covariate_change_nothing(patients):
    pairs, turned = against_time(patients), against_time(patients.iloc[::-1, ::-1], seed=3)
    np.testing.assert_allclose(turned[FIGURES], pairs[FIGURES], rtol=1e-3)
    assert turned["y_driver"].tolist() == pairs["x_driver"].tolist()
    given = against_time(patients, given=np.random.default_rng(1).normal(size=N))
    np.testing.assert_allclose(given["strength"], pairs["strength"], atol=0.06)


def test_the_other_pairs_are_as_without_events(patients):
    numbers = patients.drop(columns=["stage", "arm"])
    pairs, plain = dpm.screen(numbers, events=EVENTS), dpm.screen(numbers.iloc[:, :-2])
    np.testing.assert_allclose(pairs.query("y != 'time'")[FIGURES], plain[FIGURES], rtol=1e-4)


def test_a_wide_table_with_top_and_a_checkpoint(patients, tmp_path):
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(N, 330))).add_prefix("g")
    table = noise.join(patients[["time", "died", "harm"]])
    options = {"events": EVENTS, "top": 1, "checkpoint": tmp_path}
    pairs = dpm.screen(table, **options)
    (row,) = pairs[pairs["significant"]].itertuples()
    assert (row.x, row.y, row.shape) == ("time", "harm", "risk rises")
    assert row.pvalue == pytest.approx(against_time(patients)["pvalue"]["harm"])
    pd.testing.assert_frame_equal(dpm.screen(table, **options), pairs)
    pd.testing.assert_series_equal(dpm.read_checkpoint(tmp_path)["pvalue"], pairs["pvalue"])
    with pytest.raises(ValueError, match="another screen.*events"):
        dpm.screen(table.assign(died=~table["died"]), **options)


def test_gaps_cost_only_their_own_pairs_and_replicates_count_once(patients):
    table = patients[["harm", "idle", "time", "died"]].assign(flat=1.0)
    gappy = table.astype({"died": "boolean"})
    gappy.loc[:19, "died"], gappy.loc[20:49, "harm"] = None, np.nan
    pairs = dpm.screen(gappy, events=EVENTS).set_index(["x", "y"])
    assert pairs["n"][[("harm", "idle"), ("harm", "time"), ("idle", "time")]].tolist() == [
        370,
        350,
        380,
    ]
    assert pairs["status"]["time", "flat"] == "constant"
    twice = table.iloc[np.arange(N).repeat(2)].assign(patient=np.arange(N).repeat(2))
    merged = against_time(twice.reset_index(drop=True), replicates="patient", repair=False)
    assert merged["n"]["harm"] == N
    assert merged["statistic"]["harm"] == pytest.approx(
        against_time(table)["statistic"]["harm"], 0.1
    )


def test_a_covariate_that_all_but_decides_the_order_is_borne():
    rng = np.random.default_rng(0)
    z, x = rng.standard_cauchy((2, 200))
    times = rng.exponential(size=200) / np.exp((10 * z).clip(-30, 30))
    assert dpm.dependence_test(x, times, event=np.ones(200), given=z).pvalue > 0.01


def test_two_outcomes_are_not_linked_by_their_shared_censoring():
    rng = np.random.default_rng(0)
    frailty, limit = rng.gamma(1, size=N), rng.uniform(0, 1, N)
    times = rng.exponential(size=(3, N)) / [frailty, frailty, np.ones(N)]
    table = pd.DataFrame(np.minimum(times, limit).T, columns=list("abc"))
    events = dict(zip("abc", times < limit, strict=True))
    pairs = dpm.screen(table, events=events)
    assert pairs["significant"].tolist() == [True, False, False] and pairs["spearman"][0] > 0
    assert dpm.screen(table.iloc[:, ::-1], events=events)["pvalue"][2] == pairs["pvalue"][0]


def test_an_anndata_may_hold_the_outcome_in_obs(patients):
    table = patients.rename("P{}".format)
    pairs = dpm.screen(
        anndata.AnnData(table[["harm", "idle"]], table[["time", "died"]]), events=EVENTS
    )
    assert pairs[["y", "shape"]].values.tolist() == [["time", "risk rises"], ["time", ""]]


def test_score_func_takes_a_structured_outcome(patients):
    outcome = patients[["died", "time"]].to_records(index=False)
    scores, pvalues = score_func(patients[["harm", "drift", "stage"]], outcome)
    wanted = against_time(patients).loc[["harm", "drift", "stage"]]
    np.testing.assert_allclose([scores, pvalues], wanted[["statistic", "pvalue"]].T)


@pytest.mark.parametrize(
    ("change", "keywords", "message"),
    [
        ({"time": lambda t: t["time"] - 1}, {}, "negative time"),
        ({"died": lambda t: t["died"] + 1}, {}, "has 2 in row .* must be true, yes or 1"),
        ({"died": "Dead"}, {}, "has 'Dead' in row 0"),
        ({"died": False}, {}, "time has no event"),
        ({}, {"events": "died"}, "must map each column of times"),
        ({}, {"events": {"tim": "died"}}, "did you mean 'time'"),
        ({}, {"units": np.arange(N) // 2}, "cannot be tested with units"),
        ({}, {"replicates": np.arange(N) // 2}, "replicates differ in time"),
        ({}, {"method": "dcov"}, "need method=.copula"),
        ({}, {"sets": {"a": ["harm"], "b": ["idle"]}}, "sets cannot"),
        ({}, {"refine": 1}, "cannot test events"),
        ({}, {"direct": True}, "direct cannot be used with events"),
    ],
)
def test_bad_outcomes_get_a_clear_error(patients, change, keywords, message):
    table = patients[["harm", "idle", "time", "died"]].assign(**change)
    with pytest.raises((ValueError, TypeError), match=message):
        dpm.screen(table, **{"events": EVENTS} | keywords)


@pytest.mark.parametrize(
    "files", ["all.csv", "markers.csv sheet.csv", "markers.csv --samples sheet.csv"]
)
def test_the_commands(patients, files, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table = patients[["harm", "drift", "time"]].assign(
        status=np.where(patients["died"], "Yes", "0.0")
    )
    table = table.rename("P{}".format).rename_axis("patient")
    table.to_csv("all.csv")
    table[["harm", "drift"]].to_csv("markers.csv")
    table[["time", "status"]][::-1].to_csv("sheet.csv")
    assert not main(f"screen {files} --events time:status".split())
    pairs = pd.read_csv(io.StringIO(capsys.readouterr().out)).query("y == 'time'")
    np.testing.assert_allclose(
        pairs["pvalue"], against_time(patients)["pvalue"][["harm", "drift"]], 1e-4
    )
    assert not main(["test", "all.csv", "harm", "time", "--event", "status"])
    assert "the risk rises with x" in capsys.readouterr().out
