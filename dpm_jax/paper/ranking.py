"""Ranks with their ties broken at random, which the paper's methods test.

Random tie-breaking makes the ranks of two independent scalars a uniform permutation, whatever
their laws, so their null distribution depends on the number of rows alone.
"""

import hashlib
from collections import Counter
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, DTypeLike, Float, Int, PRNGKeyArray, Real, UInt64

from dpm_jax.columns.adjusting.conditional import adjust
from dpm_jax.columns.columns import AdjustedColumns, Columns, Indices
from dpm_jax.columns.ranks import FINE_TIES, MISSING, heavily_tied, scores_of, tied_shares
from dpm_jax.messages import note
from dpm_jax.nulls import Keys
from dpm_jax.paper.random_ranks import random_ranks

_TREATMENTS = "random ranks of residuals", "ties broken among like rows"
#: So many columns, adjusted under a second seed, show how much the seed matters.
_MOST_PROBED = 16


def break_ties(
    levels: Int[np.ndarray, "p n"], seed: int
) -> tuple[Int[np.ndarray, "p n"], UInt64[np.ndarray, " p"]]:
    """Each column's untied ranks, and the number of the random stream that broke its ties.

    A column's stream comes from the seed and the order of its own values. So its name and its
    neighbours change nothing, and columns ranked in separate calls with one seed still break
    their ties independently. Equal columns are told apart by count.
    """
    ranks, streams = np.full(levels.shape, MISSING, np.int32), np.empty(len(levels), np.uint64)
    seen: Counter[bytes] = Counter()
    for j, column in enumerate(levels):
        content = hashlib.sha256(column.astype("<i4").tobytes()).digest()
        seen[content] += 1
        label = f"{seed} {seen[content]}".encode()
        streams[j] = int.from_bytes(hashlib.sha256(content + label).digest()[:8], "little")
        rows = np.flatnonzero(column != MISSING)
        lots = np.random.PCG64(int(streams[j])).random_raw(len(rows))
        ranks[j, rows[np.lexsort((lots, column[rows]))]] = np.arange(len(rows))
    return ranks, streams


class RandomRanks:
    """A table's columns as untied ranks, given the covariates of their design.

    Attributes:
        raw: the columns before any adjustment.
        columns: the same as they are tested.
        is_adjusted: whether adjusting drew random numbers, as it does for every column.
    """

    def __init__(self, raw: Columns, seed: int) -> None:
        self.raw, self.columns, self.seed = raw, raw, seed
        self.ranks, self._streams = break_ties(raw.levels, seed)
        self.is_adjusted = _has_effects_to_remove(raw)
        if self.is_adjusted:
            assert (adjustment := raw.design.adjustment) is not None
            fit = random_ranks(adjustment, raw.unmerged(), self._streams, raw.design.replicates)
            self.ranks, self.columns = fit.ranks, AdjustedColumns(raw, fit, _TREATMENTS)

    def reseeded(self, turn: int, columns: Columns | None = None) -> "RandomRanks":
        """Other ranks of the columns, from a seed far from any that a user would try next."""
        return RandomRanks(columns or self.raw, (self.seed + 1) * 2**64 + turn)

    def keys(self, first: Indices, second: Indices) -> Keys:
        """Each ordered pair's random key, from the streams of its two columns."""
        mixed = self._streams[first] * np.uint64(0x9E3779B97F4A7C15) + self._streams[second]
        return mixed.astype("<u8").view("<u4").reshape(-1, 2)

    @cached_property
    def values(self) -> Float[np.ndarray, "p n"]:
        """The columns' raw values; or, given covariates, the normal scores of their ranks."""
        return scores_of(self.ranks) if self.is_adjusted else self.raw.values

    @cached_property
    def n_heavily_tied(self) -> int:
        """The number of columns that lose much power to the breaking of their ties."""
        return int(heavily_tied(self.raw.levels).sum())

    @property
    def by_chance(self) -> Bool[np.ndarray, " p"]:
        """Whether each column's ranks owe enough to chance to move a Bayes factor."""
        return self.is_adjusted | (tied_shares(self.raw.levels) > FINE_TIES)

    def give_notes(self, method: str, has_error: bool) -> None:
        """Name the columns that adjusting serves badly, and say how far the seed moves a test.

        If two seeds' scores of a column have the correlation r, the z-score of an independent pair
        has the standard deviation sqrt(1 - r^2) over seeds.
        """
        if not isinstance(columns := self.columns, AdjustedColumns):
            return
        # The noise in random ranks would hide what the fits have left.
        assert (design := self.raw.design).adjustment is not None
        exact = adjust(
            design.adjustment, self.raw.unmerged(), design.replicates, keep_features=False
        )
        columns.fit = columns.fit._replace(misfit=exact.misfit)
        columns.give_notes()
        if not len(tested := np.flatnonzero(columns.varies)):
            return
        some = tested[:: -(-len(tested) // _MOST_PROBED)]
        first = scores_of(self.ranks[some])
        second = scores_of(self.reseeded(1, self.raw.take(some)).ranks)
        r = np.mean(np.nansum(first * second, axis=1) / np.nansum(first**2, axis=1))
        note(
            f"here method {method!r} draws random numbers to adjust the columns, so from seed to "
            f"seed a correlation's z-score has a standard deviation of about "
            f"{max(1 - r**2, 0) ** 0.5:.1f}{', which mcse and status cover' * has_error}; "
            "method 'copula' draws none"
        )


def _has_effects_to_remove(columns: Columns) -> bool:
    """Whether the design leaves anything to remove. Equal, whole replicates are plain means."""
    adjustment, replicates = columns.design.adjustment, columns.design.replicates
    if adjustment is None:
        return False
    if replicates is None or adjustment.n_numeric or adjustment.strata.any():
        return True
    gaps = (not columns.source(j)[1].all() for j in range(columns.count))
    return bool(replicates.varying.size or np.ptp(np.bincount(replicates.codes)) or any(gaps))


def ranks_within(
    ranks: Int[np.ndarray, "P n"], used: Bool[np.ndarray, "P n"]
) -> Int[np.ndarray, "P n"]:
    """Rank each row of untied ``ranks`` again, among the entries that are ``used``."""
    present = np.zeros((len(ranks), ranks.shape[1] + 1), np.int32)
    places = np.where(used, ranks, ranks.shape[1])
    np.put_along_axis(present, places, 1, axis=1)
    renumbered = np.take_along_axis(present.cumsum(axis=1, dtype=np.int32) - 1, places, axis=1)
    return np.where(used, renumbered, MISSING)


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
