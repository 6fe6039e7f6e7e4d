r"""What a link looks like, in a word, from the correlations of a pair's features.

A link counts as monotone until its moments say otherwise. The simplest monotone link is a step in
both variables, and others are near to sums of such steps. A step at the very end of both ranges
has the largest high moments for its trend, so

.. math:: |M_{pq}| \le \frac{\sqrt{(2p + 1)(2q + 1)}}{3} |M_{11}|.

And along a monotone link neither variable's mean turns back. A word such as "U-shaped" needs
evidence against one of the two, without the rows that are outlying in both variables.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from dpm_jax.columns.polynomials import BASIS_SIZE
from dpm_jax.copula.effects import CORE, CURVES, Correlations, sum_of
from dpm_jax.runtime.fusion import materialize

SHAPES = ("", "rising", "falling", "U-shaped", "spread", "other", "few rows")
_UNCLEAR, _RISING, _FALLING, _U_SHAPED, _SPREAD, _OTHER, _FEW_ROWS = range(len(SHAPES))

#: n times the squared strength must pass this for a shape to be named.
_LEAST_EVIDENCE = 12
#: The same for what no monotone link explains, and for what a few rows add. It is lower, since
#: most monotone links lie well inside the bound, and a flag is only a caution.
_LEAST_EXCESS = 6
#: Outliers in one variable bring the other's mean back to its centre. So a turn must cross that,
#: and pass this share of the whole rise or fall by so many standard errors.
_RETURN, _TURN = 0.125, 2.7
#: The parts of one variable's range over which the other's mean is followed.
_PARTS = 8
#: So many rows are few, if they are also under a tenth of all.
_FEW = 10
#: A link rests on its outlying rows if, without them, it has too little evidence for a word, and
#: under this share of what it had.
_LEFT = 0.25


class Outliers(NamedTuple):
    """The rows that are outlying in both columns, beyond those that chance would give.

    Attributes:
        rest: the correlations without them.
        size: their number.
        support: the fewer effective rows of the two columns. A rare level has as many as it holds.
    """

    rest: Correlations
    size: Float[Array, "*pairs"]
    support: Float[Array, "*pairs"]


def shape_of(
    correlations: Correlations, outliers: Outliers, highest: Float[Array, "*pairs"]
) -> Int[Array, "*pairs"]:
    """Places in ``SHAPES``, for y against x."""
    core, n, rest = correlations.core, correlations.n, outliers.rest
    trend, bend, fan, bow = core[0, 0], abs(core[1, 0]), abs(core[0, 1]), core[1, 1]
    leading = jnp.maximum(jnp.maximum(bend, fan), 0.8 * abs(bow))
    # Outliers can hide a trend as well as make one.
    direction = jnp.where(abs(rest.core[0, 0]) > abs(trend), rest.core[0, 0], trend)
    monotone = ~_is_not_monotone(rest)
    # A U on its side also spreads out, but it reaches both variables' extremes at once.
    sideways = (fan > 0.78) | (bow > 0.18 * fan + n**-0.5)
    return _first(
        (_rests_on_few(correlations, outliers), _FEW_ROWS),
        ((n - 1) * highest**2 < _LEAST_EVIDENCE, _UNCLEAR),
        (monotone & (direction**2 < jnp.maximum(_LEAST_EXCESS / n, highest**2 / 16)), _UNCLEAR),
        (monotone, jnp.where(direction > 0, _RISING, _FALLING)),
        (leading < jnp.maximum(0.6 * highest, 0.7 * abs(trend)), _OTHER),
        ((bend == leading) | ((fan == leading) & sideways), _U_SHAPED),
        ((fan == leading) | ((bow > 0) & (bow < 0.8)), _SPREAD),
        otherwise=_OTHER,
    )


def _first(*cases: tuple[Array, Array | int], otherwise: int) -> Int[Array, "*pairs"]:
    word = jnp.full(cases[0][0].shape, otherwise, jnp.int32)
    for holds, own in reversed(cases):
        word = jnp.where(holds, own, word).astype(jnp.int32)
    return materialize(word)


def _rests_on_few(correlations: Correlations, outliers: Outliers) -> Bool[Array, "*pairs"]:
    whole, few = _evidence(correlations), jnp.minimum(_FEW, correlations.n / 10)
    gone = _evidence(outliers.rest) < jnp.minimum(_LEFT * whole, _LEAST_EVIDENCE)
    on_outliers = gone & (outliers.size <= few)
    return (whole > _LEAST_EXCESS) & (on_outliers | (outliers.support <= few))


def _is_not_monotone(correlations: Correlations) -> Bool[Array, "*pairs"]:
    ends = np.sqrt((2 * np.arange(1, BASIS_SIZE) + 1) / 3)
    trend = abs(correlations.core[0, 0])

    def excess(moments: Array, bounds: np.ndarray) -> Array:
        most = jnp.tensordot(bounds.astype(trend.dtype), trend, 0, precision="highest")
        return jnp.maximum(abs(moments) - most, 0)

    beyond = correlations._replace(
        core=excess(correlations.core, np.outer(ends[:CORE], ends[:CORE])),
        along_x=excess(correlations.along_x, ends),
        along_y=excess(correlations.along_y, ends),
    )
    # Few degrees of freedom are too few to trace a curve.
    x = (correlations.x_degrees >= _PARTS) & _turns(correlations.along_x, correlations.n)
    y = (correlations.y_degrees >= _PARTS) & _turns(correlations.along_y, correlations.n)
    return (_evidence(beyond) > _LEAST_EXCESS) | x | y


def _evidence(correlations: Correlations) -> Float[Array, "*pairs"]:
    """The largest chi-square of any block, less its degrees of freedom and a margin."""
    core, along_x, along_y, x_degrees, y_degrees, n = correlations

    def of(block: Array, p: int, q: int) -> Array:
        df = jnp.minimum(x_degrees, p) * jnp.minimum(y_degrees, q)
        squares = sum_of(block.reshape(p * q, *n.shape) ** 2)
        return (n - 1) * squares - df - 1.5 * jnp.sqrt(2 * jnp.maximum(df - 1, 0))

    each = [of(core[:size, :size], size, size) for size in (1, 2, CORE)]
    for size in CURVES:
        each += [of(along_x[:size], size, 1), of(along_y[:size], 1, size)]
    return materialize(functools.reduce(jnp.maximum, each))


def _turns(curve: Float[Array, "D *pairs"], n: Float[Array, "*pairs"]) -> Bool[Array, "*pairs"]:
    """Whether one variable's mean rank both rises and falls, from part to part of the other."""
    edges, degrees = np.linspace(-1, 1, _PARTS + 1), np.arange(BASIS_SIZE)
    integrals = np.polynomial.legendre.legint(np.diag(np.sqrt(2 * degrees + 1)))
    weights = np.diff(np.polynomial.legendre.legval(edges, integrals))[1:].T * _PARTS / 2
    means = jnp.tensordot(weights.astype(curve.dtype), curve, 1, precision="highest")
    lowest = highest = means[0]
    rise = fall = jnp.zeros_like(lowest)
    for mean in means[1:]:
        rise = jnp.maximum(rise, jnp.where((lowest < 0) & (mean > 0), mean - lowest, 0))
        fall = jnp.maximum(fall, jnp.where((highest > 0) & (mean < 0), highest - mean, 0))
        lowest, highest = jnp.minimum(lowest, mean), jnp.maximum(highest, mean)
    error = jnp.sqrt(2 * _PARTS * jnp.maximum(1 - sum_of(means**2) / _PARTS, 0) / n)
    return jnp.minimum(rise, fall) - _RETURN * jnp.maximum(rise, fall) > _TURN * error
