"""What a screen keeps of the pairs that it scores: all their records, or only the top k.

A keeper is all that a checkpoint saves and restores. ``reduce`` gives what it needs of a block, on
every host, and ``add`` takes that in. ``save`` stores what is new, or only its whole chunks. Of the
pairs, ``left`` are still to be scored: those ``to_do``, or if that is None, all but the first
``skip`` in the order of tiles of ``side``, which is 0 for no tiles and None while still open.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dpm_jax.kernels.estimate import STATUSES
from dpm_jax.runtime import hosts
from dpm_jax.screening.checkpoint import Checkpoint
from dpm_jax.screening.fdr import Histogram
from dpm_jax.screening.pairs import Indices, Pairs, Square
from dpm_jax.screening.prepared import Block, Marks, PreparedTest, Tally, as_bytes, put_records

#: A sort repays its overhead only on so many candidates, and a join on so many pieces.
_LEAST_TO_SELECT, _MOST_PIECES = 2**14, 512


class Piece(NamedTuple):
    """What is kept of ``size`` pairs. If that is not every record, ``tally`` counts them all."""

    size: int
    numbers: Indices
    records: np.ndarray
    tally: Tally | None = None


def stored_piece(state: dict[str, np.ndarray]) -> Piece:
    """What a checkpoint's state of a screen with ``top`` holds. It may lack the newest statuses."""
    statuses = np.pad(state["statuses"], (0, len(STATUSES) - len(state["statuses"])))
    tally = Tally(statuses, Histogram(state["bins"], state["counts"]))
    return Piece(int(state["done"]), state["numbers"], state["records"], tally)


class Everything:
    """Every pair's record, in order. Those of pairs that are not ``wanted`` mean nothing."""

    skip: int = 0
    side: int | None = None

    def __init__(self, size: int, record: np.dtype, wanted: Marks | None = None) -> None:
        self.records = np.zeros(size, record)
        self.to_do = np.ones(size, bool) if wanted is None else wanted.copy()
        self.left = int(np.count_nonzero(self.to_do))
        self._unsaved: list[Indices] | None = None

    def reduce(self, numbers: Indices, block: Block, records: np.ndarray) -> Piece:
        return Piece(len(records), numbers, records)

    def add(self, piece: Piece) -> None:
        put_records(self.records, piece.numbers, piece.records)
        self.left -= piece.size
        if self._unsaved is not None:
            self._unsaved.append(piece.numbers)

    def save(self, checkpoint: Checkpoint, chunk_size: int | None, everything: bool) -> None:
        if not self._unsaved:
            return
        numbers = np.sort(np.concatenate(self._unsaved))
        while len(numbers) >= (1 if everything else chunk_size or 1):
            chunk, numbers = np.split(numbers, [chunk_size or len(numbers)])
            checkpoint.write(chunk, _take(self.records, chunk))
            self._unsaved = [numbers]

    def restore(self, checkpoint: Checkpoint) -> None:
        self._unsaved = [] if hosts.is_first() else None
        for path in hosts.from_first(checkpoint.chunks):
            if chunk := hosts.from_first(lambda: checkpoint.read(path)):  # noqa: B023
                self.records[chunk[0]], self.to_do[chunk[0]] = chunk[1], False
        self.left = int(np.count_nonzero(self.to_do))


class TopK:
    """The pairs that are among the ``count`` strongest of either of their columns.

    A pair is a candidate if its p-value reaches that of the weakest that one of its columns
    keeps. Once the candidates have doubled, those that have been overtaken are dropped.
    """

    to_do: None = None
    skip: int = 0
    side: int | None = None

    def __init__(self, pairs: Pairs, count: int) -> None:
        self._bars = np.full(len(pairs.variables), np.inf)
        self._pairs, self._count, self.left = pairs, min(count, len(self._bars)), pairs.size
        # Each change to this list is one step, so that it can be saved after any interruption.
        self._pieces: list[Piece] = []
        self._held = self._kept = 0

    def reduce(self, numbers: Indices, block: Block, records: np.ndarray) -> Piece:
        pvalues = np.ascontiguousarray(records["pvalue"])
        if block.tile:
            x, y, chosen, _ = block.tile
            bars = np.maximum.outer(self._bars[x], self._bars[y]).ravel()[chosen]
        else:
            bars = np.maximum(self._bars[block.first], self._bars[block.second])
        places = np.flatnonzero(~(pvalues > bars))  # a NaN passes
        places = places[~np.isnan(records["statistic"][places])]
        statuses = np.bincount(records["status"], minlength=len(STATUSES))
        tally = Tally(statuses, Histogram.of(pvalues))
        return Piece(len(records), numbers[places], _take(records, places), tally)

    def select(self, square: Square, test: PreparedTest) -> Piece:
        """What ``reduce`` would keep of a tile, of which only that leaves the device."""
        assert square.tile is not None
        first, second, records, tally = test.select(square.tile, self._count, self._bars)
        return Piece(square.size, square.numbers(first, second), records, tally)

    def add(self, piece: Piece) -> None:
        self._pieces.append(piece)
        self.left, self._held = self.left - piece.size, self._held + len(piece.numbers)
        if self._held > max(2 * self._kept, _LEAST_TO_SELECT):
            self._select_top_k()
        elif len(self._pieces) > _MOST_PIECES:
            self._pieces = [_joined(self._pieces)]

    def result(self) -> Piece:
        """The pairs to return, in the order of their numbers."""
        piece = self._select_top_k()
        order = np.argsort(piece.numbers)
        return piece._replace(numbers=piece.numbers[order], records=_take(piece.records, order))

    def save(self, checkpoint: Checkpoint, chunk_size: int | None, everything: bool) -> None:
        if not self._pieces:
            return
        size, numbers, records, tally = piece = (
            _joined(self._pieces) if self.left else self._select_top_k()
        )
        assert tally is not None
        self._pieces = [piece]
        state = {"side": self.side, "numbers": numbers, "records": records}
        checkpoint.write_state(size, state | {"statuses": tally.statuses} | tally.pvalues._asdict())

    def restore(self, checkpoint: Checkpoint) -> None:
        if state := hosts.from_first(checkpoint.read_state):
            self.skip, self.side = int(state["done"]), int(state["side"])
            self.add(stored_piece(state))

    def _select_top_k(self) -> Piece:
        piece = _joined(self._pieces)
        order = by_strength(piece.records, piece.numbers)
        ends = np.column_stack(self._pairs.at(piece.numbers))[order].ravel()
        # Each column's pairs, the strongest first. Small integers sort in linear time.
        by_column = np.argsort(ends.astype(np.min_scalar_type(len(self._bars))), kind="stable") // 2
        counts = np.bincount(ends, minlength=len(self._bars))
        starts, full = counts.cumsum() - counts, counts >= self._count
        keep = np.zeros(len(order), bool)
        keep[by_column[np.arange(len(ends)) - starts.repeat(counts) < self._count]] = True
        weakest = order[by_column[starts[full] + self._count - 1]]
        self._bars[full] = piece.records["pvalue"][weakest]
        kept = order[keep]
        piece = piece._replace(numbers=piece.numbers[kept], records=_take(piece.records, kept))
        self._pieces, self._held, self._kept = [piece], len(kept), len(kept)
        return piece


Keeper = Everything | TopK


def by_strength(records: np.ndarray, numbers: Indices) -> Indices:
    """The order of tested pairs: by p-value, then by statistic, and then by number."""
    statistics, pvalues = -records["statistic"], np.nan_to_num(records["pvalue"], nan=1)
    # This is a lexsort, but several times faster when the p-values follow the statistics.
    order = np.argsort(statistics)
    ranked = statistics[order]
    same = ranked[1:] == ranked[:-1]
    tied = np.flatnonzero(np.r_[same, False] | np.r_[False, same])
    order[tied] = order[tied][np.lexsort((numbers[order[tied]], ranked[tied]))]
    return order[np.argsort(pvalues[order], kind="stable")]


def _joined(pieces: Sequence[Piece]) -> Piece:
    sizes, numbers, records, tallies = zip(*pieces, strict=True)
    statuses, histograms = zip(*tallies, strict=True)
    tally = Tally(np.sum(statuses, axis=0), Histogram.joined(histograms))
    whole = np.concatenate([as_bytes(part) for part in records]).view(records[0].dtype)
    return Piece(sum(sizes), np.concatenate(numbers), whole, tally)


def _take(records: np.ndarray, places: Indices) -> np.ndarray:
    return as_bytes(records).take(places).view(records.dtype)
