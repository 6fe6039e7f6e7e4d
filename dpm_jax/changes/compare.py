"""Which links differ between conditions."""

import os
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from dpm_jax.changes.conditions import Conditions
from dpm_jax.changes.returned import most_changed
from dpm_jax.changes.testing import ChangeTest
from dpm_jax.changes.words import change_column
from dpm_jax.messages import collected_notes
from dpm_jax.runtime import hosts
from dpm_jax.screening.fdr import Correction
from dpm_jax.screening.pairs import Pairs, choose_pairs, read_columns
from dpm_jax.screening.results import Results
from dpm_jax.screening.running import Job, run_screen
from dpm_jax.screening.screened import Screened
from dpm_jax.screening.traps import note_traps


def compare(
    table: Any,
    other: Any = None,
    *,
    by: Any,
    pairs: Iterable[Any] | None = None,
    given: Any = None,
    replicates: Any = None,
    units: Any = None,
    counts: bool = True,
    repair: bool = True,
    fdr: float = 0.05,
    correction: str = "bh",
    top: int | None = None,
    layer: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    chunk_size: int | None = None,
    seed: int = 0,
    progress: bool = True,
) -> pd.DataFrame:
    """Test whether each pair's dependence differs between conditions.

    Every column is ranked within each condition, so a change of its level, spread or scale is no
    change of its links. Nor is uneven measurement: every condition is brought to the detection
    limit, the depth and the replicates of the worst. A pair is compared over the conditions in
    which both its columns then vary on five rows or more. With fewer than two of those it gets the
    status ``"constant"`` or ``"too_few"``. If the conditions measure one of its columns too
    differently to be evened out, it gets ``"uneven"``.

    Args:
        table: samples in rows and variables in columns, as in ``screen``.
        other: compare the links of every column of ``table`` with every column of this.
        by: each row's condition: one label a row, or a column's name. Conditions come in a
            category's order, or else sorted. Each needs ten rows.
        pairs: compare only these (x, y) pairs of column names.
        given: covariates, as in ``screen``. They are removed within each condition.
        replicates: one label a row, or a column's name. Rows with one label count as one.
        units: donors or subjects: one label a row, or a column's name. A link is then measured
            among each unit's rows, and the units are the evidence. They may be paired across the
            conditions or nested in them. Each condition needs three.
        counts: recognise counts, raw or normalised, and compare them at the depth of the condition
            in which they are lowest.
        repair: allow for filled values, spread-out zeros and copied rows, as in ``screen``.
        fdr: the rate at which pairs are marked ``significant``.
        correction: ``"bh"``, ``"by"`` or ``"bayes"``, as in ``screen``.
        top: return only the pairs that are among the ``top`` most changed of either variable.
        layer: for an AnnData, test this layer in place of ``X``.
        checkpoint: a folder that keeps finished work, from which the same call resumes.
        chunk_size: pairs in each checkpoint file; by default a few seconds' worth.
        seed: the test draws no random numbers, so this changes no result.
        progress: show a bar on standard error.

    Returns:
        A screen's columns, in which the Bayes factor and the p-value are for a change. Then
        ``change``, and ``strength_C`` and ``spearman_C`` for each condition C, as a screen of its
        rows gives them. For two conditions ``change`` is ``gained``, ``lost``, ``reversed``,
        ``stronger``, ``weaker`` or ``reshaped``, from the first to the second. For more, it names
        the one that stands apart. It is empty if that is unclear, or the pair is not significant.
        ``attrs`` are a screen's, with the rows of the ``conditions``, and the variables whose
        links have ``most_changed``.

    Example:
        >>> from dpm_jax import load_example
        >>> table = load_example().iloc[:, :3]
        >>> list(compare(table, by=139 * ["a"] + 139 * ["b"]).columns[-5:])
        ['change', 'strength_a', 'spearman_a', 'strength_b', 'spearman_b']
    """
    job = Job(Correction(correction, fdr), top, checkpoint, chunk_size, seed, progress)
    with collected_notes():
        data = hosts.on_each(
            lambda: Screened.of(
                table, other, layer, None, given, repair, replicates=replicates, by=by, units=units
            )
        )
        return compare_tables(data, job, pairs, counts).frame()


def compare_tables(data: Screened, job: Job, pairs: Iterable[Any] | None, counts: bool) -> Results:
    """``compare``, on tables whose rows have been matched, with results that can be streamed."""

    def prepare() -> tuple[Conditions, Pairs, ChangeTest]:
        conditions = Conditions.of(data.known, counts)
        job.check_room(chosen := choose_pairs(data.table, data.other, pairs))
        columns = read_columns(chosen.variables, conditions.design)
        return conditions, chosen, ChangeTest(columns, conditions, chosen)

    conditions, chosen, test = hosts.on_each(prepare)
    test.give_notes()
    note_traps(chosen.variables, test.columns)
    results = run_screen(test, chosen, job)
    returned, records = results.pairs, results.records
    results.columns["change"] = change_column(test.labels, records["change"], results.significant)
    results.columns |= test.effect_sizes(returned, records, job.progress)

    changed = np.flatnonzero(results.significant)
    x, y = (returned.names[side] for side in returned.at(changed))
    table = {"x": x, "y": y, "statistic": records["statistic"][changed], "significant": True}
    about = data._replace(design=conditions.design).about(test, job, {"counts": conditions.counts})
    about["conditions"] = {str(p.label): len(p.observations) for p in conditions.design.parts}
    if conditions.n_units > 1:
        about["units"] = "paired" if conditions.paired else "nested"
    results.about = about | {"most_changed": most_changed(pd.DataFrame(table))}
    return results
