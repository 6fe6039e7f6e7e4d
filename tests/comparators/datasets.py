"""Small tied data sets, and the pieces that several brute-force definitions share."""

import numpy as np
from hypothesis import strategies as st
from scipy.special import xlogy

from dpm_jax.paper.comparators import dcov, hhg

seeds = st.integers(0, 2**32 - 1)


@st.composite
def tied_pairs(draw, max_rows=14, max_columns=3):
    """Dependent tables x and y, not constant, with anything from two levels to no ties."""
    rng = np.random.default_rng(draw(seeds))
    n = draw(st.integers(5, max_rows))
    shared = draw(st.sampled_from([0, 1, 5])) * rng.normal(size=(n, 1))

    def table():
        values = shared + rng.normal(size=(n, draw(st.integers(1, max_columns))))
        values = (values / draw(st.sampled_from([1, 3]))).round(draw(st.sampled_from([0, 1, 8])))
        values[0] += np.ptp(values, axis=0) == 0
        return values

    return table(), table()


def shuffles(count, n, seed=0):
    return np.random.default_rng(seed).permuted(np.tile(np.arange(n), (count, 1)), axis=1)


def observed(module, x, y):
    return module.permuted(x, y)(np.arange(len(x))[None])[0]


def distance_correlation(x, y):
    xy, xx, yy = (observed(dcov, *pair) for pair in ((x, y), (x, x), (y, y)))
    return np.sqrt(xy / np.sqrt(xx * yy))


def hhg_chi_square(x, y):
    """The sum of Pearson's chi-square over HHG's own tables. An empty margin adds nothing."""
    (orders, x_reach, _), (_, y_reach, _) = hhg._neighbours(x), hhg._neighbours(y)
    in_both = np.empty((hhg._LANES, len(x) - 1), np.uint16)
    total, others = 0.0, len(x) - 2.0
    for i, order in enumerate(orders):
        reach, in_y = x_reach[i, order], y_reach[i, order]
        hhg._count_in_both(reach, np.tile(in_y, (hhg._LANES, 1)), in_both)
        row, column, both = (count.astype(float) for count in (reach, in_y, in_both[0]))
        spread = row * (others - row) * column * (others - column)
        total += others * np.sum((others * both - row * column) ** 2 / np.maximum(spread, 1))
    return total


def distance_matrix(points):
    return np.sqrt(sum((column[:, None] - column) ** 2 for column in points.T))


def cross_table(rows, columns, shape):
    table = np.zeros(shape)
    np.add.at(table, (rows.astype(int), columns.astype(int)), 1)
    return table


def expected_counts(table):
    return np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()


def g_score(table):
    return (xlogy(table, table) - xlogy(table, expected_counts(table))).sum()
