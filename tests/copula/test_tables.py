"""Tiles and listed pairs of ranks, against the statistic's definition."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dpm_jax import copula
from tests.copula.definition import statistic

# One shape serves all sizes. Its rows, and its pairs, fill several pieces, and the last in part.
COLUMNS, ROWS = 17, 1031
SIZES = (60, 278, ROWS)
FIRST, SECOND = np.indices((COLUMNS, COLUMNS), np.int32).reshape(2, -1)


def table(n, gaps=False):
    """Ranks of columns that are independent, weakly or tightly linked, or finely patterned."""
    rng = np.random.RandomState(n)
    x, *others = rng.rand(4, n)
    checks = (np.floor(4 * x) + 2 * rng.randint(2, size=n) + rng.rand(n)) % 4
    shapes = [x, abs(x - 0.5), np.sin(25 * x), np.cos(2 * np.pi * x), np.sin(2 * np.pi * x), checks]
    noisy = [shape + sd * rng.randn(n) for shape in shapes for sd in (0.02, 1)]
    values = np.array([x, -x, *others, *noisy])
    if gaps:
        values[rng.rand(COLUMNS, n) < np.resize([0, 0.02, 0.3], (COLUMNS, 1))] = np.nan
    ranks = np.where(np.isnan(values), -1, values.argsort(kind="stable").argsort())
    return np.pad(ranks, [(0, 0), (0, ROWS - n)], constant_values=-1).astype(np.int32)


def assert_as_defined(result, ranks, tolerance=1e-3):
    """On every seventh pair."""
    shared = (ranks[FIRST] >= 0) & (ranks[SECOND] >= 0)
    value, pvalue, n = (np.ravel(field) for field in result)
    np.testing.assert_array_equal(n, shared.sum(axis=1))
    some = zip(FIRST[::7], SECOND[::7], shared[::7], strict=True)
    expected = [statistic(ranks[x, rows], ranks[y, rows]) for x, y, rows in some]
    np.testing.assert_allclose(value[::7], expected, atol=tolerance, rtol=tolerance)
    assert (value < -np.log(pvalue))[pvalue > 1e-30].all() and pvalue.min() > 0


@pytest.mark.parametrize("n", SIZES)
def test_tiles_and_pairs_with_gaps_give_the_defined_values(n):
    assert_as_defined(copula.score_ranked_tile(table(n), table(n)), table(n))
    ranks = table(n, gaps=True)
    assert_as_defined(copula.score_ranked_pairs(ranks, FIRST, SECOND), ranks)


def test_float64_gives_them_to_more_digits():
    ranks = table(60)[:, :64]
    with jax.enable_x64(True):
        tile = copula.score_ranked_tile(ranks, ranks)
        listed = copula.score_ranked_pairs(ranks, FIRST, SECOND, rank_again=False)
    for result in (tile, listed):
        assert result.log_bayes_factor.dtype == result.pvalue.dtype == np.float64
        assert_as_defined(result, ranks, 1e-7)


@given(st.permutations(range(COLUMNS)), st.permutations(range(COLUMNS)), st.integers(0, 8))
def test_no_bit_depends_on_a_pairs_place_or_its_neighbours(rows, columns, blanked):
    whole, gapped = table(ROWS), table(ROWS, gaps=True)
    x, y = whole[rows], whole[columns]
    x[:blanked] = -1
    expected = np.array(copula.score_ranked_tile(whole, whole))[:, rows][:, :, columns]
    moved = np.array(copula.score_ranked_tile(x, y))
    np.testing.assert_array_equal(moved[:, blanked:], expected[:, blanked:])
    assert np.isfinite(moved).all()

    order = (COLUMNS * np.array(rows)[:, None] + columns).ravel()
    expected = np.array(copula.score_ranked_pairs(gapped, FIRST, SECOND))[:, order]
    moved = np.array(copula.score_ranked_pairs(gapped, FIRST[order], SECOND[order]))
    np.testing.assert_array_equal(moved, expected)


def test_it_lowers_with_pinned_products_and_no_call_to_the_host():
    def both(ranks):
        tile = copula.score_ranked_tile(ranks, ranks)
        return tile, copula.score_ranked_pairs(ranks, FIRST, SECOND)

    flat = jax.jit(lambda ranks: jax.tree.leaves(both(ranks)))
    exported = jax.export.export(flat, platforms=["cpu", "cuda", "tpu"])(table(5))
    lines = exported.mlir_module().splitlines()
    products = [line for line in lines if "stablehlo.dot_general" in line]
    assert products and all("HIGHEST" in line for line in products)
    assert not any("custom_call" in line for line in lines)
