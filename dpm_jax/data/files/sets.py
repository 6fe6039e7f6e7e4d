"""Reading named sets of variables, such as pathways."""

import csv
import io
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from dpm_jax.data.files.errors import file_error
from dpm_jax.data.files.text import read_text, unpacked
from dpm_jax.data.files.writing import unescaped
from dpm_jax.messages import import_extra, note, show_some

#: The last word of a header's second cell, in the tables that gene set tools write.
_MEMBER_WORDS = {"gene", "genes", "member", "members", "variable", "symbol", "id", "target", "name"}
_MODULE_COLUMNS = ["variable", "module"]


def read_sets(path: str | os.PathLike[str]) -> dict[str, list[str]]:
    """Each set's name with its members' names, for ``screen(sets=...)``.

    Args:
        path: a GMT file, in which each line has a set's name, a description and then the members,
            between tabs. Or a table of two columns, a set's name and one member, between tabs,
            commas or semicolons. Either may be compressed with gzip. Or the file of ``--modules``.

    Returns:
        The sets in the file's order. Names stay text, and a member is listed once.
    """
    path = Path(path).expanduser()
    notes: list[str] = []
    try:
        sets = _read(path, notes)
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


def _read(path: Path, notes: list[str]) -> dict[str, list[str]]:
    if path.suffix.lower() == ".parquet":
        with open(path, "rb") as file:
            table = import_extra("pyarrow.parquet", "parquet").ParquetFile(file).read()
        if table.column_names[:2] != _MODULE_COLUMNS:
            raise ValueError("only modules are read from Parquet; give other sets as text")
        return _from_modules(zip(*(table[one].to_pylist() for one in _MODULE_COLUMNS), strict=True))
    with open(path, "rb") as file:
        text = read_text(unpacked(file), None, notes).decode()
    for delimiter in "\t,;":
        if [*map(_unquoted, text.partition("\n")[0].split(delimiter)[:2])] == _MODULE_COLUMNS:
            _, *rows = csv.reader(io.StringIO(text), delimiter=delimiter)
            return _from_modules((unescaped(row[0]), "".join(row[1:2])) for row in rows if row)
    lines = [line for line in text.split("\n") if line.strip() and not line.startswith("#")]
    wide = any(line.rstrip().count("\t") > 1 for line in lines)
    return _from_gmt(lines, notes) if wide or ".gmt" in path.name.lower() else _from_table(lines)


def _from_modules(rows: Iterable[tuple[Any, Any]]) -> dict[str, list[str]]:
    """From each variable and its module's number. A user may have put names in their place."""
    sets: dict[str, list[str]] = {}
    for variable, module in rows:
        if (label := str(module).strip()) not in ("0", ""):
            name = module_name(label) if label.isdigit() else label
            sets.setdefault(name, []).append(str(variable))
    if not sets:
        raise ValueError("it puts no variable in a module, so there is no set to test")
    return sets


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
