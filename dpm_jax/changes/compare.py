"""Which links differ between conditions."""

import inspect
import os
from collections.abc import Iterable
from typing import Any

import pandas as pd

from dpm_jax import methods
from dpm_jax.changes.results import Comparison, side_by_side
from dpm_jax.screens import run_screen, screen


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
    change of its links. A pair is compared over the conditions in which both its columns vary on
    five rows or more. With fewer than two of those it gets the status ``"constant"`` or
    ``"too_few"``.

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
        counts: take columns of whole numbers that can be Poisson draws for raw counts, and compare
            them at the depth of the condition in which they are lowest.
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
    return run_comparison(**locals()).frame()


def run_comparison(table: Any, other: Any, streamed: bool = False, **options: Any) -> Comparison:
    """``compare``, with results that can be ``streamed``."""
    by = options["by"]
    if by is None or (isinstance(by, list | tuple | dict) and not by):
        raise ValueError("by must give each row's condition: a column's name, or one label a row")
    parameters = inspect.signature(screen).parameters.values()
    usual = {one.name: one.default for one in parameters if one.kind is one.KEYWORD_ONLY}
    own = {"method": methods.FAST, "complete": side_by_side}
    results = run_screen(table, other, streamed, **usual | options | own)
    assert isinstance(results, Comparison)
    return results
