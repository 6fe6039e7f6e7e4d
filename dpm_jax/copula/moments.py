r"""The features of columns, and the moments of pairs of them.

A column's features are B functions of its rows, of which the first is 1. All are 0 on a row that
is missing or only pads. A pair's moments are the sums over the rows of the products of its columns'
features, so those of separate pieces of rows add up. Under independence, and once ``standardised``,
they are uncorrelated and close to standard normal.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from dpm_jax.columns.polynomials import BASIS_SIZE, COARSE_DF, FULL_DF, NORMS


def degrees(core: int) -> tuple[Int[np.ndarray, " J"], Int[np.ndarray, " J"]]:
    """Those in x and in y of all moments up to ``core`` in both, and all with degree 1 in either.

    They are int32, because JAX can reuse its narrowed copy of an int64 constant in 64-bit mode.
    """
    y, x = 1 + np.indices((FULL_DF, FULL_DF), np.int32)
    used = (np.maximum(x, y) <= core) | (np.minimum(x, y) == 1)
    return x[used], y[used]


#: The Bayes factor's moments. Other products of high degrees would add time, and no power.
X_DEGREES, Y_DEGREES = degrees(COARSE_DF)


class Sums(NamedTuple):
    """The moments, and each side's own sums of features, which broadcast against the pairs."""

    moments: Float[Array, "J *pairs"]
    x: Float[Array, "B *x"]
    y: Float[Array, "B *y"]

    def standardised(self) -> Float[Array, "J *pairs"]:
        """The moments less their means over all orders of the rows, over their deviations."""
        n = self.x[:1].clip(2)
        centred = self.moments - (self.x / n)[X_DEGREES] * self.y[Y_DEGREES]
        return centred * ((n - 1) * lax.rsqrt(n - 1) / n)


def legendre(position: Float[Array, "*rows"]) -> Float[Array, "B *rows"]:
    """The polynomials that are orthonormal under the uniform law on (-1, 1)."""
    each = np.arange(BASIS_SIZE).reshape(BASIS_SIZE, *(1,) * position.ndim)
    position, norms = position[None], NORMS[each].astype(position.dtype)
    values = jnp.where(each % 2 == 1, position, 1) * norms
    # A product over the roots fuses into one pass, which the three-term recurrence does not.
    for slopes in _root_slopes().astype(position.dtype):
        values *= 1 + slopes[each] * (position**2 - 1)
    return values


def tile_sums(
    x: Float[Array, "B X rows"], y: Float[Array, "B Y rows"], core: int = COARSE_DF
) -> Sums:
    """The sums for every column of ``x`` with every column of ``y``, which use the same rows."""
    blocks = [
        jnp.einsum("pxr,yr->pxy", x[1 : highest + 1], y[degree], precision="highest")
        for degree, highest in enumerate(np.bincount(degrees(core)[1])[1:], start=1)
    ]
    return Sums(jnp.concatenate(blocks), x.sum(axis=2)[:, :, None], y.sum(axis=2)[:, None])


def list_sums(
    x: Float[Array, "B P rows"], y: Float[Array, "B P rows"], core: int = COARSE_DF
) -> Sums:
    """The sums for each column of ``x`` with the same column of ``y``."""
    return sums_of_products(jnp.einsum("apr,bpr->pab", x, y, precision="highest"), core)


def sums_of_products(products: Float[Array, "P B B"], core: int = COARSE_DF) -> Sums:
    """The sums that are used, out of those at all degrees in x and y."""
    flat, (x, y) = products.reshape(-1, BASIS_SIZE**2).T, degrees(core)
    return Sums(flat[BASIS_SIZE * x + y], flat[::BASIS_SIZE], flat[:BASIS_SIZE])


def _root_slopes() -> Float[np.ndarray, "roots B"]:
    """1 / (1 - r^2) for the positive roots r of each polynomial, padded with zeros."""
    slopes = np.zeros(((BASIS_SIZE - 1) // 2, BASIS_SIZE))
    for degree in range(2, BASIS_SIZE):
        roots = np.polynomial.legendre.leggauss(degree)[0][-(degree // 2) :]
        slopes[: len(roots), degree] = 1 / (1 - roots**2)
    return slopes
