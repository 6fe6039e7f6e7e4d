"""Helpers that shape the loops that XLA builds, and change no result beyond rounding."""

import math

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Shaped


@jax.jit
def materialize(values: Shaped[Array, "*shape"]) -> Shaped[Array, "*shape"]:
    """Return ``values``, computed in a loop of their own.

    XLA's CPU compiler fuses long vectorisable work into consumers that cannot be
    vectorised, such as a scatter's indices. In JAX 0.10 it drops an optimisation barrier
    before it fuses, but it never fuses across a conditional. An idle axis keeps the result out
    of an operand's buffer, since XLA's quicker code generator vectorises no update in place.
    """

    def behind_conditional(values: Array) -> Array:
        always = lax.optimization_barrier(True)
        return lax.cond(always, lambda v: v, lax.optimization_barrier, values[None])[0]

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


def log_factorial(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """log Gamma(x + 1) for x >= 0, within 1e-8 and rounding, in a fraction of ``lgamma``'s time.

    Stirling's series serves at x + 5, and four factors bring that down.
    """
    z = x + 5
    inverse = 1 / z
    series = inverse * (1 / 12 - inverse**2 * (1 / 360 - inverse**2 / 1260))
    factors = (1 - inverse) * (1 - 2 * inverse) * (1 - 3 * inverse) * (1 - 4 * inverse)
    return (x + 0.5) * jnp.log(z) - z + math.log(2 * math.pi) / 2 + series - jnp.log(factors)
