"""Columns on the device, in the compact form from which their features are made piece by piece."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, DTypeLike, Float, Int, Shaped

from dpm_jax.columns.polynomials import BASIS_SIZE, FULL_DF
from dpm_jax.copula.moments import legendre
from dpm_jax.runtime.fusion import materialize

#: For indices that are in range by construction.
UNCHECKED: dict[str, Any] = {"mode": "promise_in_bounds", "wrap_negative_indices": False}


class Profile(NamedTuple):
    """What the law of a pair's moments under independence depends on, for each tied column.

    Attributes:
        df: the degrees of freedom, which is the number of features besides the constant.
        skewness: that of each feature over the rows, like the excess ``kurtosis``.
        step: about the gap between the commonest levels, in the feature of degree 1.
        cubes: the sum of the squared mean products of any three of the first few features.
    """

    df: Int[Array, "*columns"]
    skewness: Float[Array, "B *columns"]
    kurtosis: Float[Array, "B *columns"]
    step: Float[Array, "*columns"]
    cubes: Float[Array, "*columns"]


class Coded(NamedTuple):
    """Columns whose features are Legendre's polynomials, are looked up in a table, or are ``made``.

    Attributes:
        codes: -1 on a row that is not used. Else twice the zero-based mid-rank if the column has
            ``FULL_DF``, and a place in ``table`` if it has fewer degrees of freedom.
        ranks: what is correlated for Spearman's coefficient, in the dtype of the features.
        n: the rows that are used.
        table: the features of degrees 1 and up. Like ``profile``, it is None for untied ranks.
        made: the same on every row, in place of the table; or all B features.
        extra: any other arrays that a statistic needs, with the columns on their first axes.
    """

    codes: Int[Array, "C rows"]
    ranks: Float[Array, "C rows"]
    n: Int[Array, " C"]
    table: Float[Array, "C places D"] | None = None
    profile: Profile | None = None
    made: Float[Array, "W C rows"] | None = None
    extra: Any = None

    @property
    def features(self) -> Float[Array, "B C rows"]:
        """The features of all degrees, which are 0 on the rows that are not used."""
        codes, dtype, count, table = self.codes, self.ranks.dtype, self.n[:, None], self.table

        def filled(own: Float[Array, "_ C rows"]) -> Float[Array, "B C rows"]:
            own = jnp.pad(own, ((0, BASIS_SIZE - 1 - len(own)), (0, 0), (0, 0)))
            return jnp.pad(own, ((1, 0), (0, 0), (0, 0)), constant_values=1)

        def on_used(features: Float[Array, "B C rows"]) -> Float[Array, "B C rows"]:
            return jnp.where(codes[None] >= 0, features, 0)

        if self.made is not None:
            return on_used(self.made if len(self.made) == BASIS_SIZE else filled(self.made))

        def fine() -> Float[Array, "B C rows"]:
            return on_used(legendre((codes + 1 - count).astype(dtype) / (count + 1).astype(dtype)))

        if table is None or self.profile is None:
            return fine()
        coarse = self.profile.df < FULL_DF

        def look_up() -> Array:
            places = jnp.where(coarse[:, None], jnp.maximum(codes, 0), 0)
            own = table.at[jnp.arange(len(codes))[:, None], places].get(**UNCHECKED)
            return jnp.where(
                coarse[None, :, None], on_used(filled(jnp.moveaxis(own, 2, 0))), fine()
            )

        return lax.cond(coarse.any(), look_up, fine)

    def with_features(self) -> "Coded":
        """The columns with their features ``made``, for when those will be read many times."""
        return self if self.made is not None else self._replace(made=self.features, table=None)

    def run(self, start: int | Int[Array, ""], size: int) -> "Coded":
        """``size`` columns in a row."""

        def take(fields: Any, axis: int) -> Any:
            return jax.tree.map(lambda f: lax.dynamic_slice_in_dim(f, start, size, axis), fields)

        rest = take(self._replace(profile=None, made=None), 0)
        return rest._replace(profile=take(self.profile, -1), made=take(self.made, 1))

    def on(self, start: Int[Array, ""], used: Bool[Array, " piece"]) -> "Coded":
        """A piece of the rows, of which only some are ``used``."""
        codes, ranks, made = jax.tree.map(
            lambda field: lax.dynamic_slice_in_dim(field, start, len(used), -1),
            (self.codes, self.ranks, self.made),
        )
        return self._replace(codes=jnp.where(used[None], codes, -1), ranks=ranks, made=made)


def code_ranks(
    ranks: Int[Array, "C rows"], used: Bool[Array, "C rows"] | None, dtype: DTypeLike = float
) -> Coded:
    """Untied ``ranks``, counted again if only some of their rows are ``used``."""
    ranks = ranks if used is None else materialize(ranks_among(ranks, used))
    return Coded(jnp.maximum(2 * ranks, -1), ranks.astype(dtype), (ranks >= 0).sum(1, jnp.int32))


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
