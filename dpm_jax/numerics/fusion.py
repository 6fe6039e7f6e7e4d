"""Helpers that shape the loops that XLA builds, and change no result beyond rounding."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Shaped


def materialize(values: Shaped[Array, "*shape"]) -> Shaped[Array, "*shape"]:
    """Return ``values``, computed in a loop of their own.

    XLA's CPU compiler fuses long vectorisable work into consumers that cannot be
    vectorised, such as a scatter's indices. In JAX 0.10 it drops an optimisation barrier
    before it fuses, but it never fuses across a conditional.
    """

    def behind_conditional(values: Array) -> Array:
        return lax.cond(lax.optimization_barrier(True), lambda v: v, jnp.zeros_like, values)

    return lax.platform_dependent(values, cpu=behind_conditional, default=lambda v: v)


def exp_of_moderate(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """exp(x) for x below 80, floored at exp(-87) in float32. Not differentiable.

    With no overflow or subnormal to handle, a Pade approximant on (-log 2, log 2) / 2
    needs half the operations of XLA's exp, for about the same rounding error.
    """

    def by_pade(x: Array) -> Array:
        x = jnp.where(x < -87, -87, x)
        # Adding 1.5 * 2^23 + 127 leaves the result's biased exponent in the low bits.
        bits = lax.bitcast_convert_type(x * math.log2(math.e) + 12583039.0, jnp.int32)
        rest = x - (bits - (0x4B400000 + 127)).astype(x.dtype) * math.log(2)
        square = rest * rest
        even, odd = 120 + 12 * square, rest * (60 + square)
        return lax.bitcast_convert_type(bits << 23, x.dtype) * (even + odd) / (even - odd)

    if x.dtype != jnp.float32:
        return jnp.exp(x)
    return lax.platform_dependent(x, cpu=by_pade, default=jnp.exp)


def flat_vmap(function: Callable[..., Array]) -> Callable[..., Array]:
    """``jax.vmap(function)``, whose batch axis takes in those of any ``vmap`` around it.

    Nested maps then add no axes: jaxlib 0.10.2 can crash on a CPU as it sums an array of seven.
    """
    mapped = jax.custom_batching.custom_vmap(jax.vmap(function))

    @mapped.def_vmap
    def merge_axes(size: int, batched: list[Any], *arguments: Any) -> tuple[Array, bool]:
        def merge(has_axis: bool, leaf: Array) -> Array:
            leaf = leaf if has_axis else jnp.broadcast_to(leaf, (size, *leaf.shape))
            return leaf.reshape(size * leaf.shape[1], *leaf.shape[2:])

        result = mapped(*jax.tree.map(merge, tuple(batched), arguments))
        return result.reshape(size, -1, *result.shape[1:]), True

    return mapped
