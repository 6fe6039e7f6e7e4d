r"""Correct the moments of tied columns, so that the bank and its nulls may treat them as normal.

**Centring.** With :math:`s_p` the sum of a column's p-th feature and :math:`\bar s_p` what it
would be without ties, the moment :math:`m_{pq}` gains :math:`(\bar s_p \bar s_q - s_p s_q) / n`,
which gives it its untied mean under permutation.

**Deviance.** Two rare levels that meet in a few rows give a moment of many standard deviations,
and the bank's likelihoods, which are log-linear in the moments, would take that at its face value.
Under independence such a moment is a sum of a few large jumps. So its size z is replaced by
:math:`\min(z, \sqrt{D(z)})`, where D is its deviance under a Poisson law of jumps with its own
skewness and kurtosis. That is how a likelihood-ratio test of a table differs from Pearson's.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float
from scipy.special import bernoulli

from dpm_jax.columns.polynomials import BASIS_SIZE, FULL_DF
from dpm_jax.copula.coding import Profile
from dpm_jax.copula.polynomials import MOMENT_PLACES, MOMENT_X_DEGREES, MOMENT_Y_DEGREES
from dpm_jax.runtime.fusion import materialize

#: A lattice of steps well below this many standard deviations passes for continuous.
_NARROW_STEP = 0.3
#: The most that a deviance gains because the other tail is empty: a little under 2 log 2.
_ONE_SIDED = 1.2
#: The columns of x and of y in a patch of a tile, which a CPU corrects only if it has to.
_PATCH = 8, 16


def corrected(moments: Float[Array, "moments *pairs"], x: Profile, y: Profile) -> Array:
    """The moments of a list or a tile, after both. The profiles must broadcast against them."""
    p, q, tile = MOMENT_X_DEGREES, MOMENT_Y_DEGREES, moments.ndim == 3
    of_x, of_y = (moments[:, :, :1], moments[:, :1]) if tile else (moments, moments)
    sums = of_x[MOMENT_PLACES[:, 0]], of_y[MOMENT_PLACES[0, :]]
    due = materialize(_due_sums(sums[0], x)), materialize(_due_sums(sums[1], y))
    shift = (due[0][p] * due[1][q] - sums[0][p] * sums[1][q]) / jnp.maximum(of_x[:1], 1)
    moments += jnp.where((x.tied | y.tied)[None], shift, 0)
    if not tile:
        return _where_coarse(moments, x, y)
    return lax.platform_dependent(moments, x, y, cpu=_by_patches, default=_where_coarse)


def _where_coarse(moments: Float[Array, "moments *pairs"], x: Profile, y: Profile) -> Array:
    coarse = (x.df < FULL_DF) | (y.df < FULL_DF)
    return lax.cond(
        coarse.any(),
        lambda m: jnp.where(coarse[None], _by_deviance(m, x, y), m),
        lambda m: m,
        moments,
    )


def _by_patches(moments: Float[Array, "moments X Y"], x: Profile, y: Profile) -> Array:
    """The same, at a cost that follows the number of coarse columns, if those come first."""
    height, width = map(math.gcd, moments.shape[1:], _PATCH)
    coarse = (x.df[::height] < FULL_DF) | (y.df[:, ::width] < FULL_DF)
    rows, columns = jnp.nonzero(coarse, size=coarse.size)

    def step(index: Array, moments: Array) -> Array:
        corner = 0, rows[index] * height, columns[index] * width
        across = jax.tree.map(lambda f: lax.dynamic_slice_in_dim(f, corner[1], height, -2), x)
        down = jax.tree.map(lambda f: lax.dynamic_slice_in_dim(f, corner[2], width, -1), y)
        patch = lax.dynamic_slice(moments, corner, (len(moments), height, width))
        return lax.dynamic_update_slice(moments, _where_coarse(patch, across, down), corner)

    return lax.fori_loop(0, coarse.sum(), step, moments)


def _due_sums(sums: Float[Array, "B *columns"], profile: Profile) -> Float[Array, "B *columns"]:
    """What the features should sum to, lest the ties alone move the statistic."""
    constant = jnp.expand_dims(jnp.arange(BASIS_SIZE) == 0, range(1, sums.ndim))
    fine = jnp.where(profile.tied[None], _untied_sums(sums[0]), sums)
    return jnp.where(profile.df[None] == FULL_DF, fine, jnp.where(constant, sums, 0))


def _untied_sums(n: Float[Array, "*columns"]) -> Float[Array, "B *columns"]:
    """The sums of the features of ``n`` untied ranks, for n of 20 or more.

    They are a trapezoid rule less its two ends, so the Euler-Maclaurin series gives them, and ends.
    """
    width, axes = 2 / (n[None] + 1), range(1, 1 + n.ndim)
    ends, *series = (jnp.expand_dims(row.astype(n.dtype), axes) for row in _euler_maclaurin())
    sums = sum(row * width ** (2 * k + 1) for k, row in enumerate(series)) - ends
    return jnp.concatenate([n[None], sums[1:]])


def _euler_maclaurin() -> Float[np.ndarray, "terms B"]:
    """The polynomials at 1, and then the series' coefficients. Odd degrees sum to zero."""
    degrees, legendres = np.arange(BASIS_SIZE), np.polynomial.legendre
    at_one = np.diag(np.sqrt(2 * degrees + 1) * (degrees % 2 == 0))
    series = [
        2 * bernoulli(k)[k] / math.factorial(k) * legendres.legder(at_one, k - 1).sum(axis=0)
        for k in range(2, BASIS_SIZE, 2)
    ]
    return np.array([at_one.sum(axis=0), *series])


def _by_deviance(moments: Float[Array, "moments *pairs"], x: Profile, y: Profile) -> Array:
    p, q, axes = MOMENT_X_DEGREES, MOMENT_Y_DEGREES, range(1, moments.ndim)
    n = jnp.maximum(moments[:1], 3)
    deviation = n * lax.rsqrt(n - 1)
    skewness = x.skewness[p] * y.skewness[q] * (jnp.sqrt(n - 1) / (n - 2))
    kurtosis = x.kurtosis[p] * y.kurtosis[q] / n

    step = (x.step * y.step)[None] / deviation
    linear = jnp.expand_dims((p == 1) & (q == 1), axes)
    continuity = jnp.where(linear, step**2 / (step + _NARROW_STEP) / 2, 0)
    size = abs(moments) / deviation
    # Gradual, so that no range of the moment is flattened to zero.
    size -= continuity * size * lax.rsqrt(size**2 + continuity**2 + 1e-12)

    skewness = jnp.where(moments < 0, -skewness, skewness)
    lopsided = jnp.maximum(skewness, 0) * size**3 / 3
    gain = lopsided * lax.rsqrt(1 + (lopsided / _ONE_SIDED) ** 2)
    size = jnp.minimum(size, jnp.sqrt(deviance(size, skewness, kurtosis) + gain))
    shrunk = jnp.where(moments < 0, -size, size) * deviation
    return jnp.where(jnp.expand_dims((p > 0) & (q > 0), axes), shrunk, moments)


def deviance(
    z: Float[Array, "*shape"], skewness: Float[Array, "*shape"], kurtosis: Float[Array, "*shape"]
) -> Float[Array, "*shape"]:
    r"""Twice the Legendre transform, at :math:`z \ge 0`, of the cumulant function

    .. math::
        K(t) = (\cosh bt - 1 + \rho (\sinh bt - bt)) / b^2.

    That is a law of unit variance with jumps of :math:`\pm b`, skewness :math:`\rho b` and excess
    kurtosis :math:`b^2`. Where no such law fits, one with a heavier upper tail serves.
    """
    jump = jnp.sqrt(jnp.maximum(jnp.maximum(kurtosis, skewness**2), 1e-12))
    rho, s = jnp.maximum(skewness / jump, -0.5), jump * z
    far = jnp.maximum(s, 0.1)
    w = (far + rho + jnp.sqrt(far * (far + 2 * rho) + 1)) / (1 + rho)
    exact = (2 * (far + rho) * jnp.log(w) - (w - 1) * (1 + rho - (1 - rho) / w)) / far**2
    series = 1 - rho * s / 3 + (3 * rho**2 - 1) * s**2 / 12
    return z**2 * jnp.where(s > 0.1, exact, series)
