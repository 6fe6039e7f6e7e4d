"""Prepared columns give a screen's own figures inside ``jit``."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import dpm_jax as dpm

N, KEY = 96, jax.random.key(0)


def make_table():
    rng = np.random.default_rng(0)
    depth, shared = rng.lognormal(0, 0.6, N), rng.normal(size=N)
    table = {f"count{j}": rng.poisson(depth * np.exp(j * shared / 3) / 2) for j in range(3)}
    table |= {f"level{j}": np.log(depth) + j * shared + rng.normal(size=N) for j in range(3)}
    table = pd.DataFrame(table).assign(flat=1.0, follows=2 * depth, depth=depth, rare=np.nan)
    table.loc[:2, "rare"], table.loc[::9, "level1"] = [1, 2, 3], np.nan
    return table


TABLE = make_table()


@jax.jit
def of_pairs(columns, first, second):
    return jax.vmap(lambda i, j: dpm.evidence(KEY, columns[i], columns[j]))(first, second)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"given": "depth"},
        pytest.param({"replicates": np.arange(N) // 2, "n_factors": 1}, marks=pytest.mark.slow),
    ],
)
def test_every_pair_gets_a_screens_figures_and_status(options):
    columns, expected = dpm.prepare(TABLE, **options), dpm.screen(TABLE, **options)
    assert ("depth" in columns.names) == ("given" not in options)
    found = of_pairs(columns, *(pd.Index(columns.names).get_indexer(expected[s]) for s in "xy"))
    assert [dpm.STATUSES[code] for code in found.status] == list(expected["status"])
    assert {"ok", "constant", "too_few"} == set(expected["status"])
    np.testing.assert_array_equal(found.n, expected["n"])
    for name in ("log_bayes_factor", "statistic", "mcse"):
        np.testing.assert_allclose(getattr(found, name), expected[name], atol=2e-3, rtol=1e-4)
    np.testing.assert_allclose(found.pvalue, expected["pvalue"].clip(lower=1e-30), rtol=5e-3)


def test_columns_can_be_named_mapped_over_and_masked():
    columns, rows = dpm.prepare(TABLE), np.arange(N) % 3 > 0
    against_all = jax.vmap(lambda y: dpm.log_bayes_factor(KEY, columns["level2"], y, mask=rows))
    expected = dpm.dependence_test(*(TABLE[j][rows] for j in ("level2", "count2")), method="copula")
    assert against_all(columns)[2] == pytest.approx(expected.log_bayes_factor, abs=2e-3)
    beyond = of_pairs(columns, jnp.zeros(45, int), jnp.full(45, len(columns)))
    assert dpm.STATUSES[beyond.status[0]] == "too_few"


def test_mistakes_are_named():
    columns, adjusted = dpm.prepare(TABLE), dpm.prepare(TABLE, given="depth")
    x, y = columns[0], columns[1]
    for sides, options, message in [
        ((x, TABLE["level0"].to_numpy()), {}, "both x and y"),
        ((x, adjusted[1]), {}, "one call of prepare"),
        ((x, dpm.prepare(TABLE[:50])[1]), {}, "one call of prepare"),
        ((columns[:2], y), {}, "single columns"),
        ((x, y), {"method": "smc"}, "copula engine"),
        ((x, y), {"n_permutations": 99}, "cannot be permuted"),
    ]:
        with pytest.raises(ValueError, match=message):
            dpm.evidence(KEY, *sides, **options)
    with pytest.raises(IndexError, match="no number 10"):
        columns[10]
    with pytest.raises(KeyError, match="'other'"):
        columns["other"]
