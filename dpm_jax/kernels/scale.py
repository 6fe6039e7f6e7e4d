"""The prior on the scale S.

Two scalars have variances s_j ~ InvGamma(nu/2, nu/2) when independent, and
S ~ IW(nu + 1, nu I), which has the same diagonal, when joint. Their correlation is held as
Fisher's z = atanh(rho), so that 1 - rho^2 never rounds to zero. Groups have a
block-diagonal S under both models, with blocks IW(nu + D_j - 1, nu I).
"""

import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from dpm_jax.kernels.prior import Prior
from dpm_jax.runtime import draws, linalg
from dpm_jax.runtime.linalg import Matrix

Scalar = Float[Array, ""]
Values = Float[Array, "*points"]


def side_of(dims: tuple[int, int]) -> Int[np.ndarray, " D"]:
    """0 for each variable of x, then 1 for each variable of y."""
    return np.repeat([0, 1], dims)


def same_side(dims: tuple[int, int]) -> np.ndarray:
    """The mask of the two diagonal blocks."""
    return side_of(dims)[:, None] == side_of(dims)[None, :]


def log_cosh(z: Values) -> Values:
    """log cosh z, which is -log sqrt(1 - rho^2)."""
    return abs(z) + jnp.log((1 + jnp.exp(-2 * abs(z))) / 2)


def log_variance_prior(log_variance: Values, prior: Prior) -> Values:
    """The log density of a scalar's log variance under independence, up to a constant."""
    return -prior.scale_df / 2 * (log_variance + jnp.exp(-log_variance))


def log_joint_factor(first: Values, second: Values, z: Values, prior: Prior) -> Values:
    """log p(s_1, s_2, z | joint) - log p(s_1, s_2 | independent), at these log variances."""
    nu = prior.scale_df
    constant = math.log(nu / 2 / math.sqrt(math.pi)) + math.lgamma(nu / 2)
    constant -= math.lgamma((nu + 1) / 2)
    # Written out, like log_cosh, since XLA does not always vectorise expm1 and log1p.
    sinh = (jnp.exp(z) - jnp.exp(-z)) / 2
    trace = nu * (jnp.exp(-first) + jnp.exp(-second)) * sinh**2
    return constant + (nu + 2) * log_cosh(z) - (first + second + trace) / 2


def _proposal_width(prior: Prior) -> float:
    # A little wider than the prior's sech(z)^nu, with tails at least as heavy.
    return max(1 / prior.scale_df, math.sqrt(0.5 / prior.scale_df))


def propose_fisher_z(u: Scalar, prior: Prior) -> Scalar:
    """Turn a uniform draw into the logistic z that a jump to the joint model will use."""
    return _proposal_width(prior) * jnp.log(u / (1 - u))


def log_fisher_z_proposal(z: Scalar, prior: Prior) -> Scalar:
    """The log density of ``propose_fisher_z``."""
    width = _proposal_width(prior)
    return -2 * log_cosh(z / (2 * width)) - math.log(4 * width)


def draw_inverse_wishart(
    key: PRNGKeyArray, df: Float[Array, " D"], spread: Matrix, dims: tuple[int, int]
) -> Matrix:
    """Draw each diagonal block from IW(df, spread), by Bartlett's decomposition.

    ``df`` repeats each block's degrees of freedom along its variables.
    """
    position = np.concatenate([np.arange(size) for size in dims]).astype(spread.dtype)
    chi_square = 2 * jnp.exp(draws.log_gamma(key, "wishart", (df - position) / 2))
    if max(dims) == 1:
        return jnp.diag(jnp.diag(spread) / chi_square)
    below = draws.normal(key, "wishart", spread.shape, spread.dtype)
    bartlett = jnp.where(np.tril(same_side(dims), -1), below, jnp.diag(jnp.sqrt(chi_square)))
    root = linalg.solve_lower(bartlett, linalg.cholesky(spread).T)
    return jnp.matmul(root.T, root, precision="highest")


def block_df(dims: tuple[int, int], prior: Prior) -> Float[np.ndarray, " D"]:
    """Each variable's block's prior degrees of freedom."""
    return prior.scale_df - 1 + np.repeat(dims, dims)
