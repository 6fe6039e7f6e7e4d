r"""The features of tied columns, with no randomness.

A *fine* column, whose ties are few or narrow, keeps the Legendre polynomials, at its mid-ranks.
A *coarse* one has its levels merged into bins of rank. If bin b holds the share :math:`w_b` of the
rows and has the mid-rank :math:`u_b`, the features are the polynomials with

.. math:: \sum_b w_b \, \phi_p(u_b) \, \phi_q(u_b) = \delta_{pq},

up to the column's degrees of freedom, and zero beyond. So the moments of two independent columns
have the same means and covariances, whatever the ties.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, DTypeLike, Float, Int

from dpm_jax.columns.polynomials import (
    BASIS_SIZE,
    COARSE_DF,
    DEGREES,
    FULL_DF,
    bin_of,
    degrees_earned,
    legendre_on_host,
    next_polynomial,
)
from dpm_jax.columns.ranks import FINE_TIES, tied_share
from dpm_jax.copula.coding import UNCHECKED, Coded, Profile
from dpm_jax.copula.deviance import JOINT_DF
from dpm_jax.runtime.fusion import materialize

#: Odd, so that a change of sign maps bins to bins.
_BINS = 65
#: However few the rows, it takes this many to earn a degree: one or two would be mere outliers.
_LEAST_ROWS = 3


def code_levels(
    levels: Int[Array, "C rows"], used: Bool[Array, "C rows"] | None, dtype: DTypeLike = float
) -> Coded:
    """Columns from their ``levels``: whole numbers below ``rows``, and -1 where missing."""
    used, places = levels >= 0 if used is None else used, jnp.maximum(levels, 0)
    counts = _count(places, used, levels.shape[1])
    twice_mid = materialize(2 * counts.cumsum(axis=1, dtype=jnp.int32) - counts - 1)
    twice_mid = twice_mid.at[jnp.arange(len(levels))[:, None], places].get(**UNCHECKED)
    twice_mid = materialize(jnp.where(used, twice_mid, -1))
    n = jnp.maximum(counts.sum(axis=1, keepdims=True, dtype=jnp.int32), 1)
    sizes, rows = counts.astype(dtype), n[:, 0].astype(dtype)
    tied = tied_share(sizes, rows)
    coarse = tied > FINE_TIES

    def binned() -> tuple[Array, Array, Profile]:
        bins = materialize(jnp.where(used, bin_of(twice_mid + 1 - n, n, _BINS), 0))
        in_bins = _count(bins, used, _BINS)
        # A part is a sixteenth of the rows, as for an untied column, or else enough that two
        # independent parts share four rows.
        part = jnp.maximum(_LEAST_ROWS, jnp.minimum(rows / BASIS_SIZE, 2 * jnp.sqrt(rows)))
        earned = degrees_earned(in_bins.astype(dtype), part[:, None])[:, None]
        df = jnp.where(earned >= DEGREES[None, :-1], DEGREES[None, :-1], 1).max(axis=1)
        df = jnp.where(coarse, df, FULL_DF)
        has = np.arange(COARSE_DF, dtype=np.int32)[None, None] < df[:, None, None]
        table, shares = _polynomials(in_bins, n, dtype) * has, in_bins.astype(dtype) / rows[:, None]
        spread = jnp.sqrt(jnp.maximum(1 - tied, 1 / rows) / 12)
        step = jnp.where(coarse, jnp.minimum(shares.max(axis=1), 0.5) / spread, 0)
        codes = jnp.where(coarse[:, None] & used, bins, twice_mid)
        return codes, table, _profile(df, table.swapaxes(1, 2), shares, step)

    def skipped() -> tuple[Array, Array, Profile]:
        table = jnp.zeros((len(levels), _BINS, COARSE_DF), dtype)
        return twice_mid, table, _untied_profile(len(levels), dtype)

    codes, table, profile = lax.cond(coarse.any(), binned, skipped)
    return Coded(codes, twice_mid.astype(dtype), n[:, 0], table, profile)


def code_features(
    ranks: Int[Array, "C rows"],
    features: Float[Array, "C D rows"],
    df: Int[Array, " C"],
    used: Bool[Array, "C rows"] | None,
) -> Coded:
    """Columns that bring ``df`` features of their own. Of the ``ranks`` only the gaps count.

    On the rows that are ``used`` each feature is centred again. It is never scaled again, because
    its norm carries its effective number of rows.
    """
    own = ranks >= 0

    def profile() -> Profile:
        low = jnp.where(own[:, None], features[:, :COARSE_DF], 0)
        shares = (own / own.sum(axis=1, keepdims=True).clip(1)).astype(low.dtype)
        unit = low * lax.rsqrt((low**2 * shares[:, None]).sum(axis=2, keepdims=True) + 1e-12)
        return _profile(df, unit, shares, jnp.zeros(len(df), low.dtype))

    found = lax.cond(
        (df < FULL_DF).any(), profile, lambda: _untied_profile(len(df), features.dtype)
    )
    n, made = (own if used is None else used).sum(axis=1, dtype=jnp.int32), features.swapaxes(0, 1)
    if used is not None:
        means = jnp.where(used[None], made, 0).sum(axis=2) / n.clip(1).astype(made.dtype)[None]
        own, made = used, made - means[:, :, None]
    return Coded(jnp.where(own, 0, jnp.int32(-1)), made[0], n, profile=found, made=made)


def _count(places: Int[Array, "C rows"], used: Bool[Array, "C rows"], size: int) -> Array:
    """How often each place occurs. One flat array serves, as XLA is slow at a batch of scatters."""
    flat = places + size * jnp.arange(len(places), dtype=jnp.int32)[:, None]
    counts = jnp.zeros(len(places) * size, jnp.int32)
    return counts.at[flat].add(used.astype(jnp.int32), **UNCHECKED).reshape(-1, size)


def _polynomials(
    in_bins: Int[Array, "C bins"], n: Int[Array, "C 1"], dtype: DTypeLike
) -> Float[Array, "C bins D"]:
    twice_mid = 2 * in_bins.cumsum(axis=1, dtype=jnp.int32) - in_bins - n
    position, root = twice_mid.astype(dtype) / n, jnp.sqrt(in_bins.astype(dtype) / n)

    def add_degree(degree: Array, found: Array) -> Array:
        return found.at[degree].set(next_polynomial(position, found[degree - 1], found)[0])

    found = jnp.zeros((COARSE_DF + 1, *root.shape), dtype).at[0].set(root)
    found = lax.fori_loop(1, COARSE_DF + 1, add_degree, found)
    return jnp.moveaxis(found[1:] / jnp.where(root > 0, root, 1)[None], 0, 2)


def _profile(
    df: Int[Array, " C"],
    features: Float[Array, "C D places"],
    shares: Float[Array, "C places"],
    step: Float[Array, " C"],
) -> Profile:
    def either(untied: Array, own: Array) -> Array:
        return jnp.where(jnp.broadcast_to(df == FULL_DF, own.shape), untied, own)

    with jax.default_matmul_precision("highest"):
        skewness, kurtosis, cubes = _cumulants(features, shares)
    own = Profile(df, skewness, kurtosis, step, cubes)
    return jax.tree.map(either, _untied_profile(len(df), features.dtype), own)


def _untied_profile(count: int, dtype: DTypeLike) -> Profile:
    """That of ``count`` columns of ``FULL_DF``, by Gauss's quadrature."""
    nodes, masses = np.polynomial.legendre.leggauss(2 * BASIS_SIZE)
    each = _cumulants(legendre_on_host(nodes).T[None, 1:], masses[None] / 2)
    skewness, kurtosis, cubes = (jnp.asarray(one.repeat(count, -1), dtype) for one in each)
    return Profile(jnp.full(count, FULL_DF, jnp.int32), skewness, kurtosis, 0 * cubes, cubes)


def _cumulants(features: Any, shares: Any) -> tuple[Any, Any, Any]:
    """A profile's skewness, kurtosis and cubes, from NumPy's or JAX's features (C, D, places)."""
    xp, low = features.__array_namespace__(), features[:, :JOINT_DF]
    pairs = (low[:, :, None] * low[:, None]).reshape(len(low), -1, low.shape[2])
    cubes = ((pairs @ (shares[:, None] * low).mT) ** 2).sum(axis=(1, 2))
    third, fourth = ((features**power * shares[:, None]).sum(axis=2).T for power in (3, 4))
    spare = (1, BASIS_SIZE - 1 - features.shape[1]), (0, 0)
    return xp.pad(third, spare), xp.pad(fourth - 3, spare), cubes
