"""What the kernels read and write. One shape of state serves both models."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag
from jaxtyping import Array, ArrayLike, Bool, Float, Key, PRNGKeyArray, UInt32

from dpm_jax.kernels.prior import Prior, share_grid
from dpm_jax.runtime import draws, linalg

#: A key for each chain.
Keys = Key[Array, " chains"] | UInt32[Array, "chains _words"]


class Data(NamedTuple):
    """Observations, with the rows last. Build one with ``make_data``.

    Attributes:
        x: the first group's variables, zero in masked rows.
        y: the second group's variables.
        mask: which rows count.
        scatter: blockdiag(sum of x x', sum of y y'), which every sweep needs.
    """

    x: Float[Array, "D1 n"]
    y: Float[Array, "D2 n"]
    mask: Bool[Array, " n"]
    scatter: Float[Array, "D D"]

    @property
    def dims(self) -> tuple[int, int]:
        """The number of variables on each side."""
        return self.x.shape[-2], self.y.shape[-2]


class State(NamedTuple):
    """The parameters, with D = D1 + D2 variables and K components.

    Attributes:
        dependent: whether the joint model holds.
        means: the component means, x's variables first.
        log_weights: x's and y's weights when independent. When joint, the first set is
            the mixture's and the second follows its prior, ready for a jump.
        concentration: the d of each set of weights.
        scale: blockdiag(S_1, S_2). A component's covariance is ``within_share * scale``.
        fisher_z: atanh of the means' correlation, for two joint scalars. When they are
            independent it follows its proposal, ready for a jump. Zero for groups.
        within_share: r.
    """

    dependent: Bool[Array, ""]
    means: Float[Array, "D K"]
    log_weights: Float[Array, "2 K"]
    concentration: Float[Array, " 2"]
    scale: Float[Array, "D D"]
    fisher_z: Float[Array, ""]
    within_share: Float[Array, ""]


def make_data(x: ArrayLike, y: ArrayLike, mask: ArrayLike | None = None) -> Data:
    """Arrange ``x`` and ``y``, each of shape (n,) or (n, D), for the kernels.

    Nothing is ranked or rescaled, and the prior expects means near 0 and variances near 1.
    Rows where ``mask`` is False are ignored, whatever they hold.
    """
    x, y = as_variables(x, y)
    dtype = jnp.result_type(x, y, float)
    dtype = jnp.promote_types(dtype, jnp.float32)
    used = jnp.ones(x.shape[1], bool) if mask is None else jnp.asarray(mask, bool)
    if used.shape != x.shape[1:]:
        raise ValueError(f"mask must have shape {x.shape[1:]}, got {used.shape}")
    x, y = (jnp.where(used[None], values, 0).astype(dtype) for values in (x, y))
    return Data(x, y, used, block_diag(*(jnp.matmul(v, v.T, precision="highest") for v in (x, y))))


def as_variables(x: ArrayLike, y: ArrayLike) -> tuple[Array, Array]:
    """``x`` and ``y`` as arrays of shape (D, n), after checking their shapes."""
    x, y = jnp.asarray(x), jnp.asarray(y)
    for name, values in (("x", x), ("y", y)):
        if values.ndim not in (1, 2) or 0 in values.shape:
            raise ValueError(f"{name} must have shape (n,) or (n, D), got {values.shape}")
        if jnp.iscomplexobj(values):
            raise ValueError(f"{name} is complex; pass real values")
    if len(x) != len(y):
        raise ValueError(f"x and y have unequal lengths: {len(x)} and {len(y)} rows")
    return x.reshape(len(x), -1).T, y.reshape(len(y), -1).T


def init(
    key: PRNGKeyArray, data: Data, prior: Prior | None = None, *, dependent: ArrayLike = False
) -> State:
    """Start a chain in one model, with random means and the rest at the prior's centre.

    This is step 0 of the paper's section 3.2, whose values are ours. ``data`` gives only the
    shapes and the dtype.
    """
    prior = prior or Prior()
    size, dtype = sum(data.dims), data.x.dtype
    shares, log_probabilities = share_grid(prior)
    share = round(float(shares @ np.exp(log_probabilities)), 2)
    concentration = prior.concentration[0] / prior.concentration[1]
    log_weights = np.arange(prior.n_components) * -np.log1p(1 / concentration)
    log_weights[:-1] -= np.log1p(concentration)
    white = draws.normal(key, "first means", (size, prior.n_components), dtype)
    return State(
        dependent=jnp.asarray(dependent, bool),
        means=(1 - share) ** 0.5 * white,
        log_weights=jnp.asarray(np.stack([log_weights] * 2), dtype),
        concentration=jnp.full(2, concentration, dtype),
        scale=jnp.eye(size, dtype=dtype),
        fisher_z=jnp.zeros((), dtype),
        within_share=jnp.asarray(share, dtype),
    )


#: Keeps log weights, which fall as 1 / d, finite in float32.
MIN_CONCENTRATION = 1e-30


def active_fisher_z(state: State) -> Float[Array, ""]:
    """The z that the current model uses: zero under independence."""
    return jnp.where(state.dependent, state.fisher_z, 0)


def correlate(white: Float[Array, "2 K"], z: Float[Array, ""]) -> Float[Array, "2 K"]:
    """Give two uncorrelated rows the correlation tanh(z), keeping the first as it is."""
    return jnp.stack([white[0], jnp.tanh(z) * white[0] + white[1] / jnp.cosh(z)])


def decorrelate(values: Float[Array, "2 K"], z: Float[Array, ""]) -> Float[Array, "2 K"]:
    """The inverse of ``correlate``."""
    return jnp.stack([values[0], jnp.cosh(z) * values[1] - jnp.sinh(z) * values[0]])


def variances(state: State) -> Float[Array, " 2"]:
    """The variances of two scalars."""
    return jnp.stack([state.scale[0, 0], state.scale[1, 1]])


def whitener(state: State) -> Float[Array, "D D"]:
    """The inverse of the scale's Cholesky factor."""
    if len(state.scale) == 2:
        return jnp.diag(jax.lax.rsqrt(variances(state)))
    identity = jnp.eye(len(state.scale), dtype=state.scale.dtype)
    return linalg.solve_lower(linalg.cholesky(state.scale), identity)


def transform(matrix: Float[Array, "D D"], values: Float[Array, "D m"]) -> Float[Array, "D m"]:
    """Multiply by a matrix that is block-diagonal over the two sides."""
    if len(matrix) == 2:
        return jnp.stack([matrix[0, 0], matrix[1, 1]])[:, None] * values
    return jnp.matmul(matrix, values, precision="highest")


def colour(state: State, white: Float[Array, "D m"]) -> Float[Array, "D m"]:
    """Multiply by the scale's Cholesky factor."""
    root = jnp.sqrt(state.scale) if len(white) == 2 else linalg.cholesky(state.scale)
    return transform(root, white)


def select(condition: Bool[Array, ""], if_true: Any, if_false: Any) -> Any:
    """``jnp.where`` over two pytrees."""
    return jax.tree.map(lambda a, b: a if a is b else jnp.where(condition, a, b), if_true, if_false)
