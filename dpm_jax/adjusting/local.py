"""Ranks among like rows: exactly within strata, and approximately among neighbours."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from dpm_jax.adjusting.smoother import Ranks, Rows

Streams = Sequence[np.random.Generator]

#: The neighbours of a row at the very end, which all lie on one side.
_LEAST_REACH = 2


def uniforms(rngs: Streams, n: int) -> Float[np.ndarray, "p n"]:
    """A row of draws from each column's own stream."""
    return np.stack([rng.random(n) for rng in rngs])


def ranks_of(values: Rows) -> Int[np.ndarray, "p n"]:
    """Zero-based ranks within each column."""
    ranks = np.empty(values.shape, np.int64)
    np.put_along_axis(ranks, values.argsort(axis=1), np.arange(values.shape[1])[None], axis=1)
    return ranks


def order_within(values: Rows, groups: Int[np.ndarray, " n"]) -> Int[np.ndarray, "p n"]:
    """Each column's rows, sorted by group and then by value."""
    if not groups.any():
        return values.argsort(axis=1)
    return (groups * values.shape[1] + ranks_of(values)).argsort(axis=1)


def within_strata(values: Rows, strata: Int[np.ndarray, " n"], fresh: Rows) -> Rows:
    """The ``fresh`` draws of each stratum, given to its rows in the order of their values.

    If a stratum's rows are exchangeable, their order is uniform. The result is then independent
    draws again, whatever the strata's sizes and laws.
    """
    result = np.empty_like(fresh)
    in_order = np.take_along_axis(fresh, order_within(fresh, strata), axis=1)
    np.put_along_axis(result, order_within(values, strata), in_order, axis=1)
    return result


def among_neighbours(
    ranks: Ranks, index: Rows, groups: Int[np.ndarray, " n"], reach: int, fresh: Rows
) -> Float[np.ndarray, "p n"]:
    """Each value's randomised rank, in (0, 1), among the rows of its group nearest in ``index``.

    There are ``reach`` neighbours on either side, so that a steady trend cancels. Towards a
    group's ends there are fewer, to keep that balance.
    """
    order, n = order_within(index, groups), len(groups)
    line = np.take_along_axis(ranks.astype(np.int32), order, axis=1)
    sizes = np.bincount(groups)
    before = np.arange(n) - np.repeat(sizes.cumsum() - sizes, sizes)
    after = np.repeat(sizes, sizes) - 1 - before
    width = np.minimum(reach, np.minimum(before, after) + _LEAST_REACH)
    left, right = np.minimum(width, before), np.minimum(width, after)
    below = np.zeros(line.shape, np.int16)
    for step in range(1, min(reach, n - 1) + 1):
        rises = line[:, :-step] < line[:, step:]
        below[:, step:] += rises & (left[step:] >= step)
        below[:, :-step] += ~rises & (right[:-step] >= step)
    result = np.empty_like(fresh)
    np.put_along_axis(result, order, (below + fresh) / (left + right + 1), axis=1)
    return result
