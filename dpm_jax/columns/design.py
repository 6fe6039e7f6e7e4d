"""What is known of the rows, and the design that follows: what is merged, removed and ordered."""

import dataclasses
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from dpm_jax.columns.adjusting import factors
from dpm_jax.columns.adjusting.adjustment import VERSION, Adjustment
from dpm_jax.columns.adjusting.replicates import Replicates, averaged
from dpm_jax.columns.alike import covariates
from dpm_jax.columns.alike.neighbours import Neighbours, check_units
from dpm_jax.columns.alike.timeline import Timeline
from dpm_jax.columns.known import Covariate, Known, Observed, digest, in_order_seen
from dpm_jax.columns.ranks import levels_of
from dpm_jax.columns.strata import added_effects, check_strata, crossed
from dpm_jax.messages import check_count, count, note, show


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
        neighbours: which observations are alike.
        both_parts: the design of the whole link, if this is of its part within or between units.
        parts: the parts of the rows, if each has a design of its own.
        events: those of ``Known``, on the data's own rows.
        identity: what a checkpoint must know of all that.
    """

    n_rows: int
    replicates: Replicates | None = None
    adjustment: Adjustment | None = None
    neighbours: Neighbours | None = None
    both_parts: "Design | None" = None
    parts: tuple[Part, ...] = ()
    events: Mapping[Any, Float[np.ndarray, " m"]] = field(default_factory=dict)
    identity: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        known: Known,
        n_factors: int = 0,
        max_lag: int = 0,
        part: str | None = None,
        table: Iterable[Observed] = (),
    ) -> "Design":
        """The design of rows with these covariates, replicates, units, times and places.

        Labels make strata, and so do separate series. Numbers have a smooth effect, and up to
        ``n_factors`` principal components of the whole ``table`` a linear one. Units count only
        given the ``part`` of the link to test.
        """
        n_factors = check_count("n_factors", n_factors, 0)
        max_lag = check_count("max_lag", max_lag, 0)
        labels, given, design = known.labels, known.given, cls(known.n_rows)
        strata = [labels[k] for k in labels if k == "series" or (k, part) == ("units", "within")]
        if events := known.events:
            if alike := [keyword for keyword in labels if keyword != "replicates"]:
                raise ValueError(
                    f"censored times cannot be tested with {alike[0]}; give each subject one row "
                    "or one label in replicates, and pass sites or centres in given"
                )
            identity = {str(time): digest(flags) for time, flags in events.items()}
            design = design.adding({"events": identity}, events=events)
        if part is not None:
            check_units(known, part)
        if part in ("within", "between"):
            whole = cls.of(known, n_factors, max_lag, "both", table := list(table))
            design = design.adding({"part": part}, both_parts=whole)
        if part == "between":
            design = _merging(design, labels["units"], given)
            return _adjusting(design, given, [], n_factors, table)
        if merged := labels.get("replicates"):
            kept = [labels[key] for key in ("time", "series", part and "units") if key in labels]
            _check_nested(merged, [*(one for one in given if not one.is_number), *kept])
            design = _merging(design, merged, given)
        if neighbours := Neighbours.of(known, design.first_rows, max_lag, part):
            design = design.adding(neighbours.identity, neighbours=neighbours)
        return _adjusting(design, given, strata, n_factors, table, "time" in labels)

    @property
    def timeline(self) -> Timeline | None:
        """The observations' steps, if they are time series."""
        return self.neighbours.timeline if self.neighbours else None

    @property
    def has_units(self) -> bool:
        """Whether the rows have units that a link may lie within, or between."""
        return bool(self.both_parts or (self.neighbours and self.neighbours.keyword == "units"))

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

    def events_of(self, name: Any) -> Float[np.ndarray, " n"] | None:
        """Whether each observation's time ended in the event, if ``name`` is a column of times."""
        flags = self.events.get(name)
        return None if flags is None else self.observations((flags, ~np.isnan(flags)))[0]


def _check_nested(replicates: Covariate, labels: list[Covariate]) -> None:
    for label in labels:
        if len(row := replicates.first_to_differ(label)):
            raise ValueError(
                f"the replicates of {show(replicates.labels[row[0]])} differ in {label.name}; "
                "rows that count as one must agree in it: split them, or leave it out"
            )


def _merging(design: Design, labels: Covariate, given: list[Covariate]) -> Design:
    """``design``, in which the rows with one label are one observation."""
    codes, varying = in_order_seen(labels.values[:, None]), [*filter(labels.splits, given)]
    numbers = _side_by_side([one.values for one in varying if one.is_number], len(codes))
    lines = added_effects([one.values for one in varying if not one.is_number], len(codes))
    identity, replicates = digest(codes, numbers.T, lines.T), Replicates(codes, numbers, lines)
    return design.adding(
        {"replicates": identity}, n_rows=int(codes.max()) + 1, replicates=replicates
    )


def _adjusting(
    design: Design,
    given: list[Covariate],
    groups: list[Covariate],
    n_factors: int,
    table: Iterable[Observed],
    in_time: bool = False,
) -> Design:
    """``design`` with an adjustment for the covariates, the means of ``groups``, what series in
    time may share, the factors and unequal replicates."""
    n, merged = design.n_rows, design.replicates
    if not (given or groups or n_factors or merged or in_time):
        return design
    every = np.ones(len(design.observation_of_row), bool)

    def observed(columns: Iterable[np.ndarray]) -> Float[np.ndarray, "n _"]:
        return _side_by_side([design.observations((one, every))[0] for one in columns], n)

    smooth = observed(one.values for one in given if one.is_number)
    # A label that varies among an observation's rows is among the lines of the replicates.
    firsts = design.first_rows[design.observation_of_row]
    labels = observed(v for _, v, is_number, _ in given if not is_number and (v == v[firsts]).all())
    strata, linear = crossed(np.c_[labels, observed(one.values for one in groups)])
    smooth, lines = smooth[:, np.ptp(smooth, axis=0) > 0], [linear]
    lines += [observed(merged.lines.T)] if merged else []
    if in_time and (neighbours := design.neighbours):
        lines += [covariates.echoes(neighbours, smooth, labels)] if neighbours.timeline else []
        curves, means = covariates.shared_course(neighbours)
        smooth, lines = np.c_[smooth, curves], [*lines, means]
    linear, identity = np.hstack(lines), {}
    linear = linear[:, np.ptp(linear, axis=0) > 0]
    if given or groups or n_factors or merged:
        check_strata(strata, "sets of replicates" if merged else "rows")
    if strata.any() or smooth.size or linear.size:
        identity = {"given": digest(strata, smooth, linear.T)}
    if not (identity or n_factors or merged):
        return design

    # The number of an observation's rows is one more covariate, if it varies.
    for_sizes = int(np.ptp(np.bincount(design.observation_of_row)) > 0)
    adjustment = Adjustment(strata, smooth, linear)
    if adjustment.room < for_sizes:
        raise ValueError(
            f"too many covariates: {count(n, 'row')} cannot bear "
            f"{adjustment.n_numeric + for_sizes} numeric ones and {strata.max() + 1} "
            f"{'strata' if strata.any() else 'mean'}; leave some out"
        )
    versions: dict[str, Any] = {"adjustment_version": VERSION}
    if n_factors:
        levels = np.array([levels_of(*design.observations(column)) for column in table])
        adjustment = _with_factors(adjustment, levels, n_factors, adjustment.room - for_sizes)
        versions = {"n_factors": n_factors, "the factors' table": digest(levels)} | versions
    return design.adding(identity | versions, adjustment=adjustment)


def _side_by_side(columns: list[np.ndarray], n: int) -> Float[np.ndarray, "n _"]:
    return np.reshape(columns, (len(columns), n)).T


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
    return dataclasses.replace(adjustment, factors=np.c_[adjustment.factors, broad])
