"""Maps. All have one number of rows, so that they share their compiled programs."""

import anndata
import numpy as np
import pandas as pd
import pytest

import dpm_jax as dpm
from benchmarks import space
from benchmarks.space import GRID, N, fields
from dpm_jax import cli
from tests.reporting import pages

SITES = GRID + np.random.default_rng(0).uniform(-0.3, 0.3, GRID.shape)
USUAL = ["Gaussian, 3", "exponential, 10", "counts"]
OTHERS = ["Gaussian, 10", "clumped sites, Gaussian", "four slides", "three dimensions, Gaussian"]


def linked():
    a, noise, c, d = fields(np.random.default_rng(1), SITES, count=4).T
    return pd.DataFrame({"a": a, "b": a + noise, "c": np.where(c > 1.3, np.nan, c), "d": d > 0})


@pytest.mark.parametrize(
    "kind", [*USUAL, *(pytest.param(kind, marks=pytest.mark.slow) for kind in OTHERS)]
)
def test_the_level(kind):
    values, options = space.TUNED[kind](np.random.default_rng(2), SITES)
    pvalues = space.screen(values, **options)["pvalue"]
    for level in (0.05, 0.005):  # pairs that share a column are uncorrelated under the null
        assert (pvalues <= level).mean() < level + 4 * (level / len(pvalues)) ** 0.5
    assert (pvalues <= 0.05).mean() > 0.005 or kind == "Gaussian, 10"  # which has few patches


@pytest.mark.parametrize("link", space.LINKS.values())
def test_the_power(link):
    x, e = np.split(fields(np.random.default_rng(3), SITES, count=200), 2, axis=1)
    found = space.screen(x, link(x, e), pairs=[(j, j) for j in range(100)], coordinates=SITES)
    assert (found["pvalue"] <= 0.05).mean() >= 0.9


def test_the_order_of_rows_and_axes_and_their_units_change_nothing():
    table = linked()
    expected = dpm.screen(table, coordinates=SITES)
    assert expected["significant"].tolist() == [True] + 5 * [False]
    moved = table.assign(north=1e6 - 40 * SITES[:, 1], east=40 * SITES[:, 0])
    found = dpm.screen(moved.sample(frac=1, random_state=0), coordinates=["north", "east"], seed=5)
    pd.testing.assert_frame_equal(found, expected, atol=2e-3)
    alone = dpm.dependence_test(table["a"], table["c"], coordinates=SITES)
    assert alone.pvalue == pytest.approx(expected["pvalue"][1], rel=1e-3)
    assert np.mean(alone.null >= alone.statistic) == pytest.approx(alone.pvalue, abs=0.01)


def test_an_anndata_names_its_map_and_the_report_says_so(tmp_path):
    table = linked()
    cells = anndata.AnnData(table.astype(float).rename(index=str), obsm={"spatial": SITES})
    found = dpm.screen(cells, coordinates="spatial")
    np.testing.assert_allclose(found["pvalue"], dpm.screen(table, coordinates=SITES)["pvalue"])
    page = dpm.report(found, cells, path=tmp_path / "r.html")
    assert "near ones being alike" in page.read_text()
    assert pages.stored(page)["table"]["strength"][0] == found["strength"][0]
    cells.write_h5ad(file := tmp_path / "cells.h5ad")
    output = ["-o", str(tmp_path / "o.csv"), "--coordinates", "spatial_1,spatial_2"]
    cli.main(["screen", str(file), *output])
    np.testing.assert_allclose(pd.read_csv(output[1])["pvalue"], found["pvalue"], rtol=1e-4)


@pytest.mark.slow
def test_tiles_top_and_a_checkpoint_agree_with_lists(tmp_path):
    values = fields(np.random.default_rng(4), SITES, count=300)
    values[:, 1::10] += values[:, ::10]
    every = space.screen(values, coordinates=SITES).set_index(["x", "y"])
    best = space.screen(values, coordinates=SITES, top=1, checkpoint=tmp_path)
    listed = space.screen(values, coordinates=SITES, pairs=best[["x", "y"]])
    assert (best["significant"] & (best["y"] - best["x"] == 1)).sum() == 30
    for other in (every.loc[pd.MultiIndex.from_frame(best[["x", "y"]])], listed):
        np.testing.assert_allclose(other["statistic"], best["statistic"], atol=5e-3)
    pd.testing.assert_frame_equal(dpm.read_checkpoint(tmp_path), best)
    with pytest.raises(ValueError, match="coordinates"):
        space.screen(values, coordinates=GRID, top=1, checkpoint=tmp_path)


@pytest.mark.slow
def test_sets_keep_their_level_and_find_a_link():
    values = fields(np.random.default_rng(5), SITES, count=120)
    values[:, 4] += values[:, 0]
    sets = {f"s{k}": range(4 * k, 4 * k + 4) for k in range(30)}
    found = space.screen(values, sets=sets, coordinates=SITES)
    assert found["significant"].tolist() == [True] + 434 * [False]
    assert (found["pvalue"] <= 0.05).mean() < 0.05 + 4 * (0.05 / 435) ** 0.5


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"coordinates": np.ones((N, 4))}, "coordinates has 4 columns; pass one to three"),
        ({"coordinates": N * ["north"]}, "coordinates must hold numbers"),
        ({"coordinates": "spatial"}, "coordinates names 'spatial'"),
        ({"time": np.arange(N)}, "coordinates and time cannot be used together"),
        ({"max_lag": 1}, "max_lag needs time"),
        ({"method": "rjmcmc"}, 'coordinates needs method="copula"'),
    ],
)
def test_bad_input_is_named(options, words):
    with pytest.raises(ValueError, match=words):
        dpm.screen(linked(), **{"coordinates": SITES} | options)
