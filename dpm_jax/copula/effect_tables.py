"""Effect sizes for tiles and lists of pairs of columns, which keep their ties (see ``levels``)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from dpm_jax.copula.effects import CORE, Correlations, strength_and_shape
from dpm_jax.copula.levels import Coded, twice_mid_ranks
from dpm_jax.copula.pieces import sum_over_rows


class Effects(NamedTuple):
    """For each pair: its strength, its rank correlation, and a place in ``SHAPES``."""

    strength: Float[Array, "*pairs"]
    spearman: Float[Array, "*pairs"]
    shape: Int[Array, "*pairs"]


def coded_effects(x: Coded, y: Coded, tile: bool) -> Effects:
    """Each column of ``x`` against the same one of ``y``, or in a ``tile`` against every one.

    The two columns of a pair must use the same rows.
    """
    product = "pxr,qyr->pqxy" if tile else "pxr,qxr->pqx"

    def sums(x_codes: Array, y_codes: Array) -> list[Array]:
        of_x, of_y = x.features(x_codes)[1:], y.features(y_codes)[1:]
        blocks = (of_x[:CORE], of_y[:CORE]), (of_x[CORE:], of_y[:1]), (of_x[:1], of_y[CORE:])
        squares = [(side**2).sum(axis=2) for side in (of_x, of_y)]
        return squares + [jnp.einsum(product, *block, precision="highest") for block in blocks]

    *squares, core, x_tail, y_tail = sum_over_rows(sums, x.codes, y.codes, blank=-1)
    across, down = (jnp.where(one > 0, lax.rsqrt(one), 0) for one in squares)
    n = jnp.maximum(x.n, 2).astype(core.dtype)
    if tile:
        across, down, n = across[:, :, None], down[:, None, :], n[:, None]
    core *= across[:CORE, None] * down[None, :CORE]
    along_x = jnp.concatenate([core[:, 0], x_tail[:, 0] * across[CORE:] * down[:1]])
    along_y = jnp.concatenate([core[0], y_tail[0] * across[:1] * down[CORE:]])
    degrees = ((side > 0).sum(axis=0).astype(core.dtype) for side in (across, down))
    counts = (jnp.broadcast_to(count, core.shape[2:]) for count in (*degrees, n))
    strength, shape = strength_and_shape(Correlations(core, along_x, along_y, *counts))
    return Effects(strength, core[0, 0].clip(-1, 1), shape)


def spearman(
    x: Int[Array, "X rows"], y: Int[Array, "Y rows"], tile: bool
) -> Float[Array, "*pairs"]:
    """The correlation of the mid-ranks of levels, which ``Coded`` may have merged into bins."""

    def unit(levels: Array) -> Array:
        codes, used = twice_mid_ranks(levels)[0], levels >= 0
        centred = jnp.where(used, codes + 1 - used.sum(axis=1, keepdims=True), 0).astype(float)
        return centred * lax.rsqrt((centred**2).sum(axis=1, keepdims=True).clip(1))

    product = "xr,yr->xy" if tile else "xr,xr->x"
    return jnp.einsum(product, unit(x), unit(y), precision="highest").clip(-1, 1)
