"""Adjusting must not harm a link, invent one, or depend on how the covariates are written."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dpm_jax as dpm
from benchmarks.confounding import further_kinds, hard_kinds, tuning_kinds
from benchmarks.covariates import correlation_lost, linked, screened
from benchmarks.factors import false_share, separate_modules
from dpm_jax.columns.adjusting import adjustment
from dpm_jax.columns.adjusting.adjustment import Adjustment
from dpm_jax.columns.adjusting.batches import Treatment
from dpm_jax.columns.adjusting.conditional import adjust

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

DEPTHS = np.random.default_rng(0).lognormal(7, 0.6, 2000)
KINDS = tuning_kinds(DEPTHS) | further_kinds(DEPTHS) | hard_kinds()
MARGINS = {"normal": lambda e: e, "skewed": np.exp, "counts": lambda e: np.floor(np.exp(e))}


def screen(table, **options):
    return dpm.screen(table, method="copula", effect_sizes=False, progress=False, **options)


def design(smooth, strata=None):
    strata = np.zeros(len(smooth), int) if strata is None else strata
    return Adjustment(strata, smooth, smooth[:, :0])


@pytest.mark.parametrize(("margin", "q"), [*((name, 1) for name in MARGINS), ("normal", 3)])
def test_an_idle_covariate_leaves_a_link_as_it_is(margin, q):
    rng = np.random.default_rng(0)
    columns = MARGINS[margin](linked(rng, 600, 200))
    assert np.quantile(correlation_lost(columns, rng.normal(size=(200, q))), 0.99) <= 0.03


def test_an_idle_covariate_is_no_change():
    """The share's error is 0.009."""
    rng = np.random.default_rng(1)
    table = pd.DataFrame(linked(rng, 600, 400).T).add_prefix("c")
    pairs = list(zip(table.columns[::2], table.columns[1::2], strict=True))
    options = {"by": np.repeat([0, 1], 200), "given": rng.normal(size=400), "progress": False}
    assert (dpm.compare(table, pairs=pairs, **options)["pvalue"] <= 0.05).mean() <= 0.05 + 3 * 0.009


@pytest.mark.parametrize("balanced", [False, True])
def test_the_covariates_order_signs_and_units_change_nothing(balanced):
    """In a balanced design nothing tells one covariate from another, or from its negative."""
    rng, n = np.random.default_rng(2), 144
    smooth = np.c_[rng.lognormal(size=n), rng.normal(size=n), rng.integers(6, size=n)]
    if balanced:
        smooth = np.indices((6, 6, 4)).reshape(3, n).T * 1.0
    a, b, _ = stats.zscore(smooth).T
    effects = np.array([np.sin(2 * a), a * b, 3 * (b > 0.2), 0 * a]).repeat(12, axis=0)
    columns = effects + rng.normal(size=effects.shape)
    columns[::3], columns[1::6, ::20] = np.floor(np.exp(columns[::3] / 2)), np.nan
    rewritten, strata = smooth[:, [1, 2, 0]] * [-1e6, 1, -1.8] + [0, 273, 32], np.arange(n) % 2
    first, second = (adjust(design(z, strata), columns, None) for z in (smooth, rewritten))
    np.testing.assert_allclose(second.features, first.features, atol=1e-4)
    np.testing.assert_allclose(second.misfit, first.misfit, atol=1e-4)


def test_a_gene_in_one_cell_is_tested_whatever_that_cells_depth():
    depth = np.sort(DEPTHS[:1000])[:, None]
    cells = np.r_[:30, 30:970:20, 970:1000]
    assert (adjust(design(depth), np.eye(1000)[cells], None).treatment == Treatment.TIED).all()


def test_rare_genes_are_tested_and_hold_the_level():
    """Genes in one to eight cells, and common ones. The share of 3,160 has the error 0.004."""
    rng, depth = np.random.default_rng(3), DEPTHS[:1000]
    counts = rng.poisson(depth[:, None] / 1000, (1000, 80))
    for j, gene in enumerate(counts.T[:64]):
        gene[:] = rng.multinomial(1 + j % 8, depth / depth.sum())
    pairs = screen(counts, given=depth)
    assert pairs["pvalue"].notna().all() and not pairs["significant"].any()
    assert (pairs["pvalue"] <= 0.05).mean() <= 0.05 + 3 * 0.004


def test_columns_with_few_gaps_share_one_basis(monkeypatch):
    rng, built, build = np.random.default_rng(4), [], adjustment.curves_of
    monkeypatch.setattr(adjustment, "curves_of", lambda *args: built.append(1) or build(*args))
    columns = np.where(rng.random((20, 300)) < 0.02, np.nan, rng.normal(size=(20, 300)))
    features = adjust(design(rng.normal(size=(300, 1))), columns, None).features
    assert len(built) == 1 and np.array_equal(features[:, 0] == 0, np.isnan(columns))


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("name", ["tight", "step", "counts in conditions", "z2, replicates"])
def test_the_level_holds_with_few_gaps(name, shared):
    """1,128 pairs give a share of 0.05 an error of 0.0065, so 0.08 is over four errors away."""
    rng = np.random.default_rng(5)
    draw = KINDS[name](rng, 300)
    columns = draw.law(rng.normal(size=(48, 300)))
    columns = np.where(rng.random(300 if shared else (48, 300)) < 0.06, np.nan, columns)
    assert 0.02 < (screened(draw, columns, method="copula")["pvalue"] <= 0.05).mean() <= 0.08


def test_shared_gaps_in_replicated_counts_are_no_link():
    """The share of 780 pairs has the error 0.008."""
    rng = np.random.default_rng(7)
    counts = np.where(rng.random((4000, 1)) < 0.05, np.nan, rng.poisson(0.4, (4000, 40)))
    pvalues = screen(counts, replicates=np.arange(4000) // 2)["pvalue"]
    assert (pvalues <= 0.05).mean() <= 0.05 + 3 * 0.008


@pytest.mark.parametrize(
    ("size", "n_broad", "k"), [(10, 0, 5), (10, 0, 20), (50, 0, 2), (10, 2, 8)]
)
def test_factors_do_not_link_separate_modules(size, n_broad, k):
    table = separate_modules(np.random.default_rng(6), dpm.load_example(), size, n_broad)
    pairs = screen(table, n_factors=k)
    assert false_share(pairs, size) <= 0.1 and pairs["significant"].sum() > 400
