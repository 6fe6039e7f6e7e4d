"""A design, an encoding, a statistic and a source of nulls are each one file and an entry."""

import inspect
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dpm_jax as dpm
from dpm_jax import designs, encodings, methods, nulls, statistics
from dpm_jax.pair import run_test
from dpm_jax.screens import run_screen
from dpm_jax.statistics import base as geometry

N = 60
NOISE = np.random.default_rng(0).normal(size=(N, 24))


def load(file, name):
    return runpy.run_path(str(Path(__file__).parent / file))[name]


def defaults(function):
    parameters = inspect.signature(function).parameters.values()
    return {one.name: one.default for one in parameters if one.kind is one.KEYWORD_ONLY}


def screen(table, **options):
    """``dpm.screen``, as it would be with further keywords."""
    return run_screen(table, None, **defaults(dpm.screen) | options).frame()


def one_test(x, y, **options):
    return run_test(x, y, **defaults(dpm.dependence_test) | options)


@pytest.fixture(params=["lists", "tiles"])
def either_geometry(request, monkeypatch):
    if request.param == "tiles":
        monkeypatch.setattr(geometry, "_CPU_SIDE", 8)
        monkeypatch.setattr(geometry, "_LEAST_FOR_TILES", 0)


@pytest.mark.parametrize("method", ["copula", "lr"])
def test_a_design(method, monkeypatch, tmp_path):
    monkeypatch.setattr(designs, "DESIGNS", [*designs.DESIGNS, load("new/design.py", "Blocks")])
    blocks = pd.Series(np.arange(N) % 3)
    table = pd.DataFrame(NOISE[:, :9]).add(2 * blocks, axis=0)
    table[1], table.loc[:5, 2] = 0.2 * NOISE[:, 1] - table[0], np.nan
    options = {"method": method, "n_permutations": 199, "fdr": 0.9}
    plain = screen(table, **options)
    found = screen(table, blocks=blocks[::-1], checkpoint=tmp_path, **options)
    np.testing.assert_allclose(found["statistic"], plain["statistic"], atol=2e-3)
    assert (plain["pvalue"] <= 0.05).mean() > 0.9 and found["pvalue"][0] == 1 / 200
    independent = found["pvalue"][found["x"] > 0]
    assert (independent <= 0.2).sum() <= stats.binom.isf(1e-3, len(independent), 0.2)
    assert found.attrs["null"] == "own permutations"
    alone = one_test(table[3], table[4], blocks=blocks, method=method, n_permutations=199)
    assert alone.pvalue == found.set_index(["x", "y"])["pvalue"][3, 4]
    with pytest.raises(ValueError, match="blocks was"):
        screen(table, blocks=blocks // 2, checkpoint=tmp_path, **options)


def test_an_encoding(either_geometry, monkeypatch):
    presence = load("new/encoding.py", "Presence")
    monkeypatch.setattr(encodings, "ENCODINGS", [*encodings.ENCODINGS, presence])
    counts = np.floor(np.exp(NOISE + NOISE[:, :1]))
    found = dpm.screen(counts, method="copula", ties="presence")
    pd.testing.assert_frame_equal(found, dpm.screen(counts > 0, method="copula"), atol=1e-4)
    assert found.attrs["encoding"] == "presence"
    assert abs(found["statistic"] - dpm.screen(counts, method="copula")["statistic"]).max() > 1
    alone = dpm.dependence_test(*counts.T[:2], method="copula", ties="presence")
    assert alone.pvalue == pytest.approx(found["pvalue"][0], rel=5e-3)


def test_a_statistic(either_geometry, monkeypatch):
    bend = load("new/statistic.py", "Bend")()
    monkeypatch.setattr(statistics, "STATISTICS", [*statistics.STATISTICS, bend])
    table = np.c_[NOISE[:, :12], NOISE[:, :12] ** 2, np.ones(N)]
    found = screen(table, method="lr", bend=True)
    u = 2 * stats.rankdata(table[:, :24], axis=0) / (N + 1) - 1
    by_hand = (5**0.5 * (3 * u**2 - 1) / 2).T @ (3**0.5 * u) / N
    tested = found[found["y"] < 24]
    np.testing.assert_allclose(tested["bend"], by_hand[tested["x"], tested["y"]], atol=1e-5)
    assert list(found)[-1] == "bend" and found["bend"][found["y"] == 24].isna().all()


def test_a_source_of_nulls(monkeypatch):
    monkeypatch.setattr(methods, "_METHODS", dict(methods._METHODS))
    methods.register(load("../methods/quadrants.py", "Quadrants"))
    monkeypatch.setattr(nulls, "SOURCES", [load("new/null.py", "Hypergeometric"), *nulls.SOURCES])
    size = 100_000
    found = dpm.screen(NOISE, method="quadrants", n_permutations=size)
    law = stats.hypergeom(N, N // 2, N // 2)
    exact = np.minimum(2 * law.sf(np.round(N / 2 * (found["statistic"] + 0.5)) - 1), 1)
    np.testing.assert_allclose(found["pvalue"], exact, atol=4 * 0.5 / size**0.5)
    assert found.attrs["null"] == "hypergeometric"
    alone = dpm.dependence_test(*NOISE.T[:2], method="quadrants", n_permutations=size)
    assert alone.pvalue == found["pvalue"][0]
