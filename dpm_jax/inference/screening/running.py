"""The loop of a screen: score what is left, calibrate it, and save it chunk by chunk."""

import functools
import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import jax
import numpy as np

from dpm_jax.inference.nulls import SharedNulls
from dpm_jax.inference.screening.checkpoint import Checkpoint
from dpm_jax.inference.screening.pairs import Pairs
from dpm_jax.inference.screening.scoring import RECORD, Columns, make_scorer
from dpm_jax.inference.settings import Settings
from dpm_jax.messages import note
from dpm_jax.runtime import hosts
from dpm_jax.runtime.progress import progress_bar
from dpm_jax.runtime.threads import in_threads, n_cores

#: A sampler screen that will take longer than this says so.
SLOW_SECONDS = 600
#: Unless a chunk size is given, a chunk ends after about this long.
_CHUNK_SECONDS = 5


@dataclass(frozen=True)
class Job:
    """How to run a screen. The chunk size and the progress bar change no result."""

    settings: Settings
    n_permutations: int
    seed: int
    checkpoint: Path | None
    chunk_size: int | None
    progress: bool


def run(job: Job, columns: Columns, pairs: Pairs, label: str = "screening") -> np.ndarray:
    """Every pair's record, in order."""
    scorer = make_scorer(job.settings, columns, job.n_permutations)
    records, done = np.zeros(pairs.size, RECORD), np.zeros(pairs.size, bool)
    checkpoint = _resume(job, columns, pairs, records, done)
    left, n_rows = int((~done).sum()), columns.ranks.shape[1]
    show = job.progress and hosts.is_first()
    warned = _warn_if_slow(job.settings, left * _cpu_seconds(job.settings, n_rows))

    nulls = None
    if scorer.shares_null and job.n_permutations:
        nulls = SharedNulls(job.settings, job.n_permutations, n_rows, show)

    def score(span: range) -> tuple[range, np.ndarray, np.ndarray]:
        return span, *scorer.score(*pairs.at(np.arange(span.start, span.stop)))

    def save(span: range) -> None:
        if checkpoint and span and hosts.is_first():
            checkpoint.write(span.start, records[span.start : span.stop])

    unsaved, saved_at, first_result = range(0), time.monotonic(), None
    spans = _spans(done, scorer.batch_size, job.chunk_size)
    with (
        progress_bar(label, pairs.size, show, unit=" pairs", done=pairs.size - left) as bar,
        closing(in_threads(score, spans, scorer.n_threads)) as results,
    ):
        try:
            for span, batch, for_null in results:
                tested = ~np.isnan(for_null)
                if nulls:
                    batch["pvalue"][tested] = nulls.pvalues(for_null[tested], batch["n"][tested])
                records[span.start : span.stop] = batch
                if span.start != unsaved.stop:
                    save(unsaved)
                    unsaved = span
                unsaved, now = range(unsaved.start, span.stop), time.monotonic()
                if (
                    len(unsaved) >= job.chunk_size
                    if job.chunk_size
                    else now - saved_at > _CHUNK_SECONDS
                ):
                    save(unsaved)
                    unsaved, saved_at = range(span.stop, span.stop), now
                bar.update(len(span))
                left -= len(span)
                first_result = first_result or (now, left)
                if not warned and now - first_result[0] > 10:
                    pace = (now - first_result[0]) / (first_result[1] - left)
                    warned = _warn_if_slow(job.settings, left * pace)
        except KeyboardInterrupt:
            save(unsaved)
            raise
    save(unsaved)
    return records


def _resume(
    job: Job, columns: Columns, pairs: Pairs, records: np.ndarray, done: np.ndarray
) -> Checkpoint | None:
    """Fill in what the checkpoint holds. Only the first process need be able to see it."""
    if job.checkpoint is None:
        return None
    settings = job.settings.describe() | {"n_permutations": job.n_permutations, "seed": job.seed}
    checkpoint = Checkpoint(job.checkpoint, settings, columns, pairs)
    for path in hosts.from_first(checkpoint.open):
        if chunk := hosts.from_first(functools.partial(checkpoint.read, path)):
            span = slice(chunk[0], chunk[0] + len(chunk[1]))
            records[span], done[span] = chunk[1], True
    return checkpoint


def _spans(done: np.ndarray, batch_size: int, chunk_size: int | None) -> Iterator[range]:
    """The pairs that are left, in batches that cross no chunk's end."""
    edges = np.flatnonzero(np.diff(done, prepend=True, append=True)).tolist()
    for start, stop in zip(edges[::2], edges[1::2], strict=True):
        for chunk in range(start, stop, chunk_size or stop):
            end = min(stop, chunk + (chunk_size or stop))
            yield from (range(i, min(end, i + batch_size)) for i in range(chunk, end, batch_size))


def _cpu_seconds(settings: Settings, n_rows: int) -> float:
    """A first guess at a pair's time, from a fast core's sweep; 0 on other devices."""
    if jax.default_backend() != "cpu":
        return 0.0
    sweeps = settings.n_chains * settings.n_sweeps
    sweeps *= 3 * settings.n_particles if settings.method == "smc" else 1
    return sweeps * (7e-6 + 5e-8 * n_rows) / (n_cores() * jax.process_count())


def _warn_if_slow(settings: Settings, seconds: float) -> bool:
    slow = settings.method in ("rjmcmc", "smc") and seconds > SLOW_SECONDS
    if slow:
        duration = (
            f"{seconds / 60:.0f} minutes" if seconds < 7200 else f"{seconds / 3600:.0f} hours"
        )
        note(
            f"this screen will take roughly {duration} with the sampler; method 'copula' is "
            "about a thousand times faster, and refine reruns its top pairs with the sampler"
        )
    return slow
