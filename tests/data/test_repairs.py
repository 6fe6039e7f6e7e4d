"""Filled values, spread-out zeros and copied rows give no findings, and no real one is lost."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import dpm_jax as dpm
from dpm_jax.cli import main
from dpm_jax.messages import collected_notes
from dpm_jax.screening.screened import Screened

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TABLES = Path(__file__).parents[1] / "fixtures" / "tables"
FILLED, FLOORS, COPIES = "were filled in", "least value", "exact copies"
N, ROWS = 120, np.arange(120)


def repairs(table, other=None, **labels):
    """The kinds of repair that a table gets, and the table after them."""
    with collected_notes() as notes:
        data = Screened.of(table, other, None, None, labels.pop("given", None), True, **labels)
    values = np.array([np.where(seen, own, np.nan) for own, seen in data.table.numeric_columns()])
    return [kind for kind in (FILLED, FLOORS, COPIES) for one in notes if kind in one], values.T


def screen(*tables, **options):
    return dpm.screen(*tables, effect_sizes=False, **options)


def assert_null(pairs):
    assert (pairs["pvalue"] <= 0.05).sum() <= stats.binom.isf(1e-3, len(pairs), 0.06)
    assert pairs["significant"].sum() <= 1


def counts_and_depth(seed, p=60):
    rng = np.random.default_rng(seed)
    depth = rng.lognormal(0, 0.6, (N, 1))
    return rng.poisson(depth * np.geomspace(0.2, 500, p) * rng.gamma(1, 1, (N, p))), depth


NORMALISED = {
    "log-CPM": lambda counts, depth: np.log2((counts + 0.5) / depth),
    "rounded": lambda counts, depth: np.log10((counts + 1) / depth).round(2),
    "float32": lambda counts, depth: np.log2((counts + 0.5) / depth).astype(np.float32),
    "no logarithm": lambda counts, depth: (counts + 1) / depth,
    "log-ratios": lambda counts, _: np.log(counts + 0.5) - np.log(counts + 0.5).mean(1)[:, None],
}


@pytest.mark.parametrize("kind", NORMALISED)
def test_normalised_zeros_link_nothing(kind):
    table = NORMALISED[kind](*counts_and_depth(0))
    assert repairs(table)[0] == [FLOORS]
    assert_null(screen(table))
    assert screen(table, repair=False)["significant"].sum() > 20


def test_links_among_normalised_counts_keep_their_power_whichever_pairs_are_listed():
    rng, pairs = np.random.default_rng(1), [(j, j + 1) for j in range(0, 400, 2)]
    depth, shared = rng.lognormal(0, 0.6, (N, 1)), rng.normal(size=(N, 200)).repeat(2, axis=1)
    rates = np.geomspace(0.2, 500, 400) * np.exp(0.6 * shared + 0.7 * rng.normal(size=(N, 400)))
    counts = rng.poisson(depth * rates)
    table = NORMALISED["log-CPM"](counts, depth)
    found, best = screen(table, pairs=pairs), screen(counts, pairs=pairs, given=np.log(depth))
    assert (found["pvalue"] <= 0.01).mean() > (best["pvalue"] <= 0.01).mean() - 0.03 > 0.5
    assert screen(table, pairs=pairs[:1])["statistic"][0] == pytest.approx(
        found["statistic"][0], abs=1e-3
    )


MEASURED = {
    "skewed": lambda rng, shape: rng.lognormal(size=shape),
    "two decimals": lambda rng, shape: rng.normal(9, 2, shape).round(2),
    "whole numbers": lambda rng, shape: rng.normal(60, 12, shape).round(),
    "float32": lambda rng, shape: rng.normal(9, 2, shape).astype(np.float32),
}
COARSE = {
    "ratings": lambda rng, shape: rng.integers(1, 6, shape),
    "binary": lambda rng, shape: rng.integers(2, size=shape),
    "sparse counts": lambda rng, shape: rng.poisson(0.6, shape),
}


def with_gaps(law, seed=2, p=16):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame((MEASURED | COARSE)[law](rng, (N, p)))
    return table.mask(
        (ROWS % 5 == 0)[:, None] & (rng.random(table.shape) < 0.9) & (table.columns < 12)
    )


@pytest.mark.parametrize(
    ("law", "centre", "digits"),
    [
        *((law, centre, 17) for law in MEASURED for centre in ("mean", "median")),
        *((law, "mean", digits) for law in COARSE for digits in (2, 17)),
        ("skewed", "mean", 2),
        ("two decimals", "mean", 2),
        ("whole numbers", "mean", 0),
    ],
)
def test_filled_cells_are_missing_again(law, centre, digits):
    gaps = with_gaps(law)
    fills = gaps.agg(centre).round(digits)
    kinds, found = repairs(gaps.fillna(fills))
    # A scale's mean may happen to be one of its own answers, and is then left.
    restored = np.isnan(found) == (gaps.isna() | (gaps.isna().any() & (gaps == fills)))
    assert kinds == [FILLED] and restored.all().sum() >= 15


def test_a_filled_table_gives_the_results_of_its_gaps_in_every_call():
    gaps = with_gaps("skewed").assign(linked=lambda table: table[15] + table[14])
    filled, sets = gaps.fillna(gaps.mean()), {"a": [0, 1, 2], "b": [3, 4], "c": [15, 5]}
    assert screen(filled, repair=False)["significant"].sum() > 20
    for call in (
        screen,
        lambda table: screen(table.iloc[:, :1], table.iloc[::-1, 1:2]),
        lambda table: screen(table, pairs=[(0, 15)], top=1),
        lambda table: screen(table, sets=sets),
        lambda table: screen(table, given=np.where(ROWS < 9, np.nan, ROWS % 7)),
        lambda table: dpm.compare(table.iloc[:, :4], by=ROWS % 2),
    ):
        pd.testing.assert_frame_equal(call(filled), call(gaps))
    for x in ([0], [0, 2]):
        one, same = (dpm.dependence_test(t[x], t[1], method="copula") for t in (filled, gaps))
        assert one == same and one.n < N


@pytest.mark.parametrize("dose", [0, 20, 50])
def test_a_default_dose_is_data(dose):
    table = np.random.default_rng(3).normal(50, 10, (N, 20))
    table[:20, :10] = dose
    assert repairs(table)[0] == []
    assert repairs(np.c_[table[:, 0], 2 * table[:, 1] + (ROWS >= 20) * 9])[0] == []


@pytest.mark.parametrize(
    ("law", "p"),
    [("skewed", 2), ("skewed", 40), ("two decimals", 5), ("whole numbers", 12), ("float32", 3)]
    + [("ratings", 40), ("binary", 200), ("sparse counts", 200)],
)
@pytest.mark.parametrize("how", ["one", "many", "resampled"])
def test_copied_rows_count_once(law, p, how):
    rng = np.random.default_rng(4)
    table = (MEASURED | COARSE)[law](rng, (N, p))
    rows = {"one": np.r_[ROWS, 7], "many": np.r_[ROWS, :80], "resampled": rng.choice(N, N)}[how]
    kinds, found = repairs(table[rows])
    assert kinds == [COPIES]
    np.testing.assert_array_equal(found, table[pd.unique(rows)])


def test_copies_count_once_in_every_call():
    table = with_gaps("skewed").iloc[:, 10:].assign(group=ROWS % 2)
    copied = pd.concat([table, table[:80]], ignore_index=True)
    for call in (screen, lambda t: screen(t, given="group"), lambda t: dpm.compare(t, by="group")):
        pd.testing.assert_frame_equal(call(copied), call(table))
    once, twice = (dpm.dependence_test(t[14], t[15], method="copula") for t in (table, copied))
    assert once == twice
    assert dpm.dependence_test(copied[14], copied[15], method="copula", repair=False).n == 200


def test_copies_are_equal_in_both_tables_and_in_time_units_and_conditions():
    table, rows = np.random.default_rng(5).normal(size=(60, 9)), ROWS % 60
    assert (
        repairs(table[rows], ROWS[:, None])[0]
        == repairs(table[rows] + 1e-9 * ROWS[:, None])[0]
        == []
    )
    assert repairs(table[rows], time=ROWS)[0] == []
    for keyword in ("by", "units"):
        assert repairs(table[rows], **{keyword: ROWS // 60})[0] == []
        assert repairs(table[rows], **{keyword: ROWS % 2})[0] == [COPIES]


def test_the_same_copy_stays_in_any_order_of_the_rows():
    rng = np.random.default_rng(6)
    table = pd.DataFrame(rng.normal(size=(90, 4))[ROWS % 90]).assign(age=rng.normal(size=N))
    found, turned = (screen(one, given="age") for one in (table, table[::-1]))
    pd.testing.assert_frame_equal(found, turned, atol=1e-3)


def test_copies_are_found_beside_gaps():
    x, y = np.where(
        np.equal(ROWS % 12, [[0], [1]]), np.nan, np.random.default_rng(7).normal(size=(2, N))
    )
    assert dpm.dependence_test(np.r_[x, x[:60]], np.r_[y, y[:60]], method="lr").n == 100


def standardised(values):
    return (values - values.mean(axis=0)) / (values.std(axis=0) + 1e-9)


CLEAN = {
    "normal": lambda rng, latent: latent,
    "rounded": lambda rng, latent: np.exp(latent).round(1),
    "halves": lambda rng, latent: (2 * latent).round() / 2,
    "counts": lambda rng, latent: rng.poisson(np.exp(latent + 2)),
    "sparse counts": lambda rng, latent: rng.poisson(np.exp(latent - 2)),
    "log1p": lambda rng, latent: np.log1p(rng.poisson(np.exp(latent)) / np.exp(latent[:, :1] / 3)),
    "ratings": lambda rng, latent: np.digitize(latent, [-2, -1.5, -1, 1, 1.5, 2]),
    "standardised ratings": lambda rng, latent: standardised(np.digitize(latent, [-1, 0, 1, 2])),
    "one answer to all": lambda rng, latent: np.digitize(latent, [-1, 0, 1]) * (latent[:, :1] < 1),
    "binary": lambda rng, latent: latent > 1,
    "detection limit": lambda rng, latent: latent.clip(-0.5),
    "gaps": lambda rng, latent: np.where(rng.random(latent.shape) < 0.3, np.nan, latent),
    "a function": lambda rng, latent: np.c_[(x := latent[:, 0].round(1)), np.exp(x)],
    "transforms": lambda rng, latent: np.hstack([(x := latent[:, :2].round(1)), -x, x**3, x**2]),
    "huge": lambda rng, latent: 1e300 * latent.round(1),
    "a least column": lambda rng, latent: np.c_[latent, latent.min(axis=1)],
}


@pytest.mark.parametrize("kind", CLEAN)
@given(st.integers(0, 2**32), st.integers(30, 600), st.integers(2, 40), st.floats(0, 0.95))
def test_clean_tables_are_left_as_they_are(kind, seed, n, p, share):
    rng = np.random.default_rng(seed)
    latent = share**0.5 * rng.normal(size=(n, 1)) + (1 - share) ** 0.5 * rng.normal(size=(n, p))
    kinds, found = repairs(table := CLEAN[kind](rng, latent))
    assert kinds == []
    np.testing.assert_array_equal(found, table)


def test_one_note_reaches_python_the_command_and_the_report(tmp_path, capsys):
    path, page = TABLES / "mean_imputed_panel.csv", tmp_path / "page.html"
    (note,) = (one for one in screen(dpm.read_table(path)).attrs["notes"] if FILLED in one)
    with warnings.catch_warnings(action="default"):
        assert main(["screen", str(path), "--report", str(page)]) == 0
        assert capsys.readouterr().err.count(note) == 1
        assert FILLED in page.read_text("utf-8").partition("</header>")[0]
        assert main(["screen", str(path), "--no-repair"]) == 0
        assert FILLED not in capsys.readouterr().err


def test_a_checkpoint_knows_whether_its_table_was_repaired(tmp_path):
    table = NORMALISED["log-CPM"](*counts_and_depth(0))
    screen(table, checkpoint=tmp_path)
    with pytest.raises(ValueError, match="from another screen"):
        screen(table, checkpoint=tmp_path, repair=False)
    with pytest.raises(ValueError, match="repair must be True or False"):
        screen(table, repair="no")
