"""Effect sizes, which the copula engine's features give whatever the method."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from dpm_jax.copula.coding import Coded
from dpm_jax.copula.effects import CORE, Correlations, highest_correlation, strength
from dpm_jax.copula.geometry import Paired
from dpm_jax.copula.moments import degrees, list_sums, tile_sums
from dpm_jax.copula.pieces import map_pairs
from dpm_jax.copula.shapes import Outliers, shape_of
from dpm_jax.runtime.fusion import materialize

_OF_X, _OF_Y = degrees(CORE)


class Effects(NamedTuple):
    """For each pair: its strength, its rank correlation, and its place in ``SHAPES``."""

    strength: Float[Array, "*pairs"]
    spearman: Float[Array, "*pairs"]
    shape: Int[Array, "*pairs"]


class Totals(NamedTuple):
    """The correlations of features, with the outlying rows and without them. The other fields are
    those of ``Correlations``, ``Outliers`` and ``Effects``."""

    whole: Float[Array, "J *pairs"]
    rest: Float[Array, "J *pairs"]
    x_degrees: Float[Array, "*pairs"]
    y_degrees: Float[Array, "*pairs"]
    n: Float[Array, "*pairs"]
    size: Float[Array, "*pairs"]
    support: Float[Array, "*pairs"]
    spearman: Float[Array, "*pairs"]


@dataclass(frozen=True)
class EffectSizes:
    """Functions of the correlations of two columns' features (see ``copula.effects``)."""

    def moments(self, paired: Paired) -> Totals:
        sums_of = tile_sums if paired.tile else list_sums

        def sums(x: Array, y: Array) -> tuple[Any, ...]:
            far_x, far_y = x * _is_outlying(paired.x, x)[None], y * _is_outlying(paired.y, y)[None]
            squares = [(side**2).sum(axis=2) for side in (x, y)]
            fourths = [(side[1] ** 4).sum(axis=1) for side in (x, y)]
            count = paired.products(far_x[:1], far_y[:1])[0, 0]
            return sums_of(x, y, CORE), sums_of(far_x, far_y, CORE), count, squares, fourths

        whole, far, count, *own = paired.sums(sums)
        squares, fourths = (paired.aligned(*map(materialize, sides)) for sides in own)
        across, down = (materialize(jnp.where(one > 0, lax.rsqrt(one), 0)) for one in squares)
        n, scale = squares[0][0].clip(2), across[_OF_X] * down[_OF_Y]
        excess = far.moments - (far.x / n[None])[_OF_X] * far.y[_OF_Y]
        each = (
            *((side[1:] > 0).sum(axis=0).astype(n.dtype) for side in squares),
            n,
            count - far.x[0] * far.y[0] / n,
            jnp.minimum(*(a[1] ** 2 / b for a, b in zip(squares, fourths, strict=True))),
            rank_correlation(paired),
        )
        rest = (whole.moments - excess) * scale
        return Totals(whole.moments * scale, rest, *jnp.broadcast_arrays(*each))

    def finish(self, moments: Totals) -> Effects:
        return map_pairs(_effects, moments, moments.n.shape)


def _effects(totals: Totals) -> Effects:
    core = np.flatnonzero(np.maximum(_OF_X, _OF_Y) <= CORE).reshape(CORE, CORE).T
    places = core, np.flatnonzero(_OF_Y == 1), np.flatnonzero(_OF_X == 1)

    def blocks(each: Float[Array, "J P"]) -> Correlations:
        core, along_x, along_y = (materialize(each[own.astype(np.int32)]) for own in places)
        return Correlations(core, along_x, along_y, totals.x_degrees, totals.y_degrees, totals.n)

    correlations, rest = blocks(totals.whole), blocks(totals.rest)
    highest = materialize(highest_correlation(correlations))
    shape = shape_of(correlations, Outliers(rest, totals.size, totals.support), highest)
    return Effects(strength(correlations, highest), totals.spearman, shape)


def _is_outlying(columns: Coded, features: Float[Array, "B C rows"]) -> Float[Array, "C rows"]:
    """1 where a row's leverage in the low degrees is over twice the mean, as is usual in
    regression. Of untied ranks those are the outer 4% at either end."""
    df = CORE if columns.profile is None else columns.profile.df.clip(max=CORE)[:, None]
    return jnp.asarray(sum(features[k + 1] ** 2 for k in range(CORE)) > 2 * df, features.dtype)


def rank_correlation(paired: Paired) -> Float[Array, "*pairs"]:
    """The correlation of the columns' ``ranks``."""
    return paired.products(_unit_ranks(paired.x), _unit_ranks(paired.y))[0, 0].clip(-1, 1)


def _unit_ranks(columns: Coded) -> Float[Array, "1 C rows"]:
    used = columns.codes >= 0
    ranks = jnp.where(used, columns.ranks, 0)
    centred = jnp.where(used, ranks - (ranks.sum(axis=1) / used.sum(axis=1).clip(1))[:, None], 0)
    return (centred * lax.rsqrt((centred**2).sum(axis=1, keepdims=True).clip(1e-12)))[None]
