"""Dates in any usual spelling, and times of any kind as numbers."""

import calendar
import re
import warnings
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float
from pandas.tseries.api import guess_datetime_format

from dpm_jax.columns.known import Covariate
from dpm_jax.data.names import names_dates, names_times, words
from dpm_jax.messages import note, show

#: For dates written as digits, by their number. The first format that fits them all serves.
_DIGITS = {
    6: ["%Y%m", "%y%m%d", "%G%V"],
    7: ["%Y%j"],
    8: ["%Y%m%d"],
    10: ["%Y%m%d%H"],
    12: ["%Y%m%d%H%M"],
    14: ["%Y%m%d%H%M%S"],
}
#: What pandas does not guess. All formats that fit must agree.
_SHORT = [f"%{a}{mark}%{b}{mark}%y" for mark in "/.-" for a, b in ("dm", "md", "db")]
_OTHERS = ["ISO8601", *_SHORT, "%m/%Y", "%b %Y", "%B %Y", "%b-%y", "%G-W%V"]
_ADVICE = (
    "give its format, such as '%d/%m/%Y', in date_format (--date-format) when the file is read, "
    "or convert it with pandas.to_datetime"
)


def as_times(time: Covariate) -> Float[np.ndarray, " m"]:
    """Numbers, dates or durations, counted from the earliest. Working days count as steps."""
    values = pd.Series(time.labels).infer_objects()
    values = from_serials(values, words(time.name))
    if isinstance(values.dtype, pd.PeriodDtype):
        values = values.astype("int64")
    elif (dates := as_dates(values, time.name)) is not None:
        values = dates
    elif values.dtype.kind not in "iufm":
        values = pd.to_numeric(values.astype(str), errors="coerce")
    if (bad := (values.isna() | values.isin([np.inf, -np.inf])).to_numpy()).any():
        if bad.all():  # point at the first that is no date, if any is
            bad = _parsed(pd.Series(time.labels).astype(str), "mixed").isna().to_numpy()
        raise ValueError(
            f"{time.name} holds {show(time.labels[bad.argmax()])}; it must hold finite numbers, "
            f"or dates such as 2024-03-31; if it has other dates, {_ADVICE}"
        )
    since = values - values.min()
    if since.dtype.kind != "m":
        return since.to_numpy(float)
    seconds = since.dt.total_seconds().to_numpy()
    return seconds if values.dtype.kind == "m" else _working_days(seconds, values.min(), time.name)


def _working_days(
    seconds: Float[np.ndarray, " m"], start: pd.Timestamp, name: str
) -> Float[np.ndarray, " m"]:
    """Daily times without the days of the week that they never have; any others as they are."""
    days = np.round(seconds / 86_400).astype(int)
    worked = np.isin(np.arange(7), days % 7)
    daily = days.max() >= 14 and np.median(np.diff(np.unique(seconds))) == 86_400
    if not daily or worked.all():
        return seconds
    free = (calendar.day_name[(start.weekday() + day) % 7] for day in np.flatnonzero(~worked))
    note(f"{name} is never on a {' or '.join(free)}, so only the other days count as steps")
    return (days // 7 * worked.sum() + worked.cumsum()[days % 7] - 1).astype(float)


def as_dates(values: pd.Series, name: str) -> pd.Series | None:
    """Complete values as dates, if one format fits them all; an error if two formats disagree."""
    readings = _readings(values)
    if not all(dates.equals(readings[0]) for dates in readings):
        first = values.iloc[(readings[0] != readings[-1]).argmax()]
        raise ValueError(f"{name} holds {show(first)}, which may be either of two dates; {_ADVICE}")
    return readings[0] if readings else None


def holds_dates(values: pd.Series, name: Any = "") -> bool:
    """Whether a column's first values are dates. Numbers are only under a name such as ``date``."""
    some = values.iloc[:50].dropna()
    numbers = pd.to_numeric(some.astype(str), errors="coerce")
    if numbers.notna().any() and not (names_dates(str(name)) or names_times(str(name))):
        return False
    return bool(_readings(from_serials(some, name)))


def from_serials(values: pd.Series, name: Any) -> pd.Series:
    """A spreadsheet's day numbers from 1968 to 2064 as dates, under a name such as ``date``."""
    numbers = pd.to_numeric(values.astype(str), errors="coerce") if names_dates(str(name)) else None
    if numbers is None or not len(values) or not numbers.between(25_000, 60_000).all():
        return values
    return pd.to_datetime(numbers, unit="D", origin="1899-12-30")


def in_iso(texts: pd.Series, date_format: str | None) -> pd.Series:
    """Text with its dates as 2024-03-31, if most of it has this format; or else as it is."""
    if date_format is None:
        return texts
    dates = _parsed(texts, date_format).dt.tz_localize(None)
    return texts.mask(dates.notna(), dates.astype(str)) if dates.notna().mean() > 0.5 else texts


def _readings(values: pd.Series) -> list[pd.Series]:
    """The values as dates, by each format that fits them all."""
    if values.dtype.kind == "M":
        return [values] if len(values) else []
    texts = values.astype(str).str.strip().str.removesuffix(".0")
    if texts.empty or not re.search(r"^\d{6,14}$|\d[-/ ,]+\w|\w[- ]\d|\d\.\d+\.\d", texts.iloc[0]):
        return []

    def fitting(forms: list[str]) -> list[pd.Series]:
        likely = (form for form in forms if _parsed(texts.iloc[:5], form).notna().all())
        return [dates for form in likely if not (dates := _parsed(texts, form)).hasnans]

    if not texts.iloc[0].isdigit():
        with warnings.catch_warnings(action="ignore"):
            guesses = [guess_datetime_format(texts.iloc[0], first) for first in (True, False)]
        return fitting([*_OTHERS, *(form for form in guesses if form and form[:2] != "%Y")])
    shortest, longest = texts.str.len().agg(["min", "max"])
    if readings := fitting(_DIGITS.get(shortest, []) if shortest == longest else []):
        return readings[:1]
    texts = texts.str.zfill(8)  # as a number, 01022024 has lost its zero
    return fitting(["%d%m%Y", "%m%d%Y"] if shortest >= 7 else [])


def _parsed(texts: pd.Series, form: str) -> pd.Series:
    """NaT where the format does not fit. A week stands for its Monday."""
    if re.search("%[UVW]", form) and not re.search("%[uwaA]", form):
        texts, form = texts + " 1", form + " %u"
    with warnings.catch_warnings(action="ignore"):
        dates = pd.to_datetime(texts, format=form, utc=True, errors="coerce")
    return dates.where(dates.dt.year.between(1900, 2099) | ~texts.str.isdigit())
