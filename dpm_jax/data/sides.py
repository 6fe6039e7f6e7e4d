"""The two sides of one test: columns, groups of columns, or classes."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Shaped

from dpm_jax.columns.columns import Columns
from dpm_jax.columns.design import Design
from dpm_jax.columns.ranks import MIN_ROWS
from dpm_jax.data.classes import as_classes, is_unordered
from dpm_jax.data.columns import Column, as_column, as_labelled, split_variables
from dpm_jax.data.covariates import Sources
from dpm_jax.data.labels import is_default, match_rows
from dpm_jax.data.pairing import on_shared_identifier
from dpm_jax.data.repairs import repaired
from dpm_jax.data.table import Table
from dpm_jax.messages import check_flag, count, show

Group = list[Shaped[np.ndarray, " n"]]
_Pandas = pd.Series | pd.DataFrame


class Member(NamedTuple):
    """A column, with what errors call it and its label. If it holds codes, their ``classes``."""

    name: str
    column: Column
    label: Any
    classes: np.ndarray | None = None

    def on(self, rows: np.ndarray) -> "Member":
        return self._replace(column=Column(*(field[rows] for field in self.column)))


class Sides:
    """The members of ``x`` and ``y`` on the rows that they share, and what describes those rows.

    With ``classes``, a side of text or unordered categories is one member that holds their codes.
    ``given``, ``repair``, ``event`` and the ``labels``, such as ``replicates``, are as in
    ``dependence_test``.
    """

    def __init__(
        self,
        x: Any,
        y: Any,
        classes: bool,
        given: Any,
        repair: bool,
        event: Any = None,
        **labels: Any,
    ) -> None:
        sources = Sources([x, y], given, None if event is None else {"y": event}, **labels)
        xs, ys, rows = _matched_pair(sources.sides[0], sources.sides[1], classes)
        if len(xs) == len(ys) == 1:
            _check_complete(xs + ys, vary=False)
        kept, self.known = sources.on(rows)
        if self.known.events:
            if len(xs + ys) > 2 or ys[0].classes is not None:
                raise ValueError("with event, x must be one marker and y one column of times")
            self.known = self.known._replace(events={ys[0].name: self.known.events["y"]})
        tables = [_as_table(side).take(kept) for side in (xs, ys)]
        if check_flag("repair", repair):
            tables, self.known = repaired(tables, self.known)
        self.xs, self.ys = (
            [member._replace(column=table.column(j)) for j, member in enumerate(side)]
            for side, table in zip((xs, ys), tables, strict=True)
        )
        self.dims = len(self.xs), len(self.ys)
        self.are_scalars = self.dims == (1, 1) and all(m.classes is None for m in self.xs + self.ys)

    def columns(self, max_lag: int = 0, part: str = "both", keep_gaps: bool = False) -> Columns:
        """The members of x and then of y, under the names that errors give them.

        Only the complete rows are kept, unless they are to ``keep_gaps`` as a screen does.
        """
        complete = _check_complete(self.xs + self.ys, vary=False)
        used = np.flatnonzero(complete | keep_gaps)
        members = [member.on(used) for member in self.xs + self.ys]
        columns = columns_of(members, Design.of(self.known.take(used), 0, max_lag, part))
        _check_complete(
            [m._replace(column=Column(*columns.read(j))) for j, m in enumerate(members)]
        )
        return columns


def columns_of(members: list[Member], design: Design) -> Columns:
    """The members of one test's sides, as columns under a design."""
    return Columns(lambda j: members[j].column, [member.name for member in members], design)


def pair_with_rows(x: Any, y: Any) -> tuple[Group, Group, Shaped[np.ndarray, " n"]]:
    """The complete rows of ``x`` and ``y``, one array a variable, and their positions in ``x``.

    Each has shape ``(n,)`` or ``(n, D)``. Two labelled objects are aligned by label, or by an
    identifier that both have, and anything else by position.
    """
    xs, ys, rows = _matched_pair(x, y)
    complete = _check_complete(xs + ys)
    x, y = ([one.column.values[complete] for one in side] for side in (xs, ys))
    return x, y, rows[0][complete]


def _as_table(side: list[Member]) -> Table:
    names, rows = [member.name for member in side], np.arange(len(side[0].column.values))
    classes = {member.name: member.classes for member in side if member.classes is not None}
    return Table(names, None, rows, lambda j: side[j].column, classes)


def _matched_pair(
    x: Any, y: Any, classes: bool = False
) -> tuple[list[Member], list[Member], list[np.ndarray]]:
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


def _check_complete(members: list[Member], vary: bool = True) -> Bool[np.ndarray, " n"]:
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


def _members(values: Any, side: str, classes: bool) -> list[Member]:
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
            return [Member(name, codes, label, labels)]
        if unordered and isinstance(text := (seen := series.dropna()).iloc[0], str):
            how = " and a side of its own" * (len(variables) > 1)
            raise ValueError(
                f"{name} has the text {show(text)} in row {show(seen.index[0])}; convert it to "
                f'numbers, or test it as classes, which needs method="copula"{how}'
            )
        members.append(Member(name, as_column(series, name), label))
    return members
