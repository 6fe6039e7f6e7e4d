"""The loop of a screen: score what is left, calibrate it, and save it chunk by chunk."""

import dataclasses
import functools
import time
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Any, TypeVar

import numpy as np

from dpm_jax.columns.columns import Columns
from dpm_jax.designs.base import Design
from dpm_jax.designs.covariates import VERSION_KEY
from dpm_jax.designs.variables import Variables
from dpm_jax.encodings.batch import Tiler
from dpm_jax.engine.binding import Engine, Scored
from dpm_jax.engine.grouping import bind
from dpm_jax.messages import note
from dpm_jax.methods.base import Method
from dpm_jax.paper import follow_up
from dpm_jax.paper.forecast import Forecast
from dpm_jax.runtime import hosts
from dpm_jax.runtime.progress import progress_bar
from dpm_jax.runtime.threads import in_threads
from dpm_jax.screening.blocks import Block, Marks, by_number, by_tile, tiles_pay
from dpm_jax.screening.checkpoint import (
    Checkpoint,
    Identity,
    open_checkpoint,
    stored_settings,
)
from dpm_jax.screening.keeping import Everything, Keeper, Piece
from dpm_jax.screening.pairs import Pairs

#: Unless a chunk size is given, a chunk ends after about this long.
_CHUNK_SECONDS = 5

Kept = TypeVar("Kept", bound=Keeper)


class UnfinishedError(Exception):
    """A checkpoint that may only be read lacks some results."""


@dataclass(frozen=True)
class Job:
    """How to run a stage of a screen. The chunk size and the progress bar change no result.

    It is ``read_only`` if its checkpoint is of another version of the adjustment.
    """

    method: Method
    n_permutations: int
    checkpoint: Path | None
    chunk_size: int | None
    progress: bool
    forecast: Forecast
    top: int | None = None
    label: str = "screening"
    read_only: bool = False

    def then(self, method: Method, label: str, subfolder: str | PurePath) -> "Job":
        """A later stage, which needs no p-values and keeps all its pairs."""
        folder = self.checkpoint and self.checkpoint / subfolder
        return dataclasses.replace(
            self, method=method, n_permutations=0, checkpoint=folder, top=None, label=label
        )

    def resumed(self, design: Design) -> "Job":
        """The job under the defaults that its checkpoint was begun with."""
        if (settings := self.stored_settings()) is None:
            return self
        other = settings.get(VERSION_KEY) != design.settings.get(VERSION_KEY)
        return dataclasses.replace(self, method=self.method.resuming(settings), read_only=other)

    def afresh(self, design: Design) -> "Job":
        """The job in a folder of its own, inside a checkpoint that it may not add to."""
        assert self.checkpoint is not None
        folder = self.checkpoint / f"adjustment-{design.settings[VERSION_KEY]}"
        _note_afresh(self.checkpoint, "the adjustment", folder)
        return dataclasses.replace(self, checkpoint=folder).resumed(design)

    def stored_settings(self) -> dict[str, Any] | None:
        """The settings in the checkpoint, if one has been begun."""
        if self.checkpoint is None:
            return None
        return hosts.from_first(functools.partial(stored_settings, self.checkpoint))

    def bind(self, columns: Columns, variables: Variables | None = None) -> Engine:
        """The method, ready for these columns, or for variables that are made of them."""
        return bind(self.method, columns, variables, self.n_permutations, progress=self.progress)


def best_estimates(job: Job, engine: Engine, pairs: Pairs, records: np.ndarray) -> np.ndarray:
    """``records`` after their follow-up, each run of which is a stage with its own checkpoint."""

    def rerun(method: Method, columns: Columns, wanted: Marks, label: str, folder: PurePath) -> Any:
        stage = job.then(method, label, folder)
        return run(
            stage, stage.bind(columns), pairs, lambda: Everything(pairs.size, wanted)
        ).records

    # A checkpoint from before ties were covered goes on giving the table that it always gave.
    settings = job.stored_settings() if job.method.sampled else None
    cover_ties = settings is None or "ties" in settings
    return follow_up.best_estimates(engine, records, pairs.at, rerun, cover_ties, not job.read_only)


def run(job: Job, engine: Engine, pairs: Pairs, new_keeper: Callable[[], Kept]) -> Kept:
    """A keeper that has been given all the pairs that it wants."""
    keeper, total, checkpoint = _resume(job, engine.columns, pairs, new_keeper)
    if not keeper.left:
        return keeper
    job.forecast.start(job.method, engine.columns.n_rows, keeper.left)

    def save(everything: bool) -> None:
        if checkpoint and hosts.is_first():
            keeper.save(checkpoint, job.chunk_size, everything)

    saved_at, done, unsaved = time.monotonic(), total - keeper.left, 0
    with (
        progress_bar(job.label, total, job.progress, unit=" pairs", done=done) as bar,
        closing(_own_pieces(job, engine, pairs, keeper)) as own,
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


def _own_pieces(
    job: Job, engine: Engine, pairs: Pairs, keeper: Keeper
) -> Generator[Piece, None, None]:
    """Score this host's share of what is left. The keeper learns the order in which that goes."""
    scorer, tiler = engine.scorer, engine.tiler(keeper.side)
    if keeper.side is None:
        keeper.side = tiler.side if tiler and tiles_pay(pairs, engine, tiler) else 0
    if tiler and keeper.side:
        blocks = by_tile(pairs, engine, tiler, keeper.to_do, keeper.skip)
    else:
        size = scorer.batch_size * scorer.batches_at_once
        blocks = by_number(pairs, min(size, job.chunk_size or size), keeper.to_do, keeper.skip)
    score = functools.partial(_score, engine, tiler)
    with closing(in_threads(score, hosts.own_share(blocks), scorer.n_threads)) as results:
        # A null may take long to simulate, and only in this thread can Ctrl-C stop that.
        for block, scored in results:
            yield keeper.reduce(block, engine.calibrated(scored))


def _score(engine: Engine, tiler: Tiler | None, block: Block) -> tuple[Block, Scored]:
    if tiler and block.tile:
        return block, engine.score_tile(tiler, *block.tile)
    return block, engine.score(block.first, block.second)


def _resume(
    job: Job, columns: Columns, pairs: Pairs, new_keeper: Callable[[], Kept]
) -> tuple[Kept, int, Checkpoint | None]:
    """A keeper with what the checkpoint holds, and the number of pairs that it wants in all."""
    keeper = new_keeper()
    total = keeper.left
    if job.checkpoint is None:
        return keeper, total, None
    if job.read_only and job.stored_settings() is None:
        raise UnfinishedError
    options = {"n_permutations": job.n_permutations, "seed": columns.seed}
    identity = Identity(job.method, options | ({"top": job.top} if job.top else {}), columns, pairs)
    checkpoint = hosts.from_first(functools.partial(open_checkpoint, job.checkpoint, identity))
    keeper.restore(checkpoint)
    if job.read_only and keeper.left:
        raise UnfinishedError
    if checkpoint.statistic_version == job.method.version or not keeper.left:
        return keeper, total, checkpoint
    afresh = job.checkpoint / f"statistic-{job.method.version}"
    _note_afresh(job.checkpoint, f"method {job.method.name!r}", afresh)
    del keeper
    return _resume(dataclasses.replace(job, checkpoint=afresh), columns, pairs, new_keeper)


def _note_afresh(checkpoint: Path, changed: str, afresh: Path) -> None:
    note(
        f"the unfinished checkpoint {checkpoint} holds results of another version of {changed}; "
        f"so as not to mix the two, all its pairs are computed again, and kept in {afresh}"
    )
