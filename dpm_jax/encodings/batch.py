"""Batches of pairs of encoded variables, and what scores them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Int, Shaped

from dpm_jax.columns.columns import Columns, Indices, Keys
from dpm_jax.columns.ranks import MISSING
from dpm_jax.encodings.base import Encoding
from dpm_jax.runtime.threads import in_threads, slices

Orders = Int[np.ndarray, "P n"]


class Batch(NamedTuple):
    """P pairs of variables or of groups, as positions in the encoded columns.

    ``gaps`` says whether any of their values may be missing.
    """

    encoding: Encoding
    x: Int[np.ndarray, "P D1"]
    y: Int[np.ndarray, "P D2"]
    keys: Keys
    gaps: bool = False

    @classmethod
    def of(cls, encoding: Encoding, columns: Columns, first: Indices, second: Indices) -> "Batch":
        """Each of the variables ``first`` against the same one of ``second``."""
        x, y = columns.members(first), columns.members(second)
        gaps = bool((columns.n_observed[np.hstack([x, y])] < columns.n_rows).any())
        return cls(encoding, x, y, columns.keys(x[:, 0], y[:, -1]), gaps)

    def take(self, chosen: slice | np.ndarray) -> "Batch":
        """Some of the pairs."""
        return self._replace(x=self.x[chosen], y=self.y[chosen], keys=self.keys[chosen])

    @property
    def used(self) -> Bool[np.ndarray, "P n"] | None:
        """The rows that each pair's variables share, unless there are no gaps."""
        if not self.gaps:
            return None
        values = self.encoding.values[np.hstack([self.x, self.y])]
        return (~np.isnan(values) if values.dtype.kind == "f" else values != MISSING).all(axis=1)

    def rows(self) -> tuple[Shaped[np.ndarray, "P D1 n"], Shaped[np.ndarray, "P D2 n"]]:
        """Both sides' values, with gaps in the same rows."""
        used, values, on_rows = self.used, self.encoding.values, self.encoding.on_rows
        if used is None:
            return values[self.x], values[self.y]
        sides = ([on_rows(values[j], used) for j in side.T] for side in (self.x, self.y))
        return np.stack(next(sides), axis=1), np.stack(next(sides), axis=1)

    def pair(self, index: int) -> tuple[Shaped[np.ndarray, "D1 m"], Shaped[np.ndarray, "D2 m"]]:
        """One pair's values on the rows that it shares."""
        one = self.take(slice(index, index + 1))
        ((x,), (y,)), used = one.rows(), one.used
        return (x, y) if used is None else (x[:, used[0]], y[:, used[0]])

    def reordered(self, index: int, orders: Orders, keys: Keys) -> "Batch":
        """One pair on the rows that it shares, with y's rows put in each order."""
        one, width = self.take(slice(index, index + 1)), self.x.shape[1]
        rows = slice(None) if one.used is None else one.used[0]
        arrays = []
        for whole in self.encoding.arrays:
            both = whole[np.r_[one.x[0], one.y[0]]]
            if whole is self.encoding.values:
                both = np.concatenate(self.pair(index))
            elif whole.ndim > 1:
                both = both[..., rows]
            y = both[width:]
            each = np.moveaxis(y[..., orders], -2, 0) if y.ndim > 1 else len(orders) * [y]
            arrays.append(np.concatenate([both[:width], *each]))
        first = np.broadcast_to(np.arange(width), (len(orders), width))
        second = np.arange(width, len(arrays[0])).reshape(len(orders), -1)
        return Batch(type(self.encoding)(*arrays), first, second, keys)


class Scorer(NamedTuple):
    """``score`` gives a named tuple of arrays for up to ``batch_size`` pairs.

    ``n_threads`` calls should be in flight. A thread takes ``batches_at_once`` of a screen's.
    """

    score: Callable[[Batch], Any]
    batch_size: int
    n_threads: int
    batches_at_once: int = 1

    def score_all(self, batch: Batch) -> Any:
        """Any number of pairs."""
        parts = [batch.take(part) for part in slices(len(batch.keys), self.batch_size)]
        found = in_threads(self.score, parts, min(self.n_threads, len(parts)))
        return jax.tree.map(lambda *fields: np.concatenate(fields), *found)


class Tiler(NamedTuple):
    """``score(encoding, x, y, chosen)`` gives some of the pairs, by rows, of every x with every y.

    Each holds up to ``side`` columns, which all use the same rows. A list is faster for fewer pairs
    than ``least_in_tile``, and for a whole screen of fewer than ``least_in_screen``.
    """

    score: Callable[..., Any]
    side: int
    least_in_tile: int
    least_in_screen: int
