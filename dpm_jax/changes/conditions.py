"""``by``, ``units`` and ``counts``: rows that fall into conditions, whose links are compared."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Int
from scipy.sparse.csgraph import connected_components

from dpm_jax.columns.design import Design, Part
from dpm_jax.columns.known import Covariate, Known, digest, in_order_seen
from dpm_jax.columns.ranks import MIN_ROWS
from dpm_jax.messages import check_flag, count, note, show, show_some

#: Raise it when the results of comparisons change, so that no checkpoint mixes old and new.
VERSION = 3
#: With fewer rows a condition has no spread of its own that could be estimated.
LEAST_ROWS = 10
#: Two units agree by chance half of the time.
LEAST_UNITS = 3
#: More labels than this are the values of a measurement, or the names of samples.
MOST_CONDITIONS = 50
#: Replicates or strata are uneven if the mean of 1 / size differs by this much between conditions.
_UNEVEN = 0.02


@dataclass(frozen=True, eq=False)
class Conditions:
    """The conditions of a comparison, and the groups of rows within them.

    A *group* is the rows among which a link is measured: a condition, or a unit's rows in one.

    Attributes:
        design: the design of all the rows. Its parts are the conditions, with units as strata.
        parts: the conditions as they are compared. Uneven replicates stay rows there.
        adjusted: whether each part has covariates or replicates, besides its units.
        sets: each row's set of replicates, if those are uneven.
        uneven_strata: how far the mean of 1 / size of the strata differs between conditions, or 0.
        groups: the group of each observation of the parts, as its unit's place times the conditions
            plus its condition's place.
        n_units: the number of such places, which is 1 without units.
        paired: whether a place is the same unit in every condition.
        counts: whether columns that look like counts, raw or normalised, are taken for them.
    """

    design: Design
    parts: list[Part]
    adjusted: list[bool]
    sets: Int[np.ndarray, " n"] | None
    uneven_strata: float
    groups: Int[np.ndarray, " n"]
    n_units: int
    paired: bool
    counts: bool

    @classmethod
    def of(cls, known: Known, counts: bool = True) -> "Conditions":
        """The conditions of rows whose labels ``by``, and perhaps ``units``, are known."""
        counts = check_flag("counts", counts)
        if "by" not in known.labels:
            raise ValueError(
                "by must give each row's condition: a column's name, or one label a row"
            )
        known = _with_replicates_apart(known)
        whole, by, units = Design.of(known), known.labels["by"], known.labels.get("units")
        _, examples, of_row = np.unique(by.values, return_index=True, return_inverse=True)
        labels, condition = by.labels[examples].tolist(), of_row[whole.first_rows]
        _check_conditions(by.name, labels, np.bincount(condition), whole.replicates is not None)
        places, paired = np.zeros(len(condition), int), False
        if units:
            places, paired = _place_units(units.take(whole.first_rows), condition, labels)

        groups, sets = places * len(labels) + condition, None
        identity = {"by": digest(condition), "counts": counts, "comparison_version": VERSION}
        identity |= {"units": digest(groups), "paired": paired} if units else {}
        parts, adjusted = _parts(known, labels, of_row, condition)
        whole = whole.adding(identity, adjustment=None, parts=tuple(parts))
        if np.ptp(np.bincount(condition) / np.bincount(of_row)) > _UNEVEN:
            sets = whole.observation_of_row
            unmerged = {name: kept for name, kept in known.labels.items() if name != "replicates"}
            parts, adjusted = _parts(known._replace(labels=unmerged), labels, of_row, of_row)
            groups = groups[sets]
        uneven = float(np.ptp([_strata_per_row(part) for part in parts]))
        uneven = round(uneven, 2) if any(adjusted) and uneven > _UNEVEN else 0.0
        n_units = int(places.max()) + 1
        return cls(whole, parts, adjusted, sets, uneven, groups, n_units, paired, counts)

    @property
    def single(self) -> float:
        """The share of one row's noise in a mean of replicates, in the condition with fewest."""
        return max(len(part.observations) / len(part.rows) for part in self.design.parts)


def _with_replicates_apart(known: Known) -> Known:
    """``known``, in which only rows of one condition and unit are replicates of each other."""
    if not (replicates := known.labels.get("replicates")):
        return known
    split = in_order_seen(np.column_stack([labels.values for labels in known.labels.values()]))
    if split.max() >= len(np.unique(replicates.values)):
        note(
            f"some labels of {replicates.name} occur in several conditions or units; only rows of "
            "one condition and unit count as one"
        )
    apart = {"replicates": replicates._replace(values=split.astype(float))}
    return known._replace(labels=known.labels | apart)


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


def _parts(
    known: Known, labels: list[Any], of_row: Int[np.ndarray, " m"], condition: Int[np.ndarray, " n"]
) -> tuple[list[Part], list[bool]]:
    """Each condition's rows and design, with its units as strata.

    The second list says whether each is adjusted for anything besides the units.
    """
    parts, adjusted = [], []
    for c, label in enumerate(labels):
        within = known.take(rows := np.flatnonzero(of_row == c))
        try:
            design = Design.of(within)
            adjusted.append(design.adjustment is not None)
            if units := within.labels.get("units"):
                design = Design.of(within._replace(given=[*within.given, units]))
        except ValueError as error:
            raise ValueError(f"in the condition {show(label)}: {error}") from None
        parts.append(Part(label, rows, np.flatnonzero(condition == c), design))
    return parts, adjusted


def _strata_per_row(part: Part) -> float:
    """The share of a condition's observations that its strata's means take, but for one mean."""
    adjustment = part.design.adjustment
    return 0.0 if adjustment is None else adjustment.strata.max() / len(adjustment.strata)
