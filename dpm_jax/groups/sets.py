"""Named sets of a table's columns."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from dpm_jax.columns.ranks import MOST_MEMBERS
from dpm_jax.data.files.sets import read_sets
from dpm_jax.data.table import Table
from dpm_jax.messages import count, note, show, show_some

#: If fewer than this share of the table's columns, and of the members, match, the two are most
#: likely spelt differently. Either alone may be small: a panel of genes, or a single pathway.
_HARDLY_ANY = 0.05


def as_sets(table: Table, sets: Any) -> Table:
    """The table whose variables are these sets of ``table``'s numeric columns."""
    sets = read_sets(sets) if isinstance(sets, str | os.PathLike) else sets
    if not isinstance(sets, Mapping) or not sets:
        raise ValueError(
            "sets must map each set's name to a list of column names, or be a GMT file's path"
        )
    numeric = [(name, j) for j, name in enumerate(table.names) if name not in table.classes]
    # A file has text for names that are numbers in the table, and a script may have the reverse.
    places = {str(name): j for name, j in numeric} | dict(numeric)
    found, every = {}, {}
    for name, members in sets.items():
        if isinstance(members, str | bytes) or not isinstance(members, Iterable):
            raise ValueError(f"the set {show(name)} must be a list of names, got {show(members)}")
        own = {member: places.get(member, places.get(str(member), -1)) for member in members}
        found[name] = np.setdiff1d(list(own.values()), [-1]).astype(int)
        every.update(own)
    absent = [member for member, place in every.items() if place < 0]
    if len(every) - len(absent) <= _HARDLY_ANY * min(len(every), len(numeric)):
        raise ValueError(
            f"only {len(every) - len(absent):,} of the sets' {len(every):,} members are columns of "
            f"the table: the sets have {show_some(absent, 3)}, and the table has "
            f"{show_some(table.names, 3)}; spell them alike, or transpose the table"
        )
    if absent:
        note(
            f"the table lacks {len(absent):,} of the sets' {len(every):,} members, such as "
            f"{show_some(absent[:3])}; the sets are tested without them"
        )
    for why, unfit in (
        ("no member in the table", lambda size: size == 0),
        (f"more than {MOST_MEMBERS:,} members", lambda size: size > MOST_MEMBERS),
    ):
        if names := [name for name, members in found.items() if unfit(len(members))]:
            note(f"{count(len(names), 'set')} with {why} will not be tested: {show_some(names, 3)}")
    members = [own if len(own) <= MOST_MEMBERS else own[:0] for own in found.values()]
    return replace(table, names=list(found), classes={}, sets=(table, members))
