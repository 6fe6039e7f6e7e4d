"""Reading named sets of variables, such as pathways."""

import os
import re
from collections import Counter
from itertools import zip_longest
from pathlib import Path

import pandas as pd

from dpm_jax.data import names
from dpm_jax.data.files.cells import as_text, parse_cell
from dpm_jax.data.files.delimited import read_list
from dpm_jax.data.files.errors import naming_the_file
from dpm_jax.data.files.keywords import find_column
from dpm_jax.data.files.parquet import read_parquet
from dpm_jax.data.files.writing import unescaped
from dpm_jax.data.labels import loosely
from dpm_jax.messages import note, show, show_some

Rows = list[list[str]]
#: What this package, WGCNA and CEMiTool call the variables that are in no module.
_NO_MODULE = ("0", "grey", "ME0", "MEgrey", "Not.Correlated")


def read_sets(
    path: str | os.PathLike[str], *, set_columns: str | None = None
) -> dict[str, list[str]]:
    """Each set's name with its members' names, for ``screen(sets=...)``.

    Args:
        path: a GMT file, in which each line has a set's name, a description and then the members,
            between tabs; a GMX file, which has them in columns; or a table with a set and one
            member a row, such as the file of ``--modules``. Any may be compressed.
        set_columns: a table's columns of the set and the member, as ``"pathway,gene"``, if their
            names do not tell.

    Returns:
        The sets in the file's order. Names stay text, lines that share a name are joined, and
        a member is listed once.
    """
    path = Path(path).expanduser()
    rows, form = _rows(path), path.name.lower()
    with naming_the_file(path):
        top = next((i for i, row in enumerate(rows[:9]) if all(_roles(row))), None)
        # GMX is GMT turned round, so its second line has the descriptions.
        blank = rows[1:] and all(parse_cell(cell) is None or "://" in cell for cell in rows[1])
        if is_gmx := ".gmx" in form or (blank and top is None and ".gmt" not in form):
            rows = [list(row) for row in zip_longest(*rows, fillvalue="") if any(row)]
        listed = None if is_gmx or ".gmt" in form else _from_table(rows[top:], set_columns)
        sets: dict[str, list[str]] = {}
        for name, *members in _from_gmt(rows) if listed is None else listed:
            sets.setdefault(name, []).extend(filter(None, members))
        if not any(sets.values()):
            raise ValueError("it holds no set, or puts no variable in a module; give a GMT file")
    return {name: list(dict.fromkeys(members)) for name, members in sets.items()}


def module_name(number: int | str) -> str:
    """What a module is called as a set."""
    return f"M{number}"


def _rows(path: Path) -> Rows:
    """The cells of each line that is no comment."""
    if path.suffix.lower() == ".parquet":
        grid = read_parquet(path)
        return [list(grid.names), *grid.body.map(as_text).to_numpy().tolist()]
    rows = read_list(path).values()
    return [row for row in rows if not row[0].startswith("# " if row[1:] else "#")]


def _roles(header: list[str]) -> tuple[list[int], list[int]]:
    """The columns that are named as those of sets, and of members, which may be the row labels."""
    sets = [j for j, name in enumerate(header) if names.names_sets(name)]
    members = [j for j, name in enumerate(header) if names.names_members(name) and j not in sets]
    return sets, members or ([0] if sets and not header[0] else [])


def _from_table(rows: Rows, chosen: str | None) -> Rows | None:
    """A set's name and its member for each row of a table. None if this is no table."""
    lengths = {len(row) for row in rows[1:]}
    header = [""] * (lengths == {len(rows[0]) + 1}) + rows[0] if rows else []  # R's is short
    (sets, members), fits = _roles(header), max(lengths, default=0) <= len(header)
    sizes = {j: len({row[j] for row in rows if len(row) > j}) for j in {0, 1, *sets}}
    if chosen is not None:
        pair = chosen.partition(",")[::2]
        j, k = (find_column(name, pd.Series(header), "set_columns") for name in pair)
    elif fits and members and len({sizes[j] for j in sets}) == 1:  # one grouping
        j, k = sets[0], max(members, key=lambda k: "symbol" in header[k].lower())
    elif len(header) == 2 and lengths <= {2}:  # members that are each listed once may come first
        j = 1 - members[0] if len(members) == 1 else int(sizes[0] == len(rows) > sizes[1])
        k = 1 - j
    elif not rows or (sizes[0] == len(rows) and _could_be_gmt(rows)):
        return None
    else:
        advice = "name those of the set and the member in `set_columns`, or call it .gmt or .gmx"
        raise ValueError(f"it is no GMT file, and has the columns {show_some(header)}; {advice}")
    body = rows[1:] if chosen or sets or members or not header[0] else rows
    pairs = [[row[j], unescaped(row[k])] for row in body if row[max(j, k) :] and row[j]]
    _tidy(pairs)
    if not re.search("(?i)module|colou?r", header[j]) and "grey" not in (n for n, _ in pairs):
        return pairs
    return [[module_name(n) if n.isdigit() else n, m] for n, m in pairs if n not in _NO_MODULE]


def _tidy(pairs: Rows) -> None:
    """Give a table's sets their commonest spellings, and take off a last row of totals."""
    sizes, spellings = Counter(name for name, _ in pairs), dict[str, str]()
    if pairs and sizes[pairs[-1][0]] == 1 and any(map(names.names_summary, pairs[-1])):
        note(f"skipped a row of totals among the sets ({show_some(pairs.pop())})")
    usual = {name: spellings.setdefault(loosely(name), name) for name, _ in sizes.most_common()}
    for name in (name for name in usual if usual[name] != name):
        note(f"took the set {show(name)} for {show(usual[name])}; if they differ, rename one")
    for pair in pairs:
        pair[0] = usual[pair[0]]


def _could_be_gmt(rows: Rows) -> bool:
    """Whether rows differ in length, or their second fields are all one text or all addresses."""
    seconds = {"".join(row[1:2]).partition("://")[0] for row in rows}
    return len({len([*filter(None, row)]) for row in rows}) > 1 or len(seconds) == 1


def _from_gmt(rows: Rows) -> Rows:
    """Each set's name and members."""
    if unnamed := [row for row in rows if not row[0]]:
        raise ValueError(f"a set has no name, in the line of {show_some(unnamed[0][1:], 3)}")
    # Enrichr's older libraries write TP53,1.0.
    rows = [[row[0], *(re.sub(r",\d+\.\d+$", "", cell) for cell in row[1:])] for row in rows]
    return rows if _lacks_descriptions(rows) else [row[:1] + row[2:] for row in rows]


def _lacks_descriptions(rows: Rows) -> bool:
    """Whether most second fields are spelled as members are, and recur about as often in sets."""
    members = Counter(cell for row in rows for cell in row[2:] if cell)
    seconds = [row[1] for row in rows if row[1:] and row[1] != row[0] and parse_cell(row[1])]
    spellings = set(map(names.spelling, members))
    alike = sum(names.spelling(cell) in spellings for cell in seconds) > len(rows) / 2
    shared = sum(n for n in members.values() if n > 1) / max(members.total(), 1)
    recur = sum(cell in members for cell in seconds) >= (shared - 0.5) * len(seconds)
    return alike and recur and len(set(seconds)) >= min(len(rows), 2)
