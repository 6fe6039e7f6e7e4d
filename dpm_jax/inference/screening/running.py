"""The loop of a screen: score what is left, calibrate it, and save it chunk by chunk."""

import dataclasses
import functools
import time
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from dpm_jax.inference.screening.blocks import Block, by_number, by_tile, tiles_pay
from dpm_jax.inference.screening.checkpoint import (
    Checkpoint,
    Identity,
    open_checkpoint,
    stored_settings,
)
from dpm_jax.inference.screening.forecast import Forecast
from dpm_jax.inference.screening.keeping import RECORD, Everything, Keeper, Piece
from dpm_jax.inference.screening.pairs import Pairs
from dpm_jax.kernels.estimate import OK, ROUGH, UNMIXED
from dpm_jax.messages import note
from dpm_jax.methods import tie_breaking
from dpm_jax.methods.base import Method, Scorer, Statistics, Tiler
from dpm_jax.methods.calibrations import Calibration, bind
from dpm_jax.methods.columns import Columns
from dpm_jax.runtime import hosts
from dpm_jax.runtime.progress import progress_bar
from dpm_jax.runtime.threads import in_threads

#: Unless a chunk size is given, a chunk ends after about this long.
_CHUNK_SECONDS = 5

Kept = TypeVar("Kept", bound=Keeper)


@dataclass(frozen=True)
class Job:
    """How to run a stage of a screen. The chunk size and the progress bar change no result."""

    method: Method
    n_permutations: int
    checkpoint: Path | None
    chunk_size: int | None
    progress: bool
    forecast: Forecast
    top: int | None = None
    label: str = "screening"

    def then(self, method: Method, label: str, subfolder: str) -> "Job":
        """A later stage, which needs no p-values and keeps all its pairs."""
        folder = self.checkpoint and self.checkpoint / subfolder
        return dataclasses.replace(
            self, method=method, n_permutations=0, checkpoint=folder, top=None, label=label
        )

    def resumed(self) -> "Job":
        """The job under the defaults that its checkpoint was begun with."""
        if (settings := self.stored_settings()) is None:
            return self
        return dataclasses.replace(self, method=self.method.resuming(settings))

    def stored_settings(self) -> dict[str, Any] | None:
        """The settings in the checkpoint, if one has been begun."""
        if self.checkpoint is None:
            return None
        return hosts.from_first(functools.partial(stored_settings, self.checkpoint))

    def bind(self, columns: Columns) -> Calibration:
        """The method, ready for these columns."""
        return bind(self.method, columns, self.n_permutations, progress=self.progress)


def note_heavy_ties(method: Method, columns: Columns) -> None:
    """Name the better method, if a sampler is about to break many ties."""
    if method.sampled and (heavy := int(tie_breaking.heavily_tied(columns).sum())):
        note(
            f"{heavy:,} of {columns.count:,} columns are heavily tied, and method {method.name!r} "
            "breaks ties at random; method 'copula' keeps them, and has more power"
        )


def size(job: Job, columns: Columns, pairs: Pairs, records: np.ndarray) -> np.ndarray:
    """``records`` with the best Bayes factors, whose errors cover a sampler's tie-breaking."""
    sized = _handed_over(job, columns, pairs, records)
    if not job.method.sampled or not (tied := tie_breaking.ties_matter(columns)).any():
        return sized
    if (settings := job.stored_settings()) is not None and "ties" not in settings:
        return sized  # such a checkpoint goes on giving the table that it always gave
    first, second = pairs.at(np.arange(pairs.size))
    wanted = (tied[first] | tied[second]) & ~np.isnan(sized["statistic"])
    if not wanted.any():
        return sized
    values = [sized["statistic"][wanted]]
    for turn, other in enumerate(tie_breaking.broken_again(columns), 1):
        again = job.then(job.method, f"ties, {turn} of {tie_breaking.RERUNS}", f"ties-{turn}")
        found = run(again, again.bind(other), pairs, lambda: Everything(pairs.size, wanted)).records
        values.append(_handed_over(again, other, pairs, found)["statistic"][wanted])
    sized = sized.copy()
    sized["mcse"][wanted], sized["status"][wanted] = tie_breaking.widened(
        np.array(values), sized["mcse"][wanted], sized["status"][wanted]
    )
    return sized


def _handed_over(job: Job, columns: Columns, pairs: Pairs, records: np.ndarray) -> np.ndarray:
    """``records``, with the method's sizer's in place of those that are rough or unmixed."""
    sizer, wanted = job.method.sizer(), np.isin(records["status"], (ROUGH, UNMIXED))
    if sizer is None or not wanted.any():
        return records
    # Other particles give other sizes, but the chains' work is good for them all.
    sizing = job.then(sizer, "sizing", f"sized-{sizer.name}-{sizer.describe()['n_particles']}")
    sized = run(sizing, sizing.bind(columns), pairs, lambda: Everything(pairs.size, wanted))
    return np.where(wanted, sized.records, records)


def run(job: Job, calibration: Calibration, pairs: Pairs, new_keeper: Callable[[], Kept]) -> Kept:
    """A keeper that has been given all the pairs that it wants."""
    keeper, total, checkpoint = _resume(job, calibration.columns, pairs, new_keeper)
    if not keeper.left:
        return keeper
    job.forecast.start(job.method, calibration.columns.n_rows, keeper.left)

    def save(everything: bool) -> None:
        if checkpoint and hosts.is_first():
            keeper.save(checkpoint, job.chunk_size, everything)

    saved_at, done, unsaved = time.monotonic(), total - keeper.left, 0
    with (
        progress_bar(job.label, total, job.progress, unit=" pairs", done=done) as bar,
        closing(_own_pieces(job, calibration, pairs, keeper)) as own,
        hosts.merged(own) as pieces,
    ):
        try:
            for piece in pieces:
                keeper.add(piece)
                unsaved += piece.size
                late = time.monotonic() - saved_at > _CHUNK_SECONDS
                if unsaved >= job.chunk_size if job.chunk_size else late:
                    save(everything=False)
                    saved_at, unsaved = time.monotonic(), unsaved % (job.chunk_size or 1)
                bar.update(piece.size)
                job.forecast.update(keeper.left)
        except (KeyboardInterrupt, ConnectionError):
            save(everything=True)
            raise
    hosts.from_first(lambda: save(everything=True))
    return keeper


class _Scored(NamedTuple):
    """A block's records, which lack only the p-values, and what was found for those ``tested``."""

    block: Block
    records: np.ndarray
    tested: slice | np.ndarray
    found: Statistics | None


def _own_pieces(
    job: Job, calibration: Calibration, pairs: Pairs, keeper: Keeper
) -> Generator[Piece, None, None]:
    """Score this host's share of what is left. The keeper learns the order in which that goes."""
    columns, scorer = calibration.columns, calibration.scorer()
    tiler = calibration.tiler(keeper.side)
    if keeper.side is None:
        keeper.side = tiler.side if tiler and tiles_pay(pairs, columns, tiler) else 0
    if tiler and keeper.side:
        blocks = by_tile(pairs, columns, tiler, keeper.to_do, keeper.skip)
    else:
        batch_size = min(scorer.batch_size, job.chunk_size or scorer.batch_size)
        blocks = by_number(pairs, batch_size, keeper.to_do, keeper.skip)
    score = functools.partial(_score, calibration, scorer._replace(n_threads=1), tiler)
    with closing(in_threads(score, hosts.own_share(blocks), scorer.n_threads)) as scored:
        # A null may take long to simulate, and only in this thread can Ctrl-C stop that.
        for block, records, tested, found in scored:
            if found is not None:
                records["pvalue"][tested] = calibration.pvalues(found, records["n"][tested])
            yield keeper.reduce(block, records)


def _score(calibration: Calibration, scorer: Scorer, tiler: Tiler | None, block: Block) -> _Scored:
    columns, records = calibration.columns, np.empty(len(block.numbers), RECORD)
    tested: slice | np.ndarray = slice(None)
    if tiler and block.tile:
        x, y, chosen = block.tile
        records["n"] = columns.n_observed[x[0]]
        found = tiler.score(calibration.prepared, x, y).take(chosen)
    else:
        records["statistic"] = records["mcse"] = records["pvalue"] = np.nan
        records["n"], records["status"] = columns.check(block.first, block.second)
        if not len(tested := np.flatnonzero(records["status"] == OK)):
            return _Scored(block, records, tested, None)
        gaps = bool((records["n"][tested] < columns.n_rows).any())
        batch = calibration.batch(block.first[tested, None], block.second[tested, None], gaps)
        found = scorer.score_all(batch)
    for name in ("statistic", "mcse", "status"):
        records[name][tested] = getattr(found, name)
    return _Scored(block, records, tested, found)


def _resume(
    job: Job, columns: Columns, pairs: Pairs, new_keeper: Callable[[], Kept]
) -> tuple[Kept, int, Checkpoint | None]:
    """A keeper with what the checkpoint holds, and the number of pairs that it wants in all."""
    keeper = new_keeper()
    total = keeper.left
    if job.checkpoint is None:
        return keeper, total, None
    options = {"n_permutations": job.n_permutations, "seed": columns.seed}
    identity = Identity(job.method, options | ({"top": job.top} if job.top else {}), columns, pairs)
    checkpoint = hosts.from_first(functools.partial(open_checkpoint, job.checkpoint, identity))
    keeper.restore(checkpoint)
    if checkpoint.statistic_version == job.method.version or not keeper.left:
        return keeper, total, checkpoint
    afresh = job.checkpoint / f"statistic-{job.method.version}"
    note(
        f"the unfinished checkpoint {job.checkpoint} holds results of another version of method "
        f"{job.method.name!r}; so as not to mix the two, all its pairs are computed again, and "
        f"kept in {afresh}"
    )
    del keeper
    return _resume(dataclasses.replace(job, checkpoint=afresh), columns, pairs, new_keeper)
