"""Pieces of the one-line errors about files."""

from collections.abc import Iterator
from contextlib import contextmanager


def option(keyword: str) -> str:
    """A keyword of ``read_table`` with its spelling on the command line."""
    return f"{keyword} (--{keyword.replace('_', '-')})"


def advising(message: str, flags: str) -> str:
    """A message with the options as they are spelled for its file, as in ``--samples-sheet``."""
    return message.replace(" (--", f" ({flags}")


def file_error(error: OSError, action: str, remedy: str = "") -> OSError:
    """The same kind of error, as one line such as ``cannot read x.csv: Permission denied``."""
    cause = f"cannot {action}: {error.strerror or one_line(error)}"
    renewed = type(error)(f"{cause}; {remedy}" if remedy else cause)
    renewed.errno = error.errno
    return renewed


def uncomputed(row: int) -> ValueError:
    """The error for a workbook that a program wrote with formulas but not their results."""
    return ValueError(
        f"the formulas, from row {row} on, have no stored results; "
        "open the workbook in a spreadsheet, recalculate it and save it again"
    )


def one_line(error: Exception) -> str:
    """The start of what another library's error says."""
    return " ".join(str(error).split())[:200] or type(error).__name__


@contextmanager
def damaged(kind: str) -> Iterator[None]:
    """Report, in one line, whatever another library raises on a broken file."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        raise ValueError(
            f"the {kind} is damaged or cut off ({one_line(error)}); save or copy it again"
        ) from error
