"""Score tiles and lists of pairs, from columns that stay on the device.

Columns come as features (see ``moments``), or as int32 ranks that are zero-based, untied, and -1
on a row that is missing or only pads. Ranks take a sixteenth of the memory, and are as fast.
Results have the dtype of the features. Indices must be in range, and are not checked.

For given shapes of the arguments, no bit of a pair's result depends on its place or on the other
pairs. A pair with too few rows gets a finite result, which it is for the caller to discard.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, DTypeLike, Float, Int

from dpm_jax.copula.likelihoods import Bank
from dpm_jax.copula.moments import (
    count_ranks,
    features_of_ranks,
    join_blocks,
    pair_moments,
    tile_blocks,
)
from dpm_jax.copula.pieces import in_pieces, sum_over_rows
from dpm_jax.copula.scoring import score_moments
from dpm_jax.numerics.fusion import materialize

#: Listed pairs times their rows, in a piece whose features fit a CPU's cache.
_LISTED_ROWS = 2**14


class Evidence(NamedTuple):
    """For each pair: the statistic, its Monte Carlo standard error, and the rows that it used."""

    log_bayes_factor: Float[Array, "*pairs"]
    mcse: Float[Array, "*pairs"]
    n: Int[Array, "*pairs"]


@jax.jit
def score_tile(bank: Bank, x: Float[Array, "B X rows"], y: Float[Array, "B Y rows"]) -> Evidence:
    """Every column of features ``x`` against every column of ``y``, in arrays of shape (X, Y).

    A pair's result means nothing unless its two columns use the same rows.
    """
    return _evidence(bank, join_blocks(sum_over_rows(tile_blocks, x, y, blank=0)))


@partial(jax.jit, static_argnames="dtype")
def score_ranked_tile(
    bank: Bank, x: Int[Array, "X rows"], y: Int[Array, "Y rows"], dtype: DTypeLike = float
) -> Evidence:
    """``score_tile`` from ranks, whose features are made for one piece of the rows at a time."""
    n_x, n_y = count_ranks(x), count_ranks(y)

    def blocks(x: Array, y: Array) -> list[Array]:
        # Or the polynomials would be compiled again for each product that reads them.
        of_x, of_y = features_of_ranks(x, dtype, n_x), features_of_ranks(y, dtype, n_y)
        return tile_blocks(materialize(of_x), materialize(of_y))

    return _evidence(bank, join_blocks(sum_over_rows(blocks, x, y, blank=-1)))


@jax.jit
def score_pairs(
    bank: Bank,
    features: Float[Array, "B C rows"],
    first: Int[Array, " P"],
    second: Int[Array, " P"],
) -> Evidence:
    """Columns ``first`` of ``features`` against columns ``second``, on the rows that both use.

    Nothing is ranked again, so this too is for pairs whose columns use the same rows.
    """

    def moments(pairs: Int[Array, "2 piece"]) -> Array:
        return pair_moments(features[:, pairs[0]], features[:, pairs[1]])

    return _listed(bank, moments, first, second, features.shape[2])


@partial(jax.jit, static_argnames=("dtype", "rank_again"))
def score_ranked_pairs(
    bank: Bank,
    ranks: Int[Array, "C rows"],
    first: Int[Array, " P"],
    second: Int[Array, " P"],
    dtype: DTypeLike = float,
    rank_again: bool = True,
) -> Evidence:
    """Columns ``first`` of ``ranks`` against columns ``second``, ranked again on their shared rows.

    ``rank_again=False`` saves that step, for pairs whose columns are known to use the same rows.
    """

    def moments(pairs: Int[Array, "2 piece"]) -> Array:
        both = ranks[pairs]
        if rank_again:
            shared = (both[0] >= 0) & (both[1] >= 0)
            both = materialize(ranks_among(both, shared))
        n = count_ranks(both[0])
        return pair_moments(*(features_of_ranks(side, dtype, n) for side in both))

    return _listed(bank, moments, first, second, ranks.shape[1])


def ranks_among(
    ranks: Int[Array, "2 P rows"], used: Bool[Array, "P rows"]
) -> Int[Array, "2 P rows"]:
    """Untied ``ranks``, counted again among the ``used`` rows, and -1 on the others.

    The ranks in use are held as a set of bits, so the running count takes 32 of them at a step.
    All the sets share one flat array, because XLA is slow at a batch of scatters.
    """
    n_sets, n_words = 2 * len(used), -(-used.shape[1] // 32)
    ranks = jnp.clip(ranks, 0, used.shape[1] - 1).astype(jnp.int32)
    starts = n_words * jnp.arange(n_sets, dtype=jnp.int32).reshape(2, -1, 1)
    word, bit = starts + (ranks >> 5), 1 << (ranks & 31)
    unchecked: dict[str, Any] = {"mode": "promise_in_bounds", "wrap_negative_indices": False}

    words = jnp.zeros(n_sets * n_words, jnp.int32)
    words = words.at[word].add(jnp.where(used[None], bit, 0), **unchecked)
    counts = lax.population_count(words).reshape(n_sets, n_words)
    before = (counts.cumsum(axis=1, dtype=jnp.int32) - counts).ravel().at[word].get(**unchecked)
    within = lax.population_count(words.at[word].get(**unchecked) & (bit - 1))
    return jnp.where(used[None], before + within, -1)


def _listed(
    bank: Bank,
    moments_of: Callable[[Array], Array],
    first: Int[Array, " P"],
    second: Int[Array, " P"],
    rows: int,
) -> Evidence:
    size = max(1, _LISTED_ROWS // rows)
    return _evidence(bank, in_pieces(jax.jit(moments_of), jnp.stack([first, second]), size))


def _evidence(bank: Bank, moments: Float[Array, "moments *pairs"]) -> Evidence:
    log_bayes_factor, mcse = score_moments(bank, moments)
    return Evidence(log_bayes_factor, mcse, jnp.round(moments[0]).astype(jnp.int32))
