"""What is known of the rows, and the design that follows: what is merged, removed and ordered."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

from dpm_jax.columns.adjusting import factors
from dpm_jax.columns.adjusting.adjustment import VERSION, Adjustment
from dpm_jax.columns.adjusting.replicates import Replicates, averaged
from dpm_jax.columns.known import Covariate, Known, Observed, digest, in_order_seen
from dpm_jax.columns.ranks import MIN_ROWS, levels_of
from dpm_jax.columns.timeline import Timeline
from dpm_jax.messages import check_count, count, note, show

#: A note says so if more than this share of the rows are alone in their strata, and so wasted.
_MOST_ALONE = 0.2


class Part(NamedTuple):
    """Some of the data's ``rows``, which are ranked and adjusted as a table of their own.

    ``observations`` are the same rows after replicates are merged.
    """

    label: Any
    rows: Int[np.ndarray, " m"]
    observations: Int[np.ndarray, " n"]
    design: "Design"


@dataclass(frozen=True, eq=False)
class Design:
    """How the rows relate. By default they are exchangeable: any order of them is as likely.

    Attributes:
        n_rows: the number of observations, which is that of the rows unless some are replicates.
        replicates: the rows that count as one observation, their mean.
        adjustment: the covariates to remove from each column.
        timeline: the observations' places in time.
        parts: the parts of the rows, if each has a design of its own.
        identity: what a checkpoint must know of all that.
    """

    n_rows: int
    replicates: Replicates | None = None
    adjustment: Adjustment | None = None
    timeline: Timeline | None = None
    parts: tuple[Part, ...] = ()
    identity: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(
        cls, known: Known, n_factors: int = 0, max_lag: int = 0, table: Iterable[Observed] = ()
    ) -> "Design":
        """The design of rows with these covariates, replicates and times.

        Labels make strata, and so do separate series. Numbers have a smooth effect, and up to
        ``n_factors`` principal components of the whole ``table`` a linear one.
        """
        given = [*known.given, *filter(None, [known.labels.get("series")])]
        design = cls(known.n_rows)
        if labels := known.labels.get("replicates"):
            design = _merging(labels, given)
        design = _adjusting(design, given, check_count("n_factors", n_factors, 0), table)
        if (max_lag := check_count("max_lag", max_lag, 0)) or known.labels.keys() & {
            "time",
            "series",
        }:
            timeline = Timeline.of(known, design.first_rows, max_lag)
            return design.adding(timeline.identity, timeline=timeline)
        return design

    def adding(self, identity: dict[str, Any], **fields: Any) -> "Design":
        """The design with other ``fields``, and with what a checkpoint must know of those."""
        return dataclasses.replace(self, identity=self.identity | identity, **fields)

    @property
    def observation_of_row(self) -> Int[np.ndarray, " m"]:
        """The observation that each of the data's rows belongs to."""
        return np.arange(self.n_rows) if self.replicates is None else self.replicates.codes

    @property
    def first_rows(self) -> Int[np.ndarray, " n"]:
        """The first of the data's rows in each observation."""
        return np.unique(self.observation_of_row, return_index=True)[1]

    def observations(self, column: Observed) -> Observed:
        """A column of the data, with one value for each observation."""
        if self.replicates is None:
            return column
        means = averaged(*column, self.replicates.codes)
        return means, ~np.isnan(means)


def _merging(labels: Covariate, given: list[Covariate]) -> Design:
    """The design in which rows with one label are one observation."""
    codes = in_order_seen(labels.values[:, None])
    for covariate in given:
        if not covariate.is_number and len(row := labels.first_to_differ(covariate)):
            raise ValueError(
                f"the replicates of {show(labels.labels[row[0]])} differ in {covariate.name}; "
                "rows that count as one must lie in one stratum: split them, or leave it out"
            )
    numbers = np.reshape([one.values for one in given if one.is_number], (-1, len(codes)))
    replicates = Replicates.of(codes, numbers.T)
    identity = {"replicates": digest(codes, replicates.varying.T)}
    return Design(int(codes.max()) + 1, replicates, identity=identity)


def _adjusting(
    design: Design, given: list[Covariate], n_factors: int, table: Iterable[Observed]
) -> Design:
    """``design`` with an adjustment for the covariates, the factors and unequal replicates."""
    n, merged = design.n_rows, design.replicates is not None
    if not (given or n_factors or merged):
        return design
    every = np.ones(len(design.observation_of_row), bool)
    columns = np.reshape([design.observations((one.values, every))[0] for one in given], (-1, n)).T
    is_number = np.array([one.is_number for one in given], bool)
    strata = in_order_seen(columns[:, ~is_number])
    smooth = columns[:, is_number & (np.ptp(columns, axis=0) > 0)]
    _check_strata(strata, "sets of replicates" if merged else "rows")
    identity: dict[str, Any] = (
        {"given": digest(strata, smooth)} if strata.any() or smooth.size else {}
    )
    if not (identity or n_factors or merged):
        return design

    # The number of an observation's rows is one more covariate, if it varies.
    for_sizes = int(np.ptp(np.bincount(design.observation_of_row)) > 0)
    adjustment = Adjustment(strata, smooth, np.empty((n, 0)))
    if adjustment.room < for_sizes:
        raise ValueError(
            f"too many covariates: {count(n, 'row')} cannot bear {smooth.shape[1] + for_sizes} "
            f"numeric ones and {strata.max() + 1} {'strata' if strata.any() else 'mean'}; "
            "leave some out"
        )
    if n_factors:
        levels = np.array([levels_of(*design.observations(column)) for column in table])
        adjustment = _with_factors(adjustment, levels, n_factors, adjustment.room - for_sizes)
        identity |= {"n_factors": n_factors, "the factors' table": digest(levels)}
    return design.adding(identity | {"adjustment_version": VERSION}, adjustment=adjustment)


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
    broad = factors.components(columns, n_factors)
    if broad.shape[1] < n_factors:
        note(
            f"removed {broad.shape[1]} of the {count(n_factors, 'factor')} that n_factors allows; "
            "the next is not broad, and removing it could link separate modules"
        )
    return dataclasses.replace(adjustment, factors=broad)
