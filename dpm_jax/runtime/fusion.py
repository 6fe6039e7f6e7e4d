"""Helpers that shape the loops that XLA builds, and change no result beyond rounding."""

import math

import jax.numpy as jnp
from jax import lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, Float, Shaped

LOG2_E = math.log2(math.e)
#: The coefficients of 2^x on (-1/2, 1/2), highest first. Their relative error is below 1e-7.
_POWER_OF_TWO = (0.00132647291, 0.00967151264, 0.0555073374, 0.240222421, 0.693146978, 1)


def materialize(values: Shaped[Array, "*shape"]) -> Shaped[Array, "*shape"]:
    """Return ``values``, computed in a loop of their own.

    XLA's CPU compiler fuses long vectorisable work into consumers that cannot be
    vectorised, such as a scatter's indices. In JAX 0.10 it drops an optimisation barrier
    before it fuses, but it never fuses across a conditional. An idle axis keeps the result out
    of an operand's buffer, since XLA's quicker code generator vectorises no update in place.
    """
    return _materialize.bind(values)


def _behind_conditional(values: Array) -> Array:
    always = lax.optimization_barrier(True)
    return lax.cond(always, lambda v: v, lax.optimization_barrier, values[None])[0]


# As a primitive, it costs next to nothing to trace, however deep the nest of vmaps.
_materialize = Primitive("materialize")
_materialize.def_impl(lambda values: values)
_materialize.def_abstract_eval(lambda values: values)
ad.deflinear2(_materialize, lambda cotangent, _: [materialize(cotangent)])
batching.primitive_batchers[_materialize] = lambda values, axes: (materialize(*values), *axes)
mlir.register_lowering(_materialize, lambda _, values: [values])
mlir.register_lowering(_materialize, mlir.lower_fun(_behind_conditional, False), "cpu")


def together(
    first: Float[Array, "*shape"], second: Float[Array, "*shape"]
) -> tuple[Float[Array, "*shape"], Float[Array, "*shape"]]:
    """Return two arrays, computed in one loop. A CPU's loop has one output, so it is complex."""
    both = materialize(lax.complex(first, second))
    return both.real, both.imag


def exp_of_moderate(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """exp(x) for x below 80, floored at exp(-87) in float32. Not differentiable."""
    return exp2_of_moderate(x * LOG2_E)


def exp2_of_moderate(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """2^x, over the range of ``exp_of_moderate``.

    With no overflow or subnormal to handle, a polynomial needs half the operations of XLA's exp,
    for about the same rounding error.
    """

    def by_polynomial(x: Array) -> Array:
        x = jnp.where(x < -87 * LOG2_E, -87 * LOG2_E, x)
        # Adding 1.5 * 2^23 + 128 rounds in the same way, and leaves in the low bits the biased
        # exponent of twice the nearest power of two.
        bits = lax.bitcast_convert_type(x + 12583040.0, jnp.int32)
        rest = x - lax.round(x, lax.RoundingMethod.TO_NEAREST_EVEN)
        half = jnp.full_like(x, _POWER_OF_TWO[0] / 2)
        for coefficient in _POWER_OF_TWO[1:]:
            half = half * rest + coefficient / 2
        return lax.bitcast_convert_type(bits << 23, x.dtype) * half

    if x.dtype != jnp.float32:
        return jnp.exp2(x)
    return lax.platform_dependent(x, cpu=by_polynomial, default=jnp.exp2)


def log_factorial(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """log Gamma(x + 1) for x >= 0, within 1e-8 and rounding, in a fraction of ``lgamma``'s time.

    Stirling's series serves at x + 5, and four factors bring that down.
    """
    z = x + 5
    inverse = 1 / z
    series = inverse * (1 / 12 - inverse**2 * (1 / 360 - inverse**2 / 1260))
    factors = (1 - inverse) * (1 - 2 * inverse) * (1 - 3 * inverse) * (1 - 4 * inverse)
    return (x + 0.5) * jnp.log(z) - z + math.log(2 * math.pi) / 2 + series - jnp.log(factors)
