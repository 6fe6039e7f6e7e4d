"""Orthonormal polynomials of a column's ranks, which are its *features*.

An untied column has Legendre's polynomials. A tied one has fewer, made for its own levels. The
functions for those take NumPy's arrays or JAX's, because covariates are removed on the host.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Shaped

#: B, the number of polynomials. Their degrees are 0, ..., B - 1.
BASIS_SIZE = 16
NORMS = np.sqrt(2 * np.arange(BASIS_SIZE) + 1)

#: The degrees of freedom that a column may have. They are few, since each pair of them has a null.
DEGREES = np.array([1, 2, 3, 4, 6, 8, BASIS_SIZE - 1], np.int32)
#: Those of an untied column, and the most of a coarse one.
FULL_DF, COARSE_DF = int(DEGREES[-1]), int(DEGREES[-2])
#: The normal score, and its square, in Legendre's polynomials of degrees 1, 3, 5 and 2, 4, 6.
_SCORE, _SQUARE = (0.977, 0.183, 0.082), (0.872, 0.376, 0.210)


def legendre_on_host(position: Float[np.ndarray, " n"]) -> Float[np.ndarray, "n B"]:
    """Legendre's polynomials, orthonormal under the uniform law on (-1, 1), degrees last."""
    return np.polynomial.legendre.legvander(position, BASIS_SIZE - 1) * NORMS


def score_and_square(features: Any) -> tuple[Any, Any]:
    """The normal score and its square, as sums of features whose degrees are on the first axis."""
    score, square = (
        sum(weight * features[lowest + 2 * k] for k, weight in enumerate(weights))
        for lowest, weights in ((1, _SCORE), (2, _SQUARE))
    )
    return score, square


def bin_of(centred: Any, n: Any, count: int) -> Any:
    """The bin of twice a centred mid-rank, out of an odd ``count``. A sign flip mirrors it."""
    xp = centred.__array_namespace__()
    return count // 2 + xp.sign(centred) * ((abs(centred) * count + n) // (2 * n))


def degrees_earned(in_bins: Any, part: Any) -> Any:
    """A degree for each ``part`` of the rows after the first. A rare level is less than a part."""
    # To the nearest, but not by a half, which whole counts often hit: rounding must never decide.
    return (in_bins / part).clip(max=1).sum(axis=-1) - 0.4937


def next_polynomial(position: Any, last: Any, found: Any) -> tuple[Any, Any]:
    """A step of Lanczos's process: ``position * last``, less its parts along those ``found``.

    Polynomials are held as their values times the roots of the bins' shares, on the last axis.
    Returns it at unit length, and its variance before. Past the number of bins it is noise.
    """
    new = position * last
    for _ in range(2):  # once is not enough where one level lies far from the rest
        along = _over_bins(found * new[None])
        new = new - sum(along[k] * found[k] for k in range(len(found)))
    variance = _over_bins(new**2)
    return new * (variance + 1e-20) ** -0.5, variance


def _over_bins(terms: Shaped[Any, "*leading bins"]) -> Shaped[Any, "*leading 1"]:
    """Their sum. On a CPU, XLA is several times as fast at it as a product."""
    if isinstance(terms, np.ndarray):
        return terms.sum(axis=-1, keepdims=True)
    return jnp.matmul(terms, jnp.ones((terms.shape[-1], 1), terms.dtype), precision="highest")
