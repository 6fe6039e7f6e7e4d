"""``replicates``, ``given`` and ``n_factors``: what is merged and removed before the test."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from dpm_jax.columns.adjusting import factors
from dpm_jax.columns.adjusting.adjustment import VERSION, Adjustment
from dpm_jax.columns.adjusting.replicates import Units, averaged
from dpm_jax.columns.ranks import MIN_ROWS, MISSING
from dpm_jax.designs.base import Covariate, Design, Observed, digest, in_order_seen
from dpm_jax.messages import check_count, count, note, show

#: In a checkpoint's settings. Those of version 1 lack the second, and perhaps the first.
VERSION_KEY, WITHIN_UNITS = "adjustment_version", "given within units"
#: A note says so if more than this share of the rows are alone in their strata, and so wasted.
_MOST_ALONE = 0.2


class Replicates(Design):
    """Rows with one label are one observation, their mean. Their number becomes a covariate."""

    keywords = ("replicates",)
    takes_labels = True

    @classmethod
    def extend(cls, design: Design, known: Mapping[str, Any], table: Iterable[Observed]) -> Design:
        if not (labels := known.get("replicates")):
            return design
        if len(labels) > 1:
            raise ValueError(f"replicates has {len(labels)} columns; pass one label for each row")
        units = in_order_seen(labels[0].values[:, None])
        return cls.over(
            design, {"replicates": digest(units)}, units=units, n_rows=int(units.max()) + 1
        )


class Covariates(Design):
    """Labels make strata, numbers have a smooth effect, and principal components a linear one."""

    keywords = ("given",)
    options = ("n_factors",)

    @classmethod
    def extend(cls, design: Design, known: Mapping[str, Any], table: Iterable[Observed]) -> Design:
        n, units, given = design.n_rows, design.units, known.get("given", [])
        n_factors = check_count("n_factors", known.get("n_factors", 0), 0)
        if not given and not n_factors and units is None:
            return design
        values = [one.values if units is None else _of_units(one, units, known) for one in given]
        columns = np.array(values).reshape(len(given), n).T
        is_number = np.array([one.is_number for one in given], bool)
        strata = in_order_seen(columns[:, ~is_number])
        smooth = columns[:, is_number & (np.ptp(columns, axis=0) > 0)]
        _check_strata(strata, "rows" if units is None else "sets of replicates")
        settings: dict[str, Any] = {}
        if strata.any() or smooth.size:
            settings["given"] = digest(strata, smooth)
        replicates, for_sizes = None, 0
        if units is not None:
            varying = is_number & (np.ptp(columns, axis=0) > 0)
            of_rows = np.array([one.values for one in given]).reshape(-1, len(units))
            means = [averaged(one, np.ones(len(units), bool), units) for one in of_rows[varying]]
            smooth, for_sizes = np.reshape(means, (-1, n)).T, int(np.ptp(np.bincount(units)) > 0)
            replicates = Units.of(units, of_rows[is_number].T)
            if replicates.varying.size:
                settings[WITHIN_UNITS] = digest(replicates.varying)
        elif not (strata.any() or smooth.size or n_factors):
            return design
        adjustment = Adjustment(strata, smooth, np.empty((n, 0)))
        if adjustment.room < for_sizes:
            raise ValueError(
                f"too many covariates: {count(n, 'row')} cannot bear {smooth.shape[1] + for_sizes} "
                f"numeric ones and {strata.max() + 1} {'strata' if strata.any() else 'mean'}; "
                "leave some out"
            )
        if n_factors:
            levels = np.array([_levels(*design.observations(one)) for one in table])
            adjustment = _with_factors(adjustment, levels, n_factors, adjustment.room - for_sizes)
            settings |= {"n_factors": n_factors, "the factors' table": digest(levels)}
        settings[VERSION_KEY] = VERSION
        return cls.over(design, settings, adjustment=adjustment, replicates=replicates)


def _of_units(
    covariate: Covariate, units: Int[np.ndarray, " m"], known: Mapping[str, Any]
) -> Float[np.ndarray, " n"]:
    name, values, is_number, _ = covariate
    means = averaged(values, np.ones(len(values), bool), units)
    if not is_number and len(differing := np.flatnonzero(values != means[units])):
        raise ValueError(
            f"the replicates of {show(known['replicates'][0].labels[differing[0]])} differ in "
            f"{name}; rows that count as one must lie in one stratum: split them, or leave it out"
        )
    return means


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


def _levels(values: np.ndarray, observed: np.ndarray) -> Int[np.ndarray, " n"]:
    levels = np.full(len(values), MISSING, np.int32)
    levels[observed] = np.unique(values[observed], return_inverse=True)[1]
    return levels


def _with_factors(
    adjustment: Adjustment, levels: Int[np.ndarray, "p n"], n_factors: int, room: int
) -> Adjustment:
    columns, n = factors.leftovers(levels, adjustment), levels.shape[1]
    by_columns = factors.most_factors(n, len(columns))
    if n_factors > (most := min(by_columns, room)):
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
