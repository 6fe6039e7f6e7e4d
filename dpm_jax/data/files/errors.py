"""What is refused in a file, and how: the limits on size, and pieces of one-line errors.

The readers' messages name a keyword between backticks, and `with_options` spells it out.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

#: The largest input that is read. Each limit is far above what a screen could finish.
LIMITS = {
    "byte": 2 * 2**30,  # of text or of a workbook, after decompression
    "line byte": 32 * 2**20,
    "row": 5_000_000,
    "column": 500_000,
    "cell": 250_000_000,  # of a sparse matrix, only those stored
    "worksheet cell": 50_000_000,
}


def with_options(message: str) -> str:
    """A message with each keyword followed by its spelling on the command line."""
    return re.sub(r" `([a-z_]+)`", lambda m: f" {m[1]} (--{m[1].replace('_', '-')})", message)


def file_error(error: OSError, action: str, remedy: str = "") -> OSError:
    """The same kind of error, as one line such as ``cannot read x.csv: Permission denied``."""
    renewed = type(error)(f"cannot {action}: {error.strerror or error}; {remedy}".rstrip("; "))
    renewed.errno = error.errno
    return renewed


@contextmanager
def naming_the_file(path: Path) -> Iterator[None]:
    """Begin the errors of reading with the file's name."""
    try:
        yield
    except OSError as error:
        raise file_error(error, f"read {path}") from error
    except ValueError as error:
        raise ValueError(f"{path}: {with_options(str(error))}") from error.__cause__


@contextmanager
def damaged(kind: str) -> Iterator[None]:
    """Report, in one line, whatever another library raises on a broken file."""
    try:
        yield
    except (MemoryError, ImportError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        state = "unusual" if isinstance(error, NotImplementedError) else "damaged or cut off"
        raise ValueError(f"the {kind} is {state} ({cause}); save it again") from error


def check_limit(unit: str, amount: int) -> None:
    """Refuse more than ``LIMITS[unit]``."""
    if amount > LIMITS[unit]:
        limit = f"{LIMITS[unit]:,} {unit}s".replace("line bytes", "bytes a line")
        raise ValueError(f"the table is past the limit of {limit}; save only what is to be tested")


def check_shape(n_rows: int, n_columns: int, n_stored: int | None = None) -> None:
    """Refuse a table that is too long, too wide or too large."""
    check_limit("row", n_rows)
    check_limit("column", n_columns)
    check_limit("cell", n_rows * n_columns if n_stored is None else n_stored)
