"""Named sets of a table's columns."""

import os
import re
from collections import defaultdict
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
    for name, members in sets.items():
        if isinstance(members, str | bytes) or not isinstance(members, Iterable):
            raise ValueError(f"the set {show(name)} must be a list of names, got {show(members)}")
    # A file has text for names that are numbers in the table, and a script may have the reverse.
    listed = {
        name: {member: _plain(member) for member in members} for name, members in sets.items()
    }
    every = {member: key for members in listed.values() for member, key in members.items()}
    namings = _namings(table)
    title = max(namings, key=lambda title: sum(key in namings[title] for key in every.values()))
    places = namings[title]
    absent = [member for member, key in every.items() if key not in places]
    n_numeric = len(table.names) - len(table.classes)
    if len(every) - len(absent) <= _HARDLY_ANY * min(len(every), n_numeric):
        raise ValueError(
            f"only {len(every) - len(absent):,} of the sets' {len(every):,} members are columns of "
            f"the table: the sets have {show_some(absent, 3)}, and the table has "
            f"{show_some(table.names, 3)}; spell them alike, or transpose the table"
        )
    if title:
        note(f"matched the sets' members on the identifiers in {show(title)}")
    columns = {
        name: np.unique([j for key in members.values() for j in places.get(key, ())]).astype(int)
        for name, members in listed.items()
    }
    if absent:
        note(
            f"the table lacks {len(absent):,} of the sets' {len(every):,} members, such as "
            f"{show_some(absent[:3])}; the sets are tested without them"
        )
    for why, unfit in (
        ("no member in the table", lambda size: size == 0),
        (f"more than {MOST_MEMBERS:,} members", lambda size: size > MOST_MEMBERS),
    ):
        if names := [name for name, members in columns.items() if unfit(len(members))]:
            note(f"{count(len(names), 'set')} with {why} will not be tested: {show_some(names, 3)}")
    tested = [places if len(places) <= MOST_MEMBERS else places[:0] for places in columns.values()]
    return replace(table, names=list(columns), classes={}, sets=(table, tested))


def _plain(name: Any) -> str:
    """A name as text, without the version of an Ensembl identifier."""
    return re.sub(r"^(ENS[A-Z]*\d+)\.\d+$", r"\1", str(name))


def _namings(table: Table) -> dict[str, dict[str, list[int]]]:
    """For each way to name the columns, the columns that each name means.

    The first way, under the title "", is by their own names. The others are the table's lists of
    identifiers.

    A repeated symbol means all of its columns, and a column may have several, as ``A;B``.
    """
    namings: dict[str, dict[str, list[int]]] = {}
    for title, aliases in {"": {}, **table.aliases()}.items():
        places = namings[title] = defaultdict(list)
        for j, name in enumerate(table.names):
            alias = str(aliases.get(name, name))
            spellings = (
                {alias, *map(str.strip, re.split(";|///", alias))} if title else {alias, name}
            )
            for spelling in spellings if name not in table.classes else ():
                places[_plain(spelling)].append(j)
    return namings
