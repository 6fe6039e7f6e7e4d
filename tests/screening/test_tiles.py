"""Screens by tiles, and ``top``. Tiles of 8 by 8 stand in for large ones, to keep tables small."""

from types import SimpleNamespace

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, stats

import dpm_jax as dpm
from dpm_jax.copula import features
from dpm_jax.screening import keeping, running
from dpm_jax.screening.fdr import Histogram, counts_on_device, qvalues


def make_table():
    """Related and tied columns, some with gaps and some that cannot be tested."""
    rng = np.random.default_rng(0)
    values = rng.normal(size=(60, 30)) + rng.normal(size=(60, 1)) * np.linspace(0, 1.5, 30)
    values[:, ::4] = values[:, ::4].round()
    values[:, 2::9] = np.where(rng.random((60, 4)) < 0.1, np.nan, values[:, 2::9])
    values[:, 5], values[3:, 17], values[0] = 1, np.nan, np.nan
    return pd.DataFrame(values).add_prefix("g")


TABLE = make_table()


def same(first, second):
    pd.testing.assert_frame_equal(first, second, check_exact=True)


@pytest.fixture(autouse=True)
def small_tiles(monkeypatch):
    monkeypatch.setattr(features, "_CPU_TILES", (8, 8, 0))
    monkeypatch.setattr(features, "_LEAST_FOR_TILES", 0)
    monkeypatch.setattr(keeping, "_LEAST_TO_SELECT", 10)


@pytest.fixture
def blocks(monkeypatch):
    """The blocks that get scored. Effect sizes, which no checkpoint keeps, are turned off."""
    seen = []

    def watch(keeper, name, describe):
        inner = getattr(keeper, name)
        monkeypatch.setattr(keeper, name, lambda k, *a: seen.append(describe(*a)) or inner(k, *a))

    for keeper in (keeping.Everything, keeping.TopK):
        watch(keeper, "reduce", lambda numbers, b, _: SimpleNamespace(numbers=numbers, tile=b.tile))
    watch(keeping.TopK, "select", lambda s, _: SimpleNamespace(numbers=s.block(None)[0], tile=s))
    monkeypatch.setitem(dpm.screen.__kwdefaults__, "effect_sizes", False)
    return seen


def strongest_of(full, count):
    tested = full.dropna(subset="statistic")
    ranked = tested.sort_values(["pvalue", "statistic"], ascending=[True, False], kind="stable")
    rows = set()
    for name in {*full["x"], *full["y"]}:
        rows |= set(ranked.index[(ranked["x"] == name) | (ranked["y"] == name)][:count])
    return full.loc[sorted(rows)].reset_index(drop=True)


def assert_is_top_of(found, full, count):
    expected, rates = strongest_of(full, count), ["qvalue", "significant"]
    same(*(one.loc[:, :"status"].drop(columns=rates) for one in (found, expected)))
    pd.testing.assert_frame_equal(found.iloc[:, 11:], expected.iloc[:, 11:], atol=1e-3)
    assert found["qvalue"].isna().equals(expected["qvalue"].isna())
    assert not (found["qvalue"] < expected["qvalue"]).any()
    assert not (found["qvalue"] > 1.004 * expected["qvalue"]).any()


@pytest.mark.parametrize("tables", [[TABLE], [TABLE.iloc[:, :13], TABLE.iloc[:, 13:]]])
def test_tiles_give_what_a_list_and_a_pure_function_give(tables, blocks):
    tiled = dpm.screen(*tables, method="copula")
    assert {block.tile is None for block in blocks} == {True, False}
    assert sorted(np.concatenate([block.numbers for block in blocks])) == list(tiled.index)
    listed = dpm.screen(*tables, pairs=tiled, method="copula")
    pd.testing.assert_frame_equal(tiled, listed, rtol=2e-3, atol=1e-3)
    assert {"ok", "constant", "too_few"} <= set(tiled["status"])
    found = tiled.set_index(["x", "y"])["statistic"]
    for x, y in [("g1", "g27"), ("g2", "g29"), ("g3", "g29")]:
        alone = dpm.log_bayes_factor(jax.random.key(0), TABLE[x], TABLE[y], method="copula")
        assert found[x, y] == pytest.approx(float(alone), abs=1e-3)


@pytest.mark.parametrize("chunk_size", [7, 100])
def test_a_tiled_screen_resumes_to_the_same_table(chunk_size, tmp_path, blocks):
    expected = dpm.screen(TABLE, method="copula")
    same(dpm.screen(TABLE, method="copula", checkpoint=tmp_path, chunk_size=chunk_size), expected)
    chunks = sorted(tmp_path.glob("chunk-*"))
    assert len(chunks) == -(-435 // chunk_size)
    lost = sum(len(np.load(path)["records"]) for path in chunks[::2])
    for path in chunks[::2]:
        path.unlink()
    blocks.clear()
    same(dpm.screen(TABLE, method="copula", checkpoint=tmp_path), expected)
    assert sum(len(block.numbers) for block in blocks) == lost


@pytest.mark.parametrize(
    ("tables", "options"),
    [
        ([TABLE], {"method": "copula"}),
        ([TABLE], {"method": "copula", "n_permutations": 0}),
        ([TABLE.iloc[:, :13], TABLE.iloc[:, 13:]], {"method": "copula", "correction": "by"}),
        ([TABLE], {"method": "lr", "pairs": [(f"g{j % 7}", f"g{j}") for j in range(7, 30)]}),
        ([TABLE.iloc[:, 22:]], {"method": "dcov", "n_permutations": 99, "fdr": 0.5}),
        ([pd.DataFrame(dict.fromkeys(range(9), TABLE["g1"]))], {"method": "lr"}),
    ],
)
@pytest.mark.parametrize("count", [1, 3, 10**20])
@pytest.mark.slow
def test_top_gives_the_strongest_pairs_of_the_full_table(tables, options, count):
    found = dpm.screen(*tables, top=count, chunk_size=5, **options)
    assert_is_top_of(found, dpm.screen(*tables, **options), count)


def test_with_top_the_hand_over_sizes_the_pairs_that_are_returned(blocks):
    table = TABLE[["g1", "g3", "g25", "g26", "g27"]]
    found = dpm.screen(table, method="rjmcmc", top=1)
    sized = (found["statistic"] != found["log_bayes_factor"]).sum()
    assert sized and sum(len(block.numbers) for block in blocks) == 10 + sized
    assert_is_top_of(found, dpm.screen(table, method="rjmcmc"), 1)


def test_top_of_nothing_testable_is_an_empty_table(tmp_path):
    for _ in range(2):
        found = dpm.screen(np.ones((60, 4)), method="copula", top=2, checkpoint=tmp_path)
        assert found.shape == (0, 14)


@pytest.mark.parametrize("method", ["copula", "lr"])
def test_top_resumes_from_the_latest_whole_state(method, tmp_path, blocks, monkeypatch):
    options = {"method": method, "top": 2, "checkpoint": tmp_path}
    expected, add = dpm.screen(TABLE, method=method, top=2), keeping.TopK.add

    def interrupted(keeper, piece):
        add(keeper, piece)
        if keeper.left < 150:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(keeping.TopK, "add", interrupted)
        dpm.screen(TABLE, chunk_size=40, **options)
    earlier, latest = sorted(tmp_path.glob("top-*"))
    latest.write_bytes(latest.read_bytes()[:-9])
    monkeypatch.setattr(
        features.Features, "tile_side", lambda _: 16
    )  # as on another kind of device
    for left in (435 - int(earlier.stem[4:]), 0):
        blocks.clear()
        same(dpm.screen(TABLE, **options), expected)
        assert sum(len(block.numbers) for block in blocks) == left < 300
    with pytest.raises(ValueError, match="top was 2 and is now 3"):
        dpm.screen(TABLE, **options | {"top": 3})


def test_top_holds_no_more_pairs_than_a_few_for_each_variable(monkeypatch):
    held, select = [], keeping.TopK._select_top_k
    monkeypatch.setattr(keeping.TopK, "_select_top_k", lambda k: held.append(k._held) or select(k))
    dpm.screen(np.random.default_rng(0).normal(size=(60, 200)), method="copula", top=2)
    assert max(held) <= 2 * 2 * 200 + 8**2


def test_a_table_too_large_for_memory_is_refused_at_the_start(monkeypatch):
    monkeypatch.setattr(running, "memory_bytes", lambda: 8e9)
    monkeypatch.setattr("dpm_jax.screens.read_columns", None)
    with pytest.raises(ValueError, match=r"199,990,000 pairs need about .* 8.0 GB for them; pass"):
        dpm.screen(sparse.csc_matrix((10, 20_000)))
    with pytest.raises(ValueError, match="lower top"):
        dpm.screen(sparse.csc_matrix((10, 20_000)), top=10_000)
    with pytest.raises(TypeError, match="not callable"):
        dpm.screen(sparse.csc_matrix((10, 60_000)), top=20)


@given(st.lists(st.floats(0, 1) | st.just(np.nan), min_size=1), st.sampled_from(["bh", "by"]))
def test_a_histogram_gives_q_values_that_are_barely_larger(values, correction):
    values = np.array(values)
    counted = Histogram.joined([Histogram.of(part) for part in np.array_split(values, 3)])
    found, tested = counted.qvalues(correction, values), ~np.isnan(values)
    assert np.isnan(found[~tested]).all()
    assert (found >= qvalues(correction, values, values))[tested].all()
    if tested.any():
        exact = stats.false_discovery_control(values[tested], method=correction)
        np.testing.assert_allclose(found[tested], exact, rtol=0.004, atol=1e-320)


@given(st.lists(st.floats(0, 690, width=32), min_size=16, max_size=16))
def test_a_device_counts_each_p_value_in_its_own_bin_or_by_rounding_in_the_next(surprisals):
    surprisals = np.array(surprisals, np.float32)
    counted = Histogram.of_counts(
        np.asarray(jax.jit(counts_on_device)(surprisals, surprisals >= 0))
    )
    pvalues, edges = np.sort(np.exp(-surprisals, dtype=float)), counted.edges.repeat(counted.counts)
    assert (pvalues <= edges).all() and (edges <= 1.0045 * pvalues).all()


@pytest.mark.parametrize("strength", [0, 1, 300])
def test_top_on_the_device_keeps_what_the_host_would(strength, monkeypatch):
    """In tiles of more columns than come back; with p-values at their floor, and equal columns."""
    monkeypatch.setattr(features, "_CPU_TILES", (32, 32, 0))
    rng = np.random.default_rng(strength)
    table = rng.normal(size=(2000, 70)) + strength * rng.random(70) * rng.normal(size=(2000, 1))
    table[:, 40:43] = table[:, [3]]
    options = {"effect_sizes": False, "repair": False}
    found, full = dpm.screen(table, top=3, **options), dpm.screen(table, **options)
    assert_is_top_of(found, full, 3)
    assert found.attrs["n_tested"] == len(full)
    assert strength < 300 or (full["pvalue"] == 1e-300).mean() > 0.5


def test_columns_that_do_not_fit_the_device_give_the_same_table(monkeypatch):
    expected = dpm.screen(TABLE, method="copula")
    monkeypatch.setattr(features.DeviceColumns, "stays_on_device", False)
    same(dpm.screen(TABLE, method="copula"), expected)
