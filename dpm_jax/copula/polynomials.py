"""The orthonormal polynomials in which log copula densities are expanded."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from dpm_jax.columns.polynomials import BASIS_SIZE, NORMS

_HALF_DEGREES = np.argwhere(np.add(*np.indices((BASIS_SIZE // 2,) * 2)) < BASIS_SIZE // 2)

#: The degrees in x and in y of the products that are used, in four blocks: even-even, even-odd,
#: odd-even and odd-odd. Products of two high degrees are left out: they cost time and add no power.
#: They are int32 because JAX can reuse its narrowed copy of an int64 constant in 64-bit mode.
X_DEGREES = (2 * _HALF_DEGREES[:, 0] + [[0], [0], [1], [1]]).astype(np.int32)
Y_DEGREES = (2 * _HALF_DEGREES[:, 1] + [[0], [1], [0], [1]]).astype(np.int32)

#: The same products in the order in which moments are held: those in x alone, those in y alone,
#: and then the rest by degree in y, and in x.
MOMENT_X_DEGREES, MOMENT_Y_DEGREES = np.array(
    sorted(zip(X_DEGREES.flat, Y_DEGREES.flat, strict=True), key=lambda pq: (min(pq) > 0, pq[::-1]))
).T

#: Where the moment of degrees (p, q) is held, if that product is used.
MOMENT_PLACES = np.zeros((BASIS_SIZE, BASIS_SIZE), np.int32)
MOMENT_PLACES[MOMENT_X_DEGREES, MOMENT_Y_DEGREES] = np.arange(X_DEGREES.size)

#: At strength t, the product of degrees (p, q) is multiplied by this power of t. Those in one
#: variable alone only correct the margins, which a weak copula disturbs in the second order.
STRENGTH_POWERS = np.where(np.indices((BASIS_SIZE, BASIS_SIZE)).min(axis=0) == 0, 2, 1)


@jax.jit
def basis(scores: Float[ArrayLike, "*rows"]) -> Float[Array, "*rows B"]:
    r"""Legendre polynomials of :math:`2 \Phi(z) - 1`, orthonormal under the normal law.

    The first is the constant 1, and that of degree p has parity :math:`(-1)^p`.
    """
    position = jax.lax.erf(jnp.asarray(scores) / math.sqrt(2))
    return jnp.moveaxis(legendre(position), 0, -1)


def legendre(position: Float[Array, "*rows"]) -> Float[Array, "B *rows"]:
    """The polynomials that are orthonormal under the uniform law on (-1, 1)."""
    degrees = np.arange(BASIS_SIZE).reshape(BASIS_SIZE, *(1,) * position.ndim)
    position, norms = position[None], NORMS[degrees].astype(position.dtype)
    values = jnp.where(degrees % 2 == 1, position, 1) * norms
    # A product over the roots fuses into one pass, which the three-term recurrence does not.
    for slopes in _root_slopes().astype(position.dtype):
        values *= 1 + slopes[degrees] * (position**2 - 1)
    return values


def _root_slopes() -> Float[np.ndarray, "roots B"]:
    """1 / (1 - r^2) for the positive roots r of each polynomial, padded with zeros."""
    slopes = np.zeros(((BASIS_SIZE - 1) // 2, BASIS_SIZE))
    for degree in range(2, BASIS_SIZE):
        roots = np.polynomial.legendre.leggauss(degree)[0][-(degree // 2) :]
        slopes[: len(roots), degree] = 1 / (1 - roots**2)
    return slopes
