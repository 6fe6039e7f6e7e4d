"""The features of columns, and the moments of pairs of them.

A column's features are B functions of its rows, of which the first is 1. All are 0 on a row
that is missing or only pads. A pair's moments are the sums over the rows of the products of its
columns' features, at ``MOMENT_X_DEGREES`` and ``MOMENT_Y_DEGREES``. So the first moment counts
the rows, and the moments of separate pieces of rows add up.
"""

import jax.numpy as jnp
from jaxtyping import Array, Bool, DTypeLike, Float, Int

from dpm_jax.columns.polynomials import BASIS_SIZE
from dpm_jax.copula.polynomials import MOMENT_X_DEGREES, MOMENT_Y_DEGREES, basis, legendre


def features_of_scores(
    scores: Float[Array, "C rows"], used: Bool[Array, "C rows"]
) -> Float[Array, "B C rows"]:
    """The features of columns of normal scores, whatever the rows that are not ``used`` hold."""
    return jnp.where(used[None], jnp.moveaxis(basis(scores), -1, 0), 0)


def features_of_ranks(
    ranks: Int[Array, "C rows"], dtype: DTypeLike, n: Int[Array, " C"] | None = None
) -> Float[Array, "B C rows"]:
    """The features of the normal scores of zero-based ``ranks``, which are -1 where missing.

    If ``ranks`` holds only a piece of the rows, ``n`` must count each whole column's ranks.
    """
    count = (count_ranks(ranks) if n is None else n)[:, None]
    position = (2 * ranks + 1 - count).astype(dtype) / (count + 1).astype(dtype)
    return jnp.where(ranks[None] >= 0, legendre(position), 0)


def count_ranks(ranks: Int[Array, "C rows"]) -> Int[Array, " C"]:
    """The number of rows that are not missing."""
    return (ranks >= 0).sum(axis=1, dtype=jnp.int32)


def tile_moments(
    x: Float[Array, "B X rows"], y: Float[Array, "B Y rows"]
) -> Float[Array, "moments X Y"]:
    """The moments of every column of ``x`` with every column of ``y``, from their features.

    They are right for each pair whose two columns use the same rows.
    """
    return join_blocks(tile_blocks(x, y))


def tile_blocks(x: Float[Array, "B X rows"], y: Float[Array, "B Y rows"]) -> list[Array]:
    """``tile_moments`` before ``join_blocks``. Pieces of rows are added up faster in this form."""
    # Degree 0 is constant, so its products are the other column's sums.
    blocks = [x.sum(axis=2)[:, :, None], y.sum(axis=2)[1:, None, :]]
    for degree in range(1, BASIS_SIZE):
        highest = MOMENT_X_DEGREES[degree == MOMENT_Y_DEGREES].max()
        blocks.append(jnp.einsum("pxr,yr->pxy", x[1 : highest + 1], y[degree], precision="highest"))
    return blocks


def join_blocks(blocks: list[Array]) -> Float[Array, "moments X Y"]:
    """The moments, from ``tile_blocks``."""
    shape = blocks[-1].shape[1:]
    return jnp.concatenate([jnp.broadcast_to(block, (len(block), *shape)) for block in blocks])


def pair_moments(
    x: Float[Array, "B P rows"], y: Float[Array, "B P rows"]
) -> Float[Array, "moments P"]:
    """The moments of each column of ``x`` with the same column of ``y``, from their features."""
    return used_moments(jnp.einsum("apr,bpr->pab", x, y, precision="highest"))


def used_moments(products: Float[Array, "P B B"]) -> Float[Array, "moments P"]:
    """The moments, out of the sums of the products at all degrees in x and y."""
    places = BASIS_SIZE * MOMENT_X_DEGREES + MOMENT_Y_DEGREES
    return products.reshape(-1, BASIS_SIZE**2).T[places]
