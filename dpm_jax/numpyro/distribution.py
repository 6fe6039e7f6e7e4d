"""A truncated Dirichlet-process mixture of normals, given its parameters."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.special import logsumexp
from jaxtyping import Array, ArrayLike, Bool, Float, PRNGKeyArray, Real
from numpyro.distributions import Distribution, biject_to, constraints
from numpyro.distributions.util import validate_sample

from dpm_jax.numpyro.checks import is_concrete
from dpm_jax.runtime import linalg


class _PositiveDefinite(constraints.ParameterFreeConstraint):
    """Positive definite matrices, checked without LAPACK (see ``runtime.linalg``)."""

    event_dim = 2

    def __call__(self, value: ArrayLike) -> Bool[Array, "..."]:
        return _is_positive_definite(value)

    def feasible_like(self, prototype: Any) -> Any:
        return constraints.positive_definite.feasible_like(prototype)


biject_to.register(_PositiveDefinite, lambda _: biject_to(constraints.positive_definite))


class DPMixture(Distribution):
    """The density sum_k w_k N(mu_k, Sigma), with the labels summed out.

    The event shape is (D,). The parameters' leading axes broadcast to the batch shape.

    Args:
        log_weights: shape (..., K). They are normalised here, and may be ``-inf``.
        means: shape (..., K, D).
        covariance: shape (..., D, D), shared by the components.

    Example:
        >>> import jax.numpy as jnp
        >>> means = jnp.array([[-1.0, 0.0], [3.0, 2.0]])
        >>> DPMixture.from_sticks(jnp.array([0.5]), means, jnp.eye(2)).mean.round(3).tolist()
        [1.0, 1.0]
    """

    arg_constraints = {
        "log_weights": constraints.independent(constraints.less_than(math.inf), 1),
        "means": constraints.real_matrix,
        "covariance": _PositiveDefinite(),
    }
    support = constraints.real_vector

    def __init__(
        self,
        log_weights: ArrayLike,
        means: ArrayLike,
        covariance: ArrayLike,
        *,
        validate_args: bool | None = None,
    ) -> None:
        arrays = [jnp.asarray(values) for values in (log_weights, means, covariance)]
        dtype = jnp.result_type(*arrays, float)
        weights, centres, matrix = (values.astype(dtype) for values in arrays)
        batch = _batch_shape(weights.shape, centres.shape, matrix.shape)
        # Equal ranks let the parameters broadcast under vmap and strict rank promotion.
        self.log_weights = jax.nn.log_softmax(_with_rank(weights, len(batch) + 1))
        self.means = _with_rank(centres, len(batch) + 2)
        self.covariance = _with_rank(matrix, len(batch) + 2)
        super().__init__(batch, centres.shape[-1:], validate_args=validate_args)

    @classmethod
    def from_sticks(
        cls,
        sticks: ArrayLike,
        means: ArrayLike,
        covariance: ArrayLike,
        *,
        validate_args: bool | None = None,
    ) -> "DPMixture":
        """Weights w_k = v_k prod_{j<k} (1 - v_j) from K - 1 ``sticks`` v, with v_K = 1.

        Under a Dirichlet process of concentration d, the sticks are Beta(1, d).
        """
        v = jnp.asarray(sticks)
        v = v.astype(jnp.result_type(v, float))
        shape = jnp.shape(means)
        if v.ndim == 0 or (len(shape) >= 2 and v.shape[-1] != shape[-2] - 1):
            raise ValueError(
                "sticks and means must have shapes (..., K - 1) and (..., K, D), "
                f"got {v.shape} and {shape}"
            )
        outside = (v < 0) | (v > 1)
        if is_concrete(outside) and outside.any():
            raise ValueError("sticks must lie between 0 and 1")
        # A float32 Beta draw is often exactly 1, where the gradient would be NaN.
        limits = jnp.finfo(v.dtype)
        v = jnp.where(outside, jnp.nan, jnp.clip(v, limits.tiny, 1 - limits.epsneg))
        zero = jnp.zeros((*v.shape[:-1], 1), v.dtype)
        taken = jnp.concatenate([jnp.log(v), zero], axis=-1)
        left = jnp.concatenate([zero, jnp.cumsum(jnp.log1p(-v), axis=-1)], axis=-1)
        return cls(taken + left, means, covariance, validate_args=validate_args)

    def sample(
        self, key: PRNGKeyArray | None, sample_shape: tuple[int, ...] = ()
    ) -> Float[Array, "... D"]:
        assert key is not None
        shape = (*sample_shape, *self.batch_shape)
        label_key, noise_key = jax.random.split(key)
        log_weights = _with_rank(self.log_weights, len(shape) + 1)
        labels = jax.random.categorical(label_key, log_weights, shape=shape)
        means = _with_rank(self.means, len(shape) + 2)
        centres = jnp.take_along_axis(means, labels[..., None, None], axis=-2)[..., 0, :]
        noise = jax.random.normal(noise_key, centres.shape, centres.dtype)
        root = _with_rank(_root(self.covariance), len(shape) + 2)
        return centres + jnp.einsum("...ij,...j->...i", root, noise, precision="highest")

    @validate_sample
    def log_prob(self, value: ArrayLike) -> Float[Array, "..."]:
        points, size = jnp.asarray(value), self.means.shape[-1]
        if points.shape[-1:] != (size,):
            raise ValueError(f"value must have shape (..., {size}), got {points.shape}")
        rank = max(points.ndim - 1, self.log_weights.ndim - 1)
        root = _with_rank(_root(self.covariance), rank + 2)
        offsets = _with_rank(points, rank + 1)[..., None, :] - _with_rank(self.means, rank + 2)
        white = jnp.einsum("...ij,...kj->...ki", _inverse(root), offsets, precision="highest")
        exponents = _with_rank(self.log_weights, rank + 1) - (white**2).sum(axis=-1) / 2
        log_volume = jnp.log(jnp.diagonal(root, axis1=-2, axis2=-1)).sum(axis=-1)
        return logsumexp(exponents, axis=-1) - log_volume - size / 2 * math.log(2 * math.pi)

    @property
    def mean(self) -> Float[Array, "... D"]:
        return jnp.broadcast_to(self._average(self.means), self.shape())

    @property
    def variance(self) -> Float[Array, "... D"]:
        between = self._average((self.means - self.mean[..., None, :]) ** 2)
        return between + jnp.diagonal(self.covariance, axis1=-2, axis2=-1)

    def _average(self, values: Float[Array, "... K D"]) -> Float[Array, "... D"]:
        return (jnp.exp(self.log_weights)[..., None] * values).sum(axis=-2)


@jax.jit
def _root(covariance: Float[Array, "*batch D D"]) -> Float[Array, "*batch D D"]:
    """The Cholesky factors. Averaging the two triangles first makes the gradient symmetric."""
    symmetric = (covariance + covariance.mT) / 2
    return jnp.vectorize(linalg.cholesky, signature="(d,d)->(d,d)")(symmetric)


@jax.jit
def _is_positive_definite(matrix: Real[Array, "*batch D D"]) -> Bool[Array, "*batch"]:
    diagonal = jnp.diagonal(_root(1.0 * matrix), axis1=-2, axis2=-1)
    return jnp.isclose(matrix, matrix.mT).all(axis=(-2, -1)) & (diagonal > 0).all(axis=-1)


@jax.jit
def _inverse(root: Float[Array, "*batch D D"]) -> Float[Array, "*batch D D"]:
    identity = jnp.eye(root.shape[-1], dtype=root.dtype)
    return jnp.vectorize(lambda m: linalg.solve_lower(m, identity), signature="(d,d)->(d,d)")(root)


def _with_rank(values: Array, rank: int) -> Array:
    """The values with leading axes of length 1 added, up to ``rank`` axes in all."""
    return values[(None,) * (rank - values.ndim)]


def _batch_shape(
    log_weights: tuple[int, ...], means: tuple[int, ...], covariance: tuple[int, ...]
) -> tuple[int, ...]:
    """The batch shape of parameters that have these shapes, or an error that names them."""
    got = f"got {log_weights}, {means} and {covariance}"
    if (
        len(means) < 2
        or 0 in means[-2:]
        or log_weights[-1:] != means[-2:-1]
        or covariance[-2:] != 2 * means[-1:]
    ):
        raise ValueError(
            "log_weights, means and covariance must have shapes "
            f"(..., K), (..., K, D) and (..., D, D), {got}"
        )
    try:
        return jnp.broadcast_shapes(log_weights[:-1], means[:-2], covariance[:-2])
    except ValueError:
        raise ValueError(
            f"the leading axes of log_weights, means and covariance do not broadcast: {got}"
        ) from None
