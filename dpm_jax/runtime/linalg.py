"""Factorisations that are safe under ``vmap``, mostly in plain array operations.

jaxlib's batched LAPACK calls wait on XLA's own thread pool. When as many run at once as
there are cores, which a vmapped sweep brings about, they deadlock (seen in jaxlib 0.10.2).
"""

import math

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

Matrix = Float[Array, "D D"]


def cholesky(matrix: Matrix) -> Matrix:
    """The lower Cholesky factor; NaN if the matrix is not positive definite."""
    rows = jnp.arange(len(matrix))

    def eliminate(rest: Matrix, j: Int[Array, ""]) -> tuple[Matrix, Float[Array, " D"]]:
        column = jnp.where(rows >= j, rest[j], 0) * lax.rsqrt(rest[j, j])
        return rest - jnp.outer(column, column), column

    return lax.scan(eliminate, matrix, rows)[1].T


def solve_lower(lower: Matrix, right: Float[Array, "D m"]) -> Float[Array, "D m"]:
    """Solve ``lower @ result = right`` by forward substitution."""

    def substitute(rest: Array, j: Int[Array, ""]) -> tuple[Array, Float[Array, " m"]]:
        row = rest[j] / lower[j, j]
        return rest - jnp.outer(lower[:, j], row), row

    return lax.scan(substitute, right, jnp.arange(len(lower)))[1]


def inverse_root(matrix: Matrix, least: float) -> Matrix:
    """The inverse square root of a symmetric matrix whose eigenvalues lie from ``least`` to 1.

    The coupled Newton-Schulz iteration takes only products. A step multiplies a small eigenvalue
    by 9/4, and near 1 it squares the error, for which five more steps are enough in float64.
    """
    # Under shard_map, a loop's carry must vary over devices from its start.
    identity = jnp.zeros_like(matrix) + jnp.eye(len(matrix), dtype=matrix.dtype)

    def step(_: Array, roots: tuple[Matrix, Matrix]) -> tuple[Matrix, Matrix]:
        factor = (3 * identity - roots[1] @ roots[0]) / 2
        return roots[0] @ factor, factor @ roots[1]

    with jax.default_matmul_precision("highest"):
        return lax.fori_loop(0, 5 + math.ceil(-math.log(least, 9 / 4)), step, (matrix, identity))[1]


def eigh(matrix: Matrix) -> tuple[Float[Array, " D"], Matrix]:
    """``jnp.linalg.eigh``, which on a CPU takes a batch one matrix at a time."""
    in_turn = jax.custom_batching.sequential_vmap(lambda single: jnp.linalg.eigh(single))
    return lax.platform_dependent(matrix, cpu=in_turn, default=jnp.linalg.eigh)
