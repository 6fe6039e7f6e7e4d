"""Subjects and donors. All tables have 300 rows."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import rankdata

import dpm_jax as dpm
from benchmarks import units
from benchmarks.space import screen
from dpm_jax import cli
from tests.reporting import pages

UNIT, VISIT = units.rows_of(units.EVEN)
USUAL = ["even units", "cycles, undeclared", "slopes on x"]
OTHERS = ["traits, uneven", "slopes on a covariate, uneven", "visits in time", "sparse counts"]


def linked():
    """b follows a within the units, c between them, and the trait is noise."""
    rng = np.random.default_rng(0)
    between, within = units.of_units(rng, UNIT).T, rng.normal(size=(3, len(UNIT)))
    a, b, c = between[:3] + within + [0 * UNIT, within[0], 2 * between[0]]
    return pd.DataFrame({"a": a, "b": b, "c": c, "trait": between[3], "unit": UNIT})


@pytest.mark.parametrize(
    "kind", [*USUAL, *(pytest.param(kind, marks=pytest.mark.slow) for kind in OTHERS)]
)
def test_the_level(kind):
    sizes, draw = units.TUNED[kind]
    x, y, options = draw(np.random.default_rng(1), *(rows := units.rows_of(sizes)))
    pvalues = screen(x, y, units=rows[0], **options)["pvalue"]
    for level in (0.05, 0.005):  # pairs that share a column are uncorrelated under the null
        assert (pvalues <= level).mean() < level + 4 * (level / len(pvalues)) ** 0.5
    assert (screen(x, y)["pvalue"] <= 0.05).mean() > 0.09


@pytest.mark.filterwarnings("ignore:the covariates determine")
@pytest.mark.parametrize(
    ("part", "partners"), [("both", ["b", "c"]), ("within", ["b"]), ("between", ["c"])]
)
@pytest.mark.slow
def test_each_part_finds_its_own_link_and_all_give_both_correlations(part, partners):
    table = linked()
    found = dpm.screen(table, units="unit", part=part, fdr=0.01)
    assert found["y"][found["significant"]].tolist() == partners
    assert list(found)[11:14] == ["strength", "spearman", "shape"]
    ranks = table.drop(columns="unit").rank().groupby(UNIT)
    within, between = (ranks.obj - ranks.transform("mean")).corr(), ranks.mean().corr("spearman")
    for pair in found.itertuples():
        assert pair.spearman_between == pytest.approx(between[pair.x][pair.y], abs=1e-4)
        assert pair.spearman_within == pytest.approx(within[pair.x][pair.y], abs=1e-4, nan_ok=True)
    alone = dpm.dependence_test(table["a"], table["b"], units=UNIT, part=part)
    assert alone.statistic == pytest.approx(found["statistic"][0], abs=2e-3)
    assert alone.n == (60 if part == "between" else 300)


def test_the_order_of_rows_and_the_units_names_change_nothing(tmp_path):
    table = linked()
    expected = dpm.screen(table, units="unit")
    moved = table.assign(unit=[f"u{-k}" for k in UNIT]).sample(frac=1, random_state=0)
    pd.testing.assert_frame_equal(dpm.screen(moved, units="unit", seed=3), expected, atol=2e-3)
    stored = pd.DataFrame(expected.to_dict())
    page = dpm.report(stored, table, path=tmp_path / "r.html", units="unit")
    assert "belong to one unit" in page.read_text()
    assert pages.stored(page)["table"]["spearman_within"][0] == expected["spearman_within"][0]


def test_both_commands(tmp_path, capsys):
    file, output = str(tmp_path / "visits.csv"), str(tmp_path / "o.csv")
    linked().to_csv(file, index=False)
    options = ["--units", "unit", "--part", "between"]
    cli.main(["screen", file, "-o", output, *options])
    expected = dpm.screen(linked(), units="unit", part="between")
    pd.testing.assert_frame_equal(pd.read_csv(output).fillna({"shape": ""}), expected, atol=1e-4)
    cli.main(["test", file, "a", "c", *options])
    assert f"{expected['strength'][1]:.2f}" in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize("part", ["both", "within", "between"])
def test_labels_may_vary_within_units_and_classes_be_tested(part):
    table, rng = linked(), np.random.default_rng(2)
    diet = rng.random(300) < rng.random(60)[UNIT]
    table = table[["a", "trait"]].add(4 * diet, axis=0).assign(b=table["b"])
    table["kind"] = np.where(rankdata(linked()["c"]) > 150, "high", "low")
    found = screen(table, units=UNIT, part=part, given=diet, categories=True).set_index(["x", "y"])
    assert not found["pvalue"]["a", "trait"] < 0.01
    assert found["pvalue"]["a", "b" if part == "within" else "kind"] < 0.01


def test_labels_add_where_crossing_would_leave_rows_alone():
    rng, labels = np.random.default_rng(3), {"who": UNIT.astype(str), "visit": VISIT.astype(str)}
    values = units.alike(rng, UNIT) + 2 * rng.normal(size=(5, units.COLUMNS))[VISIT]
    values[:, 1] += 0.6 * values[:, 0]
    found = dpm.screen(values, given=labels, effect_sizes=False)
    assert found["significant"][0] and found.attrs["notes"] == []
    assert abs((found["pvalue"] <= 0.05).mean() - 0.05) < 4 * (0.05 / len(found)) ** 0.5
    turned = dpm.screen(values, given=dict(reversed(labels.items())), effect_sizes=False)
    pd.testing.assert_frame_equal(turned, found)


def test_the_check_of_memory_counts_the_features(monkeypatch):
    monkeypatch.setattr("dpm_jax.screening.running.memory_bytes", lambda: 40_000)
    assert len(screen(table := linked().drop(columns="unit"))) == 6
    with pytest.raises(ValueError, match="the features of 4 variables need about"):
        screen(table, units=UNIT, time=VISIT)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"units": UNIT % 4}, "too few units: units has 4 labels"),
        ({"units": None, "part": "within"}, "part needs units"),
        ({"part": "among"}, "part must be 'both', 'within' or 'between'"),
        ({"units": np.arange(300), "part": "within"}, "needs repeated rows"),
        ({"series": UNIT, "time": VISIT}, "series and units cannot be used together"),
        ({"time": VISIT, "max_lag": 1}, "max_lag and units cannot be used together"),
        ({"replicates": np.arange(300) // 2}, "the replicates of 2 differ in units"),
        ({"method": "dcov"}, 'units needs method="copula"'),
    ],
)
def test_bad_input_is_named(options, words):
    with pytest.raises(ValueError, match=words):
        dpm.screen(linked().drop(columns="unit"), **{"units": UNIT} | options)
