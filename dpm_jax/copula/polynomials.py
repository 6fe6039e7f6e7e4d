"""The orthonormal polynomials in which log copula densities are expanded."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

#: B, the number of polynomials. Their degrees are 0, ..., B - 1.
BASIS_SIZE = 16

_HALF_DEGREES = np.argwhere(np.add(*np.indices((BASIS_SIZE // 2,) * 2)) < BASIS_SIZE // 2)

#: The degrees in x and in y of the products that are used, in four blocks: even-even, even-odd,
#: odd-even and odd-odd. Products of two high degrees are left out: they cost time and add no power.
#: They are int32 because JAX can reuse its narrowed copy of an int64 constant in 64-bit mode.
X_DEGREES = (2 * _HALF_DEGREES[:, 0] + [[0], [0], [1], [1]]).astype(np.int32)
Y_DEGREES = (2 * _HALF_DEGREES[:, 1] + [[0], [1], [0], [1]]).astype(np.int32)

#: At strength t, each product is multiplied by this power of t. Those in one variable alone only
#: correct the margins, which a weak copula disturbs in the second order.
STRENGTH_POWERS = np.where((X_DEGREES == 0) | (Y_DEGREES == 0), 2, 1)


@jax.jit
def basis(scores: Float[ArrayLike, "*rows"]) -> Float[Array, "*rows B"]:
    r"""Legendre polynomials of :math:`2 \Phi(z) - 1`, orthonormal under the normal law.

    The first is the constant 1, and that of degree p has parity :math:`(-1)^p`.
    """
    position = jax.lax.erf(jnp.asarray(scores) / math.sqrt(2))

    def raise_degree(last_two: tuple[Array, Array], p: Array) -> tuple[tuple[Array, Array], Array]:
        lower, current = last_two
        higher = ((2 * p + 1) * position * current - p * lower) / (p + 1)
        return (current, higher), jnp.sqrt(2 * p + 1) * current

    start = jnp.zeros_like(position), jnp.ones_like(position)
    _, values = jax.lax.scan(raise_degree, start, jnp.arange(BASIS_SIZE, dtype=position.dtype))
    return jnp.moveaxis(values, 0, -1)
