"""Sufficient statistics: all that the parameters' conditionals need from labelled data."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from dpm_jax.kernels.state import Data


class Clusters(NamedTuple):
    """Totals over the rows of each component, by each side's own labels.

    Attributes:
        counts: the rows in each of x's components, and in each of y's.
        x_sums: the sum of x over each component.
        y_sums: the same for y.
        scatter: blockdiag(sum of x x', sum of y y') over all rows.
    """

    counts: Float[Array, "2 K"]
    x_sums: Float[Array, "D1 K"]
    y_sums: Float[Array, "D2 K"]
    scatter: Float[Array, "D D"]

    @property
    def dims(self) -> tuple[int, int]:
        """The number of variables on each side."""
        return self.x_sums.shape[-2], self.y_sums.shape[-2]


def summarize(
    labels: Int[Array, "2 n"] | tuple[Int[Array, " n"], Int[Array, " n"]],
    data: Data,
    n_components: int,
    *,
    bounded: bool = False,
) -> Clusters:
    """Reduce rows, labelled on x's side and on y's, to their sufficient statistics.

    They are the counts and sums in the paper's appendix A. ``bounded`` is as in ``build_kernel``,
    and the sums then have no derivative.
    """
    members = jnp.asarray(labels)[:, None] == jnp.arange(n_components)[None, :, None]
    if bounded and data.dims == (1, 1):
        counts, sums = _scalar_totals(members, jnp.concatenate([data.x, data.y]), data.mask)
        return Clusters(counts, sums[:1], sums[1:], data.scatter)
    weight = data.mask.astype(data.x.dtype)[None]
    x, y = (
        jnp.matmul(jnp.concatenate([weight, side]), marks.T.astype(side.dtype), precision="highest")
        for side, marks in zip((data.x, data.y), members, strict=True)
    )
    return Clusters(jnp.stack([x[0], y[0]]), x[1:], y[1:], data.scatter)


def count_clusters(
    labels: Int[Array, "2 n"], mask: Bool[Array, " n"], n_components: int
) -> Int[Array, " 2"]:
    """How many components hold a row, on x's side and on y's."""
    members = labels[:, None, :] == jnp.arange(n_components)[None, :, None]
    return (members & mask[None, None, :]).any(axis=2).sum(axis=1, dtype=jnp.int32)


def stacked_sums(clusters: Clusters) -> Float[Array, "D K"]:
    """Both sides' sums, variable by variable."""
    return jnp.concatenate([clusters.x_sums, clusters.y_sums])


def stacked_counts(clusters: Clusters) -> Float[Array, "D K"]:
    """The counts behind ``stacked_sums``."""
    return jnp.concatenate(
        [jnp.repeat(clusters.counts[j : j + 1], size, 0) for j, size in enumerate(clusters.dims)]
    )


def _scalar_totals(
    members: Bool[Array, "2 K n"], values: Float[Array, "2 n"], mask: Bool[Array, " n"]
) -> tuple[Float[Array, "2 K"], Float[Array, "2 K"]]:
    """The counts and the sums, added up as integers: XLA vectorises only such a sum.

    A unit is 2^-30 of the sum of all magnitudes, or 2^-62 in float64, so no sum overflows.
    """
    whole = jnp.iinfo(f"int{8 * values.dtype.itemsize}")
    unit = (abs(values).sum(axis=1, keepdims=True) + 1e-20) * 2.0 ** (2 - whole.bits)
    columns = mask[None], jnp.round(values / unit)
    terms = tuple(jnp.where(members, column.astype(whole.dtype)[:, None], 0) for column in columns)
    zero = jnp.zeros((), whole.dtype)
    counts, sums = lax.reduce(terms, (zero, zero), lambda a, b: (a[0] + b[0], a[1] + b[1]), (2,))
    return counts.astype(values.dtype), sums.astype(values.dtype) * unit
