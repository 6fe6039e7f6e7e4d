"""Bring the moments of coarse columns to the scale of a normal law.

Two rare levels that meet in a few rows give a moment of many standard deviations, and the bank's
likelihoods, which are log-linear in the moments, would take that at its face value. Under
independence such a moment is a sum of a few large jumps. So it is replaced by the root of its
deviance under a Poisson law of jumps with its own skewness and kurtosis, which is how a
likelihood-ratio test of a table differs from Pearson's. No moment grows, or changes sign.
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from dpm_jax.copula.levels import Profile
from dpm_jax.copula.polynomials import MOMENT_X_DEGREES, MOMENT_Y_DEGREES

#: A lattice of steps well below this many standard deviations passes for continuous.
_NARROW_STEP = 0.3
#: The most that a deviance gains because the other tail is empty: a little under 2 log 2.
_ONE_SIDED = 1.2


def tame(moments: Float[Array, "moments *pairs"], x: Profile, y: Profile) -> Array:
    """The moments, tamed. The columns' profiles must broadcast to the shape of the pairs."""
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
    tamed = jnp.where(moments < 0, -size, size) * deviation
    return jnp.where(jnp.expand_dims((p > 0) & (q > 0), axes), tamed, moments)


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
