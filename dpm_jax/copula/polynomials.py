"""The orthonormal polynomials in which log copula densities are expanded."""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

#: B, the number of polynomials. Their degrees are 0, ..., B - 1.
BASIS_SIZE = 16


def basis(scores: Float[ArrayLike, "*rows"]) -> Float[Array, "*rows B"]:
    r"""Legendre polynomials of :math:`2 \Phi(z) - 1`, orthonormal under the normal law.

    The first is the constant 1, and that of degree p has parity :math:`(-1)^p`.
    """
    position = jax.lax.erf(jnp.asarray(scores) / math.sqrt(2))
    values = [jnp.ones_like(position), position]
    for p in range(2, BASIS_SIZE):
        values.append(((2 * p - 1) * position * values[-1] - (p - 1) * values[-2]) / p)
    return jnp.stack([math.sqrt(2 * p + 1) * value for p, value in enumerate(values)], axis=-1)
