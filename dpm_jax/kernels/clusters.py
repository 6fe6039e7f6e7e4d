"""Sufficient statistics: all that the parameters' conditionals need from labelled data."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from dpm_jax.kernels.state import Data

Totals = tuple[Float[Array, "1 K"], Float[Array, "Dj K"]]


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
) -> Clusters:
    """Reduce rows, labelled on x's side and on y's, to their sufficient statistics.

    They are the counts and sums in the paper's appendix A.
    """
    weight = data.mask.astype(data.x.dtype)
    x_counts, x_sums = _totals(labels[0], data.x, weight, n_components)
    y_counts, y_sums = _totals(labels[1], data.y, weight, n_components)
    return Clusters(jnp.concatenate([x_counts, y_counts]), x_sums, y_sums, data.scatter)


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


def _totals(
    labels: Int[Array, " n"], values: Float[Array, "Dj n"], weight: Float[Array, " n"], size: int
) -> Totals:
    def by_product() -> Totals:
        members = (labels[None, :] == jnp.arange(size)[:, None]).astype(values.dtype)
        columns = jnp.concatenate([weight[None], values])
        totals = jnp.matmul(members, columns.T, precision="highest").T
        return totals[:1], totals[1:]

    def by_scatter() -> Totals:
        packed = lax.complex(weight, values[0])  # counts and sums in one pass
        bins = jnp.zeros(size, packed.dtype).at[labels]
        totals = bins.add(packed, mode="promise_in_bounds", wrap_negative_indices=False)
        return totals.real[None], totals.imag[None]

    if len(values) > 1:
        return by_product()
    # A scatter is faster on a CPU; on a GPU its order of addition is not reproducible.
    return lax.platform_dependent(cpu=by_scatter, default=by_product)
