"""Columns on the device, in the compact form from which their features are made piece by piece."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, DTypeLike, Float, Int, Shaped

from dpm_jax.columns.polynomials import BASIS_SIZE, FULL_DF
from dpm_jax.copula.moments import count_ranks
from dpm_jax.copula.polynomials import legendre
from dpm_jax.runtime.fusion import materialize

#: For indices that are in range by construction.
UNCHECKED: dict[str, Any] = {"mode": "promise_in_bounds", "wrap_negative_indices": False}


class Profile(NamedTuple):
    """What the law of a pair's moments under independence depends on, for each tied column.

    Attributes:
        df: the degrees of freedom, which is the number of features besides the constant.
        tied: whether the features are other than those of untied ranks.
        skewness: that of each feature over the rows, like the excess ``kurtosis``.
        step: about the gap between the commonest levels, in the feature of degree 1.
    """

    df: Int[Array, "*columns"]
    tied: Bool[Array, "*columns"]
    skewness: Float[Array, "B *columns"]
    kurtosis: Float[Array, "B *columns"]
    step: Float[Array, "*columns"]


class Coded(NamedTuple):
    """Columns whose features are Legendre's polynomials, or else are looked up in a table.

    Attributes:
        codes: -1 on a row that is not used. Else twice the zero-based mid-rank if the column has
            ``FULL_DF``, and a place in ``table`` if it has fewer degrees of freedom, or if the
            table is wide enough for ``FULL_DF``.
        ranks: what is correlated for Spearman's coefficient, in the dtype of the features.
        n: the rows that are used.
        table: the features of degrees 1 and up. Like ``profile``, it is None for untied ranks.
        memory: for time series, what scales and centres the moments (see ``series``).
    """

    codes: Int[Array, "C rows"]
    ranks: Float[Array, "C rows"]
    n: Int[Array, " C"]
    table: Float[Array, "C places D"] | None = None
    profile: Profile | None = None
    memory: tuple[Float[Array, "C B H"], Float[Array, "C B"]] | None = None

    def features(self, codes: Int[Array, "C piece"]) -> Float[Array, "B C piece"]:
        """The features on the rows that ``codes``, a piece of the columns' own, stands for."""
        dtype, count, table = self.ranks.dtype, self.n[:, None], self.table
        fine = legendre((codes + 1 - count).astype(dtype) / (count + 1).astype(dtype))
        if table is None or self.profile is None:
            return jnp.where(codes[None] >= 0, fine, 0)
        coarse = (self.profile.df < FULL_DF) | (table.shape[2] == FULL_DF)

        def look_up() -> Array:
            places = jnp.where(coarse[:, None], jnp.maximum(codes, 0), 0)
            found = table.at[jnp.arange(len(codes))[:, None], places].get(**UNCHECKED)
            unused = (0, BASIS_SIZE - 1 - found.shape[2])
            own = jnp.pad(jnp.moveaxis(found, 2, 0), (unused, (0, 0), (0, 0)))
            own = jnp.concatenate([jnp.ones_like(own[:1]), own])
            if table.shape[2] < FULL_DF:
                own = jnp.where(coarse[None, :, None], own, fine)
            return jnp.where(codes[None] >= 0, own, 0)

        if table.shape[2] == FULL_DF:
            return materialize(look_up())
        return lax.cond(coarse.any(), look_up, lambda: jnp.where(codes[None] >= 0, fine, 0))

    def take(self, columns: slice | Array) -> "Coded":
        """Some of the columns."""
        own = jax.tree.map(lambda field: field[columns], self._replace(profile=None))
        return own._replace(profile=jax.tree.map(lambda field: field[..., columns], self.profile))


def code_ranks(
    ranks: Int[Array, "C rows"], used: Bool[Array, "C rows"] | None, dtype: DTypeLike = float
) -> Coded:
    """Untied ``ranks``, counted again if only some of their rows are ``used``."""
    ranks = ranks if used is None else materialize(ranks_among(ranks, used))
    return Coded(jnp.maximum(2 * ranks, -1), ranks.astype(dtype), count_ranks(ranks))


def shared_rows(both: Int[Array, "C rows"]) -> Bool[Array, "C rows"]:
    """The rows that each pair has, given the pairs' x and then their y, with -1 in the gaps."""
    return jnp.tile((both >= 0).reshape(2, -1, both.shape[1]).all(axis=0), (2, 1))


def ranks_among(ranks: Int[Array, "C rows"], used: Bool[Array, "C rows"]) -> Int[Array, "C rows"]:
    """Untied ``ranks``, counted again among the ``used`` rows, and -1 on the others.

    The ranks in use are held as a set of bits, so the running count takes 32 of them at a step.
    All the sets share one flat array, because XLA is slow at a batch of scatters.
    """
    n_sets, n_words = len(used), -(-used.shape[1] // 32)
    ranks = jnp.clip(ranks, 0, used.shape[1] - 1).astype(jnp.int32)
    starts = n_words * jnp.arange(n_sets, dtype=jnp.int32)[:, None]
    word, bit = starts + (ranks >> 5), 1 << (ranks & 31)

    words = jnp.zeros(n_sets * n_words, jnp.int32)
    words = words.at[word].add(jnp.where(used, bit, 0), **UNCHECKED)
    counts = lax.population_count(words).reshape(n_sets, n_words)
    before = (counts.cumsum(axis=1, dtype=jnp.int32) - counts).ravel().at[word].get(**UNCHECKED)
    within = lax.population_count(words.at[word].get(**UNCHECKED) & (bit - 1))
    return jnp.where(used, before + within, -1)


def levels_among(values: Shaped[Array, "C n"], used: Bool[Array, " n"]) -> Int[Array, "C n"]:
    """The number of ``used`` rows with a lower value, and -1 on the rows that are not used."""
    values = jnp.where(used[None], values, jnp.where(used[None], values, 0).max())
    below = jax.vmap(jnp.searchsorted)(jnp.sort(values, axis=1), values)
    return jnp.where(used[None], below, -1).astype(jnp.int32)
