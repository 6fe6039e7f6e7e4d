"""The features of tied columns, with no randomness.

A *fine* column, whose ties are few or narrow, keeps the Legendre polynomials, at its mid-ranks.
A *coarse* one has its levels merged into bins of rank, and gets the polynomials of the mid-ranks
that are orthonormal over its own bins: as many as it can bear, with zeros for the other degrees.
So the moments of two independent columns have the same means and covariances, whatever the ties.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, DTypeLike, Float, Int
from scipy.special import bernoulli

from dpm_jax.copula.polynomials import BASIS_SIZE, legendre
from dpm_jax.numerics.fusion import materialize

#: The numbers of degrees that a column may use. A column's *kind* is a place in this list.
DEGREES = np.array([1, 2, 3, 4, 6, 8, BASIS_SIZE - 1], np.int32)
FINE = len(DEGREES) - 1
COARSE_DEGREES = int(DEGREES[FINE - 1])
#: The most degrees of a column that brings its own features. Each number up to it is a kind.
GIVEN_DEGREES = 4

#: A column is fine if its ties hold at most this share of the variance of its ranks: one level
#: with 8% of the rows, or 45 equal levels.
FINE_TIES = 5e-4

#: Odd, so that a change of sign maps bins to bins.
_BINS = 65
#: However few the rows, it takes this many to earn a degree.
_LEAST_ROWS = 3
_UNCHECKED: dict[str, Any] = {"mode": "promise_in_bounds", "wrap_negative_indices": False}


class Profile(NamedTuple):
    """What a pair's null law needs to know of each column.

    Attributes:
        kind: a place in ``DEGREES``.
        tied: whether its features are other than those of untied ranks.
        skewness: that of each feature over the rows, like the excess ``kurtosis``.
        step: about the gap between the commonest levels, in the feature of degree 1.
    """

    kind: Int[Array, "*columns"]
    tied: Bool[Array, "*columns"]
    skewness: Float[Array, "B *columns"]
    kurtosis: Float[Array, "B *columns"]
    step: Float[Array, "*columns"]


class Coded(NamedTuple):
    """Columns whose features can be made for any piece of the rows.

    Attributes:
        codes: -1 on a missing row. Else a place in ``table`` if the column is coarse, and
            twice the zero-based mid-rank if it is fine.
        table: the features of degrees 1 and up.
        n: the rows that are not missing.
    """

    codes: Int[Array, "C rows"]
    table: Float[Array, "C places D"]
    n: Int[Array, " C"]
    profile: Profile

    def features(self, codes: Int[Array, "C piece"]) -> Float[Array, "B C piece"]:
        """The features on the rows that ``codes``, a piece of the columns' own, stands for."""
        dtype, count, coarse = self.table.dtype, self.n[:, None], self.profile.kind < FINE
        fine = legendre((codes + 1 - count).astype(dtype) / (count + 1).astype(dtype))

        def look_up() -> Array:
            places = jnp.where(coarse[:, None], jnp.maximum(codes, 0), 0)
            found = self.table.at[jnp.arange(len(codes))[:, None], places].get(**_UNCHECKED)
            unused = (0, BASIS_SIZE - 1 - found.shape[2])
            own = jnp.pad(jnp.moveaxis(found, 2, 0), (unused, (0, 0), (0, 0)))
            own = jnp.concatenate([jnp.ones_like(own[:1]), own])
            return jnp.where(codes[None] >= 0, jnp.where(coarse[None, :, None], own, fine), 0)

        return lax.cond(coarse.any(), look_up, lambda: jnp.where(codes[None] >= 0, fine, 0))


def code_levels(levels: Int[Array, "C rows"], dtype: DTypeLike = float) -> Coded:
    """Columns from their ``levels``: whole numbers below ``rows``, and -1 where missing."""
    used, (codes, counts) = levels >= 0, twice_mid_ranks(levels)
    n = jnp.maximum(counts.sum(axis=1, keepdims=True, dtype=jnp.int32), 1)
    sizes, rows = counts.astype(dtype), n[:, 0].astype(dtype)
    tied_share = (sizes * (sizes**2 - 1)).sum(axis=1) / rows**3
    coarse = tied_share > FINE_TIES

    def binned() -> tuple[Array, Array, Array]:
        centred = codes + 1 - n
        bins = _BINS // 2 + jnp.sign(centred) * lax.div(abs(centred) * _BINS + n, 2 * n)
        bins = materialize(jnp.where(used, bins, 0))
        in_bins = _count(bins, used, _BINS)
        table = _polynomials(in_bins, n, dtype)
        return jnp.where(coarse[:, None] & used, bins, codes), in_bins, table

    def skipped() -> tuple[Array, Array, Array]:
        shape = (len(levels), _BINS)
        return codes, jnp.zeros(shape, jnp.int32), jnp.zeros((*shape, COARSE_DEGREES), dtype)

    codes, in_bins, table = lax.cond(coarse.any(), binned, skipped)
    kind = jnp.where(coarse, _kind(in_bins.astype(dtype), rows), FINE)
    table *= np.arange(COARSE_DEGREES, dtype=np.int32)[None, None] < _degrees(kind)[:, None, None]
    shares = in_bins.astype(dtype) / rows[:, None]
    spread = jnp.sqrt(jnp.maximum(1 - tied_share, 1 / rows) / 12)
    step = jnp.where(coarse, jnp.minimum(shares.max(axis=1), 0.5) / spread, 0)
    return Coded(codes, table, n[:, 0], _profile(kind, tied_share > 0, table, shares, step))


def twice_mid_ranks(
    levels: Int[Array, "C rows"],
) -> tuple[Int[Array, "C rows"], Int[Array, "C rows"]]:
    """Twice each row's zero-based mid-rank, or -1 where it is missing; and each level's rows."""
    used, places = levels >= 0, jnp.maximum(levels, 0)
    counts = _count(places, used, levels.shape[1])
    up_to = counts.cumsum(axis=1, dtype=jnp.int32)
    twice_mid = (2 * up_to - counts - 1).at[jnp.arange(len(levels))[:, None], places]
    return materialize(jnp.where(used, twice_mid.get(**_UNCHECKED), -1)), counts


def code_features(ranks: Int[Array, "C rows"], features: Float[Array, "C D rows"]) -> Coded:
    """Columns that bring their own ``features``, or else, where those are zero, untied ``ranks``.

    Features are NaN on the rows that their column lacks. Only rows that have a rank are used, and
    on them each feature keeps its mean square.
    """
    own_rows = (~jnp.isnan(features[:, 0])).sum(axis=1).clip(1).astype(features.dtype)
    used, features = ranks >= 0, jnp.nan_to_num(features)
    n = used.sum(axis=1, dtype=jnp.int32)
    shares = used.astype(features.dtype) / jnp.maximum(n, 1)[:, None]
    target = (features**2).sum(axis=2, keepdims=True) / own_rows[:, None, None]
    features -= (features * shares[:, None]).sum(axis=2, keepdims=True)
    unit = features * lax.rsqrt((features**2 * shares[:, None]).sum(axis=2, keepdims=True) + 1e-6)
    degrees = (target[:, :, 0] > 0).sum(axis=1, dtype=jnp.int32)
    own, places = degrees > 0, jnp.arange(ranks.shape[1], dtype=jnp.int32)[None]
    kind, no_step = jnp.where(own, degrees - 1, FINE), jnp.zeros(len(ranks), features.dtype)
    codes = jnp.where(used, jnp.where(own[:, None], places, 2 * ranks), -1)
    profile = _profile(kind, own, unit.swapaxes(1, 2), shares, no_step)
    return Coded(codes, (unit * jnp.sqrt(target)).swapaxes(1, 2), n, profile)


def untied_sums(n: Float[Array, "*columns"]) -> Float[Array, "B *columns"]:
    """The sums of the features of ``n`` untied ranks, for n of 20 or more.

    They are a trapezoid rule less its two ends, so the Euler-Maclaurin series gives them, and ends.
    """
    width, axes = 2 / (n[None] + 1), range(1, 1 + n.ndim)
    ends, *series = (jnp.expand_dims(row.astype(n.dtype), axes) for row in _euler_maclaurin())
    sums = sum(row * width ** (2 * k + 1) for k, row in enumerate(series)) - ends
    return jnp.concatenate([n[None], sums[1:]])


def _degrees(kind: Int[Array, " C"]) -> Int[Array, " C"]:
    return jnp.asarray(DEGREES)[kind]


def _count(places: Int[Array, "C rows"], used: Bool[Array, "C rows"], size: int) -> Array:
    """How often each place occurs. One flat array serves, as XLA is slow at a batch of scatters."""
    flat = places + size * jnp.arange(len(places), dtype=jnp.int32)[:, None]
    counts = jnp.zeros(len(places) * size, jnp.int32)
    return counts.at[flat].add(used.astype(jnp.int32), **_UNCHECKED).reshape(-1, size)


def _kind(in_bins: Float[Array, "C bins"], n: Float[Array, " C"]) -> Int[Array, " C"]:
    """A degree for each part of the column after the first. A rare level is less than a part.

    A part is a sixteenth of the rows, as for an untied column, or else enough that two
    independent parts share four rows.
    """
    part = jnp.maximum(_LEAST_ROWS, jnp.minimum(n / BASIS_SIZE, 2 * jnp.sqrt(n)))
    # Not a half, which whole counts often hit, so that rounding never decides.
    earned = jnp.minimum(1, in_bins / part[:, None]).sum(axis=1) - 0.4937
    return (earned[:, None] >= DEGREES[None, 1:FINE]).sum(axis=1, dtype=jnp.int32)


def _polynomials(
    in_bins: Int[Array, "C bins"], n: Int[Array, "C 1"], dtype: DTypeLike
) -> Float[Array, "C bins D"]:
    """Lanczos's process on the bins' mid-ranks. Past the number of bins it gives noise."""
    twice_mid = 2 * in_bins.cumsum(axis=1, dtype=jnp.int32) - in_bins - n
    position, root = twice_mid.astype(dtype) / n, jnp.sqrt(in_bins.astype(dtype) / n)

    def add_degree(degree: Array, found: Array) -> Array:
        new = position * found[degree - 1]
        for _ in range(2):  # once is not enough where one level lies far from the rest
            new -= ((found * new[None]).sum(axis=2, keepdims=True) * found).sum(axis=0)
        return found.at[degree].set(new * lax.rsqrt((new**2).sum(axis=1, keepdims=True) + 1e-20))

    found = jnp.zeros((COARSE_DEGREES + 1, *root.shape), dtype).at[0].set(root)
    found = lax.fori_loop(1, COARSE_DEGREES + 1, add_degree, found)
    return jnp.moveaxis(found[1:] / jnp.where(root > 0, root, 1)[None], 0, 2)


def _profile(
    kind: Int[Array, " C"],
    tied: Bool[Array, " C"],
    table: Float[Array, "C places D"],
    shares: Float[Array, "C places"],
    step: Float[Array, " C"],
) -> Profile:
    def standardized(power: int, of_normal: int) -> Array:
        own = (shares[:, :, None] * table**power).sum(axis=1).T - of_normal
        own = jnp.pad(own, ((1, BASIS_SIZE - 1 - len(own)), (0, 0)))
        of_fine = (_legendre_moments(power) - of_normal).astype(table.dtype)
        return jnp.where(kind[None] == FINE, of_fine[:, None], own)

    return Profile(kind, tied, standardized(3, 0), standardized(4, 3), step)


def _legendre_moments(power: int) -> Float[np.ndarray, " B"]:
    nodes, masses = np.polynomial.legendre.leggauss(2 * BASIS_SIZE)
    values = np.polynomial.legendre.legvander(nodes, BASIS_SIZE - 1)
    return masses / 2 @ (values * np.sqrt(2 * np.arange(BASIS_SIZE) + 1)) ** power


def _euler_maclaurin() -> Float[np.ndarray, "terms B"]:
    """The polynomials at 1, and then the series' coefficients. Odd degrees sum to zero."""
    degrees, legendres = np.arange(BASIS_SIZE), np.polynomial.legendre
    at_one = np.diag(np.sqrt(2 * degrees + 1) * (degrees % 2 == 0))
    series = [
        2 * bernoulli(k)[k] / math.factorial(k) * legendres.legder(at_one, k - 1).sum(axis=0)
        for k in range(2, BASIS_SIZE, 2)
    ]
    return np.array([at_one.sum(axis=0), *series])
