"""A screen of sets or classes: the columns behind its variables, and its further results."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from dpm_jax.data.classes import indicated, indicator
from dpm_jax.data.table import Table
from dpm_jax.designs.variables import Variables
from dpm_jax.groups.carriers import CARRIERS
from dpm_jax.screening.pairs import Indices, Pairs


def with_members(pairs: Pairs) -> Pairs:
    """``pairs`` of tables' variables, with the columns that any sets and classes stand for."""
    sets = np.array([table.sets is not None for table, _ in pairs.columns])
    classes = np.array([table.names[j] in table.classes for table, j in pairs.columns])
    if not (sets | classes).any():
        return pairs
    behind = [_members(*variable) for variable in pairs.columns]
    firsts = [own[0] for own in behind if own]
    every = dict.fromkeys([*firsts, *(column for own in behind for column in own)])
    places = {column: place for place, column in enumerate(every)}
    members = [np.array([places[column] for column in own], int) for own in behind]
    columns = pairs._replace(columns=list(every))
    labels = np.fromiter((table.class_of.get(j, table.names[j]) for table, j in every), object)
    described = [[str(name), own.tolist()] for name, own in zip(pairs.names, members, strict=True)]
    return columns._replace(
        variables=Variables(pairs.names, members, sets, classes, labels),
        description=[pairs.description, described, classes.tolist()],
    )


def _members(table: Table, j: int) -> list[tuple[Table, int]]:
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


class GroupColumns(NamedTuple):
    """What sets and classes add to a screen's table."""

    variables: Variables
    effect_sizes: bool
    percentiles: Float[np.ndarray, " P"] | None = None

    def added(
        self, columns: dict[str, Any], records: np.ndarray, rows: slice, *ends: Indices
    ) -> dict[str, Any]:
        """The table's ``columns`` for some ``rows``, with the further ones."""
        variables = self.variables
        own: dict[str, Any] = {}
        if variables.sets.any():
            own |= {name: records[name].astype(np.int64) for name in ("x_size", "y_size")}
        labels = np.append(variables.labels, "")
        for name, side in zip(("x_driver", "y_driver"), ends, strict=True):
            named = variables.sets.any() | variables.classes[side]
            own[name] = pd.Series(labels[np.where(named, records[name], -1)], dtype=object)
        if self.effect_sizes:
            plain = variables.plain[ends[0]] & variables.plain[ends[1]]
            words = np.array(CARRIERS, object)[records["shape"]]
            each = records["strength"].astype(float), np.full(len(words), np.nan), words
            for name, values in zip(("strength", "spearman", "shape"), each, strict=True):
                own[name] = np.where(plain, columns.pop(name, values), values)
        if self.percentiles is not None:
            own["percentile"] = self.percentiles[rows]
        return columns | own
