"""Ranks and normal scores, with ties broken at random.

Random tie-breaking makes the ranks of two independent scalars a uniform permutation,
whatever their laws, so their null distribution depends on the number of rows alone.
"""

import hashlib
from collections import Counter
from numbers import Integral
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, DTypeLike, Float, Int, PRNGKeyArray, Real, Shaped, UInt64
from scipy.special import ndtri

#: The rank of a missing value.
MISSING = -1
#: The fewest complete rows that any method tests.
MIN_ROWS = 5
#: A column is heavily tied if two of its rows are equal with more than this chance, as with 33
#: equal levels or a sixth of zeros. A fit of its mean and spread then leaves its ties in place.
_HEAVILY_TIED = 0.03
#: A column is fine if its ties hold at most this share of the variance of its ranks: one level
#: with 8% of the rows, or 45 equal levels. Up to there the untied null still holds.
FINE_TIES = 5e-4


class Ranked(NamedTuple):
    """What ``Ranker`` gives, for every column."""

    ranks: Int[np.ndarray, "p n"]
    levels: Int[np.ndarray, "p n"]
    streams: UInt64[np.ndarray, " p"]


def check_seed(seed: int) -> int:
    """``seed`` as a plain integer."""
    if not isinstance(seed, Integral) or seed < 0:
        raise ValueError(f"seed must be a non-negative integer, got {seed!r}")
    return int(seed)


class Ranker:
    """Ranks columns exactly, in their own dtype, on the host.

    A column's random stream comes from the seed and the order of its own values. So its
    name and its neighbours change nothing, and columns ranked in separate calls with one
    seed still break their ties independently. Equal columns are told apart by count.
    """

    def __init__(self, seed: int) -> None:
        self._seed = check_seed(seed)
        self._seen: Counter[bytes] = Counter()

    def __call__(
        self, values: Shaped[np.ndarray, " n"], observed: Bool[np.ndarray, " n"] | None = None
    ) -> tuple[Int[np.ndarray, " n"], Int[np.ndarray, " n"], int]:
        """Zero-based untied ranks, ranks that keep the ties, and a 64-bit stream number."""
        rows = np.arange(len(values)) if observed is None else np.flatnonzero(observed)
        levels = np.full(len(values), MISSING, np.int32)
        levels[rows] = np.unique(values[rows], return_inverse=True)[1]
        content = hashlib.sha256(levels.astype("<i4").tobytes()).digest()
        self._seen[content] += 1
        label = f"{self._seed} {self._seen[content]}".encode()
        stream = int.from_bytes(hashlib.sha256(content + label).digest()[:8], "little")
        lots = np.random.PCG64(stream).random_raw(len(rows))
        ranks = np.full(len(values), MISSING, np.int32)
        ranks[rows[np.lexsort((lots, levels[rows]))]] = np.arange(len(rows))
        return ranks, levels, stream


def level_sizes(levels: Int[np.ndarray, " n"]) -> Int[np.ndarray, " levels"]:
    """The number of rows at each level of a column."""
    return np.bincount(levels - MISSING)[1:]


def tied_share(sizes: Any, n: Any) -> Any:
    """The share of the ranks' variance that lies within levels of sizes t: sum(t^3 - t) / n^3."""
    return (sizes * (sizes**2 - 1)).sum(axis=-1) / n**3


def heavily_tied(levels: Int[np.ndarray, "p n"]) -> Bool[np.ndarray, " p"]:
    """The columns that vary, and whose levels of sizes t have sum t(t - 1) > 0.03 n(n - 1)."""
    each = ((sizes, int(sizes.sum())) for sizes in map(level_sizes, levels))
    return np.array([len(t) > 1 and t @ (t - 1) > _HEAVILY_TIED * n * (n - 1) for t, n in each])


def ranks_within(
    ranks: Int[np.ndarray, "P n"], used: Bool[np.ndarray, "P n"]
) -> Int[np.ndarray, "P n"]:
    """Rank each row of untied ``ranks`` again, among the entries that are ``used``."""
    present = np.zeros((len(ranks), ranks.shape[1] + 1), np.int32)
    places = np.where(used, ranks, ranks.shape[1])
    np.put_along_axis(present, places, 1, axis=1)
    renumbered = np.take_along_axis(present.cumsum(axis=1, dtype=np.int32) - 1, places, axis=1)
    return np.where(used, renumbered, MISSING)


def scores_of(ranks: Int[np.ndarray, "*columns n"]) -> Float[np.ndarray, "*columns n"]:
    """Phi^-1(rank / (n + 1)) for zero-based ranks along the last axis; NaN where missing."""
    used = ranks != MISSING
    if used.all():
        return ndtri(np.arange(1, ranks.shape[-1] + 1) / (ranks.shape[-1] + 1)).take(ranks)
    return np.where(used, ndtri((ranks + 1) / (used.sum(axis=-1, keepdims=True) + 1)), np.nan)


def device_scores(
    key: PRNGKeyArray, values: Real[Array, "D n"], used: Bool[Array, " n"], dtype: DTypeLike
) -> Float[Array, "D n"]:
    """Normal scores of each variable among the rows that are ``used``, in pure JAX."""
    lots = jax.random.bits(key, values.shape, jnp.uint32)
    order = jnp.lexsort((lots, values, jnp.broadcast_to(~used, values.shape)), axis=1)
    ranks, n = jnp.argsort(order, axis=1) + 1, used.sum()
    # From the nearer tail, where the probability keeps its precision.
    lower = jax.scipy.special.ndtri(jnp.minimum(ranks, n + 1 - ranks).astype(dtype) / (n + 1))
    return jnp.where(used[None], jnp.where(2 * ranks > n + 1, -lower, lower), 0)
