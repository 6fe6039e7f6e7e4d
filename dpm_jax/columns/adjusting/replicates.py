"""Rows that count as one observation.

The mean of f(z) is not f of the mean z, so covariates that vary within units are removed from the
rows before those are merged. And the spread of a mean follows the number of its rows in every
column at once, so that number, which differs between columns with gaps, becomes a covariate.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from dpm_jax.columns.adjusting.projection import Features
from dpm_jax.columns.adjusting.smoother import Rows, Strata, row_mean


class Replicates(NamedTuple):
    """The m rows behind n units.

    Attributes:
        codes: each row's, from 0 with none unused.
        varying: the rows' own values of the numeric covariates that vary within some unit.
        lines: the indicators of the labels that do.
    """

    codes: Int[np.ndarray, " m"]
    varying: Float[np.ndarray, "m r"]
    lines: Float[np.ndarray, "m k"]


def averaged(
    values: Shaped[np.ndarray, " m"], observed: Bool[np.ndarray, " m"], units: Int[np.ndarray, " m"]
) -> Float[np.ndarray, " n"]:
    """The mean of each unit's observed values, or NaN, for a column or a covariate."""
    return unit_means(np.where(observed, values, np.nan).astype(float)[None], Strata(units))[0]


def unit_means(values: Rows, units: Strata) -> Float[np.ndarray, "p units"]:
    """Means that are equal wherever they would be but for rounding, whatever the rows' order.

    Each unit is summed in sorted order, and means that agree to 13 digits become the least of them.
    """
    order = values.argsort(axis=1)
    order = np.take_along_axis(order, units.codes[order].argsort(axis=1, kind="stable"), axis=1)
    line, starts = np.take_along_axis(values, order, axis=1), units.sizes.cumsum() - units.sizes
    parts = line / np.maximum(units.counts(values), 1).repeat(units.sizes, axis=1)
    means = np.add.reduceat(np.nan_to_num(parts), starts, axis=1)
    means = means.clip(line[:, starts], np.fmax.reduceat(line, starts, axis=1))  # equal stays exact
    order = means.argsort(axis=1)
    line = np.take_along_axis(means, order, axis=1)
    same = np.diff(line, axis=1, prepend=-np.inf) <= 1e-13 * abs(line)
    np.put_along_axis(means, order, np.maximum.accumulate(np.where(same, -np.inf, line), 1), 1)
    return means


def over_spread(scores: Rows, sizes: Float[np.ndarray, "#p n"]) -> Rows:
    """Units' centred scores over sqrt(a + b / m), the spread of a mean of m rows that share a part.

    a and b are fitted to the squares by least squares, and neither may be negative.
    """
    inverse, squares = 1 / np.where(sizes > 0, sizes, np.nan), scores**2
    excess = inverse - row_mean(inverse)
    slope = row_mean(squares * excess) / (row_mean(excess**2) * row_mean(squares) + 1e-12)
    return scores / np.sqrt(1 + slope.clip(0, 1 / row_mean(inverse)) * excess)


def merged_features(features: Features, units: Strata) -> Float[np.ndarray, "p D units"]:
    """Each unit's sum over sqrt(m + m (m - 1) r), for m rows with the intraclass correlation r.

    Unlike the features of a mean, these have mean zero whatever the covariates of the rows.
    """
    flat = features.reshape(-1, features.shape[2])
    sums, sizes, variance = units.sums(flat), units.counts(flat), row_mean(flat**2) + 1e-12
    pairs = np.maximum(row_mean(sizes * (sizes - 1)), 1e-12)
    correlation = (row_mean(sums**2 / variance - sizes) / pairs).clip(0, 1)
    spread = np.sqrt(np.where(sizes > 0, sizes * (1 + (sizes - 1) * correlation), np.nan))
    return (sums / spread).reshape(*features.shape[:2], -1)
