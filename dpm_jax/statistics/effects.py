"""Effect sizes, which the copula engine's features give whatever the method."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from dpm_jax.copula.coding import Coded
from dpm_jax.copula.effects import CORE, SHAPES, Correlations, strength_and_shape
from dpm_jax.copula.geometry import Paired
from dpm_jax.statistics.base import Statistic


class Effects(NamedTuple):
    """For each pair: its strength, its rank correlation, and a place in ``SHAPES``."""

    strength: Float[Array, "*pairs"]
    spearman: Float[Array, "*pairs"]
    shape: Int[Array, "*pairs"]


@dataclass(frozen=True)
class EffectSizes(Statistic):
    """Functions of the correlations of two columns' features (see ``copula.effects``)."""

    keyword = "effect_sizes"
    record = np.dtype([("strength", "<f4"), ("spearman", "<f4"), ("shape", "i1")])
    words = {"shape": SHAPES}

    def moments(self, paired: Paired) -> tuple[Correlations, Array]:
        def sums(x: Array, y: Array) -> list[Array]:
            x, y = x[1:], y[1:]
            blocks = (x[:CORE], y[:CORE]), (x[CORE:], y[:1]), (x[:1], y[CORE:])
            squares = [(side**2).sum(axis=2) for side in (x, y)]
            return squares + [paired.products(*block) for block in blocks]

        *squares, core, x_tail, y_tail = paired.sums(sums)
        across, down = paired.aligned(*(jnp.where(one > 0, lax.rsqrt(one), 0) for one in squares))
        n, _ = paired.aligned((paired.x.codes >= 0).sum(axis=1).clip(2), None)
        core *= across[:CORE, None] * down[None, :CORE]
        along_x = jnp.concatenate([core[:, 0], x_tail[:, 0] * across[CORE:] * down[:1]])
        along_y = jnp.concatenate([core[0], y_tail[0] * across[:1] * down[CORE:]])
        df = ((side > 0).sum(axis=0) for side in (across, down))
        counts = (jnp.broadcast_to(one.astype(core.dtype), core.shape[2:]) for one in (*df, n))
        spearman = paired.products(_unit_ranks(paired.x), _unit_ranks(paired.y))[0, 0]
        return Correlations(core, along_x, along_y, *counts), spearman

    def finish(self, moments: tuple[Correlations, Array]) -> Effects:
        strength, shape = strength_and_shape(moments[0])
        return Effects(strength, moments[1].clip(-1, 1), shape)


def _unit_ranks(columns: Coded) -> Float[Array, "1 C rows"]:
    used = columns.codes >= 0
    ranks = jnp.where(used, columns.ranks, 0)
    centred = jnp.where(used, ranks - (ranks.sum(axis=1) / used.sum(axis=1).clip(1))[:, None], 0)
    return (centred * lax.rsqrt((centred**2).sum(axis=1, keepdims=True).clip(1e-12)))[None]
