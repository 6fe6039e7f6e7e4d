"""Factorisations of small matrices, in plain array operations.

jaxlib's batched LAPACK calls wait on XLA's own thread pool. When as many run at once as
there are cores, which a vmapped sweep brings about, they deadlock (seen in jaxlib 0.10.2).
"""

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
