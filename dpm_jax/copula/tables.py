"""Score tiles and lists of pairs, from columns that stay on the device.

Columns come as features (see ``moments``), or as int32 ranks that are zero-based, untied, and -1
on a row that is missing or only pads. Ranks take a sixteenth of the memory, and are as fast.
Results have the dtype of the features. Indices must be in range, and are not checked.
A pair with too few rows gets a finite result, which it is for the caller to discard.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, DTypeLike, Float, Int

from dpm_jax.copula.coding import Coded, code_ranks, shared_rows
from dpm_jax.copula.geometry import Paired, over_list, over_tile
from dpm_jax.copula.likelihoods import Bank
from dpm_jax.copula.moments import join_blocks, pair_moments, tile_blocks
from dpm_jax.copula.pieces import LISTED_CELLS, map_pairs, sum_over_rows
from dpm_jax.copula.scoring import score_moments


class Evidence(NamedTuple):
    """For each pair: the statistic, its Monte Carlo standard error, and the rows that it used."""

    log_bayes_factor: Float[Array, "*pairs"]
    mcse: Float[Array, "*pairs"]
    n: Int[Array, "*pairs"]


class _Against(NamedTuple):
    bank: Bank

    def moments(self, paired: Paired) -> Float[Array, "moments *pairs"]:
        return paired.moments()

    def finish(
        self, moments: Float[Array, "moments *pairs"], wanted: Array | None = None
    ) -> Evidence:
        log_bayes_factor, mcse = score_moments(self.bank, moments)
        return Evidence(log_bayes_factor, mcse, jnp.round(moments[0]).astype(jnp.int32))


@jax.jit
def score_tile(bank: Bank, x: Float[Array, "B X rows"], y: Float[Array, "B Y rows"]) -> Evidence:
    """Every column of features ``x`` against every column of ``y``, in arrays of shape (X, Y).

    A pair's result means nothing unless its two columns use the same rows.
    """
    return _Against(bank).finish(join_blocks(sum_over_rows(tile_blocks, x, y, blank=0)))


@partial(jax.jit, static_argnames="dtype")
def score_ranked_tile(
    bank: Bank, x: Int[Array, "X rows"], y: Int[Array, "Y rows"], dtype: DTypeLike = float
) -> Evidence:
    """``score_tile`` from ranks, whose features are made for one piece of the rows at a time."""
    return over_tile(_Against(bank), code_ranks(x, None, dtype), code_ranks(y, None, dtype))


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

    size = max(1, LISTED_CELLS // features.shape[2])
    return _Against(bank).finish(map_pairs(jax.jit(moments), jnp.stack([first, second]), size))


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

    def code(pairs: Int[Array, "2 piece"]) -> Coded:
        both = ranks[pairs.ravel()]
        return code_ranks(both, shared_rows(both) if rank_again else None, dtype)

    return over_list(_Against(bank), code, jnp.stack([first, second]), ranks.shape[1])
