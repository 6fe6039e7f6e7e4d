"""The loop of a screen: score the pairs that are left, and save them chunk by chunk."""

import dataclasses
import json
import time
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Any, TypeVar

import numpy as np

from dpm_jax.columns.columns import Indices
from dpm_jax.messages import check_count, check_seed
from dpm_jax.runtime import hosts
from dpm_jax.runtime.limits import memory_bytes
from dpm_jax.runtime.progress import progress_bar
from dpm_jax.runtime.threads import in_threads
from dpm_jax.screening.checkpoint import changes_between, manifest_of, open_checkpoint
from dpm_jax.screening.fdr import Correction
from dpm_jax.screening.keeping import Everything, Keeper, Piece, TopK
from dpm_jax.screening.pairs import Pairs, Square
from dpm_jax.screening.prepared import Block, Marks, PreparedTest
from dpm_jax.screening.results import Results

#: The most pairs in a full table, about 45,000 variables; and with ``top``, about 450,000.
MAX_PAIRS, MAX_PAIRS_WITH_TOP = 10**9, 10**11
#: The memory that a pair takes at the peak: if the table is written in pieces, and if it is not.
_BYTES_STREAMED, _BYTES_IN_FRAME = 70, 180
#: Unless a chunk size is given, a chunk ends after about this long.
_CHUNK_SECONDS = 5

Kept = TypeVar("Kept", bound=Keeper)


@dataclass
class Job:
    """How a screen runs, whatever it tests. The fields are the keywords of ``screen``.

    ``streamed`` says that the table will be written in pieces, and never held whole.
    """

    correction: Correction
    top: int | None
    checkpoint: Any
    chunk_size: int | None
    seed: int
    progress: bool
    streamed: bool = False
    label: str = "screening"

    def __post_init__(self) -> None:
        self.top = None if self.top is None else check_count("top", self.top, 1)
        if self.chunk_size is not None:
            self.chunk_size = check_count("chunk_size", self.chunk_size, 1)
        if self.checkpoint is not None:
            self.checkpoint = Path(self.checkpoint).expanduser()
        self.seed, self.progress = check_seed(self.seed), self.progress and hosts.is_first()
        if self.top and self.correction.name == "bayes":
            raise ValueError(
                "correction 'bayes' needs every pair's result; with top, use 'bh' or 'by'"
            )

    def check_room(self, pairs: Pairs, for_columns: int = 0) -> None:
        """Refuse now what would run out of memory after hours, beside the bytes ``for_columns``."""
        advice = "pass top=20 (--top 20) to keep only each variable's 20 strongest pairs"
        if pairs.size > (most := MAX_PAIRS_WITH_TOP if self.top else MAX_PAIRS):
            advice = "drop variables" if pairs.size > MAX_PAIRS_WITH_TOP else advice
            raise ValueError(f"{pairs.size:,} pairs are beyond the limit of {most:,}; {advice}")
        rows, each = pairs.size, _BYTES_STREAMED if self.streamed else _BYTES_IN_FRAME
        if self.top:  # up to twice as many candidates are held, and sorted
            rows = min(rows, 2 * self.top * len(pairs.variables))
            each, advice = _BYTES_IN_FRAME, "lower top"
        if for_columns > (room := memory_bytes()):
            raise ValueError(
                f"the features of {len(pairs.variables):,} variables need about "
                f"{for_columns / 1e9:,.1f} GB of memory, and this process may use "
                f"{room / 1e9:,.1f} GB; drop variables or rows"
            )
        if rows * each > (room := room - for_columns):
            raise ValueError(
                f"the results of {pairs.size:,} pairs need about {rows * each / 1e9:,.1f} GB of "
                f"memory, and this process has {room / 1e9:,.1f} GB for them; {advice}"
            )

    def stage(self, label: str, subfolder: str | PurePath) -> "Job":
        """A later stage, in a subfolder of the checkpoint. It keeps all its pairs."""
        folder = self.checkpoint and self.checkpoint / subfolder
        plain = Correction("bh", self.correction.fdr)
        return dataclasses.replace(self, correction=plain, top=None, checkpoint=folder, label=label)


def run_screen(test: PreparedTest, pairs: Pairs, job: Job) -> Results:
    """Score the pairs, let the test follow up those that are kept, and correct the p-values."""
    if job.top is None:
        returned, tally = pairs, None
        records = _fill(Everything(pairs.size, test.record), test, pairs, job).records
    else:
        _, numbers, records, tally = _fill(TopK(pairs, job.top), test, pairs, job).result()
        returned = pairs.subset(numbers)

    def rerun(other: PreparedTest, wanted: Marks, label: str, folder: PurePath) -> np.ndarray:
        keeper = Everything(returned.size, other.record, wanted)
        return _fill(keeper, other, returned, job.stage(label, folder)).records

    best = test.follow_up(returned, records, rerun)
    results = Results(returned, records, best, job.correction, test.bayesian, tally)
    results.columns |= test.table_columns(records)
    return results


def score_here(test: PreparedTest, pairs: Pairs, label: str, progress: bool) -> np.ndarray:
    """The records of a quick test, which this process scores alone and no checkpoint keeps."""
    keeper = Everything(pairs.size, test.record)
    with progress_bar(label, pairs.size, progress, unit=" pairs") as bar:
        for piece in _pieces(keeper, test, pairs, test.block_size, shared=False):
            keeper.add(piece)
            bar.update(piece.size)
    return keeper.records


def _fill(keeper: Kept, test: PreparedTest, pairs: Pairs, job: Job) -> Kept:
    """Give a keeper all the pairs that it wants: from the checkpoint, or else by scoring them."""
    total, checkpoint = keeper.left, None
    settings = {"seed": job.seed} | ({"top": job.top} if job.top else {})
    if hosts.are_several():
        calls = {"chunk_size": job.chunk_size, "checkpoint": job.checkpoint is not None}
        _check_hosts_agree(manifest_of(test, pairs, settings | calls | vars(job.correction)))
    if job.checkpoint is not None:
        folder, manifest = job.checkpoint, manifest_of(test, pairs, settings)
        keeper.restore(checkpoint := hosts.from_first(lambda: open_checkpoint(folder, manifest)))
    if not keeper.left:
        return keeper

    def save(everything: bool) -> None:
        if checkpoint and hosts.is_first():
            keeper.save(checkpoint, job.chunk_size, everything)

    test.expect(keeper.left)
    size = min(test.block_size, job.chunk_size or test.block_size)
    saved_at, done, unsaved = time.monotonic(), total - keeper.left, 0
    with (
        progress_bar(job.label, total, job.progress, unit=" pairs", done=done) as bar,
        closing(_pieces(keeper, test, pairs, size, shared=True)) as of_this_host,
        hosts.merged(of_this_host) as pieces,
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
        except (KeyboardInterrupt, ConnectionError):
            save(everything=True)
            raise
    hosts.from_first(lambda: save(everything=True))
    return keeper


def _check_hosts_agree(manifest: dict[str, Any]) -> None:
    """Refuse processes that were given different data or settings, whose results would be mixed."""
    own = json.loads(json.dumps(manifest))
    first = hosts.from_first(lambda: own)

    def check() -> None:
        if changes := changes_between(first, own):
            raise ValueError(
                f"the processes were given different screens. From the first to another, "
                f"{'; '.join(changes)}. Give each the same data and options"
            )

    hosts.on_each(check)


def _pieces(
    keeper: Keeper, test: PreparedTest, pairs: Pairs, size: int, shared: bool
) -> Generator[Piece, None, None]:
    """Score what the keeper lacks, or this host's part of that if the work is ``shared``."""
    tiling = test.tiling
    if keeper.side is None:
        keeper.side = tiling.side if tiling and pairs.tiles_pay(tiling) else 0
    tiling = tiling._replace(side=keeper.side) if tiling and keeper.side else None
    blocks = pairs.blocks(size, tiling, keeper.to_do, keeper.skip)

    def score(part: Square | tuple[Indices, Block]) -> Piece:
        if isinstance(part, Square) and part.tile and isinstance(keeper, TopK) and test.selects:
            return keeper.select(part, test)
        numbers, block = part.block(keeper.to_do) if isinstance(part, Square) else part
        records = test.score(block) if len(numbers) else np.empty(0, test.record)
        return keeper.reduce(numbers, block, records)

    return in_threads(score, hosts.own_share(blocks) if shared else blocks, test.n_threads)
