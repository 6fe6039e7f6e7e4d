"""From covariates, replicates and factors to the columns that a method sees."""

import dataclasses
import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Int

from dpm_jax.calibration.covariates import factors
from dpm_jax.calibration.covariates.adjustment import VERSION, Adjustment
from dpm_jax.calibration.covariates.replicates import with_sizes
from dpm_jax.calibration.ranks import MIN_ROWS, MISSING
from dpm_jax.data.covariates import Covariates
from dpm_jax.data.table import Table
from dpm_jax.messages import count, note, show_some
from dpm_jax.methods.columns import AdjustedColumns, Columns

#: A note says so if more than this share of the rows are alone in their strata.
_MOST_ALONE = 0.2


def adjusted(
    columns: Columns, covariates: Covariates | None, n_factors: int = 0, table: Table | None = None
) -> Columns:
    """The columns given the covariates, and given the ``n_factors`` components of ``table``."""
    if covariates is None and not n_factors:
        return columns
    n, settings = columns.n_rows, dict[str, Any]()
    strata, smooth = np.zeros(n, np.int64), np.empty((n, 0))
    if covariates is not None:
        _, units, strata, smooth = covariates
        _check_strata(strata, "rows" if units is None else "sets of replicates")
        if strata.any() or smooth.size:
            settings["given"] = _digest(strata, smooth)
        if units is not None:
            settings["replicates"] = _digest(units)
            strata, smooth = with_sizes(strata, smooth, np.bincount(units))
    adjustment = Adjustment(strata, smooth, np.empty((n, 0)))
    if not (strata.any() or smooth.size or n_factors):
        return columns.given(None, settings)
    if not adjustment.has_room:
        raise ValueError(
            f"too many covariates: {count(n, 'row')} cannot bear {smooth.shape[1]} numeric ones "
            f"and {strata.max() + 1} {'strata' if strata.any() else 'mean'}; leave some out"
        )
    if n_factors:
        assert table is not None
        levels = _levels(table)
        adjustment = _with_factors(adjustment, levels, n_factors)
        settings |= {"n_factors": n_factors, "the factors' table": _digest(levels)}
    return columns.given(adjustment, settings | {"adjustment_version": VERSION})


def refuse_lost(columns: Columns, names: Sequence[str]) -> None:
    """Raise an error for the first column of which the covariates leave nothing to test."""
    if not isinstance(columns, AdjustedColumns):
        return
    _, determined, too_few = columns.adjusted
    if too_few.any():
        name = names[int(too_few.argmax())]
        raise ValueError(f"too many covariates for the values that {name} has; leave some out")
    if determined.any():
        name = names[int(determined.argmax())]
        raise ValueError(
            f"the covariates determine {name}, so nothing of it is left to "
            "test; leave out the covariate that it is a function of"
        )


def note_determined(columns: Columns, names: Sequence[Any]) -> None:
    """Name the columns that vary, but count as constant because of the covariates."""
    if isinstance(columns, AdjustedColumns):
        varies = columns.raw.ranked.levels.max(axis=1) > 0
        lost = np.flatnonzero(columns.adjusted.determined & varies)
        if len(lost):
            note(
                f"the covariates determine {show_some([names[j] for j in lost.tolist()])}, "
                "whose pairs get the status 'constant'"
            )


def _check_strata(strata: Int[np.ndarray, " n"], rows: str) -> None:
    n, alone = len(strata), int((np.bincount(strata) == 1).sum())
    if n < MIN_ROWS:
        raise ValueError(f"too few {rows}: there are {n}, and the test needs at least {MIN_ROWS}")
    cause = (
        f"{alone:,} of the {n:,} {rows} are alone in their strata, where they can be compared "
        "with nothing; use fewer or coarser strata, and pass a measurement as numbers"
    )
    if alone and n - strata.max() - 1 < MIN_ROWS - 1:
        raise ValueError(cause)
    if alone > _MOST_ALONE * n:
        note(cause)


def _levels(table: Table) -> Int[np.ndarray, "p n"]:
    levels = np.full((len(table.names), table.n_rows), MISSING, np.int32)
    for j, own in enumerate(levels):
        values, observed = table.column(j)
        own[observed] = np.unique(values[observed], return_inverse=True)[1]
    return levels


def _with_factors(
    adjustment: Adjustment, levels: Int[np.ndarray, "p n"], n_factors: int
) -> Adjustment:
    columns, n = factors.leftovers(levels, adjustment), levels.shape[1]
    by_columns = factors.most_factors(n, len(columns))
    if n_factors > (most := min(by_columns, adjustment.room)):
        reason = (
            "since removing more from so few columns would itself make them dependent"
            if most == by_columns
            else "since more would leave too little of so few rows"
        )
        raise ValueError(
            f"n_factors is {n_factors}, but a table of {count(n, 'row')} and "
            f"{count(len(columns), 'varying column')} can bear at most {most}, {reason}; "
            "to test a few columns, pass the whole table and name them in pairs"
        )
    return dataclasses.replace(adjustment, factors=factors.components(columns, n_factors))


def _digest(*arrays: np.ndarray) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        for part in np.atleast_2d(array):
            digest.update(part.astype("<f8").tobytes())
    return digest.hexdigest()[:16]
