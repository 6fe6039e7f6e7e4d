"""The pure functions of ``dpm_jax.copula``, for untied columns that stay on the device.

Ranks are int32, zero-based, and -1 on a row that is missing or only pads. Indices must be in range,
and are not checked. A pair with too few rows gets a finite result, which the caller must discard.
"""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, DTypeLike, Float, Int

from dpm_jax.columns.polynomials import BASIS_SIZE
from dpm_jax.copula.coding import Coded, code_ranks, shared_rows
from dpm_jax.copula.evidence import Copula, Moments
from dpm_jax.copula.geometry import over_list, over_tile
from dpm_jax.copula.mixture import log_bayes_factors
from dpm_jax.copula.moments import legendre, sums_of_products
from dpm_jax.nulls import smallest_in


class Evidence(NamedTuple):
    """For each pair: the log Bayes factor, its p-value, and the rows that it used."""

    log_bayes_factor: Float[Array, "*pairs"]
    pvalue: Float[Array, "*pairs"]
    n: Int[Array, "*pairs"]


class _Untied(Copula):
    def finish(self, moments: Moments) -> Evidence:  # type: ignore[override]
        value, surprisal, _ = super().finish(moments)
        pvalue = jnp.exp(-surprisal).clip(smallest_in(value.dtype))
        return Evidence(value, pvalue, moments.n.astype(jnp.int32))


@partial(jax.jit, static_argnames="dtype")
def score_ranked_tile(
    x: Int[Array, "X rows"], y: Int[Array, "Y rows"], dtype: DTypeLike = float
) -> Evidence:
    """Every column of ranks ``x`` against every column of ``y``, in arrays of shape (X, Y).

    A pair's result means nothing unless its two columns use the same rows.
    """
    return over_tile(_Untied(), code_ranks(x, None, dtype), code_ranks(y, None, dtype))


@partial(jax.jit, static_argnames=("dtype", "rank_again"))
def score_ranked_pairs(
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

    return over_list(_Untied(), code, jnp.stack([first, second]), ranks.shape[1])


@jax.jit
def basis(scores: Float[ArrayLike, "*rows"]) -> Float[Array, "*rows B"]:
    r"""Legendre polynomials of :math:`2 \Phi(z) - 1`, orthonormal under the normal law.

    The first is the constant 1, and that of degree p has parity :math:`(-1)^p`.
    """
    return jnp.moveaxis(legendre(jax.lax.erf(jnp.asarray(scores) / math.sqrt(2))), 0, -1)


@jax.jit
def score_features(products: Float[ArrayLike, "*pairs B B"]) -> Float[Array, "*pairs"]:
    """The log Bayes factors of pairs of normal scores, from ``basis(x).T @ basis(y)``.

    It has a gradient. Such products add up over pieces of the rows, and their first counts those.
    """
    if (shape := np.shape(products))[-2:] != (BASIS_SIZE, BASIS_SIZE):
        raise ValueError(f"the last axes must be {BASIS_SIZE} by {BASIS_SIZE}, got shape {shape}")
    products = jnp.asarray(products, jnp.result_type(products, jnp.float32))
    sums = sums_of_products(products.reshape(-1, BASIS_SIZE, BASIS_SIZE))
    return log_bayes_factors(sums.standardised(), sums.x[0], exp=jnp.exp).reshape(shape[:-2])
