"""Finding the identifier that two tables share, when their row labels are not it."""

import json
import re
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dpm_jax.data import names
from dpm_jax.data.labels import counts_rows, find_name, is_default
from dpm_jax.data.times import as_dates, from_serials, holds_dates
from dpm_jax.messages import note, show

#: In a frame's ``attrs``. The values are strings, which pandas copies at no cost and can store.
_FILE, _IDENTIFIERS = "dpm_jax.file", "dpm_jax.identifiers"
_COLUMNS_SEARCHED = 30


class _Key(NamedTuple):
    """Distinct values that could identify a table's rows."""

    name: str
    values: pd.Index
    column: int | None  # its position, if it is one of the columns
    declared: bool  # it is text, or labels, or is named as an identifier
    is_text: bool
    is_ranking: bool  # 1 to n, in any order


def remember_source(frame: pd.DataFrame, file: str, identifiers: dict[str, list[str]]) -> None:
    """Note a frame's file, and the identifiers that it had there besides the row labels."""
    frame.attrs[_FILE] = file
    if identifiers and frame.index.is_unique:
        frame.attrs[_IDENTIFIERS] = json.dumps([frame.index.tolist(), identifiers])


def labelled_by_time(sides: list[Any], time: Any) -> list[Any]:
    """Two frames with the column ``time`` as their labels, if both tell the time and lack others.

    A column that a keyword names leaves the tables before their rows are matched.
    """
    if not isinstance(time, str) or [type(side) for side in sides] != [pd.DataFrame] * 2:
        return sides
    columns = [find_name(time, side.columns) for side in sides]
    if not all(name or _dates(side) for name, side in zip(columns, sides, strict=True)):
        return sides
    return [
        side.drop(columns=name).set_axis(pd.Index(side[name].to_numpy(), name=name))
        if name and (_only_numbers_rows(side.index) or side.index.name == name)
        else side
        for name, side in zip(columns, sides, strict=True)
    ]


def on_shared_identifier(first: Any, second: Any) -> tuple[Any, Any]:
    """Two frames or series, labelled by the best identifier that both have, if they have one.

    A column that becomes the labels is no longer a variable. The rows stay in their order.
    """
    files = [data.attrs.get(_FILE) for data in (first, second)]
    if first is second or (files[0] and files[0] == files[1]):
        return first, second
    if not any(files) and first.ndim == second.ndim == 1:
        return first, second
    numbered = [_only_numbers_rows(data.index) for data in (first, second)]
    if not any(numbered) and first.index.equals(second.index) and not _whole(first.index):
        return first, second
    keys = [_keys(data) for data in (first, second)]
    if not any(files) and not all(numbered):  # in memory, any index is there on purpose
        keys = [[key for key in some if key.declared or key.column is None] for some in keys]
    merits = [
        (merit, pair)
        for pair in product(*keys)
        if (merit := _merit(*pair, from_files=all(files))) is not None
    ]
    if sum(not (a.declared or b.declared) for _, (a, b) in merits) > 1 + all(files):
        # So many columns agree that they are the same measurements, in another order.
        merits = [(merit, (a, b)) for merit, (a, b) in merits if a.declared or b.declared]
    # Dates come last, since two tables of the same subjects may each have dates of their own.
    undated = [(m, p) for m, p in merits if not holds_dates(pd.Series(p[0].values), p[0].name)]
    if not undated and (mine := _dates(first)) and (theirs := _dates(second)):
        are_instants = first.index.dtype.kind == second.index.dtype.kind == "M"
        if not are_instants and (any(numbered) or None in (mine[2], theirs[2])):
            return _on_dates(first, *mine), _on_dates(second, *theirs)
    merits = undated or merits
    if not merits:
        if any(files) and all(numbered) and is_default(first.index) == is_default(second.index):
            _note_position("the tables share no identifier")
        if all(files) and not all(numbered) and not first.index.isin(second.index).any():
            first, second = (
                data.reset_index(drop=True) if only_numbers else data
                for data, only_numbers in zip((first, second), numbered, strict=True)
            )
        return first, second
    a, b = max(merits, key=lambda entry: entry[0])[1]
    called = " and ".join(show(name) for name in dict.fromkeys([a.name, b.name]) if name)
    are_labels = a.column is None and b.column is None
    if _counts(a.values) and a.values.equals(b.values) and (any(files) or not are_labels):
        _note_position(f"{called} only counts the rows")
    elif not are_labels:
        note(f"matched the rows on the identifier {called}, which is not tested")
    if are_labels and first.index.isin(second.index).sum() >= a.values.isin(b.values).sum():
        return first, second
    return _labelled(first, a), _labelled(second, b)


def _columns(data: Any) -> list[tuple[Any, pd.Series, int | None]]:
    """The labels, the identifiers that were set aside in reading, and the likely columns."""
    columns: list[tuple[Any, pd.Series, int | None]] = []
    if not _only_numbers_rows(data.index) and data.index.nlevels == 1:
        columns.append((data.index.name, data.index.to_series(), None))
    if _IDENTIFIERS in data.attrs:
        labels, identifiers = json.loads(data.attrs[_IDENTIFIERS])
        rows = pd.Index(labels).get_indexer(data.index.to_flat_index())
        if (rows >= 0).all():
            columns += [(name, pd.Series(ids).iloc[rows], -1) for name, ids in identifiers.items()]
    if data.ndim == 2 and (width := data.shape[1]) > 1:
        places = sorted({*range(min(width, _COLUMNS_SEARCHED)), width - 1})
        columns += [(data.columns[j], data.iloc[:, j], j) for j in places]
    return [column for column in columns if not isinstance(column[1].dtype, pd.SparseDtype)]


def _dates(data: Any) -> tuple[Any, pd.Series, int | None] | None:
    """The labels, identifier or column that dates every row. Numbers must lead or be so named."""
    for name, values, place in _columns(data):
        leads = place is None or place <= 0 or names.words(str(name)) in ("date", "time", "month")
        if (
            (leads or values.dtype.kind in "OM")
            and not values.hasnans
            and holds_dates(values, name)
        ):
            return name, values, place
    return None


def _on_dates(data: Any, name: Any, values: pd.Series, place: int | None) -> Any:
    """The data labelled by their dates, in one spelling."""
    dates = as_dates(from_serials(values, name), f"the column {show(name or 'of labels')}")
    if dates is None:
        raise ValueError(f"the rows are matched on {show(name)}, but not all of it is dates")
    labels = pd.Index(dates.dt.tz_localize(None).astype(str).str.removesuffix(" 00:00:00"))
    if place is not None:
        note(f"matched the rows on the dates in {show(name)}")
    return _labelled(data, _Key(str(name or ""), labels, place, True, True, False))


def _note_position(reason: str) -> None:
    note(
        f"{reason}, so rows are matched by position; if another column identifies them, "
        "name it in row_labels (--row-labels, or for a sample sheet --samples-row-labels)"
    )


def _whole(values: pd.Index) -> bool:
    return len(values) > 0 and all(re.fullmatch(r"\d{1,18}", str(value)) for value in values)


def _only_numbers_rows(index: pd.Index) -> bool:
    """Whether labels are 1, 2, ... under no name, or stand for a missing header."""
    if is_default(index):
        return True
    if not names.names_row_numbers(str(index.name or "")):
        return False
    return counts_rows(index.map(lambda label: str(label).removeprefix("column ")))


def _keys(data: Any) -> list[_Key]:
    keys = [key for column in _columns(data) if (key := _key(*column))]
    ranks = [k for k in keys if k.is_ranking and not k.declared and not _counts(k.values)]
    return [key for key in keys if key.declared or not key.is_ranking] if ranks[1:] else keys


def _distinct(series: pd.Series) -> pd.Index | None:
    """Text or whole numbers that never repeat. 007 is 7, as a spreadsheet would save it."""
    if not len(series) or series.dtype.kind not in "iufOU" or series.hasnans:
        return None
    if series.dtype.kind in "iuf":
        numbers = series.to_numpy()
        if not ((abs(numbers) < 2**63).all() and (numbers % 1 == 0).all()):
            return None
        values = pd.Index(numbers.astype(np.int64))
    elif all(isinstance(value, str | int) for value in series.tolist()):
        values = pd.Index([str(value).strip() for value in series.tolist()])
        values = values.astype(np.int64) if _whole(values) else values
    else:
        return None
    return values if values.is_unique else None


def _counts(values: pd.Index) -> bool:
    return values.dtype.kind in "iu" and counts_rows(values)


def _key(name: Any, series: pd.Series, column: int | None) -> _Key | None:
    name = name if isinstance(name, str) else ""
    is_variable = column is not None and column >= 0
    if is_variable and not name:
        return None
    values = _distinct(series)
    if values is None:
        return None
    is_text = values.dtype.kind not in "iu"
    is_ranking = not is_text and _counts(values.sort_values())
    declared = is_text or not is_variable or names.names_labels(name)
    if not is_text and names.names_row_numbers(name):
        if is_ranking and column is not None:
            return None
        declared = False
    return _Key(name, values, column, declared, is_text, is_ranking)


def _merit(a: _Key, b: _Key, *, from_files: bool) -> tuple[bool, ...] | None:
    """How surely two keys are one identifier; None if they may agree by chance.

    Measurements that never repeat within a table share few values with another table's.
    """
    same_name = bool(a.name) and names.words(a.name) == names.words(b.name)
    are_labels = a.column is None and b.column is None
    leading = all(key.declared or key.column in (None, 0) for key in (a, b))
    if not (same_name or leading):
        return None
    mine, theirs = (k.values if a.is_text == b.is_text else k.values.astype(str) for k in (a, b))
    shared = int(mine.isin(theirs).sum())
    share = shared / min(len(mine), len(theirs))
    if are_labels or a.is_text or b.is_text or (a.declared and b.declared and same_name):
        fits = share >= 0.5 or (shared > 0 and are_labels) or (shared >= 5 and same_name)
    elif a.values.equals(b.values):  # the order is right already, and it may be a covariate
        fits = from_files and leading and (same_name or not a.is_ranking)
    elif same_name:
        fits = (shared >= 10 or (shared >= 5 and share >= 0.8)) and (leading or not a.is_ranking)
    else:
        rankings = (a.is_ranking or b.is_ranking) and not (a.declared and b.declared)
        fits = leading and shared >= 5 and share >= 0.8 and not rankings
    if not fits:
        return None
    counters = all(_counts(key.values) for key in (a, b))
    declared = a.declared and b.declared
    return share >= 0.5, not counters, declared, declared and are_labels, same_name, a.is_text


def _labelled(data: Any, key: _Key) -> Any:
    if key.column is not None and key.column >= 0:
        data = data.iloc[:, np.arange(data.shape[1]) != key.column]
    return data.set_axis(key.values.astype(str).rename(key.name or None), axis=0)
