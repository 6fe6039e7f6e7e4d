"""The two sides of one test: columns, groups of columns, or classes."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Shaped

from dpm_jax import designs
from dpm_jax.columns.columns import Columns
from dpm_jax.columns.ranks import MIN_ROWS
from dpm_jax.data.classes import as_classes, indicated, indicator, is_unordered
from dpm_jax.data.columns import Column, as_column, as_labelled, split_variables
from dpm_jax.data.covariates import Sources
from dpm_jax.data.labels import is_default, match_rows
from dpm_jax.data.pairing import on_shared_identifier
from dpm_jax.designs.variables import Variables
from dpm_jax.messages import count, note, show, show_some
from dpm_jax.methods import FAST

Group = list[Shaped[np.ndarray, " n"]]
_Pandas = pd.Series | pd.DataFrame


class _Member(NamedTuple):
    """A column, with what errors call it and its label. If it holds codes, their ``classes``."""

    name: str
    column: Column
    label: Any
    classes: np.ndarray | None = None

    def on(self, rows: np.ndarray) -> "_Member":
        return self._replace(column=Column(*(field[rows] for field in self.column)))


class Sides(NamedTuple):
    """The columns, what errors call them, and the two variables if those are tested by views."""

    columns: Columns
    names: list[str]
    variables: Variables | None = None


def pair_with_rows(x: Any, y: Any) -> tuple[Group, Group, Shaped[np.ndarray, " n"]]:
    """The complete rows of ``x`` and ``y``, one array a variable, and their positions in ``x``.

    Each has shape ``(n,)`` or ``(n, D)``. Two labelled objects are aligned by label, or by an
    identifier that both have, and anything else by position.
    """
    xs, ys, rows = _matched_pair(x, y)
    complete = _check_complete(xs + ys)
    x, y = ([one.column.values[complete] for one in side] for side in (xs, ys))
    return x, y, rows[0][complete]


def as_pair_given(
    x: Any, y: Any, seed: int = 0, keep_gaps: bool = False, views: bool = False, **keywords: Any
) -> Sides:
    """The two variables under the keywords' design.

    Only the complete rows are kept, unless two scalars are to ``keep_gaps`` as in a screen, or
    groups and classes are to be tested by their ``views``.
    """
    sources = Sources([x, y], keywords)
    xs, ys, rows = _matched_pair(sources.sides[0], sources.sides[1], views)
    if views and (len(xs + ys) > 2 or xs[0].classes is not None or ys[0].classes is not None):
        return _grouped(xs, ys, *sources.on(rows), seed)
    complete = _check_complete(xs + ys, vary=False)
    used = np.arange(len(complete)) if keep_gaps and len(xs + ys) == 2 else np.flatnonzero(complete)
    kept, known = sources.on([side[used] for side in rows])
    own = [one.on(used[kept]) for one in xs + ys]
    groups = np.split(np.arange(len(own)), [len(xs)])
    design = designs.build(len(kept), known)
    columns = Columns(lambda j: own[j].column, len(own), design, seed, groups)
    _check_complete([one._replace(column=Column(*columns.read(j))) for j, one in enumerate(own)])
    return Sides(columns, [one.name for one in own])


def _grouped(
    xs: list[_Member], ys: list[_Member], kept: np.ndarray, known: dict[str, Any], seed: int
) -> Sides:
    """A row counts if each side has any of its members there."""
    sides, classes = [], np.array([side[0].classes is not None for side in (xs, ys)])
    for side, called in ((xs, "x"), (ys, "y")):
        side = [one.on(kept) for one in side]
        if (labels := side[0].classes) is not None and side[0].column.observed.any():
            name, codes = side[0][:2]
            each = ((indicator(codes, code), labels[code]) for code in indicated(codes))
            side = [_Member(f"{name} = {show(label)}", own, label) for own, label in each]
        flat = [len(np.unique(one.column.values[one.column.observed])) < 2 for one in side]
        if all(flat):
            raise ValueError(f"{called} is constant or empty; only what varies can be tested")
        if labels_of_flat := [
            one.label for one, is_flat in zip(side, flat, strict=True) if is_flat
        ]:
            note(f"left out of {called}, as constant or empty: {show_some(labels_of_flat)}")
        sides.append(side)
    own, members = sides[0] + sides[1], np.split(np.arange(sum(map(len, sides))), [len(sides[0])])
    sets = np.array([len(side) > 1 for side in sides]) & ~classes
    labels = np.fromiter((one.label for one in own), object)
    return Sides(
        Columns(lambda j: own[j].column, len(own), designs.build(len(kept), known), seed),
        [one.name for one in own],
        Variables(np.array(["x", "y"]), members, sets, classes, labels),
    )


def _matched_pair(
    x: Any, y: Any, classes: bool = False
) -> tuple[list[_Member], list[_Member], list[np.ndarray]]:
    """Both sides on the rows that they share, and those rows' positions in each."""
    by_label = isinstance(x, _Pandas) and isinstance(y, _Pandas)
    x, y = as_labelled(x), as_labelled(y)
    if isinstance(x, _Pandas) and isinstance(y, _Pandas):
        x, y = on_shared_identifier(x, y)
        by_label = by_label or not (is_default(x.index) or is_default(y.index))
    xs, ys = _members(x, "x", classes), _members(y, "y", classes)
    n_x, n_y = len(xs[0].column.values), len(ys[0].column.values)
    if by_label:
        x_rows, y_rows = match_rows(x.index, y.index, ("x", "y"))
    elif n_x == n_y:
        x_rows = y_rows = np.arange(n_x)
    else:
        raise ValueError(
            f"x and y have unequal lengths ({n_x} and {n_y}); give each one row per sample"
        )
    return [one.on(x_rows) for one in xs], [one.on(y_rows) for one in ys], [x_rows, y_rows]


def _check_complete(members: list[_Member], vary: bool = True) -> Bool[np.ndarray, " n"]:
    """The complete rows, if they are enough, and if each variable does ``vary`` on them."""
    complete = np.all([one.column.observed for one in members], axis=0)
    if complete.sum() < MIN_ROWS:
        raise ValueError(
            f"too few rows: x and y have {count(complete.sum(), 'complete row')}, "
            f"and the test needs at least {MIN_ROWS}"
        )
    for name, (values, _), *_ in members if vary else ():
        if (values[complete] == values[complete.argmax()]).all():
            raise ValueError(
                f"{name} is constant over the {complete.sum()} complete rows; "
                "only a variable that varies can be tested"
            )
    return complete


def _members(values: Any, side: str, classes: bool) -> list[_Member]:
    variables, members = split_variables(values, side), []
    if not variables:
        raise ValueError(f"{side} has no columns; pass at least one variable")
    for j, series in enumerate(variables):
        label = j if series.name is None else series.name
        name = (
            side
            if series.name is None and len(variables) == 1
            else f"{side} (column {show(label)})"
        )
        unordered = is_unordered(series)
        if unordered and classes and len(variables) == 1:
            codes, labels = as_classes(series, name)
            return [_Member(name, codes, label, labels)]
        if unordered and isinstance(text := (seen := series.dropna()).iloc[0], str):
            how = "as a side of its own" if len(variables) > 1 else "with its ties kept"
            raise ValueError(
                f"{name} has the text {show(text)} in row {show(seen.index[0])}; convert it to "
                f'numbers, or test it as classes, which needs method="{FAST}" {how}'
            )
        members.append(_Member(name, as_column(series, name), label))
    return members
