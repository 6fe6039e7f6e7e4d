"""One test of two groups."""

import functools
import warnings

import jax
import numpy as np
import pandas as pd
import pytest

import dpm_jax as dpm
from tests.groups.tables import N, as_sets, assert_level, block, screen, test


def linked(case, p=6):
    rng = np.random.default_rng(list(case.encode()))
    (x, y), f = rng.normal(size=(2, N, p)), rng.normal(size=(N, 1))
    if case == "one pair":
        x, y = block(rng, p), block(rng, p)
        y[:, 4] = 0.8 * y[:, 4] + 0.6 * x[:, 2]
    return {
        "one pair": (x, y),
        "shared factor": (x + 0.6 * f, y - 0.6 * f),
        "many weak links": (x, y + 0.3 * x),
        "many links": (x, y + 2 * x),
        "shared spread": (x * np.exp(0.4 * f), y * np.exp(0.4 * f)),
    }[case]


@pytest.mark.parametrize(
    ("case", "strength"),
    [
        ("one pair", 0.6),
        ("shared factor", 6 * 0.36 / (1 + 6 * 0.36)),
        ("many weak links", 0.3 / 1.09**0.5),
        ("many links", 2 / 5**0.5),
        ("shared spread", 0.6),
    ],
)
def test_it_says_what_carries_the_link_and_how_strongly(case, strength):
    found = test(*linked(case))
    assert found.shape == case and found.pvalue < 1e-6 and found.log_bayes_factor > 10
    assert found.strength == pytest.approx(strength, abs=0.12)
    assert case in repr(found)


def test_the_one_pair_is_named_by_label_or_position():
    x, y = linked("one pair")
    found = test(pd.DataFrame(x, columns=list("abcdef")), y)
    assert (found.x_driver, found.y_driver) == ("c", 4)
    assert "x's column 'c' and y's column 4" in repr(found)
    alone = test(x[:, 2], y)
    assert (alone.x_driver, alone.y_driver, alone.shape) == (None, 4, "one pair")


def test_a_link_that_no_pair_of_members_has_is_found():
    a, b, c, noise = np.random.default_rng(0).normal(size=(4, N))
    assert test(np.c_[a, b], np.c_[np.sign(a * b) * abs(noise), c]).pvalue < 1e-6


@pytest.mark.parametrize("design", [{}, {"given": np.linspace(0, 1, N)}], ids=["plain", "given"])
def test_no_order_sign_scale_or_seed_matters(design):
    rng = np.random.default_rng(1)
    x, y = linked("many weak links")
    x, y, rows = x.round(), np.where(rng.random(y.shape) < 0.05, np.nan, y), rng.permutation(N)
    first = test(x, y, **design)
    moved = {name: values[rows] for name, values in design.items()}
    second = test(-y[rows, ::-1], np.exp(x)[rows] if not design else 3 * x[rows], seed=5, **moved)
    assert second.log_bayes_factor == pytest.approx(first.log_bayes_factor, abs=0.05)
    assert np.log(second.pvalue / first.pvalue) == pytest.approx(0, abs=0.05)
    assert (second.n, second.shape) == (N, first.shape)


@pytest.mark.exhaustive
@pytest.mark.parametrize("dtype", ["float64"], indirect=True)
def test_the_pure_function_agrees_under_vmap(dtype):
    pairs = [linked(case) for case in ("one pair", "many weak links", "shared spread")]
    x, y = (np.array([pair[side][:, :width] for pair in pairs]) for side, width in ((0, 6), (1, 5)))
    x[:, :7] = y[:, :7] = np.nan
    pure = functools.partial(dpm.log_bayes_factor, jax.random.key(0), method="copula")
    found = jax.vmap(pure)(x, y)
    with jax.enable_x64(False):
        expected = [test(a[7:], b[7:]).log_bayes_factor for a, b in zip(x, y, strict=True)]
    assert found.dtype == dtype
    np.testing.assert_allclose(found, expected, rtol=2e-3)


def test_more_members_than_rows_with_copies_constants_and_gaps():
    rng = np.random.default_rng(2)
    x, y = rng.normal(size=(N, N + 20)), rng.normal(size=(N, 3))
    x[:, 1], x[:, 2], y[:, 1] = x[:, 0], 7, y[:, 1] + x[:, 200] ** 2
    x[rng.random(x.shape) < 0.02] = np.nan
    with pytest.warns(UserWarning, match="left out of x, as constant or empty: 2"):
        found = test(x, y)
    assert (found.n, found.x_driver, found.y_driver, found.shape) == (N, 200, 1, "one pair")


def with_gaps(rng, values):
    return np.where(rng.random(values.shape) < np.linspace(0, 0.7, N)[:, None], np.nan, values)


Z, BATCH = np.random.default_rng(3).normal(size=(N, 1)), np.arange(N) % 30
NULLS = {
    "a tight factor": (lambda rng: block(rng, 3, 0.95), {}),
    "heavy tails": (lambda rng: block(rng, 3) / abs(rng.normal(size=(N, 1))), {}),
    "sparse counts": (lambda rng: rng.poisson(0.1 * np.exp(block(rng, 3))), {}),
    "gaps in the same rows": (lambda rng: with_gaps(rng, block(rng, 3, 0.7)), {}),
    "a curve and a spread": (
        lambda rng: np.sin(3 * Z) * rng.normal(2, size=6) + block(rng, 6, 0) * np.exp(Z / 2),
        {"given": Z},
    ),
    "a factor for each batch": (
        lambda rng: block(rng, 8, 0) + 3 * block(rng, 1) * rng.choice([-1, 1], (6, 8))[BATCH % 6],
        {"given": (BATCH % 6).astype(str)},
    ),
    "replicates": (
        lambda rng: block(rng, 3, n=100).repeat(3, axis=0) + block(rng, 3),
        {"replicates": np.arange(N) // 3},
    ),
}


@pytest.mark.filterwarnings("ignore:the covariates' effect")
@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=pytest.mark.slow)
        if "batch" in name or "gaps" in name
        else pytest.param(name, marks=pytest.mark.exhaustive)
        for name in NULLS
    ],
)
def test_the_level_holds(name):
    (draw, design), rng = NULLS[name], np.random.default_rng(list(name.encode()))
    table, sets = as_sets([draw(rng) for _ in range(40)])
    assert_level(screen(table, sets=sets, **design)["pvalue"], 40)


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        (np.ones((N, 2)), {}, "x is constant or empty"),
        (np.ones((6, 2001)) + np.arange(6)[:, None], {}, "limit of 2,000"),
        (
            np.c_[Z, Z**2],
            {"time": np.arange(N), "max_lag": 1},
            "max_lag cannot be used with groups",
        ),
        (np.c_[Z, 2 * Z], {"given": Z}, "the covariates determine x"),
        (Z + np.arange(11), {"method": "rjmcmc"}, 'limit of 10 .* method="copula"'),
        (pd.DataFrame({"a": Z[:, 0], "b": "t"}), {}, "'b'.* a side of its own"),
    ],
)
def test_what_cannot_be_tested_is_named(x, options, message):
    with pytest.raises(ValueError, match=message):
        test(x, np.random.default_rng(0).normal(size=len(x)), **options)


def test_a_sampler_names_the_fast_method_before_it_starts():
    with warnings.catch_warnings(action="error"), pytest.raises(UserWarning, match='"copula"'):
        dpm.dependence_test(*linked("one pair"), method="rjmcmc")
