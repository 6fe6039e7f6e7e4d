"""Tiles and listed pairs, against the values of the first release.

Running this file with that release on the path wrote them to ``released.npz``.
"""

import functools
from pathlib import Path

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtri
from scipy.stats import rankdata

from dpm_jax import copula
from dpm_jax.copula.bank import draw_bank
from dpm_jax.kernels.prior import Prior

RELEASED = Path(__file__).with_name("released.npz")
BANKS = {
    "default": copula.load_bank,
    # Of the default's size, so that the two share a compilation.
    "prior": functools.cache(lambda: draw_bank(Prior(), size=768)),
}

# One shape serves all sizes. Its rows, and its pairs, fill several pieces, and the last in part.
COLUMNS, ROWS = 17, 1031
SIZES = (5, 12, 60, 278, ROWS)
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


def one_by_one(bank, ranks):
    """Every pair by ``score``, after the host has ranked it again on its shared rows."""
    shared = (ranks[FIRST] >= 0) & (ranks[SECOND] >= 0)
    again = rankdata(np.where(shared, ranks[[FIRST, SECOND], :], ROWS), axis=-1)
    x, y = ndtri(again / (shared.sum(axis=1, keepdims=True) + 1))
    return np.array(mapped_score(bank, x, y, shared))


mapped_score = jax.jit(jax.vmap(copula.score, (None, 0, 0, 0)))


@functools.cache
def released(name):
    with np.load(RELEASED) as stored:
        return stored[name]


def assert_released(result, name):
    """A tenth of the promised 0.02 + 0.1%."""
    np.testing.assert_allclose(np.reshape(result[:2], (2, -1)), released(name), 1e-4, 0.002)


@pytest.mark.parametrize("n", SIZES)
@pytest.mark.parametrize("bank", BANKS)
def test_a_tile_gives_the_released_values(bank, n):
    result = copula.score_ranked_tile(BANKS[bank](), table(n), table(n))
    assert_released(result, f"{bank} {n}")
    np.testing.assert_array_equal(result.n, np.full((COLUMNS, COLUMNS), n))


@pytest.mark.parametrize("n", SIZES)
def test_pairs_with_gaps_give_the_released_values(n):
    bank, ranks = copula.load_bank(), table(n, gaps=True)
    result = copula.score_ranked_pairs(bank, ranks, FIRST, SECOND)
    assert_released(result, f"gaps {n}")
    assert_released(one_by_one(bank, ranks), f"gaps {n}")
    np.testing.assert_array_equal(result.n, ((ranks[FIRST] >= 0) & (ranks[SECOND] >= 0)).sum(1))


def test_features_in_float64_give_the_released_values_in_a_tile_and_in_a_list():
    bank, ranks = copula.load_bank(), table(60)[:, :64]
    with jax.enable_x64(True):
        scores = jax.numpy.asarray(ndtri((ranks + 1) / 61))
        features = copula.features_of_scores(scores, jax.numpy.asarray(ranks >= 0))
        from_ranks = copula.features_of_ranks(jax.numpy.asarray(ranks), float)
        np.testing.assert_allclose(from_ranks, features, atol=1e-11)
        tile = copula.score_tile(bank, features[:, :5], features)
        listed = copula.score_pairs(bank, features, FIRST[:85], SECOND[:85])
    assert tile.log_bayes_factor.dtype == listed.mcse.dtype == np.float64
    np.testing.assert_allclose(np.reshape(tile, (3, -1)), np.array(listed), atol=1e-9)
    np.testing.assert_allclose(listed[:2], released("default 60")[:, :85], 1e-5, 1e-4)


@given(st.permutations(range(COLUMNS)), st.permutations(range(COLUMNS)), st.integers(0, 8))
def test_no_bit_depends_on_a_pairs_place_or_its_neighbours(rows, columns, blanked):
    bank, whole, gapped = copula.load_bank(), table(ROWS), table(ROWS, gaps=True)
    x, y = whole[rows], whole[columns]
    x[:blanked] = -1
    expected = np.array(copula.score_ranked_tile(bank, whole, whole))[:, rows][:, :, columns]
    moved = np.array(copula.score_ranked_tile(bank, x, y))
    np.testing.assert_array_equal(moved[:, blanked:], expected[:, blanked:])
    assert np.isfinite(moved).all()

    order = (COLUMNS * np.array(rows)[:, None] + columns).ravel()
    expected = np.array(copula.score_ranked_pairs(bank, gapped, FIRST, SECOND))[:, order]
    moved = np.array(copula.score_ranked_pairs(bank, gapped, FIRST[order], SECOND[order]))
    np.testing.assert_array_equal(moved, expected)


def test_it_lowers_with_pinned_products_and_no_call_to_the_host():
    def both(bank, ranks):
        tile = copula.score_ranked_tile(bank, ranks, ranks)
        return tile, copula.score_ranked_pairs(bank, ranks, FIRST, SECOND)

    leaves, tree = jax.tree.flatten((copula.load_bank(), table(5)))
    flat = jax.jit(lambda *leaves: jax.tree.leaves(both(*tree.unflatten(leaves))))
    exported = jax.export.export(flat, platforms=["cpu", "cuda", "tpu"])(*leaves)
    lines = exported.mlir_module().splitlines()
    products = [line for line in lines if "stablehlo.dot_general" in line]
    assert products and all("HIGHEST" in line for line in products)
    assert not any("custom_call" in line for line in lines)


if __name__ == "__main__":
    cases = {f"gaps {n}": ("default", table(n, gaps=True)) for n in SIZES}
    cases |= {f"{name} {n}": (name, table(n)) for name in BANKS for n in SIZES}
    values = {name: one_by_one(BANKS[bank](), ranks) for name, (bank, ranks) in cases.items()}
    np.savez_compressed(RELEASED, **values)
