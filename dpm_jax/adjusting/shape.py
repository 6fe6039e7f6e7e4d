"""Removing what the mean and the spread leave: a skew, or zeros, that still follow a covariate."""

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.polynomial.legendre import legvander

from dpm_jax.adjusting.adjustment import Adjustment
from dpm_jax.adjusting.local import Streams, among_neighbours, ranks_of, uniforms
from dpm_jax.adjusting.smoother import Ranks, Rows
from dpm_jax.adjusting.standardising import Standard

#: A shape is the ranks' Legendre polynomials up to this degree.
_DEGREE = 4
#: It varies if their fits together gain this much log marginal likelihood.
_LEAST_GAIN = 3.0
#: A smaller stratum lends its rows to a common pool of neighbours.
_LEAST_FOR_NEIGHBOURS = 30
#: A row has the square root of n neighbours on either side, up to this many.
_MOST_REACH = 100


def without_shape(
    adjustment: Adjustment, found: Standard, tied: Bool[np.ndarray, " p"], rngs: Streams
) -> Ranks:
    """The residuals' ranks: among neighbours for ``tied`` columns, and wherever the shape varies.

    With one covariate, neighbours are near in it. With more, they are near in the column's fitted
    mean or in its fitted shape, whichever tells more.
    """
    ranks, q = ranks_of(found.residuals), adjustment.smooth.shape[1]
    if not q:
        return ranks
    usual = found.mean
    if q == 1:
        places = np.unique(adjustment.smooth[:, 0], return_inverse=True)[1].astype(float)
        usual = np.broadcast_to(places, ranks.shape)

    def rank_locally(chosen: np.ndarray, index: np.ndarray) -> None:
        if len(chosen):
            ranks[chosen] = _local(adjustment, ranks[chosen], index, [rngs[j] for j in chosen])

    rank_locally(np.flatnonzero(tied), usual[tied])
    active = np.flatnonzero(~tied) if q == 1 else np.arange(len(ranks))
    for _ in range(min(q, 2)):
        if len(active):
            gain, index = _variation(adjustment, ranks[active], usual[active])
            active = active[varies := gain > _LEAST_GAIN]
            rank_locally(active, index[varies])
    return ranks


def _variation(
    adjustment: Adjustment, ranks: Ranks, usual: Rows
) -> tuple[Float[np.ndarray, " p"], Rows]:
    """The evidence that each column's shape varies, and the index along which it does."""
    count, n = ranks.shape
    polynomials = legvander((2 * np.arange(n) + 1) / n - 1, _DEGREE).T[1:]
    shapes = [polynomial.take(ranks) for polynomial in polynomials]
    fits = [adjustment.spread_smoother.fit(shape) for shape in shapes]
    gains = np.array([fit.gain for fit in fits])
    gain = gains.sum(axis=0)
    if adjustment.smooth.shape[1] == 1:
        return gain, usual
    own = np.array([fit.values for fit in fits])[gains.argmax(axis=0), np.arange(count)]
    order = usual.argsort(axis=1)
    along = sum(adjustment.along.fit(np.take_along_axis(s, order, axis=1)).gain for s in shapes)
    return np.maximum(gain, along), np.where((along > gain)[:, None], usual, own)


def _local(adjustment: Adjustment, ranks: Ranks, index: Rows, rngs: Streams) -> Ranks:
    n = ranks.shape[1]
    # Rows that are equal in the index come in random order.
    index = index + 1e-9 * (index.std(axis=1, keepdims=True) + 1e-9) * uniforms(rngs, n)
    reach = min(_MOST_REACH, round(n**0.5))
    return ranks_of(among_neighbours(ranks, index, _pools(adjustment), reach, uniforms(rngs, n)))


def _pools(adjustment: Adjustment) -> Int[np.ndarray, " n"]:
    sizes = adjustment.groups.sizes
    pools = np.where(sizes >= _LEAST_FOR_NEIGHBOURS, np.arange(len(sizes)) + 1, 0)
    return (pools - pools.min())[adjustment.strata]
