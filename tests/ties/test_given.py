"""The copula engine's level on tied columns that are independent given their covariates.

Such columns vary most in the same rows, so their chance products are larger than those of
independent columns with the same variances. The level holds only if the features allow for that.
"""

import numpy as np
import pandas as pd
import pytest

import dpm_jax as dpm

N = 120
LEVELS = (0.05, 0.005)


def counts_by_depth(rng, count):
    """Overdispersed counts in proportion to a depth, from sparse to dense by condition."""
    depth, condition = rng.lognormal(0, 0.6, N), np.arange(N) % 3
    mean = np.array([0.2, 1, 5])[condition] * depth
    table = rng.negative_binomial(1, 1 / (1 + mean[:, None]), (N, count))
    return table, pd.DataFrame({"depth": depth, "condition": condition.astype(str)})


def counts_in_one_condition(rng, count):
    """Markers of one condition, which are almost always zero in the other two."""
    condition = np.arange(N) % 3
    mean = np.array([0.01, 0.01, 2])[condition]
    table = rng.negative_binomial(2, 2 / (2 + mean[:, None]), (N, count))
    return table, pd.DataFrame({"condition": condition.astype(str)})


designs = pytest.mark.parametrize("design", [counts_by_depth, counts_in_one_condition])


def screen(table, given, **options):
    return dpm.screen(table, given=given, method="copula", progress=False, **options)


def assert_holds(level, share, error):
    assert share < level + 3 * error
    if level == LEVELS[0]:  # a test that never rejects would hold its level too
        assert share > level / 2 - 3 * error


@designs
def test_the_level_holds_in_tiles(design):
    count = 384  # at this N, a screen of all pairs uses tiles from about 300 columns
    found = screen(*design(np.random.default_rng(0), count))
    assert found["pvalue"].notna().all()
    for level in LEVELS:
        rejected = np.zeros((count, count))
        rejected[found["x"], found["y"]] = found["pvalue"] <= level
        by_column = (rejected + rejected.T).sum(axis=1) / (count - 1)
        # Pairs share columns, so the share is a U-statistic, with Hoeffding's standard error.
        assert_holds(level, by_column.mean(), 2 * by_column.std() / count**0.5)


@designs
@pytest.mark.slow
def test_the_level_holds_in_a_list(design):
    count = 4000
    table, given = design(np.random.default_rng(1), 2 * count)
    found = screen(table, given, pairs=[(j, count + j) for j in range(count)])
    assert found["pvalue"].notna().all()
    for level in LEVELS:
        error = (level * (1 - level) / count) ** 0.5
        assert_holds(level, (found["pvalue"] <= level).mean(), error)
