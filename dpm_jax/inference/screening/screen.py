"""The screen: many pairs, one null for each sample size, and a false discovery rate."""

import dataclasses
import os
from collections.abc import Iterable
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dpm_jax.calibration.fdr import CORRECTIONS, qvalues
from dpm_jax.calibration.ranks import check_seed
from dpm_jax.data.inputs import as_tables
from dpm_jax.inference.screening.pairs import choose_pairs, subset
from dpm_jax.inference.screening.results import Results
from dpm_jax.inference.screening.running import Job, run
from dpm_jax.inference.screening.scoring import Columns, rank_columns
from dpm_jax.inference.settings import Settings, make_settings
from dpm_jax.messages import check_count, note
from dpm_jax.model.prior import Prior

#: The default size of a screen's null. The copula engine can afford a larger one.
NULL_SIZE, COPULA_NULL_SIZE = 2_000, 10_000


def screen(
    table: Any,
    other: Any = None,
    *,
    pairs: Iterable[Any] | None = None,
    method: str = "rjmcmc",
    prior: Prior | None = None,
    fdr: float = 0.05,
    correction: str = "bh",
    dependent_share: float | None = None,
    n_permutations: int | None = None,
    n_chains: int | None = None,
    n_sweeps: int | None = None,
    n_particles: int | None = None,
    refine: int = 0,
    refine_method: str = "smc",
    checkpoint: str | os.PathLike[str] | None = None,
    chunk_size: int | None = None,
    seed: int = 0,
    progress: bool = True,
) -> pd.DataFrame:
    """Test many pairs of columns, and control the false discovery rate.

    Missing values are dropped pair by pair. A pair that cannot be tested gets the status
    ``"constant"`` or ``"too_few"``, and does not count in the correction.

    Args:
        table: samples in rows and variables in columns: a DataFrame, an array, a sparse
            matrix or an AnnData. Alone, all its pairs are tested.
        other: test every column of ``table`` against every column of this, with rows
            matched by label.
        pairs: test only these (x, y) pairs of column names.
        method: as in ``dependence_test``, like ``prior`` and the three counts.
        prior: the prior of a Bayesian method.
        fdr: the rate at which pairs are marked ``significant``.
        correction: ``"bh"`` (Benjamini-Hochberg), ``"by"`` (Benjamini-Yekutieli) or
            ``"bayes"`` (the paper's Bayesian rate).
        dependent_share: for ``"bayes"``, the prior probability that a pair is dependent.
            By default it is estimated; the paper uses 0.5.
        n_permutations: the size of the null: 2,000 by default, 10,000 for ``"copula"``.
            0 skips calibration.
        n_chains: chains, or independent SMC runs.
        n_sweeps: sweeps in each.
        n_particles: particles in each SMC run.
        refine: rerun this many of the strongest pairs, into three ``refined_*`` columns.
        refine_method: ``"smc"`` or ``"rjmcmc"``, with its default counts.
        checkpoint: a folder that keeps finished work, from which the same call resumes.
        chunk_size: pairs in each checkpoint file; by default a few seconds' worth.
        seed: fixes the result, tie-breaking included.
        progress: show a bar on standard error.

    Returns:
        A row for each pair, in the order of the columns or of ``pairs``, with the columns
        ``x, y, n, statistic, log_bayes_factor, mcse, posterior_prob, pvalue, qvalue,
        significant, status``.

    Example:
        >>> from dpm_jax import load_example
        >>> screen(load_example().iloc[:, :20], method="copula").shape
        (190, 11)
    """
    return run_screen(**locals()).frame()


def run_screen(
    table: Any,
    other: Any,
    *,
    pairs: Iterable[Any] | None,
    method: str,
    prior: Prior | None,
    fdr: float,
    correction: str,
    dependent_share: float | None,
    n_permutations: int | None,
    refine: int,
    refine_method: str,
    checkpoint: str | os.PathLike[str] | None,
    chunk_size: int | None,
    seed: int,
    progress: bool,
    **counts: int | None,
) -> Results:
    """``screen``, with results that can be streamed."""
    settings = make_settings(method, prior, **counts)
    if n_permutations is None:
        n_permutations = COPULA_NULL_SIZE if method == "copula" else NULL_SIZE
    job = Job(
        settings,
        check_count("n_permutations", n_permutations, 0),
        check_seed(seed),
        None if checkpoint is None else Path(checkpoint),
        None if chunk_size is None else check_count("chunk_size", chunk_size, 1),
        progress,
    )
    _check_correction(job, fdr, correction, dependent_share)
    refine = check_count("refine", refine, 0)
    if refine_method not in ("smc", "rjmcmc"):
        raise ValueError(f"refine_method must be 'smc' or 'rjmcmc', got {refine_method!r}")

    chosen = choose_pairs(*as_tables(table, other), pairs)
    columns = rank_columns(chosen, method, job.seed)
    records = run(job, columns, chosen)
    corrected = qvalues(correction, records["pvalue"], records["statistic"], dependent_share)
    results = Results(chosen, columns.names, records, corrected, fdr, settings.bayesian)
    _warn_if_null_too_small(job, results)
    if refine:
        return _refine(job, make_settings(refine_method, prior), refine, columns, results)
    return results


def _refine(
    job: Job, settings: Settings, count: int, columns: Columns, results: Results
) -> Results:
    top = np.sort(results.strongest(count))
    folder = job.checkpoint and job.checkpoint / f"refine-{settings.method}-{count}"
    again = dataclasses.replace(job, settings=settings, n_permutations=0, checkpoint=folder)
    records = run(again, columns, subset(results.pairs, top), "refining")
    return dataclasses.replace(results, refined=(top, records))


def _check_correction(job: Job, fdr: float, correction: str, share: float | None) -> None:
    if correction not in CORRECTIONS:
        raise ValueError(f"correction must be one of {', '.join(CORRECTIONS)}; got {correction!r}")
    for name, value in (("fdr", fdr), ("dependent_share", 0.5 if share is None else share)):
        if not isinstance(value, Real) or not 0 < float(value) < 1:
            raise ValueError(f"{name} must lie strictly between 0 and 1, got {value!r}")
    if correction != "bayes":
        if share is not None:
            raise ValueError(f"dependent_share is for correction 'bayes', not {correction!r}")
    elif not job.settings.bayesian:
        raise ValueError(
            f"correction 'bayes' needs Bayes factors, which method {job.settings.method!r} "
            "does not give; use 'bh' or 'by'"
        )
    elif share is None and job.n_permutations == 0:
        raise ValueError(
            "correction 'bayes' estimates the share of dependent pairs from p-values; "
            "with n_permutations=0, give dependent_share"
        )


def _warn_if_null_too_small(job: Job, results: Results) -> None:
    """A comparator's p-values have no tail, so a strong pair can go unreported."""
    if job.settings.bayesian or job.settings.method == "lr" or job.n_permutations == 0:
        return
    at_floor = results.records["pvalue"] <= 1 / (job.n_permutations + 1)
    if missed := int((at_floor & (results.qvalues > results.fdr)).sum()):
        note(
            f"{missed} pairs beat all {job.n_permutations} permutations and are still not "
            "significant; raise n_permutations, or use method 'copula'"
        )
