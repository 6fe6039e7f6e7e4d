"""The screen: many pairs, one null for each sample size, and a false discovery rate."""

import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dpm_jax import methods
from dpm_jax.messages import check_count, check_flag, collected_notes, count, note
from dpm_jax.runtime import hosts
from dpm_jax.screening.fdr import Correction
from dpm_jax.screening.pairs import Pairs, Place, choose_pairs, read_columns
from dpm_jax.screening.prepared import PreparedTest
from dpm_jax.screening.results import Results
from dpm_jax.screening.running import Job, run_screen
from dpm_jax.screening.screened import Screened
from dpm_jax.screening.traps import note_traps

if TYPE_CHECKING:
    from dpm_jax.kernels.prior import Prior

#: With fewer pairs, finding most of them is no surprise.
_LEAST_PAIRS = 10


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
    units: Any = None,
    part: str = "both",
    coordinates: Any = None,
    events: Mapping[Any, Any] | None = None,
    repair: bool = True,
    method: str = "auto",
    prior: "Prior | None" = None,
    fdr: float = 0.05,
    correction: str = "bh",
    dependent_share: float | None = None,
    n_permutations: int | None = None,
    n_chains: int | None = None,
    n_sweeps: int | None = None,
    n_particles: int | None = None,
    hand_over: bool = True,
    top: int | None = None,
    effect_sizes: bool = True,
    direct: bool = False,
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
        sets: test sets of ``table``'s columns: a mapping from each set's name to column names, or
            a GMT file's path. Alone, all pairs of sets are tested, without the members that the two
            share; with ``other``, each set against each of its columns. The result gains ``x_size``
            and ``y_size``, the members tested, and ``x_driver`` and ``y_driver``, the best pair of
            members.
        categories: columns to test as unordered classes: their names, or True for every text,
            boolean and unordered categorical column of up to 100 classes. ``x_driver`` and
            ``y_driver`` then name the class that stands out, or the higher of two.
        given: covariates, as in ``dependence_test``, or names of columns (of ``obs``, for an
            AnnData), which are then not tested.
        replicates: one label a row, or a column's name. Rows with one label count as one.
        n_factors: also remove up to so many principal components of all of ``table``, whichever
            pairs are tested. Only broad ones go, and a note says if those are fewer.
        time: one number or date a row, or a column's name. The rows are then a time series.
        series: one label a row, or a column's name: separate series, or separate maps.
        max_lag: also test y up to so many steps before and after x, and append the column ``lag``.
            It may be half the longest series. ``n`` counts the rows shared at lag 0.
        units: one label a row, or a column's name: subjects or donors, whose rows are alike. The
            effect sizes gain ``spearman_within`` and ``spearman_between``.
        part: with ``units``, test the link ``"within"`` them, ``"between"`` them, or ``"both"``.
        coordinates: each row's place: one to three columns, their names, or a key of an AnnData's
            ``obsm``. These six are as in ``dependence_test``, and append the column ``view``.
        events: maps each column of follow-up times to its column of events, which is not tested:
            true where the time ended in the event, and false where it was censored. A pair with
            such a time asks whether the other variable goes with the risk of the event. Times in
            an AnnData's ``obs`` are tested against each of its variables.
        repair: allow for means or medians that were filled into shared gaps, for zeros that
            log-CPM or log-ratios have spread out, and for copied rows. A note reports each.
        method: ``"auto"`` runs the copula engine, or the paper's sampler if ``prior`` or one of
            the three counts is given. The other names are those of ``dependence_test``.
        prior: the samplers' prior.
        fdr: the rate at which pairs are marked ``significant``.
        correction: ``"bh"`` (Benjamini-Hochberg), ``"by"`` (Benjamini-Yekutieli) or
            ``"bayes"`` (the paper's Bayesian rate).
        dependent_share: for ``"bayes"``, the prior probability that a pair is dependent.
            By default it is estimated; the paper uses 0.5.
        n_permutations: the least size of the null, 2,000 by default. The copula engine's ships,
            and needs none. 0 skips calibration.
        n_chains: chains, or independent SMC runs.
        n_sweeps: sweeps in each.
        n_particles: particles in each SMC run.
        hand_over: for ``"rjmcmc"``: where the chains are not ``"ok"``, SMC gives
            ``log_bayes_factor``, ``mcse``, ``posterior_prob`` and ``status``.
        top: return only the pairs that are among the ``top`` strongest of either variable, by
            p-value and then by statistic. Memory then grows with the variables and not with the
            pairs. Q-values still count every pair tested, and are at most 0.4% too large.
            Untested pairs are left out, and only returned pairs are handed over.
        effect_sizes: append the columns ``strength``, ``spearman`` and ``shape``, which mean
            what they do in a ``DependenceResult``. With ``sets``, also ``percentile``: where the
            strength lies among random sets of like size, from 0 to 100. It is no p-value.
        direct: append ``direct_prob``, the probability that the other variables do not explain a
            link; ``direct_strength``, from 0 to 1, by which to rank links; and ``direct``, which
            marks significant pairs at the Bayesian rate ``fdr``. With ``other``, only the columns
            of ``table`` may explain a link.
        layer: for an AnnData, test this layer in place of ``X``.
        refine: rerun this many of the strongest pairs, into three ``refined_*`` columns.
        refine_method: ``"smc"`` or ``"rjmcmc"``, with its default counts.
        checkpoint: a folder that keeps finished work, from which the same call resumes.
            Changed data or settings are refused, except ``fdr``, ``correction``, ``hand_over``,
            ``effect_sizes``, ``direct``, ``refine`` and ``chunk_size``.
        chunk_size: pairs in each checkpoint file; by default a few seconds' worth.
        seed: fixes the result, tie-breaking included.
        progress: show a bar on standard error.

    Returns:
        A row for each pair, in the order of the columns or of ``pairs``, with the columns
        ``x, y, n, statistic, log_bayes_factor, mcse, posterior_prob, pvalue, qvalue,
        significant, status``, and then the
        effect sizes. Its ``attrs`` hold the settings, the notes, and counts of all the
        pairs and their p-values, for ``report``; and name the ``encoding`` and the ``null``.
        ``data`` has the names of the files and the numbers of variables and rows.
        With covariates or replicates, ``treatments`` counts the columns by what was done to them.

    Example:
        >>> from dpm_jax import load_example
        >>> screen(load_example().iloc[:, :20]).shape
        (190, 14)
    """
    correcting = Correction(correction, fdr, dependent_share)
    job = Job(correcting, top, checkpoint, chunk_size, seed, progress)
    with collected_notes():
        counts = n_chains, n_sweeps, n_particles
        chosen, refining = choose_both(method, prior, counts, hand_over, refine, refine_method)
        data = hosts.on_each(
            lambda: Screened.of(
                table,
                other,
                layer,
                categories,
                given,
                repair,
                events,
                replicates=replicates,
                time=time,
                series=series,
                units=units,
                coordinates=coordinates,
            ).designed(n_factors, max_lag, part)
        )
        results = screen_tables(
            data, chosen, job, pairs, sets, n_permutations, effect_sizes, direct, refining
        )
    return results.frame()


def choose_both(
    name: str,
    prior: "Prior | None",
    counts: tuple[int | None, int | None, int | None],
    hand_over: bool,
    refine: int,
    sampler: str,
) -> tuple[Any, tuple[int, Any] | None]:
    """A screen's method; and the number of pairs to refine with their sampler, if there are any."""
    if sampler not in methods.SAMPLERS:
        raise ValueError(f"refine_method must be 'rjmcmc' or 'smc', got {sampler!r}")
    if not (number := check_count("refine", refine, 0)):
        return methods.choose(name, prior, *counts, hand_over), None
    method = methods.choose(name, None if name == "copula" else prior, *counts, hand_over)
    return method, (number, methods.choose(sampler, prior, hand_over=hand_over))


def screen_tables(
    data: Screened,
    method: Any,
    job: Job,
    pairs: Iterable[Any] | None,
    sets: Any,
    n_permutations: int | None,
    effect_sizes: bool,
    direct: bool,
    refining: tuple[int, Any] | None,
) -> Results:
    """``screen``, on tables that have their design, with results that can be streamed."""
    size = method.null_size if n_permutations is None else n_permutations
    size = check_count("n_permutations", size, 0)
    job.correction.check(method.name, method.name in methods.BAYESIAN, calibrated=size > 0)
    has_classes = any(table.classes for table in (data.table, data.other) if table)
    grouped = "sets" if sets is not None else "categories" if has_classes else ""
    if grouped and method.name != "copula":
        raise ValueError(f'{grouped} needs method="copula", not {method.name!r}')
    if data.design.events and sets is not None:
        raise ValueError("sets cannot be tested against censored times; test their members")
    special = grouped or ("events" if data.design.events else "")
    if refining and (special or data.design.neighbours):
        what = special or "rows that are alike"
        raise ValueError(f"refine runs a sampler, which cannot test {what}; leave it out")
    if check_flag("direct", direct) and (special or data.settings["max_lag"] or not size):
        what = special or ("max_lag" if size else "n_permutations=0")
        raise ValueError(f"direct cannot be used with {what}; leave out one of the two")

    def prepare() -> tuple[Pairs, list[Place], PreparedTest]:
        first, variables = data.table, None
        if grouped:
            from dpm_jax.groups.sets import as_sets
            from dpm_jax.groups.variables import of_tables

            first = first if sets is None else as_sets(first, sets)
        job.check_room(chosen := choose_pairs(first, data.other, pairs))
        places = chosen.variables
        if grouped:
            places, variables = of_tables(places)
        job.check_room(chosen, (columns := read_columns(places, data.design)).bytes_needed())
        return (
            chosen,
            places,
            methods.prepare(method, columns, size, job.seed, job.progress, variables),
        )

    chosen, places, test = hosts.on_each(prepare)
    test.give_notes()
    note_traps(places, test.columns)
    results = run_screen(test, chosen, job)
    if refining:
        _refine(results, test, job, *refining)
    if effect_sizes:
        effects = test.effect_sizes(results.pairs, results.records, job.progress)
        if data.design.has_units and not grouped:
            from dpm_jax.copula.alike.parts import parts_of_links

            effects |= parts_of_links(test.columns, results.pairs, job.progress)
        results.columns = {k: v for k, v in results.columns.items() if k not in effects} | effects
    if direct:
        from dpm_jax.screening.direct.links import direct_links

        regulators = sum(table is data.table for table, _ in places) if data.other else 0
        results.columns |= direct_links(results, test.columns, regulators, job.progress)
    _note_what_was_found(results, test, of_sets=sets is not None)

    if method.name == "copula" and not grouped:
        data = data._replace(fitted=(places, test.columns))
    settings = {"method": method.name} | {k: v for k, v in vars(method).items() if k != "name"}
    settings |= {"direct": True} if direct else {}
    if sets is not None:
        is_file = isinstance(sets, str | os.PathLike)
        settings["sets"] = os.path.basename(sets) if is_file else count(len(sets), "set")
    results.about = data.about(test, job, settings | {"n_permutations": size})
    return results


def _refine(results: Results, test: PreparedTest, job: Job, number: int, sampler: Any) -> None:
    """Add the sampler's Bayes factors for a ``number`` of the strongest pairs."""
    strongest = np.sort(results.strongest(number))
    again = methods.prepare(sampler, test.columns.raw, 0, job.seed)
    stage = job.stage("refining", f"refine-{sampler.name}-{number}")
    results.add_rerun(
        "refined", strongest, run_screen(again, results.pairs.subset(strongest), stage).best
    )


def _note_what_was_found(results: Results, test: PreparedTest, of_sets: bool) -> None:
    """Warn if a null without a tail hides strong pairs, or if most pairs were found."""
    at_floor = results.records["pvalue"] <= test.smallest_pvalue
    if missed := int((at_floor & ~results.significant).sum()):
        note(
            f"{missed} pairs beat all {round(1 / test.smallest_pvalue) - 1} permutations and are "
            "still not significant; raise n_permutations, or use method 'copula'"
        )
    n_tested, n_significant = results.counts["n_tested"], results.counts["n_significant"]
    if n_tested < _LEAST_PAIRS or 2 * n_significant <= n_tested:
        return
    if of_sets:
        note(
            "most pairs were found, as is usual: in expression data even random sets are linked. "
            "The column percentile places each pair among random sets"
        )
    else:
        note(
            "most pairs were found. That usually means that something acts on all the variables at "
            "once, such as sequencing depth or a batch, or that rows are alike. Name it in "
            "given, replicates or units (--given, --strata, --replicates, --units), or remove "
            "hidden factors with n_factors (--n-factors). Until then, trust the ranking more than "
            "the count"
        )
