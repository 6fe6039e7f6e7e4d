"""``by``, ``units`` and ``counts``: rows that fall into conditions, whose links are compared."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int
from scipy.sparse.csgraph import connected_components

from dpm_jax.columns.columns import Columns
from dpm_jax.columns.ranks import MIN_ROWS
from dpm_jax.designs.base import Covariate, Design, Observed, digest, in_order_seen
from dpm_jax.designs.covariates import Covariates, Replicates
from dpm_jax.messages import count, note, show, show_some

#: Raise it when the results of comparisons change, so that no checkpoint mixes old and new.
VERSION = 1
#: With fewer rows a condition has no spread of its own that could be estimated.
LEAST_ROWS = 10
#: Two units agree by chance half of the time.
LEAST_UNITS = 3
#: More labels than this are the values of a measurement, or the names of samples.
MOST_CONDITIONS = 50


class Condition(NamedTuple):
    """One condition, as a table of its own.

    Attributes:
        rows: its rows of the data; ``observations`` are the same after replicates are merged.
        design: that of its rows, with their covariates and replicates.
        within_units: the same, with each unit as a stratum.
    """

    label: Any
    rows: Int[np.ndarray, " m"]
    observations: Int[np.ndarray, " n"]
    design: Design
    within_units: Design

    def columns(self, whole: Columns, design: Design | None = None) -> Columns:
        """Its part of the columns, under its design or another."""

        def source(j: int) -> Observed:
            values, observed = whole.source(j)
            return values[self.rows], observed[self.rows]

        return Columns(source, whole.count, design or self.within_units, whole.seed)


@dataclass(frozen=True, eq=False, kw_only=True)
class Conditions(Design):
    """A *group* is the rows among which a link is measured: a condition, or a unit's rows in one.

    Attributes:
        groups: each observation's, as its unit's place times the conditions plus its condition's.
        n_units: the number of such places, which is 1 without units.
        paired: whether a place is the same unit in every condition.
        counts: whether columns that look like raw counts are taken for them.
    """

    keywords = ("by", "units")
    takes_labels = True
    ordered = ("by", "units")
    options = ("counts",)
    exchangeable = False

    conditions: tuple[Condition, ...]
    groups: Int[np.ndarray, " n"]
    n_units: int
    paired: bool
    counts: bool

    @classmethod
    def arrange(cls, known: Mapping[str, Any]) -> tuple[np.ndarray | slice, Mapping[str, Any]]:
        for name in cls.keywords:
            if len(found := known.get(name, ())) > 1:
                raise ValueError(f"{name} has {len(found)} columns; pass one label for each row")
        if "by" not in known or len(known.get("replicates", ())) != 1:
            return slice(None), known
        (sets,), labels = known["replicates"], [*known["by"], *known.get("units", ())]
        split = in_order_seen(np.column_stack([one.values for one in (sets, *labels)]))
        if split.max() >= len(np.unique(sets.values)):
            note(
                f"some labels of {sets.name} occur in several conditions or units; only rows of "
                "one condition and unit count as one"
            )
        return slice(None), {**known, "replicates": [sets._replace(values=split.astype(float))]}

    @classmethod
    def extend(cls, design: Design, known: Mapping[str, Any], table: Iterable[Observed]) -> Design:
        if "by" not in known:
            return design
        if not isinstance(counts := known.get("counts", True), bool | np.bool_):
            raise ValueError(f"counts must be True or False, got {counts!r}")
        (by,), merged = known["by"], design.units
        merged = np.arange(design.n_rows) if merged is None else merged
        first = np.unique(merged, return_index=True)[1]
        _, examples, of_row = np.unique(by.values, return_index=True, return_inverse=True)
        labels, own = by.labels[examples].tolist(), of_row[first]
        _check_conditions(by.name, labels, np.bincount(own), design.units is not None)
        places, paired = np.zeros(len(own), int), False
        for units in known.get("units", ()):
            places, paired = _place_units(units.take(first), own, labels)
        conditions = tuple(
            _condition(label, np.flatnonzero(of_row == c), np.flatnonzero(own == c), known)
            for c, label in enumerate(labels)
        )
        groups = places * len(labels) + own
        settings = {"by": digest(own), "counts": bool(counts), "comparison_version": VERSION}
        settings |= {"units": digest(groups), "paired": paired} if "units" in known else {}
        return cls.over(
            design,
            settings,
            adjustment=None,
            conditions=conditions,
            groups=groups,
            n_units=int(places.max()) + 1,
            paired=paired,
            counts=bool(counts),
        )


def _check_conditions(
    name: str, labels: list[Any], sizes: Int[np.ndarray, " C"], merged: bool
) -> None:
    if len(labels) < 2:
        raise ValueError(f"{name} has only the condition {show(labels[0])}; it takes two or more")
    if len(labels) > MOST_CONDITIONS:
        raise ValueError(
            f"{name} has {len(labels):,} different values, and at most {MOST_CONDITIONS} "
            "conditions can be compared; cut a measurement into a few ranges first"
        )
    if len({str(label) for label in labels}) < len(labels):
        raise ValueError(f"{name} has labels that read alike, such as 1 and '1'; make them text")
    if len(small := np.flatnonzero(sizes < LEAST_ROWS)):
        each = ", ".join(f"{show(labels[c])} has {sizes[c]}" for c in small[:5])
        raise ValueError(
            f"too few {'sets of replicates' if merged else 'rows'} in {name}: {each}, and a "
            f"condition needs at least {LEAST_ROWS}; leave it out, or merge it with another"
        )


def _place_units(
    units: Covariate, condition: Int[np.ndarray, " n"], labels: list[Any]
) -> tuple[Int[np.ndarray, " n"], bool]:
    """Each observation's unit's place, and whether the units are paired.

    They are if most of them link the conditions. If few do, they count anew in each condition,
    which errs on the safe side, since a unit resembles itself.
    """
    _, examples, unit = np.unique(units.values, return_index=True, return_inverse=True)
    sizes = np.zeros((len(examples), len(labels)), int)
    np.add.at(sizes, (unit, condition), 1)
    usable, names = sizes >= MIN_ROWS, units.labels[examples]
    for label, number in zip(labels, usable.sum(axis=0).tolist(), strict=True):
        if number < LEAST_UNITS:
            raise ValueError(
                f"too few units: the condition {show(label)} has {count(number, 'unit')} with "
                f"{MIN_ROWS} rows or more in {units.name}, and needs at least {LEAST_UNITS}. A "
                "link is measured among each unit's rows; to merge those rows, use replicates"
            )
    if len(small := list(names[((sizes > 0) & ~usable).any(axis=1)])):
        note(
            f"{units.name} has {show_some(small)} with fewer than {MIN_ROWS} rows in a condition; "
            "those rows are not compared"
        )
    linking = usable[(in_several := usable.sum(axis=1) > 1)].astype(int)
    connected = connected_components(linking.T @ linking >= LEAST_UNITS)[0] == 1
    if connected and 2 * len(linking) > usable.any(axis=1).sum():
        if len(single := list(names[usable.any(axis=1) & ~in_several])):
            note(
                f"the units are paired, so those in one condition add nothing: {show_some(single)}"
            )
        return unit, True
    if len(linking):
        note("too few units link the conditions for pairing, so each counts anew in each condition")
    return ((sizes > 0).cumsum(axis=0) - 1)[unit, condition], False


def _condition(
    label: Any,
    rows: Int[np.ndarray, " m"],
    observations: Int[np.ndarray, " n"],
    known: Mapping[str, Any],
) -> Condition:
    own = {
        name: [one.take(rows) for one in known.get(name, ())]
        for name in ("given", "replicates", "units")
    }
    try:
        merged = Replicates.extend(Design(len(rows)), own, ())
        design = within = Covariates.extend(merged, own, ())
        if own["units"]:
            within = Covariates.extend(merged, own | {"given": own["given"] + own["units"]}, ())
    except ValueError as error:
        raise ValueError(f"in the condition {show(label)}: {error}") from None
    return Condition(label, rows, observations, design, within)
