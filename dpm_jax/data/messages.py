"""Pieces of the one-line errors and notes about tables."""

import importlib
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from types import ModuleType
from typing import Any

import numpy as np

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


def note(message: str) -> None:
    """Warn, pointing at the first caller outside this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)


def show(value: Any) -> str:
    """A value or a name, quoted and short enough for one line."""
    text = repr(value.item() if isinstance(value, np.generic) else value).replace("\n", " ")
    return text if len(text) <= 80 else f"{text[:77]}..."


def show_some(values: Sequence[Any]) -> str:
    """The first few values, and how many more there are."""
    shown = ", ".join(show(value) for value in values[:5])
    return shown if len(values) <= 5 else f"{shown} and {len(values) - 5:,} more"


def count(number: int, noun: str) -> str:
    """``1 row``, ``2 rows``."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ValueError(
            f"{extra} files need the package {module.partition('.')[0]}; "
            f'in the dpm_jax folder, run: pip install ".[{extra}]"'
        ) from error


def option(keyword: str) -> str:
    """A keyword of ``read_table`` with its spelling on the command line."""
    return f"{keyword} (--{keyword.replace('_', '-')})"


def file_error(error: OSError, action: str) -> OSError:
    """The same kind of error, as one line such as ``cannot read x.csv: Permission denied``."""
    renewed = type(error)(f"cannot {action}: {error.strerror or one_line(error)}")
    renewed.errno = error.errno
    return renewed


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
