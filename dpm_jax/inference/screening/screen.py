"""The screen: many pairs, one null for each sample size, and a false discovery rate."""

import dataclasses
import os
from collections.abc import Iterable
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dpm_jax import __version__, methods
from dpm_jax.calibration.fdr import CORRECTIONS, qvalues
from dpm_jax.calibration.ranks import check_seed
from dpm_jax.data.inputs import as_tables_given
from dpm_jax.inference.adjusting import adjusted, note_determined
from dpm_jax.inference.screening.effects import effects_of
from dpm_jax.inference.screening.forecast import Forecast
from dpm_jax.inference.screening.keeping import Everything, Strongest
from dpm_jax.inference.screening.likeness import neighbours_likeness
from dpm_jax.inference.screening.pairs import Pairs, choose_pairs, subset
from dpm_jax.inference.screening.results import Results
from dpm_jax.inference.screening.running import Job, note_heavy_ties, run, size
from dpm_jax.inference.screening.settings import reading_notes, settings
from dpm_jax.messages import check_count, collected_notes, note
from dpm_jax.methods.base import Method
from dpm_jax.methods.calibrations import Calibration
from dpm_jax.methods.columns import Columns
from dpm_jax.methods.effects import EffectSizer
from dpm_jax.model.prior import Prior
from dpm_jax.runtime import hosts
from dpm_jax.runtime.limits import memory_bytes

#: The most pairs in a full table, about 45,000 variables; and with ``top``, about 450,000.
MAX_PAIRS, MAX_PAIRS_WITH_TOP = 10**9, 10**11
#: The memory that a pair takes at the peak: if the table is written in pieces, and if it is not.
_BYTES_STREAMED, _BYTES_IN_FRAME = 70, 150


def screen(
    table: Any,
    other: Any = None,
    *,
    pairs: Iterable[Any] | None = None,
    given: Any = None,
    replicates: Any = None,
    n_factors: int = 0,
    method: str = "rjmcmc",
    prior: Prior | None = None,
    fdr: float = 0.05,
    correction: str = "bh",
    dependent_share: float | None = None,
    n_permutations: int | None = None,
    n_chains: int | None = None,
    n_sweeps: int | None = None,
    n_particles: int | None = None,
    hand_over: bool = True,
    ties: str | None = None,
    top: int | None = None,
    effect_sizes: bool = False,
    layer: str | None = None,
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
        given: covariates, as in ``dependence_test``, or names of columns (of ``obs``, for an
            AnnData), which are then not tested.
        replicates: one label a row, or a column's name. Rows with one label count as one.
        n_factors: also remove this many principal components of all of ``table``, whichever
            pairs are tested.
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
        hand_over: for ``"rjmcmc"``: where the chains are not ``"ok"``, SMC gives
            ``log_bayes_factor``, ``mcse``, ``posterior_prob`` and ``status``.
        ties: ``"keep"`` or ``"random"``, as in ``dependence_test``.
        top: return only the pairs that are among the ``top`` strongest of either variable, by
            p-value and then by statistic. Memory then grows with the variables and not with the
            pairs. Q-values still count every pair tested, and are at most 0.4% too large.
        effect_sizes: append the columns ``strength``, ``spearman`` and ``shape``, which mean
            what they do in a ``DependenceResult``.
        layer: for an AnnData, test this layer in place of ``X``.
        refine: rerun this many of the strongest pairs, into three ``refined_*`` columns.
        refine_method: ``"smc"`` or ``"rjmcmc"``, with its default counts.
        checkpoint: a folder that keeps finished work, from which the same call resumes.
        chunk_size: pairs in each checkpoint file; by default a few seconds' worth.
        seed: fixes the result, tie-breaking included.
        progress: show a bar on standard error.

    Returns:
        A row for each pair, in the order of the columns or of ``pairs``, with the columns
        ``x, y, n, statistic, log_bayes_factor, mcse, posterior_prob, pvalue, qvalue,
        significant, status``. Its ``attrs`` hold the settings, the notes, and counts of all the
        pairs and their p-values, for ``report``.

    Example:
        >>> from dpm_jax import load_example
        >>> screen(load_example().iloc[:, :20], method="copula").shape
        (190, 11)
    """
    return run_screen(**locals()).frame()


def run_screen(table: Any, other: Any, **options: Any) -> Results:
    """``screen``, with results that can be ``streamed``."""
    with collected_notes() as notes:
        results = _run_screen(table, other, **options)
    notes = list(dict.fromkeys(reading_notes(table, other) + notes))
    return dataclasses.replace(results, about=results.about | {"notes": notes})


def _run_screen(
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
    top: int | None,
    refine: int,
    refine_method: str,
    checkpoint: str | os.PathLike[str] | None,
    chunk_size: int | None,
    seed: int,
    progress: bool,
    given: Any = None,
    replicates: Any = None,
    n_factors: int = 0,
    effect_sizes: bool = False,
    layer: str | None = None,
    streamed: bool = False,
    **options: Any,
) -> Results:
    """``options`` are the method's."""
    chosen, seed = methods.choose(method, prior, **options), check_seed(seed)
    if n_permutations is None:
        n_permutations = chosen.null_size
    job = Job(
        chosen,
        check_count("n_permutations", n_permutations, 0),
        None if checkpoint is None else Path(checkpoint),
        None if chunk_size is None else check_count("chunk_size", chunk_size, 1),
        progress and hosts.is_first(),
        Forecast(),
        None if top is None else check_count("top", top, 1),
    )
    _check_correction(job, fdr, correction, dependent_share)
    refine = check_count("refine", refine, 0)
    if refine_method not in (samplers := methods.names("sampled")):
        raise ValueError(
            f"refine_method must be {' or '.join(map(repr, samplers))}, got {refine_method!r}"
        )

    n_factors = check_count("n_factors", n_factors, 0)
    table, other, covariates = as_tables_given(table, other, given, replicates, layer)
    tested = choose_pairs(table, other, pairs)
    hosts.on_each(lambda: _check_room(tested, job.top, streamed))
    columns = hosts.on_each(lambda: adjusted(tested.read(seed), covariates, n_factors, table))
    job = job.resumed()
    calibration = hosts.on_each(lambda: job.bind(columns))
    note_heavy_ties(job.method, columns)
    note_determined(columns, tested.names.tolist())
    if (count := job.top) is None:
        records = run(job, calibration, tested, lambda: Everything(tested.size)).records
        returned, tally = tested, None
    else:
        strongest = run(job, calibration, tested, lambda: Strongest(tested, count))
        _, numbers, records, tally = strongest.result()
        returned = subset(tested, numbers)
    sized = size(job, columns, returned, records)
    if tally is None:
        corrected = qvalues(correction, records["pvalue"], sized["statistic"], dependent_share)
    else:
        corrected = tally.pvalues.qvalues(correction, records["pvalue"])
    results = Results(returned, records, sized, corrected, fdr, chosen.bayesian, tally)
    used = settings(
        job.method,
        given,
        replicates,
        n_factors=n_factors or None,
        n_permutations=job.n_permutations,
        fdr=fdr,
        correction=correction,
        dependent_share=dependent_share,
        top=job.top,
        layer=layer,
        seed=seed,
    )
    results = dataclasses.replace(
        results,
        likeness=neighbours_likeness(columns),
        adjusted=columns.adjustment is not None,
        about={"version": __version__, "settings": used, "n_tables": 1 if other is None else 2},
    )
    if effect_sizes:
        effects = effects_of(EffectSizer.after(calibration), returned, job.progress)
        results = dataclasses.replace(results, effects=effects)
    _warn_if_null_too_small(calibration, results)
    if not refine:
        return results
    sampler = methods.choose(refine_method, prior, hand_over=options["hand_over"])
    return _refine(job, sampler, refine, columns, results)


def _refine(job: Job, method: Method, count: int, columns: Columns, results: Results) -> Results:
    top = np.sort(results.strongest(count))
    again, pairs = (
        job.then(method, "refining", f"refine-{method.name}-{count}"),
        subset(results.pairs, top),
    )
    records = run(again, again.bind(columns), pairs, lambda: Everything(pairs.size)).records
    return dataclasses.replace(results, refined=(top, size(again, columns, pairs, records)))


def _check_room(pairs: Pairs, top: int | None, streamed: bool) -> None:
    """Refuse now what would run out of memory after hours."""
    advice = "pass top=20 (--top 20) to keep only each variable's 20 strongest pairs"
    if pairs.size > (most := MAX_PAIRS_WITH_TOP if top else MAX_PAIRS):
        advice = "drop variables" if pairs.size > MAX_PAIRS_WITH_TOP else advice
        raise ValueError(f"{pairs.size:,} pairs are beyond the limit of {most:,}; {advice}")
    rows, each = pairs.size, _BYTES_STREAMED if streamed else _BYTES_IN_FRAME
    if top:  # up to twice as many candidates are held, and sorted
        rows, each, advice = min(rows, 2 * top * len(pairs.columns)), _BYTES_IN_FRAME, "lower top"
    if rows * each > (room := memory_bytes()):
        raise ValueError(
            f"the results of {pairs.size:,} pairs need about {rows * each / 1e9:,.1f} GB of "
            f"memory, and this process may use {room / 1e9:,.1f} GB; {advice}"
        )


def _check_correction(job: Job, fdr: float, correction: str, share: float | None) -> None:
    if correction not in CORRECTIONS:
        raise ValueError(f"correction must be one of {', '.join(CORRECTIONS)}; got {correction!r}")
    for name, value in (("fdr", fdr), ("dependent_share", 0.5 if share is None else share)):
        if not isinstance(value, Real) or not 0 < float(value) < 1:
            raise ValueError(f"{name} must lie strictly between 0 and 1, got {value!r}")
    if correction != "bayes":
        if share is not None:
            raise ValueError(f"dependent_share is for correction 'bayes', not {correction!r}")
    elif job.top:
        raise ValueError("correction 'bayes' needs every pair's result; with top, use 'bh' or 'by'")
    elif not job.method.bayesian:
        raise ValueError(
            f"correction 'bayes' needs Bayes factors, which method {job.method.name!r} "
            "does not give; use 'bh' or 'by'"
        )
    elif share is None and job.n_permutations == 0:
        raise ValueError(
            "correction 'bayes' estimates the share of dependent pairs from p-values; "
            "with n_permutations=0, give dependent_share"
        )


def _warn_if_null_too_small(calibration: Calibration, results: Results) -> None:
    """A comparator's p-values have no tail, so a strong pair can go unreported."""
    at_floor = results.records["pvalue"] <= calibration.smallest_pvalue
    if missed := int((at_floor & (results.qvalues > results.fdr)).sum()):
        note(
            f"{missed} pairs beat all {calibration.size} permutations and are still not "
            "significant; raise n_permutations, or use method 'copula'"
        )
