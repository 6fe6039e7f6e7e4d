"""The screen: many pairs, one null for each sample size, and a false discovery rate."""

import functools
import os
from collections import Counter
from collections.abc import Iterable
from numbers import Real
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from dpm_jax import __version__, designs, methods, statistics
from dpm_jax.columns.columns import Columns
from dpm_jax.columns.ranks import check_seed
from dpm_jax.data.classes import wanted_classes
from dpm_jax.data.inputs import as_tables_given
from dpm_jax.data.sets import as_sets
from dpm_jax.data.table import Table
from dpm_jax.engine.binding import Engine
from dpm_jax.groups.percentiles import percentiles
from dpm_jax.groups.variables import GroupColumns, with_members
from dpm_jax.kernels.prior import Prior
from dpm_jax.messages import check_count, collected_notes, note
from dpm_jax.methods.base import Method
from dpm_jax.paper.follow_up import better_method, note_adjusting
from dpm_jax.paper.forecast import Forecast
from dpm_jax.runtime import hosts
from dpm_jax.runtime.limits import memory_bytes
from dpm_jax.screening.fdr import CORRECTIONS, qvalues
from dpm_jax.screening.keeping import Everything, TopK
from dpm_jax.screening.measuring import measure_at
from dpm_jax.screening.pairs import Pairs, choose_pairs, subset
from dpm_jax.screening.results import Results
from dpm_jax.screening.running import Job, UnfinishedError, best_estimates, run
from dpm_jax.screening.screened import Screened, Settings
from dpm_jax.screening.settings import file_names, reading_notes, settings, sizes
from dpm_jax.screening.traps import note_abundance, note_traps

#: The most pairs in a full table, about 45,000 variables; and with ``top``, about 450,000.
MAX_PAIRS, MAX_PAIRS_WITH_TOP = 10**9, 10**11
#: The memory that a pair takes at the peak: if the table is written in pieces, and if it is not.
_BYTES_STREAMED, _BYTES_IN_FRAME = 70, 150
_FOR_METHOD = ("prior", "n_chains", "n_sweeps", "n_particles", "hand_over", "ties")


def screen(
    table: Any,
    other: Any = None,
    *,
    pairs: Iterable[Any] | None = None,
    sets: Any = None,
    categories: Any = None,
    given: Any = None,
    replicates: Any = None,
    n_factors: int = 0,
    time: Any = None,
    series: Any = None,
    max_lag: int = 0,
    method: str = methods.DEFAULT,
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
    refine_method: str = methods.REFINING,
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
        sets: test sets of ``table``'s columns: a mapping from each set's name to column names, or
            a GMT file's path. Alone, all pairs of sets are tested, without the members that the two
            share; with ``other``, each set against each of its columns. The result gains ``x_size``
            and ``y_size``, the members tested, and ``x_driver`` and ``y_driver``, the best pair of
            members. Like the next, it needs ``method="copula"``.
        categories: columns to test as unordered classes: their names, or True for every text,
            boolean and unordered categorical column of up to 100 classes. ``x_driver`` and
            ``y_driver`` then name the class that stands out.
        given: covariates, as in ``dependence_test``, or names of columns (of ``obs``, for an
            AnnData), which are then not tested.
        replicates: one label a row, or a column's name. Rows with one label count as one.
        n_factors: also remove this many principal components of all of ``table``, whichever
            pairs are tested.
        time: one number or date a row, or a column's name. The rows are then a time series.
        series: one label a row, or a column's name: separate series, such as subjects.
        max_lag: also test y up to so many steps before and after x, and append the column ``lag``.
            These three are as in ``dependence_test``.
        method: as in ``dependence_test``, like ``prior`` and the three counts.
        prior: the prior of a Bayesian method.
        fdr: the rate at which pairs are marked ``significant``.
        correction: ``"bh"`` (Benjamini-Hochberg), ``"by"`` (Benjamini-Yekutieli) or
            ``"bayes"`` (the paper's Bayesian rate).
        dependent_share: for ``"bayes"``, the prior probability that a pair is dependent.
            By default it is estimated; the paper uses 0.5.
        n_permutations: the least size of the null: 2,000 by default, 10,000 for ``"copula"``.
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
            what they do in a ``DependenceResult``. With ``sets``, also ``percentile``: where the
            strength lies among random sets of like size, from 0 to 100. It is no p-value.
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
        pairs and their p-values, for ``report``; and name the ``encoding`` and the ``null``.
        ``data`` has the names of the files and the numbers of variables and rows.
        With covariates or replicates, ``treatments`` counts the columns by what was done to them.

    Example:
        >>> from dpm_jax import load_example
        >>> screen(load_example().iloc[:, :20], method="copula").shape
        (190, 11)
    """
    return run_screen(**locals()).frame()


def run_screen(table: Any, other: Any, streamed: bool = False, **options: Any) -> Results:
    """``screen``, with results that can be ``streamed``.

    The option ``complete``, a function of the results and their engine, may add to them.
    """
    with collected_notes() as notes:
        results = _run_screen(table, other, SimpleNamespace(**options), streamed)
    read = reading_notes(table, other, *designs.split(options)[0].values())
    results.about["notes"] = list(dict.fromkeys(read + notes))
    results.about["data"]["files"] = file_names(table, other)[: results.about["n_tables"]]
    return results


def _run_screen(table: Any, other: Any, given: Any, streamed: bool) -> Results:
    job, seed, keywords = _job(given), check_seed(given.seed), designs.split(vars(given))[0]
    if grouped := given.sets is not None or wanted_classes(given.categories):
        job.method.check_views("sets" if given.sets is not None else "categories")
    tables = table, other, given.layer, given.categories
    table, other, design = hosts.on_each(functools.partial(as_tables_given, *tables, **keywords))
    first = table if given.sets is None else hosts.on_each(lambda: as_sets(table, given.sets))
    tested = with_members(choose_pairs(first, other, given.pairs))
    hosts.on_each(lambda: _check_room(tested, job.top, streamed))
    if given.refine and (grouped or "time" in design.settings):
        what = "sets or classes" if grouped else "time series"
        raise ValueError(f"refine runs a sampler, which cannot test {what}; leave it out")
    columns = hosts.on_each(lambda: tested.read(design, seed))
    screened = Screened(table, other, design, seed)
    try:
        return _run_stages(job.resumed(design), tested, columns, screened, keywords, given)
    except UnfinishedError:
        pass  # leaving this block frees the first attempt's columns
    return _run_stages(job.afresh(design), tested, columns, screened, keywords, given)


def _run_stages(
    job: Job, tested: Pairs, columns: Columns, seen: Screened, keywords: dict[str, Any], given: Any
) -> Results:
    engine = hosts.on_each(lambda: job.bind(columns, tested.variables))
    _note_heavy_ties(engine)
    engine.columns.note_lost(tested.names)
    if not job.read_only:
        note_adjusting(engine, list(tested.names))
    engine.encoding.give_notes(tested.names)
    note_traps(tested, engine.columns)
    if (count := job.top) is None:
        kept = run(job, engine, tested, lambda: Everything(tested.size, None, engine.record))
        returned, records, tally = tested, kept.records, None
    else:
        _, numbers, records, tally = run(job, engine, tested, lambda: TopK(tested, count)).result()
        returned = subset(tested, numbers)
    best = best_estimates(job, engine, returned, records)
    pvalues, share = records["pvalue"], given.dependent_share
    if tally is None:
        corrected = qvalues(given.correction, pvalues, best["statistic"], share)
    else:
        corrected = tally.pvalues.qvalues(given.correction, pvalues)
    screened = seen._replace(fitted=(tested, engine.columns)) if seen.design.settings else None
    screened = seen if tested.variables else screened
    used = Settings(settings(job, keywords, given), screened)
    about: dict[str, Any]
    about = {"version": __version__, "settings": used, "n_tables": 2 if seen.other else 1}
    about |= {"encoding": engine.encoding.name, "null": engine.null.name}
    about |= {"data": sizes(seen), "n_returned": int(returned.size)}
    if not job.read_only and (treatments := engine.columns.treatments):
        about["treatments"] = dict(Counter(treatments).most_common())
    results = Results(returned, records, best, corrected, job.method.bayesian, about, tally)
    lags = records["lag"] if seen.design.settings.get("max_lag") else None
    for one in statistics.STATISTICS:
        if getattr(given, one.keyword) and given.sets is None:
            results.measured[one] = measure_at(lags, one, *engine.features, returned, job.progress)
    if tested.variables:
        results.grouped = _grouped(job, engine, results, seen.table, given)
    _warn_if_null_too_small(engine, results)
    if given.refine:
        sampler = methods.choose(given.refine_method, given.prior, hand_over=given.hand_over)
        results.refined = _refine(job, sampler, given.refine, engine.columns, results)
    if job.read_only:
        note(
            f"the checkpoint {job.checkpoint} was finished under another version of the "
            "adjustment, and gives what it holds; name a new checkpoint for today's results"
        )
    if hasattr(given, "complete"):
        return given.complete(results, engine)
    note_abundance(results)
    return results


def _job(given: Any) -> Job:
    """The first stage, once all the options have been checked."""
    method = methods.choose(given.method, **{name: getattr(given, name) for name in _FOR_METHOD})
    size = method.null_size if given.n_permutations is None else given.n_permutations
    job = Job(
        method,
        check_count("n_permutations", size, 0),
        None if given.checkpoint is None else Path(given.checkpoint),
        None if given.chunk_size is None else check_count("chunk_size", given.chunk_size, 1),
        given.progress and hosts.is_first(),
        Forecast(),
        None if given.top is None else check_count("top", given.top, 1),
    )
    _check_correction(job, given.fdr, given.correction, given.dependent_share)
    check_count("refine", given.refine, 0)
    if given.refine_method not in (samplers := methods.names("sampled")):
        choices = " or ".join(map(repr, samplers))
        raise ValueError(f"refine_method must be {choices}, got {given.refine_method!r}")
    return job


def _grouped(job: Job, engine: Engine, results: Results, table: Table, given: Any) -> GroupColumns:
    def bind(random: Pairs) -> Engine:
        return job.bind(random.read(engine.columns.design, engine.columns.seed), random.variables)

    pairs, places = results.pairs, None
    assert pairs.variables is not None
    if given.effect_sizes and given.sets is not None:
        places = percentiles(engine, pairs, results.records, table, bind, job.progress)
    return GroupColumns(pairs.variables, given.effect_sizes, places)


def _refine(job: Job, method: Method, count: int, columns: Columns, results: Results) -> Any:
    top = np.sort(results.strongest(count))
    again = job.then(method, "refining", f"refine-{method.name}-{count}")
    engine, pairs = again.bind(columns), subset(results.pairs, top)
    records = run(again, engine, pairs, lambda: Everything(pairs.size)).records
    return top, best_estimates(again, engine, pairs, records)


def _note_heavy_ties(engine: Engine) -> None:
    better, heavy = better_method(engine)
    if better and heavy:
        note(
            f"{heavy:,} of {engine.columns.count:,} columns are heavily tied, and method "
            f"{engine.method.name!r} breaks ties at random; method {better!r} keeps them, and has "
            "more power"
        )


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


def _warn_if_null_too_small(engine: Engine, results: Results) -> None:
    """A comparator's p-values have no tail, so a strong pair can go unreported."""
    at_floor = results.records["pvalue"] <= engine.null.smallest_pvalue
    if missed := int((at_floor & (results.qvalues > results.fdr)).sum()):
        note(
            f"{missed} pairs beat all {engine.null.size} permutations and are still not "
            f"significant; raise n_permutations, or use method {methods.FAST!r}"
        )
