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

#: Dates written as digits. The first of these that fits them all serves.
_YEAR_FIRST = ["%Y%m", "%Y%j", "%Y%m%d", "%Y%m%d%H", "%Y%m%d%H%M", "%Y%m%d%H%M%S"]
#: Of these, and of the rest, all that fit must agree.
_DIGITS = ["%y%m%d", "%G%V", "%d%m%y", "%m%d%y", "%d%m%Y", "%m%d%Y"]
#: What pandas does not guess.
_OTHERS = [f"%{a}{mark}%{b}{mark}%y" for mark in "/.-" for a, b in ("dm", "md", "db")]
_OTHERS += ["ISO8601", "%m/%Y", "%m-%Y", "%b %Y", "%B %Y", "%b-%y", "%b-%Y", "%G-W%V"]
_YEAR = r"(?:19|20)\d\d"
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
    """Whether a column's first values are dates.

    Numbers are only under a name such as ``date``, or if all begin with a year and a month.
    """
    some = values.iloc[:50].dropna()
    numbers = pd.to_numeric(texts := some.astype(str), errors="coerce")
    if numbers.notna().any() and not (names_dates(str(name)) or names_times(str(name))):
        some = some if texts.str.fullmatch(rf"{_YEAR}(0\d|1[012])(\d\d)*(\.0)?").all() else some[:0]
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
    texts = _in_months(texts) if texts.iloc[:1].str.match(_YEAR).any() else texts
    if texts.empty or not re.search(r"^\d{5,14}$|\d[-/ ,]+\w|\w[- ]\d|\d\.\d+\.\d", texts.iloc[0]):
        return []

    def fitting(forms: list[str]) -> list[pd.Series]:
        likely = (form for form in forms if _parsed(texts.iloc[:5], form).notna().all())
        return [dates for form in likely if not (dates := _parsed(texts, form)).hasnans]

    if texts.iloc[0].isdigit():
        readings = fitting(_YEAR_FIRST)[:1] or fitting(_DIGITS)
        # Days that follow each other would be scattered over decades by a wrong format.
        steady = [one for one in readings if one.sort_values().diff().max().days <= 14]
        return steady or readings
    with warnings.catch_warnings(action="ignore"):
        guesses = [guess_datetime_format(texts.iloc[0], first) for first in (True, False)]
    return fitting([*_OTHERS, *(form for form in guesses if form and form[:2] != "%Y")])


def _in_months(texts: pd.Series) -> pd.Series:
    """Quarters such as 2015Q4, 2015.4 or 20154, and months such as 2015.10, as 201510."""
    if texts.str.fullmatch(r"\d{4}(\W?Q|\.)?[1-4]").all():
        return texts.str[:4] + texts.str[-1].map({"1": "01", "2": "04", "3": "07", "4": "10"})
    if texts.str.fullmatch(r"\d{4}\.(0[1-9]|1[012]?)").all():  # as a number, 2015.10 is 2015.1
        return texts.str[:4] + texts.str[5:].str.ljust(2, "0")
    return texts


def _parsed(texts: pd.Series, form: str) -> pd.Series:
    """NaT where the format does not fit. A week stands for its Monday."""
    if re.fullmatch("(%[YGymdjVHMS])+", form):  # as a number, 01022024 has lost its zero
        width = len(pd.Timestamp("2000").strftime(form))
        texts = texts.str.zfill(width).where(texts.str.len().between(width - 1, width), "")
    if re.search("%[UVW]", form) and not re.search("%[uwaA]", form):
        texts, form = texts + " 1", form + " %u"
    with warnings.catch_warnings(action="ignore"):
        dates = pd.to_datetime(texts, format=form, utc=True, errors="coerce")
    return dates.where(dates.dt.year.between(1900, 2099) | ~texts.str[:6].str.isdigit())
