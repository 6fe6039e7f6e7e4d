"""Reading the list of pairs that a screen is to test."""

import csv
import os
from pathlib import Path


def read_pairs(path: str | os.PathLike[str]) -> list[tuple[str, str]]:
    """Two column names a line, parted by a comma, a semicolon or a tab.

    A header that starts with ``x`` and ``y`` is skipped, and so are columns after the second:
    a screen's own output will do.
    """
    content = Path(path).read_bytes()
    try:
        text = content.decode(
            "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        )
    except UnicodeDecodeError:
        raise ValueError(f"{path} is not UTF-8 text; save it as such") from None
    lines = text.splitlines()
    first = next((line for line in lines if line.strip()), "")
    delimiter = next((mark for mark in "\t;" if mark in first), ",")
    pairs = []
    for number, row in enumerate(csv.reader(lines, delimiter=delimiter), start=1):
        names = [cell.strip() for cell in row]
        if not any(names):
            continue
        if len(names) < 2 or not all(names[:2]):
            raise ValueError(f"line {number} of {path} does not name two columns")
        pairs.append((names[0], names[1]))
    return pairs[1:] if pairs[:1] == [("x", "y")] else pairs
