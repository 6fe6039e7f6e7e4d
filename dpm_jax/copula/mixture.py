r"""The Bayes factor of a pair's standardised moments z, in closed form.

Under independence z is standard normal. A link shifts it, and the prior on that shift is a mixture
of normal laws with weights w, means :math:`\mu` and diagonal variances :math:`\tau`. So

.. math:: B = \sum_k w_k \prod_j \frac{N(z_j; \mu_{kj}, 1 + \tau_{kj})}{N(z_j; 0, 1)}.

The logarithm of each term is linear in z and its square, so all take a few matrix products. Each
component shares its weight among its eight images under changes of sign and the swap of x and y, so
that those change no result.

More rows show weaker links, and those are mostly the first terms of Mehler's series: a line, or a
U in either variable, between normal scores. So three further components, each a normal shift along
one of those directions, take a share of the weight that grows with the rows.

The moments that a tied column lacks are 0, and the prior is conditioned on that: B is divided by
what those moments alone would give. That favours the components which the pair can show.
"""

import functools
import math
from collections.abc import Callable
from importlib import resources
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int
from scipy.special import ndtri

from dpm_jax.columns.polynomials import BASIS_SIZE, legendre_on_host
from dpm_jax.copula.moments import X_DEGREES, Y_DEGREES
from dpm_jax.runtime.fusion import exp_of_moderate

FILE = "mixture.npz"
#: The variance of those three shifts, and their weights among themselves.
SIMPLE_VARIANCE, _SIMPLE_WEIGHTS = 9.0, np.array([0.55, 0.225, 0.225])
#: Their most share of all the weight, and the rows at which they have half of that.
_SIMPLE_SHARE, _SIMPLE_ROWS = 0.75, 125
#: Their directions are those of normal scores on so many rows.
_SCORED_ROWS = 1000

#: Where each moment goes when x and y are swapped.
_SWAPPED = np.lexsort((Y_DEGREES, X_DEGREES)).argsort().astype(np.int32)
#: The moments that change sign with neither variable, with y alone, with x alone, and with each.
_BY_PARITY = [
    np.flatnonzero(parity == 2 * (X_DEGREES % 2) + Y_DEGREES % 2).astype(np.int32)
    for parity in range(4)
]


class Mixture(NamedTuple):
    """The prior's K components, without their images. The weights sum to one."""

    log_weights: Float[Any, " K"]
    means: Float[Any, "K J"]
    variances: Float[Any, "K J"]


@functools.cache
def shipped_mixture() -> Mixture:
    """The prior that ``benchmarks.builders.copula_mixture`` fitted."""
    with (resources.files(__package__) / FILE).open("rb") as file, np.load(file) as stored:
        return Mixture(**{name: array.astype(float) for name, array in stored.items()})


def log_bayes_factors(
    z: Float[Array, "J P"],
    n: Float[Array, " P"],
    df: tuple[Int[Array, " P"], ...] | None = None,
    exp: Callable[[Array], Array] = exp_of_moderate,
) -> Float[Array, " P"]:
    r"""log B for P pairs of ``n`` rows, whose x and y have ``df`` degrees of freedom.

    Sums of squares overstate a strong link, so a positive log B is *tempered* to
    :math:`(n / 2) \log(1 + 2 \log B / n)`. For a normal pair, summed over all degrees, that is the
    log likelihood ratio :math:`-(n / 2) \log(1 - \rho^2)`. For a gradient, ``exp`` must have one.
    """
    fitted = log_mixture(shipped_mixture(), z, exp)
    half, shown = n.clip(1) / 2, jnp.ones_like(z[:3])
    if df is not None:
        tables = jnp.asarray(_by_degrees_of_freedom().reshape(4, -1), z.dtype)
        charge, *each = (jnp.take(own, BASIS_SIZE * df[0] + df[1], mode="clip") for own in tables)
        fitted, shown = fitted - charge, jnp.stack(each)
    share, spread = _SIMPLE_SHARE * n / (n + _SIMPLE_ROWS), 1 + SIMPLE_VARIANCE * shown
    along = jnp.matmul(_directions().astype(z.dtype), z, precision="highest")
    simple = SIMPLE_VARIANCE * along**2 / (2 * spread)
    weights = share[None] * _SIMPLE_WEIGHTS.astype(z.dtype)[:, None] * shown
    top = jnp.maximum(simple.max(axis=0), fitted)
    total = sum(weights * lax.rsqrt(spread) * exp(simple - top[None])) + (1 - share) * exp(
        fitted - top
    )
    logs = top + jnp.log(total / (sum(weights) + 1 - share))
    return jnp.where(logs > 0, half * jnp.log1p(logs.clip(0) / half), logs)


def log_mixture(
    mixture: Mixture, z: Float[Array, "J P"], exp: Callable[[Array], Array]
) -> Float[Array, " P"]:
    """The log Bayes factors under a mixture."""
    log_weights, charges, slopes, curvatures = _terms(mixture)

    def product(left: Any, right: Any) -> Array:
        return jnp.matmul(left.astype(z.dtype), right, precision="highest")

    even = product(curvatures, z**2) + (log_weights - charges.sum(axis=1)).astype(z.dtype)[:, None]
    neither, with_y, with_x, with_each = (product(slopes[:, own], z[own]) for own in _BY_PARITY)

    # The four changes of sign give two sums, each with a difference that is added or taken away.
    gaps = abs(with_x + with_y), abs(with_x - with_y)
    highs = even + neither + with_each + gaps[0], even + neither - with_each + gaps[1]
    top = jnp.maximum(*highs).max(axis=0, keepdims=True)
    terms = sum(exp(h - top) + exp(h - 2 * gap - top) for h, gap in zip(highs, gaps, strict=True))
    return top[0] + jnp.log(product(np.full(len(slopes), 1 / 4), terms))


def _terms(mixture: Mixture) -> tuple[Any, Any, Any, Any]:
    """For the components and their swaps: the log weights; and for each moment, what the log
    Bayes factor loses at z = 0, and its coefficients of z and of z squared."""
    xp = mixture.means.__array_namespace__()
    means, variances = (xp.concatenate([field, field[:, _SWAPPED]]) for field in mixture[1:])
    slopes, log_weights = means / (1 + variances), xp.tile(mixture.log_weights, 2) - math.log(2)
    return (
        log_weights,
        (xp.log1p(variances) + means * slopes) / 2,
        slopes,
        variances / (2 + 2 * variances),
    )


@functools.cache
def _directions() -> Float[np.ndarray, "3 J"]:
    """The unit shifts of the moments that a line gives, a U in x, and a U in y."""
    ranks = np.arange(1, _SCORED_ROWS + 1) / (_SCORED_ROWS + 1)
    scores, features = ndtri(ranks), legendre_on_host(2 * ranks - 1)
    line, bend = np.array([scores, scores**2 - np.mean(scores**2)]) @ features
    shifts = np.array([line, bend, line])[:, X_DEGREES] * np.array([line, line, bend])[:, Y_DEGREES]
    return shifts / np.linalg.norm(shifts, axis=1, keepdims=True)


@functools.cache
def _by_degrees_of_freedom() -> Float[np.ndarray, "4 B B"]:
    """The log Bayes factor of zeros in all the higher moments, and then the share of each of the
    three directions that lies in the lower ones."""
    (log_weights, charges, *_), (x, y) = _terms(shipped_mixture()), np.indices(2 * [BASIS_SIZE])
    missing = (x[..., None] < X_DEGREES) | (y[..., None] < Y_DEGREES)
    charge = np.logaddexp.reduce(log_weights - missing @ charges.T, axis=2)
    return np.array([charge, *(~missing @ direction**2 for direction in _directions())])
