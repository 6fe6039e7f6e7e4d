import inspect

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp, ndtri

from benchmarks.builders.copula_families import FAMILIES, draw_family
from benchmarks.builders.copula_selection import FAMILY_SIZE, default_selection
from benchmarks.copula_simulation import log_weighted_likelihoods
from dpm_jax.copula import basis, load_bank, score, score_features, score_moments
from dpm_jax.copula.bank import assemble, draw_bank
from dpm_jax.copula.likelihoods import _softplus_of_minus
from dpm_jax.copula.mixtures import log_copula_density
from dpm_jax.copula.projection import project
from dpm_jax.kernels.prior import Prior
from dpm_jax.study.scenarios import SCENARIOS

ROWS, PAIRS = 100, 200
jitted_score = jax.jit(score)


def ranks(values):
    return values.argsort(axis=-1).argsort(axis=-1)


def normal_scores(values):
    return ndtri((ranks(values) + 1) / (values.shape[-1] + 1)).astype(np.float32)


def legendre(levels):
    return np.polynomial.legendre.legvander(2 * levels - 1, 15) * np.sqrt(2 * np.arange(16) + 1)


def products_of(pairs):
    n = pairs.shape[-1]
    values = legendre(np.arange(1, n + 1) / (n + 1)).astype(np.float32)[ranks(pairs)]
    return values[:, 0].mT @ values[:, 1]


def evidence_of(pairs, bank=None):
    sizes = np.full(len(pairs), pairs.shape[-1])
    return np.array(score_features(bank or load_bank(), products_of(pairs), sizes))


def simulate(names, seed):
    rng = np.random.default_rng(seed)
    return np.array([SCENARIOS[k].sample(ROWS, seed=rng) for k in np.resize(names, PAIRS)])


def images(x, y, flip):
    flipped = [(u, v) for u in (x, flip(x)) for v in (y, flip(y))]
    return flipped + [(v, u) for u, v in flipped]


@pytest.fixture(scope="module")
def pairs():
    return simulate(["null", "bvn", "horseshoe", "cone", "w"], seed=0)


def test_bayes_factors_match_a_direct_evaluation_of_the_mixtures(pairs):
    selection = default_selection()
    drawn = {name: draw_family(name, FAMILY_SIZE, selection.seed) for name in FAMILIES}
    x, y = ranks(pairs[:50]).swapaxes(0, 1)
    rows, columns = np.array(images(x, y, lambda rank: ROWS - 1 - rank)).swapaxes(0, 1)
    terms = []
    for family, member, weight in zip(*selection[1:], strict=True):
        table = log_copula_density(
            drawn[family].take(np.array([member])), np.arange(1, ROWS + 1) / (ROWS + 1)
        )
        terms.append(np.log(weight / 8) + table[0, rows, columns].sum(axis=-1))
    direct = logsumexp(terms, axis=(0, 1))
    assert np.ptp(direct) > 5
    error = evidence_of(pairs)[0, :50] - direct
    assert np.sqrt(np.mean(error**2)) < 0.15 and abs(error).max() < 0.75


def test_bayes_factors_match_the_definition_at_full_and_reduced_strength(dtype):
    rng = np.random.default_rng(1)
    coefficients, weights = project(draw_family("dp_fine", 16, seed=0)), rng.dirichlet(np.ones(16))
    nodes, masses = np.polynomial.legendre.leggauss(100)
    grid, is_marginal = legendre((nodes + 1) / 2), np.minimum(*np.indices((16, 16))) == 0
    sizes, products, expected = np.array([5, 300, 2000, 100_000]), [], []
    for n in sizes:
        u, v = rng.random((2, n))
        weakened = coefficients * min(1, 300 / n) ** np.where(is_marginal, 1, 0.5)
        log_total = np.log(np.exp(grid @ weakened @ grid.T) @ masses @ masses / 4)
        sums = [
            a.T @ b
            for a, b in images(legendre(u), legendre(v), lambda a: a * (-1) ** np.arange(16))
        ]
        terms = np.einsum("spq,mpq->sm", sums, weakened) - n * log_total
        products.append(sums[0])
        expected.append(logsumexp(terms, b=weights / 8))

    bank, products = assemble(coefficients, weights), np.array(products, dtype)
    result, mcse = score_features(bank, products, sizes)
    assert result.dtype == mcse.dtype == dtype
    np.testing.assert_allclose(result[:2], expected[:2], atol=1e-3)
    np.testing.assert_allclose(result[2:], expected[2:], atol=0.02)  # An interpolated normalizer.
    terms = log_weighted_likelihoods(bank, products, sizes)
    np.testing.assert_allclose(logsumexp(terms, axis=(0, 1)), result, atol=1e-4)


def test_the_bayes_factor_has_mean_one_under_independence():
    """With one row of unranked scores, the mean is an integral over the unit square."""
    nodes, masses = np.polynomial.legendre.leggauss(40)
    values = legendre((nodes + 1) / 2).astype(np.float32)
    products = np.einsum("ip,jq->ijpq", values, values).reshape(-1, PAIRS, 16, 16)
    logs = [score_features(load_bank(), part, np.full(PAIRS, 1))[0] for part in products]
    assert np.exp(logs).reshape(40, 40) @ masses @ masses / 4 == pytest.approx(1, abs=1e-3)


@given(st.permutations(range(ROWS)), st.integers(5, ROWS), st.floats(0, 1))
def test_swaps_and_flips_change_nothing(order, n, noise):
    x = np.arange(n) / n
    y = np.sin(5 * x) + noise * np.array(order[:n]) / ROWS + 1e-6 * x

    def statistic(x, y):
        padded = np.pad(normal_scores(np.array([x, y])), [(0, 0), (0, ROWS - n)])
        return np.array(jitted_score(load_bank(), *padded, np.arange(ROWS) < n))

    expected = statistic(x, y)
    assert np.isfinite(expected).all()
    for image in images(x, y, np.negative)[1:]:
        np.testing.assert_allclose(statistic(*image), expected, atol=1e-3, rtol=1e-4)


@given(st.integers(0, PAIRS - 1), st.sampled_from([0, 1e6, np.nan]))
def test_a_pair_does_not_depend_on_its_place_or_its_neighbours(pairs, place, filler):
    products, sizes = np.full((PAIRS, 16, 16), filler, np.float32), np.full(PAIRS, 7)
    products[place], sizes[place] = products_of(pairs[3:4])[0], ROWS
    result = np.array(score_features(load_bank(), products, sizes))
    np.testing.assert_array_equal(result[:, place], evidence_of(pairs)[:, 3])


def test_score_under_vmap_matches_the_products_and_ignores_masked_rows(pairs):
    padded = np.insert(normal_scores(pairs[:8]), [0, 50, 50], np.nan, axis=-1)
    x, y = padded.swapaxes(0, 1)
    result = jax.jit(jax.vmap(score, (None, 0, 0, 0)))(load_bank(), x, y, ~np.isnan(x))
    np.testing.assert_allclose(result, evidence_of(pairs)[:, :8], atol=1e-3)


def test_mcse_matches_the_spread_between_independent_banks(pairs):
    prior = Prior(6, (4.0, 1.0), 10.0, (2.0, 2.0))
    banks = [draw_bank(prior, load_bank().log_weights.size, seed) for seed in range(8)]
    estimates, errors = np.stack([evidence_of(pairs, bank) for bank in banks], axis=1)
    is_strong = estimates.mean(axis=0) > 2
    for kept in (is_strong, ~is_strong):
        ratio = np.mean(errors[:, kept] ** 2) / estimates[:, kept].var(axis=0, ddof=1).mean()
        assert 2 / 3 < np.sqrt(ratio) < 3 / 2


def test_power_on_the_papers_scenarios():
    null = np.concatenate([evidence_of(simulate(["null"], seed))[0] for seed in range(10, 20)])
    names = [name for name in SCENARIOS if name != "null"]
    dependent = np.concatenate([evidence_of(simulate(names, seed))[0] for seed in range(20, 25)])
    assert np.mean(dependent > np.quantile(null, 0.95)) > 0.6


def test_a_weak_correlation_stands_out_from_the_null_in_100_000_rows():
    x, y = np.random.default_rng(2).normal(size=(2, 100_000))
    null, weak, perfect = (
        jitted_score(load_bank(), normal_scores(x), normal_scores(other))[0]
        for other in (y, y + 0.025 * x, x)
    )
    assert -6 < null < 4.6  # By Markov's inequality, 1% of nulls at most exceed log(100).
    assert 8 < weak < perfect < np.inf


@pytest.mark.exhaustive
def test_banks_may_be_mapped_over_and_the_statistic_differentiated(pairs):
    coefficients = project(draw_family("dp_coarse", 16, seed=0))
    banks = [assemble(half, np.ones(8)) for half in np.split(coefficients, 2)]
    x, y = normal_scores(pairs[2])
    stacked = jax.tree.map(lambda *fields: np.stack(fields), *banks)
    values = jax.vmap(score, (0, None, None))(stacked, x, y)[0]
    value, slopes = jax.jit(jax.value_and_grad(lambda x: score(banks[1], x, y)[0]))(x)
    assert values[1] == pytest.approx(float(value), abs=1e-4) and abs(values[0] - value) > 0.01

    step = 0.02 * slopes / np.linalg.norm(slopes)
    above, below = (jax.vmap(score, (0, None, None))(stacked, x + s, y)[0] for s in (step, -step))
    assert (above - below)[1] / 2 == pytest.approx(float(slopes @ step), rel=0.03)


def test_the_polynomial_for_softplus_keeps_its_bound():
    gaps = np.concatenate([np.linspace(0, 30, 3001), np.geomspace(30, 1e30, 100)])
    error = _softplus_of_minus(jnp.asarray(gaps, jnp.float32)) - np.log1p(np.exp(-gaps))
    assert abs(error).max() < 0.00013


def test_bad_shapes_are_named():
    """Unwrapped, so that no check of the annotations comes first."""
    x = np.zeros(9, np.float32)
    for arguments in [(x, x[1:]), (x[:, None], x[:, None]), (x, x, np.ones(3, bool))]:
        with pytest.raises(ValueError, match="vectors of one length"):
            inspect.unwrap(score)(load_bank(), *arguments)
    with pytest.raises(ValueError, match=r"shapes \(P, 16, 16\) and \(P,\)"):
        inspect.unwrap(score_features)(load_bank(), basis(x)[None], np.array([9]))
    with pytest.raises(ValueError, match="must hold 144 moments"):
        score_moments(load_bank(), np.zeros((9, 144), np.float32))
