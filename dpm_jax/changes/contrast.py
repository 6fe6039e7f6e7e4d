r"""The groups' moments set against each other, by weighted analyses of variance.

Between *rows*, each condition's moments have a covariance. They are freed of one another in turn,
which leaves independent sums of squares

.. math:: Q_k = \sum_c (\theta_{ck} - \bar\theta_k)^2 / v_{ck}.

Between *units*, each moment's sum of squares comes with a residual one, from the units themselves.
Either way the first moment, a correlation, is compared on Fisher's scale.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from dpm_jax.changes.sums import MOMENTS, Sums
from dpm_jax.columns.ranks import MIN_ROWS

Each = Float[Array, "K *pairs"]
ByCondition = Float[Array, "C K *pairs"]

#: A condition's own covariance counts by its rows, and the pooled one as this many. The pooled one
#: is the steadier, and is right unless the conditions differ in their ties or their noise.
_POOLED_ROWS = 300
#: Influences give the variance to order 1 / n. The next order matters wherever that is small, as
#: along a tight link, and is taken as this share of a product's kurtosis, over n squared.
_SECOND_ORDER = 0.5
#: For the correlation, Fisher's scale deals with all but this, up to the kurtosis of normal data.
_SECOND_ORDER_OF_TREND, _NORMAL_KURTOSIS = 0.05, 9
#: Ranks also bias a moment by order 1 / n, which cancels only between conditions of one size.
_UNEQUAL_BIAS = 6
#: Over many units that bias adds up. Ranking m rows takes about this over m of a trend, and of
#: the other moments.
_RANKING_COSTS = 0.6, 1.8
#: A condition with less than this share of its weight outside the earlier ones adds nothing.
_NEW = 1e-4


class Contrast(NamedTuple):
    """An analysis of variance of each moment of each pair.

    Attributes:
        between: the conditions' sum of squares, on ``df`` degrees of freedom.
        rows: about the rows in a condition: the information that a difference has, per unit.
        residual: the units' sum of squares, on ``residual_df``. Between rows only the latter has a
            meaning, as the degrees of freedom of the covariance.
        link: the mean squared moment over its sampling variance, with which units differ more.
        size: that ratio for this moment in each unit, less what the conditions explain.
        means: each condition's moments; their ``variances`` are 0 where it has none.
        apart: for each condition, the part of ``between`` that is its own against the rest.
    """

    between: Each
    df: Each
    rows: Each
    residual: Each
    residual_df: Each
    link: Each
    size: Each
    means: ByCondition
    variances: ByCondition
    apart: ByCondition


def between_rows(sums: Sums, blur: float) -> Contrast:
    """The contrast of conditions whose rows are independent."""
    assert sums.covariance is not None
    active, n = _active(sums), sums.free.clip(MIN_ROWS)[:, None]
    active &= active.sum(axis=0, keepdims=True) > 1
    scale, first = jnp.where(active, sums.scale, 0), _is_first(sums.moments)
    values, slope = _fisher(sums, jnp.where(active[:, :1], n, jnp.inf).min(axis=0, keepdims=True))
    within, both = sums.covariance * _outer(slope * active), _outer(jnp.sqrt(scale))
    weights = (both > 0) * n[:, None]
    pooled = (weights * within / jnp.where(both > 0, both, 1)).sum(axis=0) / weights.sum(0).clip(1)
    share = (n / (n + _POOLED_ROWS))[:, None]
    covariance = (share * within + (1 - share) * both * pooled[None]) / (n[:, None] - 3)

    of_trend = _SECOND_ORDER_OF_TREND + (sums.kurtosis - _NORMAL_KURTOSIS).clip(0)
    jumps = jnp.where(first, of_trend * slope**2, _SECOND_ORDER * sums.kurtosis) * scale
    jumps *= n**-2 + _UNEQUAL_BIAS * (1 / n - 1 / n.max(axis=0, keepdims=True)) ** 2
    jumps += _blurred(jnp.where(active, sums.moments, 0), blur)[None]
    covariance += jumps[:, None] * jnp.expand_dims(jnp.eye(len(MOMENTS)), _others(covariance, 1, 2))

    values, variances = _freed(jnp.where(active, values, 0), covariance)
    between, df, _, apart = _one_way(values[None], _inverse(jnp.where(active, variances, 0))[None])
    harmonic = (df + 1) / (active / n).sum(axis=0).clip(1e-12)
    means, zero = jnp.where(active, sums.moments, 0), jnp.zeros_like(between)
    return Contrast(between, df, harmonic, zero, harmonic, zero, zero, means, scale / n, apart)


def between_units(sums: Sums, n_conditions: int, paired: bool, blur: float) -> Contrast:
    """The contrast of conditions over units, which are blocks if they are ``paired``.

    A unit's weight is 1 / (its sampling variance + their mean), as if the units differed about as
    much as chance makes them. So a few large units cannot outvote the others.
    """

    def by_unit(values: Array) -> Array:
        return values.reshape(-1, n_conditions, *values.shape[1:])

    active, n = _active(sums), sums.free.clip(MIN_ROWS)[:, None]
    count = active.sum(axis=0).clip(1)
    sampling = jnp.where(active, sums.scale / (n - 3), 0)
    usual = sampling.sum(axis=0) / count
    weights = by_unit(_inverse(jnp.where(active, sampling + usual[None], 0) / 2))
    values = by_unit(_fisher(sums, (active[:, :1] * n).sum(0, keepdims=True) / count[None, :1])[0])
    costs = jnp.where(_is_first(sums.moments), *_RANKING_COSTS)
    values /= by_unit(1 - costs / sums.rows.clip(MIN_ROWS)[:, None])
    between, df, residual, apart = (_two_way if paired else _one_way)(values, weights)
    present = weights > 0
    blocks = present.any(axis=1).sum(axis=0) if paired else 1
    residual_df = (present.sum(axis=(0, 1)) - blocks - df).clip(0)
    totals = weights.sum(axis=0)
    if not paired:
        # By chance alone, a condition of smaller units may stray more than the residual shows.
        chance = weights * by_unit(sampling)
        shares = totals * _inverse(totals.sum(axis=0))[None]
        strays = ((1 - shares) * (weights * chance).sum(axis=0) * _inverse(totals)).sum(axis=0)
        between /= (strays * count * _inverse(df * chance.sum(axis=(0, 1)))).clip(1)
    means = (weights * by_unit(sums.moments)).sum(axis=0) * _inverse(totals)
    squares = (weights * by_unit(sums.moments) ** 2).sum(axis=0)
    link = (totals * means**2).sum(axis=(0, 1)) / count[0]
    scatter = (squares - totals * means**2).sum(axis=0) / (count - df - 1).clip(1)
    variances = scatter.clip(1)[None] * _inverse(totals)
    return Contrast(
        between / (1 + _blurred(means, blur) * totals.mean(axis=0)),
        jnp.where(residual_df > 0, df, 0),
        totals.sum(axis=0) / (df + 1),
        residual,
        residual_df,
        jnp.broadcast_to(link, between.shape),
        ((weights * values**2).sum(axis=(0, 1)) - between) / (count - df).clip(1),
        means,
        variances,
        apart / (residual / residual_df.clip(1)).clip(1)[None],
    )


def _blurred(means: ByCondition, blur: float) -> Each:
    """The variance that a condition's moments gain if small strata may have blurred their shape.

    Strata keep a normal link as it is. That has a trend r, and a moment (2, 2) of about r cubed.
    """
    pooled = means.mean(axis=0)
    shape = pooled.at[MOMENTS.index((1, 1))].add(-(abs(pooled[0]) ** 3))[1:]
    return jnp.where(_is_first(means)[0], 0, blur**2 / 2 * (shape**2).sum(axis=0)[None])


def _active(sums: Sums) -> Array:
    """Whether each group has enough rows, and both features, for each moment."""
    return (sums.scale > 0) & (sums.rows >= MIN_ROWS)[:, None]


def _others(array: Array, *axes: int) -> tuple[int, ...]:
    """The axes of an array besides these."""
    return tuple(axis for axis in range(array.ndim) if axis not in axes)


def _is_first(moments: Float[Array, "G K *pairs"]) -> Array:
    """Marks the first moment, a correlation, in a shape that broadcasts with ``moments``."""
    return jnp.expand_dims(np.arange(len(MOMENTS)) == 0, _others(moments, 1))


def _outer(values: ByCondition) -> Float[Array, "C K K *pairs"]:
    return values[:, :, None] * values[:, None]


def _inverse(values: Array) -> Array:
    """1 / value for positive values, and else 0."""
    return jnp.where(values > 0, 1 / jnp.where(values > 0, values, 1), 0)


def _fisher(sums: Sums, rows: Array) -> tuple[Array, Array]:
    """The moments with the first as artanh(c r), and their slopes.

    With c = 1 - 1 / 2n the scale ends where n ranks can no longer tell links apart.
    """
    first, shrink = _is_first(sums.moments), 1 - 0.5 / rows.clip(MIN_ROWS)
    r = shrink * sums.moments[:, :1].clip(-1, 1)
    return jnp.where(first, jnp.arctanh(r), sums.moments), jnp.where(first, shrink / (1 - r**2), 1)


def _freed(
    values: ByCondition, covariance: Float[Array, "C K K *pairs"]
) -> tuple[ByCondition, ByCondition]:
    """Each moment less its regression on the earlier ones, and the variances that are left.

    The regression is that of the conditions' summed covariance, and so of their differences.
    """
    degrees = jnp.expand_dims(jnp.arange(len(MOMENTS)), range(1, values.ndim - 1))

    def free_of(k: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        values, covariance = state
        row, pivot = covariance[:, k], covariance[:, k, k]
        slopes = row.sum(axis=0) * _inverse(pivot.sum(axis=0))[None]
        slopes = jnp.where(degrees > k, slopes, 0)[None]
        half = row - slopes * pivot[:, None] / 2
        covariance -= slopes[:, :, None] * half[:, None] + half[:, :, None] * slopes[:, None]
        return values - slopes * values[:, k][:, None], covariance

    values, covariance = lax.fori_loop(0, len(MOMENTS) - 1, free_of, (values, covariance))
    return values, jnp.stack([covariance[:, k, k] for k in range(len(MOMENTS))], axis=1)


def _one_way(
    values: Float[Array, "U C K *pairs"], weights: Float[Array, "U C K *pairs"]
) -> tuple[Each, Each, Each, ByCondition]:
    """The sum of squares between conditions, its df, the residual one, and each condition's."""
    totals = weights.sum(axis=0)
    means, whole = (weights * values).sum(axis=0) * _inverse(totals), totals.sum(axis=0)[None]
    squares = totals * (means - (totals * means).sum(axis=0)[None] * _inverse(whole)) ** 2
    df = ((totals > 0).sum(axis=0) - 1).clip(0).astype(values.dtype)
    residual = (weights * (values - means[None]) ** 2).sum(axis=(0, 1))
    return squares.sum(axis=0), df, residual, squares * whole * _inverse(whole - totals)


def _two_way(
    values: Float[Array, "U C K *pairs"], weights: Float[Array, "U C K *pairs"]
) -> tuple[Each, Each, Each, ByCondition]:
    """The results of ``_one_way``, with an effect for each unit.

    They come by elimination in the conditions' normal equations.
    """
    shares, count = weights * _inverse(weights.sum(axis=1, keepdims=True)), values.shape[1]
    values = values - (shares * values).sum(axis=1, keepdims=True)
    scores, totals = (weights * values).sum(axis=0), weights.sum(axis=0)
    matrix = -(weights[:, :, None] * shares[:, None]).sum(axis=0)
    matrix += totals[:, None] * jnp.expand_dims(jnp.eye(count), _others(matrix, 0, 1))
    alone = (weights * (1 - shares)).sum(axis=0)

    def eliminate(c: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        between, df, scores, matrix = state
        inverse = _inverse(jnp.where(matrix[c, c] > _NEW * totals[c], matrix[c, c], 0))
        slopes = matrix[c] * inverse[None]
        sums = between + scores[c] ** 2 * inverse, df + (inverse > 0)
        return *sums, scores - slopes * scores[c][None], matrix - slopes[:, None] * matrix[c][None]

    zero = jnp.zeros_like(scores[0])
    between, df, *_ = lax.fori_loop(0, count - 1, eliminate, (zero, zero, scores, matrix))
    residual = ((weights * values**2).sum(axis=(0, 1)) - between).clip(0)
    return between, df, residual, scores**2 * _inverse(jnp.where(alone > _NEW * totals, alone, 0))
