"""Effect sizes, which the copula engine's features give whatever the method."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from dpm_jax.copula.coding import Coded
from dpm_jax.copula.effects import CORE, Correlations, highest_correlation, strength
from dpm_jax.copula.geometry import Paired
from dpm_jax.copula.pieces import map_wanted
from dpm_jax.copula.scoring import BATCH_SIZE
from dpm_jax.copula.shapes import Outliers, shape_and_form


class Effects(NamedTuple):
    """For each pair: its strength, its rank correlation, and places in ``SHAPES`` and ``FORMS``."""

    strength: Float[Array, "*pairs"]
    spearman: Float[Array, "*pairs"]
    shape: Int[Array, "*pairs"]
    form: Int[Array, "*pairs"]


@dataclass(frozen=True)
class EffectSizes:
    """Functions of the correlations of two columns' features (see ``copula.effects``)."""

    def moments(self, paired: Paired) -> tuple[Correlations, Outliers, Array]:
        def blocks(x: Array, y: Array) -> list[Array]:
            parts = (x[:CORE], y[:CORE]), (x[CORE:], y[:1]), (x[:1], y[CORE:])
            return [paired.products(*part) for part in parts]

        def sums(x: Array, y: Array) -> list[Array]:
            far_x, far_y = x * _is_outlying(paired.x, x)[None], y * _is_outlying(paired.y, y)[None]
            each = [(side[1:] ** 2).sum(axis=2) for side in (x, y)]
            each += [(side[1] ** 4).sum(axis=1) for side in (x, y)]
            each += [side.sum(axis=2) for side in (far_x, far_y)]
            count = paired.products(far_x[:1], far_y[:1])
            return [*each, count, *blocks(x[1:], y[1:]), *blocks(far_x[1:], far_y[1:])]

        found = paired.sums(sums)
        squares, fourths, far = (paired.aligned(*found[k : k + 2]) for k in (0, 2, 4))
        across, down = (jnp.where(one > 0, lax.rsqrt(one), 0) for one in squares)
        n, _ = paired.aligned((paired.x.codes >= 0).sum(axis=1).clip(2), None)
        count, df = found[6][0, 0], ((side > 0).sum(axis=0) for side in (across, down))
        counts = [jnp.broadcast_to(one.astype(count.dtype), count.shape) for one in (*df, n)]
        n = counts[2]

        def correlations(core: Array, x_tail: Array, y_tail: Array) -> Correlations:
            core *= across[:CORE, None] * down[None, :CORE]
            along_x = jnp.concatenate([core[:, 0], x_tail[:, 0] * across[CORE:] * down[:1]])
            along_y = jnp.concatenate([core[0], y_tail[0] * across[:1] * down[CORE:]])
            return Correlations(core, along_x, along_y, *counts)

        by_chance = far[0][:, None] * far[1][None] / n[None, None]
        count, by_chance = count - by_chance[0, 0], by_chance[1:, 1:]
        expected = by_chance[:CORE, :CORE], by_chance[CORE:, :1], by_chance[:1, CORE:]
        rest = (a - b + c for a, b, c in zip(found[7:10], found[10:], expected, strict=True))
        support = jnp.minimum(*(a[0] ** 2 / b for a, b in zip(squares, fourths, strict=True)))
        spearman = paired.products(_unit_ranks(paired.x), _unit_ranks(paired.y))[0, 0]
        return correlations(*found[7:10]), Outliers(correlations(*rest), count, support), spearman

    def finish(self, moments: Any, wanted: Bool[Array, "X Y"] | None = None) -> Effects:
        return map_wanted(_effects, moments, wanted, BATCH_SIZE)


def _effects(moments: tuple[Correlations, Outliers, Array]) -> Effects:
    correlations, outliers, spearman = moments
    highest = highest_correlation(correlations)
    words = shape_and_form(correlations, outliers, highest)
    return Effects(strength(correlations, highest), spearman.clip(-1, 1), *words)


def _is_outlying(columns: Coded, features: Float[Array, "B C rows"]) -> Float[Array, "C rows"]:
    """1 where a row's leverage in the low degrees is over twice the mean, as is usual in
    regression. Of untied ranks those are the outer 4% at either end."""
    df = CORE if columns.profile is None else columns.profile.df.clip(max=CORE)[:, None]
    return jnp.asarray(sum(features[k + 1] ** 2 for k in range(CORE)) > 2 * df, features.dtype)


def _unit_ranks(columns: Coded) -> Float[Array, "1 C rows"]:
    used = columns.codes >= 0
    ranks = jnp.where(used, columns.ranks, 0)
    centred = jnp.where(used, ranks - (ranks.sum(axis=1) / used.sum(axis=1).clip(1))[:, None], 0)
    return (centred * lax.rsqrt((centred**2).sum(axis=1, keepdims=True).clip(1e-12)))[None]
