"""Which rows are alike, from ``units``, ``time``, ``series`` and ``coordinates``."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy
from jaxtyping import Float, Int

from dpm_jax.columns.adjusting.smoother import Strata
from dpm_jax.columns.alike.timeline import Timeline
from dpm_jax.columns.alike.tree import CellPairs
from dpm_jax.columns.known import Known, digest, in_order_seen
from dpm_jax.columns.ranks import MIN_ROWS
from dpm_jax.messages import count

#: Raise it when results on rows that are alike change, so that no checkpoint mixes old and new.
VERSION = 2
#: What ``Known.labels`` calls the columns of ``coordinates``.
AXES = ("coordinates", "second coordinate", "third coordinate")
#: A place is predicted by so many of the nearest, and by any that tie with the last of those.
_NEAREST = 6


@dataclass(frozen=True, eq=False)
class Neighbours:
    """The arrangement of the observations. Those of different ``groups`` are independent.

    Attributes:
        keyword: "units" if the groups are units; or else "time" or "coordinates".
        places: times or coordinates; all zero for units without either.
        centred: whether each group's mean is removed.
    """

    keyword: str
    groups: Strata
    places: Float[np.ndarray, "n d"]
    centred: bool
    timeline: Timeline | None = None

    @classmethod
    def of(
        cls, known: Known, rows: Int[np.ndarray, " n"], max_lag: int, part: str | None
    ) -> "Neighbours | None":
        """Those of observations that start at these ``rows``. Units count only given a ``part``."""
        labels = {key: one for key, one in known.labels.items() if part or key != "units"}
        _check_keywords({*labels, *["max_lag"] * bool(max_lag)})
        if not (keyword := next((k for k in ("units", "time", AXES[0]) if k in labels), None)):
            return None
        group, blank = labels.get("units") or labels.get("series"), np.zeros(known.n_rows)
        groups = Strata(in_order_seen((group.values if group else blank)[rows, None]))
        axes = [labels[key].values for key in ("time", *AXES) if key in labels] or [blank]
        timeline = Timeline.of(known, rows, max_lag) if keyword == "time" else None
        centred = "series" in labels or (keyword == "units" and part == "within")
        return cls(keyword, groups, np.column_stack(axes)[rows], centred, timeline)

    @property
    def identity(self) -> dict[str, Any]:
        """What a checkpoint must know of the arrangement."""
        lags = {"max_lag": self.timeline.max_lag} if self.timeline else {}
        arrangement = digest(self.groups.codes, self.places.T)
        return {self.keyword: arrangement, **lags, "neighbours_version": VERSION}

    def sums(self, values: Float[np.ndarray, "n F"]) -> Float[np.ndarray, "K F"]:
        """The sum of squares, and then the sum of the products over each class of pairs of rows."""
        return (self.timeline if self.timeline and self.timeline.even else self._cells).sums(values)

    def around(self, values: Float[np.ndarray, "n F"]) -> Float[np.ndarray, "n F"]:
        """Each row's sum over the rest of its unit, the step before it, or its nearest places."""
        if self.keyword == "units":
            return (self.groups.members @ values).astype(values.dtype)[self.groups.codes] - values
        return self._nearest @ values

    @cached_property
    def offsets(self) -> Float[np.ndarray, "n _"]:
        """How far each row lies from the middle of those ``around`` it, if that differs by row."""
        if self.keyword == "units" or (self.timeline and self.timeline.even):
            return self.places[:, :0]
        counts = self.around(np.ones((len(self.places), 1)))
        offsets = (counts * self.places - self.around(self.places)) / counts.clip(1)
        offsets = offsets - offsets.mean(axis=0)
        return offsets / max(offsets.std(), 1e-300)

    @cached_property
    def _cells(self) -> CellPairs:
        """Units of unlike sizes are kept apart, since centring leaves them unlike covariances."""
        kinds = (2 * np.log2(self.groups.sizes)).astype(int) * (self.keyword == "units")
        return CellPairs(self.groups.codes, self.places, kinds[self.groups.codes])

    @cached_property
    def _nearest(self) -> scipy.sparse.csr_array:
        codes, n = self.groups.codes, len(self.places)
        if self.timeline:
            before = self.timeline.previous()
            rows, others = np.flatnonzero(before >= 0), before[before >= 0]
        else:
            apart = 4 * (np.ptp(self.places) or 1)
            points = np.c_[self.places, apart * codes]
            distances, nearest = scipy.spatial.KDTree(points).query(
                points, min(n, 3 * _NEAREST + 1)
            )
            reach = distances[:, : _NEAREST + 1].max(axis=1, keepdims=True).clip(max=apart / 2)
            near = (distances <= reach * (1 + 1e-6)) & (nearest != np.arange(n)[:, None])
            rows, others = near.nonzero()[0], nearest[near]
        return scipy.sparse.csr_array((np.ones(len(rows), np.float32), (rows, others)), (n, n))


def check_units(known: Known, part: str) -> None:
    """Refuse a ``part`` that means nothing, and units that are too few to be evidence."""
    if part not in ("both", "within", "between"):
        raise ValueError(f"part must be 'both', 'within' or 'between', got {part!r}")
    if not (units := known.labels.get("units")):
        if part != "both":
            raise ValueError("part needs units: one label a row, such as its subject")
    elif (number := len(np.unique(units.values))) < MIN_ROWS:
        raise ValueError(
            f"too few units: {units.name} has {count(number, 'label')}, and the test needs at "
            f"least {MIN_ROWS}; to ask only about these units' own rows, pass them in given"
        )
    elif part == "within" and known.n_rows - number < MIN_ROWS:
        raise ValueError(f"part='within' needs repeated rows, and {units.name} has too few")


def _check_keywords(used: set[str]) -> None:
    for both, advice in (
        ({"units", "series"}, "a unit's rows are one series already; part='within' centres them"),
        ({"units", "max_lag"}, "for lags, pass the subjects in series"),
        ({"time", AXES[0]}, "pass the time as one more coordinate, or in series"),
    ):
        if both <= used:
            raise ValueError(f"{' and '.join(sorted(both))} cannot be used together; {advice}")
    if "max_lag" in used and "time" not in used:
        raise ValueError("max_lag needs time: one number or date for each row")
    if "series" in used and not used & {"time", AXES[0]}:
        raise ValueError("series needs time or coordinates; for unordered rows, pass units")
