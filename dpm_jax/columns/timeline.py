"""``time``, ``series`` and ``max_lag``: rows that are the steps of one or several time series."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from dpm_jax.designs.base import Design, Observed, digest
from dpm_jax.messages import check_count, note, show

#: Raise it when results on series change, so that no checkpoint mixes the old with the new.
VERSION = 1
#: A difference of times this near a whole number of steps is one, as months of 28 to 31 days are.
_STEP_TOLERANCE = 0.2


@dataclass(frozen=True, eq=False, kw_only=True)
class Series(Design):
    """Rows in the order of their series and their time. Each series is also a stratum.

    Attributes:
        series: each row's, from 0.
        steps: each row's number of steps since the first of its series. Absent times are gaps.
        plain: the design that the rows would have without their order.
    """

    keywords = ("time", "series")
    takes_labels = True
    times = ("time",)
    options = ("max_lag",)
    exchangeable = False

    series: Int[np.ndarray, " n"]
    steps: Int[np.ndarray, " n"]
    max_lag: int
    plain: Design

    @classmethod
    def arrange(cls, known: Mapping[str, Any]) -> tuple[np.ndarray | slice, Mapping[str, Any]]:
        for name in cls.keywords:
            if len(found := known.get(name, ())) > 1:
                raise ValueError(f"{name} has {len(found)} columns; pass one value for each row")
        if "time" not in known:
            return slice(None), known
        keys, known = [known["time"][0].values], dict(known)
        for series in known.get("series", ()):
            keys.append(np.unique(series.labels.astype(str), return_inverse=True)[1].astype(float))
            known["series"] = [series._replace(values=keys[1])]
            known["given"] = [*known.get("given", ()), *known["series"]]
        return np.lexsort(keys), known

    @classmethod
    def extend(cls, design: Design, known: Mapping[str, Any], table: Iterable[Observed]) -> Design:
        max_lag = check_count("max_lag", known.get("max_lag", 0), 0)
        if "time" not in known:
            if max_lag or "series" in known:
                name = "max_lag" if max_lag else "series"
                raise ValueError(f"{name} needs time: one number or date for each row")
            return design
        time, labels = known["time"][0], known.get("series")
        times = time.values
        series = labels[0].values.astype(int) if labels else np.zeros(len(times), int)
        rows = np.arange(len(times))
        if (units := design.units) is not None:
            rows = np.unique(units, return_index=True)[1]
            if (differing := (times != times[rows][units]) | (series != series[rows][units])).any():
                label = known["replicates"][0].labels[differing.argmax()]
                raise ValueError(
                    f"the replicates of {show(label)} differ in {time.name} or in their series; "
                    "rows that count as one must share both"
                )
        times, series = times[rows], series[rows]
        if (repeated := (np.diff(times) == 0) & (np.diff(series) == 0)).any():
            row = rows[repeated.argmax()]
            where = f" in series {show(labels[0].labels[row])}" if labels else ""
            raise ValueError(
                f"{time.name} has {_shown(time.labels[row])} more than once{where}; tell separate "
                "series apart with series, or merge the rows of one time with replicates"
            )
        steps = _whole_steps(times, series, time.name)
        if max_lag > (most := int(steps.max()) // 2):
            raise ValueError(
                f"max_lag is {max_lag}, but can be at most {most}, half the steps of the longest "
                "series; it counts steps, and not units of time"
            )
        settings = {"time": digest(series, steps), "max_lag": max_lag, "series_version": VERSION}
        return cls.over(design, settings, series=series, steps=steps, max_lag=max_lag, plain=design)

    @property
    def lags(self) -> list[int]:
        """Those that are tested, the shortest first."""
        return sorted(range(-self.max_lag, self.max_lag + 1), key=abs)

    def places(self, reach: int) -> Int[np.ndarray, " n"]:
        """The rows on one line, on which only distances up to ``reach`` mean anything."""
        apart = np.where(np.diff(self.series), reach + 1, np.diff(self.steps).clip(max=reach + 1))
        return np.r_[0, apart.cumsum()]

    def later(self, lag: int) -> Int[np.ndarray, " n"]:
        """The row that comes ``lag`` steps after each in its series, or -1."""
        places = self.places(abs(lag))
        found = np.searchsorted(places, places + lag).clip(max=self.n_rows - 1)
        return np.where(places[found] == places + lag, found, -1)

    @cached_property
    def n_series(self) -> int:
        """How many there are."""
        return int(self.series.max()) + 1

    @cached_property
    def position(self) -> Float[np.ndarray, " n"]:
        """Where each row lies in its series, from -1 to 1."""
        last = self.steps[np.r_[np.diff(self.series) > 0, True]][self.series]
        return (2 * self.steps - last) / last.clip(1)


def _whole_steps(
    times: Float[np.ndarray, " n"], series: Int[np.ndarray, " n"], name: str
) -> Int[np.ndarray, " n"]:
    """The step is the usual one of the shortest differences, and the others are its multiples."""
    inside = np.diff(series) == 0
    if not len(differences := np.diff(times)[inside]):
        raise ValueError(f"no series has two rows, so {name} puts nothing in order")
    # The lowest decile is one step even if most times are absent, and ignores a few strays.
    shortest = differences[differences < 1.5 * np.quantile(differences, 0.1, method="lower")]
    counts = differences / np.median(shortest)
    # The step's own error adds up over a long gap, whose exact length hardly matters.
    if (abs(counts - counts.round().clip(1)) > _STEP_TOLERANCE * np.sqrt(counts.clip(1))).any():
        counts = differences / np.median(differences)
        note(
            f"the steps of {name} are uneven, so each counts as the nearest multiple of the median "
            "step, and as at least one; p-values and lags are then approximate: if the steps "
            "vary much, average the rows within equal intervals"
        )
    steps = np.zeros(len(times), np.int64)
    steps[1:][inside] = counts.round().clip(1, 2**31)
    steps = steps.cumsum()
    return steps - steps[np.r_[True, ~inside]][series]


def _shown(time: Any) -> str:
    return (
        str(np.datetime_as_string(time, "auto")) if isinstance(time, np.datetime64) else str(time)
    )
