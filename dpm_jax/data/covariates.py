"""What keywords such as ``given`` accept, and the matching of their rows to the data's."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from dpm_jax.columns.alike.neighbours import AXES
from dpm_jax.columns.alike.timeline import in_time_order
from dpm_jax.columns.known import Covariate, Known
from dpm_jax.columns.ranks import MIN_ROWS
from dpm_jax.data.columns import as_column, is_ordered, split_variables
from dpm_jax.data.events import as_flags, check_events
from dpm_jax.data.labels import (
    comparable,
    did_you_mean,
    find_name,
    for_samples,
    in_natural_order,
    match_rows,
)
from dpm_jax.data.objects import as_pandas, is_anndata
from dpm_jax.data.table import frame_of_columns, is_variable
from dpm_jax.data.times import as_times
from dpm_jax.messages import count, note, show, show_some

Positions = Int[np.ndarray, " _"]


class _Source(NamedTuple):
    """One covariate. ``side`` is the data of which it was a column, if it was."""

    values: pd.Series
    name: str
    labelled: bool = False
    side: int | None = None


class Sources:
    """``given`` and the keywords that take one label a row, checked but not yet matched to rows.

    Attributes:
        sides: the data, less the columns that were named.
        columns: each keyword with each column that it holds.
        events: by the name of each column of follow-up times, its column of events.
    """

    def __init__(
        self, sides: Sequence[Any], given: Any = None, events: Any = None, **labels: Any
    ) -> None:
        self._whole = [as_pandas(side) for side in sides]
        self.sides = list(self._whole)
        self.columns: list[tuple[str, _Source]] = []
        for keyword, value in ({"given": given} | labels).items():
            if keyword == AXES[0] and isinstance(value, str):
                maps = [s.obsm[value] for s in self._whole if is_anndata(s) and value in s.obsm]
                value = maps[0] if maps else value
            sources = self._sources(value, keyword)
            if keyword == "by":
                sources = [s._replace(values=in_natural_order(s.values)) for s in sources]
            keys = {"given": len(sources) * [keyword], AXES[0]: AXES}.get(keyword, [keyword])
            if len(sources) > len(keys):
                advice = "one to three numbers" if keyword in AXES else "one label"
                raise ValueError(
                    f"{keyword} has {len(sources)} columns; pass {advice} for each row"
                )
            self.columns += zip(keys, sources, strict=False)
        self.events: dict[Any, _Source] = {}
        for time, value in check_events(events).items():
            if len(sources := self._sources(value, "event")) != 1:
                raise ValueError(f"event has {len(sources)} columns; pass one flag for each row")
            self.events[time] = sources[0]

    def on(self, rows: Sequence[Positions]) -> tuple[Positions, Known]:
        """Which of the rows at these positions in each side are tested, and what is known of them.

        Those are the rows that lack no covariate, in the order of their times if they have any.
        """
        matches: list[tuple[pd.Index, Positions]] = []
        events = {
            time: np.append(as_flags(*source[:2]), np.nan)[self._places(source, rows, matches)]
            for time, source in self.events.items()
        }
        known = Known(len(rows[0]), [], {}, events)
        if not self.columns:
            return np.arange(known.n_rows), known
        keywords, sources = zip(*self.columns, strict=True)
        places = [self._places(source, rows, matches) for source in sources]
        is_label = [keyword != "given" for keyword in keywords]
        is_number = [key in ("given", *AXES) and _is_number(one) for key, one in self.columns]
        for keyword, source, numeric in zip(keywords, sources, is_number, strict=True):
            if keyword in AXES and not numeric:
                raise ValueError(f"{source.name} must hold numbers; name separate maps in series")
        values = np.stack([*map(_numbers, sources, is_number, places, is_label)], axis=1)
        kept = _complete_rows(values, sources, unmatched=np.min(places, axis=0) < 0)
        known = known.take(kept)
        for j, (keyword, source) in enumerate(self.columns):
            as_given = source.values.to_numpy()[places[j][kept]]
            covariate = Covariate(source.name, values[kept, j], is_number[j], as_given)
            if is_label[j]:
                known.labels[keyword] = covariate
            else:
                known.given.append(covariate)
        if time := known.labels.get("time"):
            known.labels["time"] = time._replace(values=as_times(time))
            order, known = in_time_order(known)
            return kept[order], known
        return kept, known

    def _sources(self, value: Any, keyword: str) -> list[_Source]:
        if value is None:
            return []
        if isinstance(value, str | int):
            return [self._named(value, keyword)]
        if isinstance(value, Mapping):
            return [
                source._replace(name=f"{keyword} (column {show(name)})")
                for name, column in value.items()
                for source in self._sources(column, keyword)
            ]
        if isinstance(value, list | tuple | pd.Index) and self._lists_columns(value):
            items = {item if isinstance(item, str | int) else (id(item),): item for item in value}
            return [source for item in items.values() for source in self._sources(item, keyword)]
        value = as_pandas(value)
        labelled = isinstance(value, pd.Series | pd.DataFrame)
        columns = split_variables(value, keyword)
        names = [
            keyword
            if one.name is None and len(columns) == 1
            else f"{keyword} (column {show(j if one.name is None else one.name)})"
            for j, one in enumerate(columns)
        ]
        labels = _labels(self._whole[0])
        matched = labelled and labels is not None and comparable(labels, value.index)
        if matched and not value.index.equals(labels) and value.index.isin(labels).any():
            columns = [*map(for_samples, columns, [labels] * len(names), names)]
        return [_Source(one, name, labelled) for one, name in zip(columns, names, strict=True)]

    def _lists_columns(self, items: Sequence[Any] | pd.Index) -> bool:
        """Whether a list holds names or whole columns, rather than one value for each row."""
        if any(isinstance(item, pd.Series) for item in items):
            return True
        if len(items) == _length(self._whole[0]) and len(items) >= MIN_ROWS:
            return False
        return len(items) < MIN_ROWS or any(
            isinstance(item, np.ndarray)
            or (isinstance(item, str) and self._holder(item) is not None)
            for item in items
        )

    def _holder(self, name: Hashable) -> int | None:
        return next((i for i, side in enumerate(self._whole) if name in _names(side)), None)

    def _named(self, name: Hashable, keyword: str) -> _Source:
        if isinstance(name, str) and self._holder(name) is None:
            name = find_name(name, [one for side in self._whole for one in _names(side)]) or name
        if (holder := self._holder(name)) is None:
            known = [str(known) for side in self._whole for known in _names(side)]
            raise ValueError(f"{keyword} names {show(name)}, {no_such_column(str(name), known)}")
        frame = _frame(self._whole[holder])
        values = frame[name] if name in frame else frame.index.to_series()
        if isinstance(values, pd.DataFrame):
            raise ValueError(f"{keyword} names {show(name)}, but several columns have that name")
        for i, side in enumerate(self.sides):
            if isinstance(side, pd.DataFrame):
                self.sides[i] = side.drop(columns=name, errors="ignore")
            elif isinstance(side, Mapping):
                self.sides[i] = {key: column for key, column in side.items() if key != name}
        return _Source(values, f"{keyword} (column {show(name)})", side=holder)

    def _places(
        self, source: _Source, rows: Sequence[Positions], matches: list[tuple[pd.Index, Positions]]
    ) -> Positions:
        """Where the source has each row, or -1. ``matches`` keeps a note from being repeated."""
        index = source.values.index
        if source.side is not None:
            return rows[source.side]
        if source.labelled:
            for earlier, places in matches:
                if earlier.equals(index):
                    return places
        matched = self._by_label(source, rows) if source.labelled else None
        if matched is None:
            if len(index) != (n := _length(self._whole[0])):
                raise ValueError(
                    f"{source.name} has {count(len(index), 'row')} and the data have {n:,}; "
                    "give both row labels, or the same rows in the same order"
                )
            labels = _labels(self._whole[0])
            if source.labelled and labels is not None and not labels.equals(index):
                note(
                    f"only one of the data and {source.name} has row labels, "
                    "so rows are matched by position"
                )
            matched = rows[0]
        if source.labelled:
            matches.append((index, matched))
        return matched

    def _by_label(self, source: _Source, rows: Sequence[Positions]) -> Positions | None:
        for side, own in zip(self._whole, rows, strict=True):
            labels, title = _labels(side), source.values.index.name
            if title is not None and title in _frame(side).columns:  # a sheet of the rows' donors
                labels = pd.Index(_frame(side)[title].to_numpy())
            if labels is not None and comparable(labels, source.values.index):
                if labels.equals(source.values.index):
                    return own
                # Rows with one label, such as a patient's visits, take the same covariates.
                codes, labels = labels.factorize(use_na_sentinel=False)
                mine, theirs = match_rows(
                    labels, source.values.index, ("the data", "the covariates")
                )
                places = np.full(len(labels), -1)
                places[mine] = theirs
                return places[codes[own]]
        return None


def no_such_column(name: str, known: list[str]) -> str:
    """The end of the error for a covariate's name that is not ``known``."""
    if not known:
        return "but the data have no named columns; pass the values themselves"
    return f"which is no column; {did_you_mean(name, known) or f'those are {show_some(known)}'}"


def _frame(side: Any) -> pd.DataFrame:
    """The columns that a name may mean."""
    if is_anndata(side):
        return side.obs
    if isinstance(side, Mapping):
        return frame_of_columns(side, "the table")
    return side if isinstance(side, pd.DataFrame) else pd.DataFrame(index=_labels(side))


def _names(side: Any) -> list[Hashable]:
    if isinstance(side, Mapping):
        return list(side)
    frame = _frame(side)
    return [*frame.columns, *([] if frame.index.name is None else [frame.index.name])]


def _labels(side: Any) -> pd.Index | None:
    if is_anndata(side) or isinstance(side, Mapping):
        return _frame(side).index
    return side.index if isinstance(side, pd.Series | pd.DataFrame) else None


def _length(side: Any) -> int:
    if (labels := _labels(side)) is not None:
        return len(labels)
    if shape := getattr(side, "shape", ()):
        return shape[0]
    return len(side) if isinstance(side, Sequence) else 0


def _is_number(source: _Source) -> bool:
    """Whether a covariate is smooth, rather than labels of strata."""
    values = source.values
    kind = pd.api.types.infer_dtype(values) if values.dtype == object else values.dtype.kind
    if kind in ("m", "M", "date", "datetime"):
        raise ValueError(
            f"{source.name} holds dates or times; convert them to numbers for a smooth trend, "
            "or to text for strata"
        )
    if kind in ("b", "boolean", "string") or isinstance(values.dtype, pd.CategoricalDtype):
        return False
    return not is_ordered(values.dtype) and is_variable(
        values, source.name if values.name is None else values.name
    )


def _numbers(
    source: _Source, is_number: bool, places: Positions, in_order: bool
) -> Float[np.ndarray, " m"]:
    """The values or the codes of the labels, with NaN for what is missing."""
    if is_number:
        values, observed = as_column(source.values, source.name)
    else:
        values = pd.factorize(source.values, sort=in_order)[0]
        observed = values >= 0
    return np.append(np.where(observed, values, np.nan), np.nan)[places]


def _complete_rows(
    columns: Float[np.ndarray, "m q"], sources: Sequence[_Source], unmatched: Bool[np.ndarray, " m"]
) -> Int[np.ndarray, " kept"]:
    missing = np.isnan(columns)
    kept, lacking = np.flatnonzero(~missing.any(axis=1)), missing[~unmatched]
    if len(kept) < len(columns):
        worst = sources[missing.sum(axis=0).argmax()].name
        if len(kept) < MIN_ROWS:
            raise ValueError(
                f"too few rows: {worst} is missing so often that {count(len(kept), 'row')} "
                f"would be left, and the test needs at least {MIN_ROWS}"
            )
        if lost := int(lacking.any(axis=1).sum()):
            note(f"left out {count(lost, 'row')} with a missing covariate, most often {worst}")
    return kept
