"""The loop of a screen: score what is left, calibrate it, and save it chunk by chunk."""

import dataclasses
import functools
import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from jaxtyping import Bool

from dpm_jax.inference.screening.checkpoint import Checkpoint, Identity, open_checkpoint
from dpm_jax.inference.screening.forecast import Forecast
from dpm_jax.inference.screening.pairs import Indices, Pairs
from dpm_jax.kernels.estimate import OK, ROUGH, UNMIXED
from dpm_jax.messages import note
from dpm_jax.methods.base import Method, Statistics
from dpm_jax.methods.calibrations import Calibration, bind
from dpm_jax.methods.columns import Columns
from dpm_jax.runtime import hosts
from dpm_jax.runtime.progress import progress_bar
from dpm_jax.runtime.threads import in_threads

#: What a screen keeps for each pair, in memory and in checkpoints.
RECORD = np.dtype(
    [("n", "<i4"), ("statistic", "<f8"), ("mcse", "<f4"), ("pvalue", "<f8"), ("status", "i1")]
)

#: Unless a chunk size is given, a chunk ends after about this long.
_CHUNK_SECONDS = 5
_NUMBERS_AT_ONCE = 2**20

Marks = Bool[np.ndarray, " pairs"]


@dataclass(frozen=True)
class Job:
    """How to run a stage of a screen. The chunk size and the progress bar change no result."""

    method: Method
    n_permutations: int
    checkpoint: Path | None
    chunk_size: int | None
    progress: bool
    forecast: Forecast
    label: str = "screening"

    def then(self, method: Method, label: str, subfolder: str) -> "Job":
        """A later stage, which needs no p-values."""
        folder = self.checkpoint and self.checkpoint / subfolder
        return dataclasses.replace(
            self, method=method, n_permutations=0, checkpoint=folder, label=label
        )

    def bind(self, columns: Columns) -> Calibration:
        """The method, ready for these columns."""
        return bind(self.method, columns, self.n_permutations, progress=self.progress)


def size(job: Job, columns: Columns, pairs: Pairs, records: np.ndarray) -> np.ndarray:
    """``records``, with the method's sizer's in place of those that are rough or unmixed."""
    sizer, wanted = job.method.sizer(), np.isin(records["status"], (ROUGH, UNMIXED))
    if sizer is None or not wanted.any():
        return records
    # Other particles give other sizes, but the chains' work is good for them all.
    sizing = job.then(sizer, "sizing", f"sized-{sizer.name}-{sizer.describe()['n_particles']}")
    return np.where(wanted, run(sizing, sizing.bind(columns), pairs, wanted), records)


def run(
    job: Job, calibration: Calibration, pairs: Pairs, wanted: Marks | None = None
) -> np.ndarray:
    """Every pair's record, in order. Those of pairs that are not ``wanted`` mean nothing."""
    columns, records = calibration.columns, np.zeros(pairs.size, RECORD)
    to_do = np.ones(pairs.size, bool) if wanted is None else wanted.copy()
    total = int(to_do.sum())
    checkpoint = _resume(job, columns, pairs, records, to_do)
    if not (left := int(to_do.sum())):
        return records
    job.forecast.start(job.method, columns.n_rows, left)
    scorer = calibration.scorer()

    def score(numbers: Indices) -> tuple[Indices, np.ndarray, Statistics | None]:
        first, second = pairs.at(numbers)
        batch = np.empty(len(numbers), RECORD)
        batch["statistic"] = batch["mcse"] = batch["pvalue"] = np.nan
        batch["n"], batch["status"], used = columns.check(first, second)
        if not (ok := batch["status"] == OK).any():
            return numbers, batch, None
        testable = calibration.batch(first[:, None], second[:, None], used).take(ok)
        return numbers, batch, scorer.score(testable)

    def save() -> None:
        if checkpoint and unsaved and hosts.is_first():
            numbers = np.concatenate(unsaved)
            checkpoint.write(numbers, records[numbers])
        unsaved.clear()

    unsaved: list[Indices] = []
    saved_at, left_then = time.monotonic(), left
    batches = _batches(to_do, scorer.batch_size, job.chunk_size)
    with (
        progress_bar(job.label, total, job.progress, unit=" pairs", done=total - left) as bar,
        closing(in_threads(score, batches, scorer.n_threads)) as results,
    ):
        try:
            for numbers, batch, found in results:
                if found is not None:
                    ok = batch["status"] == OK
                    batch["pvalue"][ok] = calibration.pvalues(found, batch["n"][ok])
                    batch["statistic"][ok], batch["mcse"][ok], batch["status"][ok] = found[:3]
                records[numbers], left = batch, left - len(numbers)
                unsaved.append(numbers)
                late = time.monotonic() - saved_at > _CHUNK_SECONDS
                if left_then - left >= job.chunk_size if job.chunk_size else late:
                    save()
                    saved_at, left_then = time.monotonic(), left
                bar.update(len(numbers))
                job.forecast.update(left)
        except KeyboardInterrupt:
            save()
            raise
    save()
    return records


def _resume(
    job: Job, columns: Columns, pairs: Pairs, records: np.ndarray, to_do: Marks
) -> Checkpoint | None:
    """Fill in what the checkpoint holds. Only the first process need be able to see it."""
    if job.checkpoint is None:
        return None
    options = {"n_permutations": job.n_permutations, "seed": columns.seed}
    identity, left = Identity(job.method, options, columns, pairs), to_do.copy()
    checkpoint = hosts.from_first(functools.partial(open_checkpoint, job.checkpoint, identity))
    for path in checkpoint.chunks:
        if chunk := hosts.from_first(functools.partial(checkpoint.read, path)):
            records[chunk[0]], left[chunk[0]] = chunk[1], False
    if checkpoint.statistic_version == job.method.version or not left.any():
        to_do[:] = left
        return checkpoint
    afresh = job.checkpoint / f"statistic-{job.method.version}"
    note(
        f"the unfinished checkpoint {job.checkpoint} holds results of another version of method "
        f"{job.method.name!r}; so as not to mix the two, all its pairs are computed again, and "
        f"kept in {afresh}"
    )
    return _resume(dataclasses.replace(job, checkpoint=afresh), columns, pairs, records, to_do)


def _batches(to_do: Marks, batch_size: int, chunk_size: int | None) -> Iterator[Indices]:
    """The numbers of the pairs that are left, in batches that cross no chunk's end."""
    room = chunk_size or len(to_do)
    for start in range(0, len(to_do), _NUMBERS_AT_ONCE):
        numbers = start + np.flatnonzero(to_do[start : start + _NUMBERS_AT_ONCE])
        while len(numbers):
            batch, numbers = np.split(numbers, [min(batch_size, room)])
            room = room - len(batch) or chunk_size or len(to_do)
            yield batch
