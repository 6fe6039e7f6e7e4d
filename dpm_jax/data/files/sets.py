"""Reading named sets of variables, such as pathways."""

import csv
import io
import os
from pathlib import Path

from dpm_jax.data.files.errors import file_error
from dpm_jax.data.files.text import read_text, unpacked
from dpm_jax.messages import note, show_some

#: The last word of a header's second cell, in the tables that gene set tools write.
_MEMBER_WORDS = {"gene", "genes", "member", "members", "variable", "symbol", "id", "target", "name"}


def read_sets(path: str | os.PathLike[str]) -> dict[str, list[str]]:
    """Each set's name with its members' names, for ``screen(sets=...)``.

    Args:
        path: a GMT file, in which each line has a set's name, a description and then the members,
            between tabs. Or a table of two columns, a set's name and one member, between tabs,
            commas or semicolons. Either may be compressed with gzip.

    Returns:
        The sets in the file's order. Names stay text, and a member is listed once.
    """
    path = Path(path).expanduser()
    notes: list[str] = []
    try:
        with open(path, "rb") as file:
            text = read_text(unpacked(file), None, notes).decode()
        lines = [line for line in text.split("\n") if line.strip() and not line.startswith("#")]
        wide = any(line.rstrip().count("\t") > 1 for line in lines)
        is_gmt = wide or ".gmt" in path.name.lower()
        sets = _from_gmt(lines, notes) if is_gmt else _from_table(lines)
        if not any(sets.values()):
            raise ValueError(
                "it holds no set; a GMT file has a name, a description and then the members on "
                "each line, between tabs"
            )
    except OSError as error:
        raise file_error(error, f"read {path}") from error
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path}: {error}") from error
    for message in notes:
        note(f"{path.name}: {message}")
    return {name: list(dict.fromkeys(members)) for name, members in sets.items()}


def module_name(number: int | str) -> str:
    """What a module is called as a set."""
    return f"M{number}"


def _from_gmt(lines: list[str], notes: list[str]) -> dict[str, list[str]]:
    sets: dict[str, list[str]] = {}
    repeated = []
    for line in lines:
        name, *rest = map(_unquoted, line.split("\t"))
        if not name:
            raise ValueError(f"a set has no name, in the line that starts {line[:40]!r}")
        repeated += [name] * (name in sets)
        sets.setdefault(name, []).extend(filter(None, map(_without_weight, rest[1:])))
    if repeated:
        notes.append(f"joined the lines that share a name: {show_some(repeated)}")
    return sets


def _from_table(lines: list[str]) -> dict[str, list[str]]:
    text = "\n".join(lines)
    delimiter = max("\t,;", key=lambda one: sum(one in line for line in lines))
    rows = [
        [cell.strip() for cell in row] for row in csv.reader(io.StringIO(text), delimiter=delimiter)
    ]
    for row in rows:
        if len(row) < 2 or not row[0] or any(row[2:]):
            raise ValueError(
                f"the line {delimiter.join(row)[:60]!r} is not a set's name and one member; "
                "give a table of those two columns, or a GMT file"
            )
    if len(rows) > 1 and all(row[0] != rows[0][0] for row in rows[1:]):
        words = "".join(c if c.isalpha() else " " for c in rows[0][1].lower()).split()
        if words and words[-1] in _MEMBER_WORDS:
            rows = rows[1:]
    sets: dict[str, list[str]] = {}
    for name, member, *_ in rows:
        sets.setdefault(name, []).extend([member] if member else [])
    return sets


def _unquoted(cell: str) -> str:
    """A spreadsheet quotes the cells that hold a comma."""
    cell = cell.strip()
    quoted = len(cell) > 1 and cell[0] == cell[-1] == '"'
    return cell[1:-1].replace('""', '"').strip() if quoted else cell


def _without_weight(member: str) -> str:
    """Enrichr's older libraries write ``TP53,1.0``."""
    name, _, weight = member.rpartition(",")
    return name if name and "." in weight and weight.replace(".", "", 1).isdigit() else member
