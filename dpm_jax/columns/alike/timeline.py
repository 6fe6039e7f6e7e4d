"""``time``, ``series`` and ``max_lag``: rows that are the steps of one or several time series."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy
from jaxtyping import Float, Int

from dpm_jax.columns.known import Known
from dpm_jax.messages import note, show

#: A difference of times this near a whole number of steps is one, as months of 28 to 31 days are.
_STEP_TOLERANCE = 0.2
#: If most differences are more steps than this, the times count as uneven.
_MOST_USUAL_GAP = 8


def in_time_order(known: Known) -> tuple[Int[np.ndarray, " m"], Known]:
    """The order of the rows by their series or unit and their time, and what is known in it."""
    keys, labels = [known.labels["time"].values], dict(known.labels)
    if series := labels.get(keyword := "units" if "units" in labels else "series"):
        keys.append(np.unique(series.labels.astype(str), return_inverse=True)[1].astype(float))
        labels[keyword] = series._replace(values=keys[1])
    return (order := np.lexsort(keys)), known._replace(labels=labels).take(order)


@dataclass(frozen=True, eq=False)
class Timeline:
    """The places of observations that are in the order of their series and their time.

    Attributes:
        series: each observation's series, from 0.
        steps: its number of steps since the first of its series. Absent times are gaps.
        even: whether the times are whole steps apart. If not, the ``steps`` are rounded.
    """

    series: Int[np.ndarray, " n"]
    steps: Int[np.ndarray, " n"]
    even: bool
    max_lag: int

    @classmethod
    def of(cls, known: Known, rows: Int[np.ndarray, " n"], max_lag: int) -> "Timeline":
        """The timeline of observations that start at these ``rows`` of what is ``known``."""
        time, labels = known.labels["time"], known.labels.get("series")
        times = time.values
        series = labels.values.astype(int) if labels else np.zeros(len(times), int)
        times, series = times[rows], series[rows]
        if (repeated := (np.diff(times) == 0) & (np.diff(series) == 0)).any():
            row = rows[repeated.argmax()]
            where = f" in series {show(labels.labels[row])}" if labels else ""
            raise ValueError(
                f"{time.name} has {_shown(time.labels[row])} more than once{where}; tell separate "
                "series apart with series, or merge the rows of one time with replicates"
            )
        steps, even = _whole_steps(times, series, time.name)
        if max_lag and not even:
            note(
                f"the steps of {time.name} are uneven, so for lags each counts as the nearest "
                "multiple of the median step, and as at least one"
            )
        if max_lag > (most := int(steps.max()) // 2):
            raise ValueError(
                f"max_lag is {max_lag}, but can be at most {most}, half the steps of the longest "
                "series; it counts steps, and not units of time"
            )
        return cls(series, steps, even, max_lag)

    @property
    def lags(self) -> list[int]:
        """The lags that are tested, the shortest first."""
        return sorted(range(-self.max_lag, self.max_lag + 1), key=abs)

    def places(self, reach: int) -> Int[np.ndarray, " n"]:
        """The rows on one line, on which only distances up to ``reach`` mean anything."""
        apart = np.where(np.diff(self.series), reach + 1, np.diff(self.steps).clip(max=reach + 1))
        return np.r_[0, apart.cumsum()]

    def later(self, lag: int) -> Int[np.ndarray, " n"]:
        """The row that comes ``lag`` steps after each in its series, or -1."""
        places = self.places(abs(lag))
        found = np.searchsorted(places, places + lag).clip(max=len(places) - 1)
        return np.where(places[found] == places + lag, found, -1)

    def previous(self) -> Int[np.ndarray, " n"]:
        """The row one step before each, or just before it if the steps are uneven; or -1."""
        rows = np.arange(len(self.steps))
        return self.later(-1) if self.even else np.where(self.steps > 0, rows - 1, -1)

    def sums(self, values: Float[np.ndarray, "n F"]) -> Float[np.ndarray, "K F"]:
        """The sums of the products of rows 0, 1, 2, ... steps apart, by Fourier transforms.

        A cycle needs many lags. Past 128, a quarter of the rows will do (Box and Jenkins).
        """
        reach = min(max(127, len(values) // 4), int(self.steps.max()), len(values) - 1)
        places = self.places(reach)
        length = scipy.fft.next_fast_len(int(places[-1]) + reach + 1, real=True)
        line = np.zeros((length, values.shape[1]), values.dtype)
        line[places] = values
        waves = scipy.fft.rfft(line, axis=0)
        return scipy.fft.irfft(waves * waves.conj(), length, axis=0)[: reach + 1]

    @cached_property
    def n_series(self) -> int:
        """The number of separate series."""
        return int(self.series.max()) + 1

    @cached_property
    def position(self) -> Float[np.ndarray, " n"]:
        """Where each row lies in its series, from -1 to 1."""
        last = self.steps[np.r_[np.diff(self.series) > 0, True]][self.series]
        return (2 * self.steps - last) / last.clip(1)


def _whole_steps(
    times: Float[np.ndarray, " n"], series: Int[np.ndarray, " n"], name: str
) -> tuple[Int[np.ndarray, " n"], bool]:
    """The step is the usual one of the shortest differences, and the others are its multiples."""
    inside = np.diff(series) == 0
    if not len(differences := np.diff(times)[inside]):
        raise ValueError(f"no series has two rows, so {name} puts nothing in order")
    # The lowest decile is one step even if most times are absent, and ignores a few strays.
    shortest = differences[differences < 1.5 * np.quantile(differences, 0.1, method="lower")]
    counts = differences / np.median(shortest)
    # The step's own error adds up over a long gap, whose exact length hardly matters.
    even = (abs(counts - counts.round().clip(1)) <= _STEP_TOLERANCE * counts.clip(1) ** 0.5).all()
    # Fourier transforms would waste their time on a line that is nearly all gaps.
    if not (even := bool(even and np.median(counts) <= _MOST_USUAL_GAP)):
        counts = differences / np.median(differences)
    steps = np.zeros(len(times), np.int64)
    steps[1:][inside] = counts.round().clip(1, 2**31)
    steps = steps.cumsum()
    return steps - steps[np.r_[True, ~inside]][series], even


def _shown(time: Any) -> str:
    return (
        str(np.datetime_as_string(time, "auto")) if isinstance(time, np.datetime64) else str(time)
    )
