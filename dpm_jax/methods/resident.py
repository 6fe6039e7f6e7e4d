"""Ranked columns that stay on the device, so that a batch of pairs is sent as indices."""

from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from scipy.special import ndtri

from dpm_jax.calibration.ranks import MISSING
from dpm_jax.copula.moments import count_ranks
from dpm_jax.copula.tables import ranks_among
from dpm_jax.runtime.devices import float_type, padded_rows
from dpm_jax.runtime.programs import Gathered, Resident

Indices = Int[np.ndarray, " P"]

#: The most normal scores to keep, over all the numbers of rows that pairs can share.
_MOST_SCORES = 2**24


class ResidentRanks:
    """Untied ranks. Nothing is copied until it is needed."""

    def __init__(self, ranks: Int[np.ndarray, "p n"]) -> None:
        self._ranks, self._float_type = ranks, float_type()

    @staticmethod
    def suits(ranks: Int[np.ndarray, "p n"]) -> bool:
        """Whether the columns make several pairs, and leave a device room to work."""
        room = (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit", np.inf)
        return len(ranks) > 2 and ranks.nbytes < room / 2

    def ranks(self, columns: Indices) -> Gathered:
        """These columns' ranks."""
        return Gathered(take_ranks, self._alone, (columns,))

    def scores(self, first: Indices, second: Indices) -> tuple[Gathered, Gathered] | None:
        """Each side's normal scores on its pair's shared rows, unless too many would be kept."""
        if (kept := self._with_scores) is None:
            return None
        x, y = (Gathered(take_scores, kept, sides) for sides in ((first, second), (second, first)))
        return x, y

    @cached_property
    def _alone(self) -> Resident:
        return Resident(self._padded())

    @cached_property
    def _with_scores(self) -> Resident | None:
        """Scores are looked up, since a device would round them otherwise than the host does."""
        n = self._ranks.shape[1]
        most_lost = min(n, 2 * int((self._ranks == MISSING).sum(axis=1).max()))
        shape = (padded_rows(most_lost + 1, per_octave=1), padded_rows(n))
        if shape[0] * shape[1] > _MOST_SCORES:
            return None
        table = np.full(shape, np.nan, self._float_type)
        for lost in range(most_lost + 1):
            table[lost, : n - lost] = ndtri(np.arange(1, n - lost + 1) / (n - lost + 1))
        return Resident(self._padded(), table, np.array(n, np.int32))

    def _padded(self) -> Int[np.ndarray, "C rows"]:
        count, n = self._ranks.shape
        padded = np.full((padded_rows(count, least_step=128), padded_rows(n)), MISSING, np.int32)
        padded[:count, :n] = self._ranks
        return padded


def take_ranks(
    shape: tuple[int, ...], ranks: Int[Array, "C rows"], columns: Int[Array, " P"]
) -> Int[Array, "P rows"]:
    """Some of the columns."""
    return ranks[columns]


def take_scores(
    shape: tuple[int, ...],
    ranks: Int[Array, "C rows"],
    table: Float[Array, "lost rows"],
    n: Int[Array, ""],
    own: Int[Array, " P"],
    other: Int[Array, " P"],
) -> Float[Array, "P 1 room"]:
    """The scores of columns ``own`` on the rows that they share with ``other``, and else NaN."""
    both = ranks[jnp.stack([own, other])]
    shared = (both >= 0).all(axis=0)
    again = ranks_among(both, shared)[0]
    scores = jnp.where(shared, table[(n - count_ranks(again))[:, None], again], jnp.nan)
    spare = max(0, shape[-1] - scores.shape[1])
    return jnp.pad(scores, ((0, 0), (0, spare)), constant_values=jnp.nan)[:, None, : shape[-1]]
