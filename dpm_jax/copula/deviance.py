r"""Correct the moments of tied columns, so that the Bayes factor may treat them as normal.

Two rare levels that meet in a few rows give a moment of many standard deviations, which normal
priors would take at its face value.
Under independence such a moment is a sum of a few large jumps. So its size z is replaced by
:math:`\min(z, \sqrt{D(z)})`, where D is its deviance under a Poisson law of jumps with its own
skewness and kurtosis. That is how a likelihood-ratio test of a table differs from Pearson's.
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from dpm_jax.columns.polynomials import FULL_DF
from dpm_jax.copula.coding import Profile
from dpm_jax.copula.moments import X_DEGREES, Y_DEGREES

#: The features whose joint skewness counts. The prior has little weight on higher ones.
JOINT_DF = 4
#: A lattice of steps well below this many standard deviations passes for continuous.
_NARROW_STEP = 0.3
#: The most that a deviance gains because the other tail is empty: a little under 2 log 2.
_ONE_SIDED = 1.2


def corrected(z: Float[Array, "J *pairs"], n: Array, x: Profile, y: Profile) -> Array:
    """The standardised moments of ``n`` rows, corrected wherever a column is coarse."""
    coarse = (x.df < FULL_DF) | (y.df < FULL_DF)
    return lax.cond(
        coarse.any(), lambda: jnp.where(coarse[None], _by_deviance(z, n, x, y), z), lambda: z
    )


def joint_skewness(n: Array, x: Profile, y: Profile) -> Float[Array, "*pairs"]:
    """Mardia's skewness of a coarse pair's moments, less the part that ``corrected`` allows for,
    over the fewer degrees of freedom.

    The few rows of a rare level move many moments at once, which no moment shows by itself.
    """
    x_own, y_own = ((side.skewness[: JOINT_DF + 1] ** 2).sum(axis=0) for side in (x, y))
    between = (x.cubes * y.cubes - x_own * y_own).clip(0) / n.clip(1)
    fewer = jnp.minimum(x.df, y.df).astype(n.dtype)
    return jnp.where(fewer < FULL_DF, between / fewer, 0)


def _by_deviance(z: Float[Array, "J *pairs"], n: Array, x: Profile, y: Profile) -> Array:
    p, q, n = X_DEGREES, Y_DEGREES, n.clip(3)[None]
    skewness = x.skewness[p] * y.skewness[q] * (jnp.sqrt(n - 1) / (n - 2))
    kurtosis = x.kurtosis[p] * y.kurtosis[q] / n

    step = (x.step * y.step)[None] * (jnp.sqrt(n - 1) / n)
    linear = jnp.expand_dims((p == 1) & (q == 1), range(1, z.ndim))
    continuity = jnp.where(linear, step**2 / (step + _NARROW_STEP) / 2, 0)
    # Gradual, so that no range of the moment is flattened to zero.
    size = abs(z) * (1 - continuity * lax.rsqrt(z**2 + continuity**2 + 1e-12))

    skewness = jnp.where(z < 0, -skewness, skewness)
    lopsided = jnp.maximum(skewness, 0) * size**3 / 3
    gain = lopsided * lax.rsqrt(1 + (lopsided / _ONE_SIDED) ** 2)
    size = jnp.minimum(size, jnp.sqrt(deviance(size, skewness, kurtosis) + gain))
    return jnp.where(z < 0, -size, size)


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
