"""Reading the list of pairs that a screen is to test."""

import csv
import io
import os

from dpm_jax.data.files.text import read_text, unpacked
from dpm_jax.messages import note


def read_pairs(path: str | os.PathLike[str], encoding: str | None = None) -> list[tuple[str, str]]:
    """The names under a header's ``x`` and ``y``, or with no header the first two on each line.

    Lines above the header and other columns are ignored, so a screen's own output will do.
    """
    notes: list[str] = []
    try:
        with open(path, "rb") as file:
            text = read_text(unpacked(file), encoding, notes).decode()
        reader = csv.reader(io.StringIO(text), delimiter=max(",\t;|", key=text.count))
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path}: {error}") from error
    for message in notes:
        note(f"{path}: {message}")

    first, second = 0, 1
    for index, (_, cells) in enumerate(rows):
        if {"x", "y"} <= set(header := [cell.lower() for cell in cells]):
            first, second, rows = header.index("x"), header.index("y"), rows[index + 1 :]
            break
    pairs = []
    for line, cells in rows:
        if len(cells) > max(first, second) and cells[first] and cells[second]:
            pairs.append((cells[first], cells[second]))
        elif any(cells):
            raise ValueError(f"line {line} of {path} does not name two columns")
    return pairs
