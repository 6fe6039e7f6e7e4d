"""Variables of several columns, which are sets and classes: the columns behind each."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from dpm_jax import storage
from dpm_jax.columns.columns import Columns, Indices
from dpm_jax.columns.design import Design
from dpm_jax.data.classes import indicated, indicator
from dpm_jax.data.columns import Column
from dpm_jax.data.sides import Member, Sides, columns_of
from dpm_jax.data.table import Table
from dpm_jax.messages import note, show, show_some
from dpm_jax.screening.pairs import Place
from dpm_jax.screening.prepared import TableColumns, Words


class Variables(NamedTuple):
    """The columns behind some variables: one column, a set, or an indicator for each class.

    Unless there are sets, the variable at a position starts with the column at that position.

    Attributes:
        members: each variable's columns.
        labels: what each column is called within its variable; then the classes of ``binary`` ones.
        binary: the variables of two classes, by position. Each has a single column, which indicates
            the rarer class. The value is the place in ``labels`` of the first class, which the
            second follows; and 1 if the column indicates the second class, or else -1.
    """

    members: Sequence[np.ndarray]
    sets: Bool[np.ndarray, " V"]
    classes: Bool[np.ndarray, " V"]
    labels: np.ndarray
    binary: Mapping[int, tuple[int, int]] = {}

    @property
    def plain(self) -> Bool[np.ndarray, " V"]:
        """Whether each variable is a single column of numbers."""
        return ~(self.sets | self.classes)

    @property
    def signs(self) -> Float[np.ndarray, " V"]:
        """Each variable's direction over that of its column: 1 or -1, or NaN if it has none."""
        signs = np.where(self.plain, 1, np.nan)
        signs[list(self.binary)] = [sign for _, sign in self.binary.values()]
        return signs

    def higher_classes(self, x: int, y: int, correlation: float) -> dict[str, int]:
        """The drivers of a pair's ``binary`` sides, from the correlation of its best two columns.

        Each is the class in which the other side's column is higher. If both sides are binary, x's
        driver is its second class, and y's is the class that goes with that.
        """
        (of_x, x_sign), (of_y, y_sign) = (self.binary.get(side, (-1, 1)) for side in (x, y))
        rises = int(correlation * x_sign * y_sign >= 0)
        drivers = {"x_driver": of_x + (rises or y in self.binary)} if x in self.binary else {}
        return drivers | ({"y_driver": of_y + rises} if y in self.binary else {})

    @property
    def layout(self) -> dict[str, Any]:
        """The fields in plain values, for a checkpoint."""
        members = [columns.tolist() for columns in self.members]
        marks = {"sets": self.sets.tolist(), "classes": self.classes.tolist()}
        return {"members": members, **marks, "labels": [*map(storage.plain, self.labels)]}

    def named_drivers(self, records: np.ndarray, first: Indices, second: Indices) -> np.ndarray:
        """The records with no driver for a plain column, unless it is set against sets."""
        for name, side in (("x_driver", first), ("y_driver", second)):
            records[name][~(self.sets.any() | self.classes[side])] = -1
        return records

    def table_columns(self, records: np.ndarray) -> TableColumns:
        """The sets' sizes, if there are any sets, and the drivers."""
        sizes, labels = ("x_size", "y_size") if self.sets.any() else (), np.append(self.labels, "")
        columns: TableColumns = {name: records[name] for name in sizes}
        return columns | {name: Words(labels, records[name]) for name in ("x_driver", "y_driver")}


def of_tables(variables: list[Place]) -> tuple[list[Place], Variables]:
    """The columns behind some variables of tables, and how they make up those variables."""
    sets = np.array([table.sets is not None for table, _ in variables])
    classes = np.array([table.names[j] in table.classes for table, j in variables])
    behind = [_members(*variable) for variable in variables]
    firsts = [columns[0] for columns in behind if columns]
    every = list(dict.fromkeys([*firsts, *(column for columns in behind for column in columns)]))
    places = {column: place for place, column in enumerate(every)}
    members = [np.array([places[column] for column in columns], int) for columns in behind]
    labels = np.fromiter((table.class_of.get(j, table.names[j]) for table, j in every), object)
    coded = {
        place: (table.column(j), table.classes[table.names[j]])
        for place, (table, j) in enumerate(variables)
        if classes[place]
    }
    return every, _with_binary(Variables(members, sets, classes, labels), coded)


def of_sides(sides: Sides, max_lag: int, part: str) -> tuple[Columns, Variables]:
    """The columns of one test's two variables. A row counts if each has any member there."""
    classes = np.array([side[0].classes is not None for side in (sides.xs, sides.ys)])
    both: list[list[Member]] = []
    coded = {}
    for side, called in ((sides.xs, "x"), (sides.ys, "y")):
        if (labels := side[0].classes) is not None and side[0].column.observed.any():
            name, codes = side[0][:2]
            coded[len(both)] = codes, labels
            each = ((indicator(codes, code), labels[code]) for code in indicated(codes))
            side = [Member(f"{name} = {show(label)}", column, label) for column, label in each]
        flat = [m.label for m in side if len(np.unique(m.column.values[m.column.observed])) < 2]
        if len(flat) == len(side):
            raise ValueError(f"{called} is constant or empty; only what varies can be tested")
        if flat:
            note(f"left out of {called}, as constant or empty: {show_some(flat)}")
        both.append(side)
    every, sizes = both[0] + both[1], np.array([len(side) for side in both])
    members, names = np.split(np.arange(len(every)), sizes[:1]), [member.label for member in every]
    variables = Variables(members, (sizes > 1) & ~classes, classes, np.fromiter(names, object))
    design = Design.of(sides.known, 0, max_lag, part)
    return columns_of(every, design), _with_binary(variables, coded)


def _with_binary(variables: Variables, coded: dict[int, tuple[Column, np.ndarray]]) -> Variables:
    """The variables with their ``binary`` ones marked, from all classes' codes and labels."""
    labels, binary = list(variables.labels), {}
    for place, (codes, names) in coded.items():
        if len(seen := np.unique(codes.values[codes.observed])) == 2:
            binary[place] = len(labels), 1 if indicated(codes) == [seen[1]] else -1
            labels.extend(names[seen])
    return variables._replace(labels=np.fromiter(labels, object), binary=binary)


def _members(table: Table, j: int) -> list[Place]:
    """The columns behind a table's variable: a set's members, classes' indicators, or itself."""
    if table.sets is not None:
        return [(table.sets[0], member) for member in table.sets[1][j].tolist()]
    if (name := table.names[j]) not in table.classes:
        return [(table, j)]
    codes = indicated(table.column(j))
    labels = [*table.classes[name], ""]  # for a column that has no value at all
    indicators = replace(
        table,
        names=[f"{name} = {labels[code]}" for code in codes],
        _read=lambda k: indicator(table._read(j), codes[k]),
        classes={},
        class_of={k: labels[code] for k, code in enumerate(codes)},
    )
    return [(indicators, k) for k in range(len(codes))]
