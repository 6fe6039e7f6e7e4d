"""The monotone maps that carry the mixtures' variables to a pair's residuals.

The joint model needs K^2 components for margins that the independent one fits with K, so skewed
or shifted margins would decide between the two. The paper avoids that with normal scores. Here
each residual is g(z), where z follows the mixtures and both models share g. The slope of g is
linear between seven knots and constant beyond them, so the density is continuous, as NUTS needs.

A map is stored as g(0) and the log slopes at the knots. Its prior is centred on the identity, with
heavy tails for a shift and a stretch. Metropolis steps update it, and what each tied value lost by
rounding. Everything here is for one pair.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, DTypeLike, Float, PRNGKeyArray
from scipy.stats import norm

from dpm_jax.kernels.state import select
from dpm_jax.runtime import draws

Maps = Float[Array, "D 8"]
Columns = Float[Array, "D n"]
Used = Bool[Array, " n"]

_SPACING = 0.8
#: Where the control points of g, a quadratic spline, lie. The knots are midway between them.
_POINTS = _SPACING * (np.arange(8) - 3.5)
#: A priori, g(0) / g'(0), log g'(0) and the steps of the log slope from knot to knot are Student's
#: t times ``_SPREAD``. The peak at 0 leaves an intercept or a scale its meaning, and heavy tails
#: let g stand in for them. Heavy tails in the steps would build walls, at which NUTS diverges.
_DF, _SPREAD = np.array([[[1, 4] + 6 * [100]], [[0.2] + 7 * [0.5]]])
#: This many rows on a variable's least or greatest value may be a heap, such as excess zeros.
_LEAST_HEAP = 10
#: How far down a count of 0 reaches. At 1/2, the lack of negative counts would shrink slopes.
_BELOW_ZERO = 2.5


class Margins(NamedTuple):
    """A pair's maps, and what only a running chain knows, which is otherwise 0.

    Attributes:
        maps: each variable's map.
        rounding: whether a variable is whole, whether it has a floor and a ceiling, and those two.
        anchor: the centre and spread that the residuals had when ``maps`` was stored.
        offsets: what each response lost by rounding.
        lows: the least that each offset can be.
        highs: the greatest that each offset can be.
    """

    maps: Maps
    rounding: Float[Array, "D 5"]
    anchor: Float[Array, "D 2"]
    offsets: Columns
    lows: Columns
    highs: Columns


#: Each row's log density, given these margins.
LogDensity = Callable[[Margins], Float[Array, " n"]]


def from_scores(maps: Maps, scores: Columns) -> Columns:
    """The residuals g(z)."""
    slopes, left, size = _outward(maps, scores), abs(scores), jnp.zeros_like(scores)
    for inner, outer in itertools.pairwise(slopes):
        part = jnp.clip(left, 0, _SPACING)
        size, left = size + part * (inner + (outer - inner) * part / (2 * _SPACING)), left - part
    return maps[:, :1] + jnp.sign(scores) * (size + left * slopes[-1])


def to_scores(maps: Maps, residuals: Columns) -> tuple[Columns, Columns]:
    """The inverse of ``from_scores``, and log g' there."""
    centred = residuals - maps[:, :1]
    slopes, left, size = _outward(maps, centred), abs(centred), jnp.zeros_like(centred)
    slope = slopes[0]
    for inner, outer in itertools.pairwise(slopes):
        rise = _SPACING * (inner + outer) / 2
        part = jnp.clip(left / rise, 0, 1)
        reached = inner * jnp.sqrt(1 - part + part * (outer / inner) ** 2)
        size += 2 * part * rise / (inner + reached)
        slope, left = jnp.where(left > 0, reached, slope), left - rise
    return jnp.sign(centred) * (size + jnp.maximum(left, 0) / slope), jnp.log(slope)


def sample_prior(key: PRNGKeyArray, size: int, dtype: DTypeLike) -> Maps:
    """Draw the maps of ``size`` variables from their prior."""
    t = _SPREAD.astype(dtype) * jax.random.t(key, _DF, (size, 8), dtype)
    walk = jnp.cumsum(t[:, 1:], axis=1)
    return jnp.hstack([t[:, :1] * jnp.exp(t[:, 1:2]), walk - walk[:, 3:4] + t[:, 1:2]])


def log_prior(maps: Maps) -> Float[Array, ""]:
    """The maps' log prior density, up to a constant."""
    middle, (df, spread) = maps[:, 4:5], jnp.asarray([_DF, _SPREAD], maps.dtype)
    t = jnp.hstack([maps[:, :1] * jnp.exp(-middle), middle, jnp.diff(maps[:, 1:])]) / spread
    return -((df + 1) / 2 * jnp.log1p(t**2 / df)).sum() - middle.sum()


def follow(margins: Margins, residuals: Columns, used: Used) -> tuple[Margins, Float[Array, ""]]:
    """Shift and stretch the maps as the residuals have since their anchor, if they have one.

    With the maps fixed, an intercept, a scale or the slope of an uncentred covariate could barely
    move. So the other kernel holds them fixed relative to the residuals' centre and spread.
    Also returns the log of the prior ratio and Jacobian of that change of variables.
    """
    anchor = _centre_and_spread(residuals, used)
    anchored = margins.anchor.any()
    old = jnp.where(anchored, margins.anchor, anchor)
    stretch = anchor[:, 1:] / old[:, 1:]
    centres = anchor[:, :1] + stretch * (margins.maps[:, :1] - old[:, :1])
    maps = jnp.hstack([centres, margins.maps[:, 1:] + jnp.log(stretch)])
    log_factor = log_prior(maps) - log_prior(margins.maps) + jnp.log(stretch).sum()
    # Exactly 0 outside a chain, since the factor is spread over all rows, masked ones too.
    return margins._replace(maps=maps, anchor=anchor), jnp.where(anchored, log_factor, 0)


def with_intervals(key: PRNGKeyArray, margins: Margins, values: Columns, used: Used) -> Margins:
    """Read off the responses how they were rounded, and start each anywhere in its interval.

    Whole numbers stand for intervals of width 1. Other tied values, such as centred counts or
    multiples of ten, reach halfway to the nearest other value. Counts are censored at 0. So is a
    heap at either end, which reaches outward until it is about twice as dense as its neighbours.
    """

    def reach_below(column: Float[Array, " n"]) -> tuple[Array, ...]:
        ordered = jnp.pad(jnp.sort(jnp.where(used, column, jnp.inf)), 1, constant_values=jnp.inf)
        first, last = (jnp.searchsorted(ordered[1:], column, side) for side in ("left", "right"))
        gaps = jnp.minimum(abs(column - ordered[first]), ordered[last + 1] - column)
        whole = (column == jnp.round(column)).all(where=used)
        tied = (last - first > 1) & ~(whole & (gaps == 1).any(where=used))
        half = jnp.where(tied, jnp.nan_to_num(gaps, posinf=1), whole) / 2
        beside = ordered[last + (jnp.minimum(last, used.sum() - last) + 1) // 2] - column
        heap = used & (first == 0) & (last >= _LEAST_HEAP) & (last < used.sum())
        heap &= beside > 3 * half
        zero = used & (first == 0) & whole & (column == 0)
        reach = jnp.where(heap, beside - half, jnp.where(used, half, 0))
        reach = jnp.maximum(reach, zero * _BELOW_ZERO)
        return reach, whole, (heap | zero).any(), jnp.nan_to_num(ordered[1], posinf=0)

    reach, whole, ended, ends = jax.vmap(jax.vmap(reach_below))(jnp.stack([values, -values]))
    rounding = jnp.stack([whole[0], *ended, ends[0], -ends[1]], axis=1, dtype=values.dtype)
    margins = margins._replace(rounding=rounding, lows=-reach[0], highs=reach[1])
    return _with_fresh_offsets(key, "first offsets", margins)


def rounded(rounding: Float[Array, "D 5"], values: Columns) -> Columns:
    """Round and censor new responses as ``with_intervals`` found that the data were."""
    whole, floored, capped, floor, ceiling = rounding.T[..., None]
    values = jnp.where(whole, jnp.round(values), values)
    return jnp.clip(values, jnp.where(floored, floor, -np.inf), jnp.where(capped, ceiling, np.inf))


def fit(residuals: Columns, used: Used) -> Maps:
    """Maps that roughly give the residuals' normal scores, for a chain to start from."""
    levels = jnp.asarray([0, *norm.cdf(_POINTS[1:-1]), 1], residuals.dtype)
    points = jnp.nanquantile(jnp.where(used[None], residuals, jnp.nan), levels, axis=1).T
    slopes = jnp.diff(points) / _SPACING
    floor = slopes[:, 3:4] / 10
    slopes = jnp.where(floor > 0, jnp.maximum(slopes, floor), 1)
    return jnp.hstack([jnp.nan_to_num(points[:, 3:4] + points[:, 4:5]) / 2, jnp.log(slopes)])


def update_offsets(key: PRNGKeyArray, margins: Margins, log_density: LogDensity) -> Margins:
    """Take a Metropolis step in each row's offsets, proposing them anywhere in their intervals."""
    fresh = _with_fresh_offsets(key, "offsets", margins)
    gain = log_density(fresh) - log_density(margins)
    accept = jnp.log(draws.uniform(key, "offsets test", gain.shape, gain.dtype)) < gain
    return margins._replace(offsets=jnp.where(accept[None], fresh.offsets, margins.offsets))


def update_maps(key: PRNGKeyArray, margins: Margins, log_density: LogDensity, used: Used) -> Maps:
    """Take a Metropolis step in each control point of each map."""
    size, dtype = len(margins.maps), margins.maps.dtype
    rows_near = used.sum().astype(dtype) * jnp.asarray(norm.pdf(_POINTS), dtype)
    steps = 3 * lax.rsqrt(rows_near + 2)[None] * draws.normal(key, "maps", (size, 8), dtype)
    log_u = jnp.log(draws.uniform(key, "maps test", (size, 8), dtype))
    Carry = tuple[Maps, Float[Array, ""]]

    def step(index: Array, now: Carry) -> Carry:
        variable, point = place = jnp.divmod(index, 8)
        maps = now[0].at[variable].set(_move_point(now[0][variable], point, steps[place]))
        target = log_density(margins._replace(maps=maps)).sum() + log_prior(maps)
        return select(log_u[place] < target - now[1], (maps, target), now)

    start = margins.maps, log_density(margins).sum() + log_prior(margins.maps)
    return lax.fori_loop(0, 8 * size, step, start)[0]


def _centre_and_spread(residuals: Columns, used: Used) -> Float[Array, "D 2"]:
    """Each variable's robust centre and spread, by a few EM steps for Student's t with 3 df.

    Any smooth function would keep the chain exact. The mean and standard deviation follow a few
    outliers, which then drag the maps off the other rows and pin a scale where it is.
    """
    weights = jnp.broadcast_to(used, residuals.shape).astype(residuals.dtype)
    for _ in range(5):
        total = jnp.maximum(weights.sum(axis=1, keepdims=True), 1)
        centre = (weights * residuals).sum(axis=1, keepdims=True) / total
        squares = (residuals - centre) ** 2
        variance = (weights * squares).sum(axis=1, keepdims=True) / total
        variance = jnp.where(variance > 0, variance, 1)
        weights = jnp.where(used[None], 4 / (3 + squares / variance), 0)
    return jnp.hstack([centre, jnp.sqrt(variance)])


def _with_fresh_offsets(key: PRNGKeyArray, name: str, margins: Margins) -> Margins:
    u = draws.uniform(key, name, margins.lows.shape, margins.lows.dtype)
    return margins._replace(offsets=margins.lows + u * (margins.highs - margins.lows))


def _move_point(g: Float[Array, " 8"], point: Array, step: Float[Array, ""]) -> Float[Array, " 8"]:
    """Move one control point of the map g, which changes only near it. The Jacobian is 1.

    The log ratio of the slopes on its two sides changes by ``step``, and their sum stays.
    """
    side = (jnp.arange(7) == point - 1).astype(g.dtype) - (jnp.arange(7) == point)
    old = jnp.exp(g[1:])
    new = old * jnp.exp(side * step / 2)
    factor = jnp.where(side.sum() == 0, (abs(side) * old).sum() / (abs(side) * new).sum(), 1)
    change = side * step / 2 + abs(side) * jnp.log(factor)
    return g + jnp.append(_SPACING / 2 * side[3] * old[3] * jnp.expm1(change[3]), change)


def _outward(maps: Maps, signed: Columns) -> list[Columns]:
    """The slopes at the knots from 0 outward, on each value's side."""
    slopes = jnp.exp(maps[:, 1:, None])
    return [jnp.where(signed < 0, slopes[:, 3 - k], slopes[:, 3 + k]) for k in range(4)]
