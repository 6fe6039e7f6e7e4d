"""Pieces of the one-line errors and notes."""

import importlib
import os
import sys
import traceback
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral, Number
from types import ModuleType
from typing import Any

_PACKAGE = os.path.dirname(__file__) + os.sep
_collected: ContextVar[list[str] | None] = ContextVar("notes", default=None)


def note(message: str) -> None:
    """Warn, pointing at the line that called into this package."""
    if (collected := _collected.get()) is not None:
        collected.append(message)
    callers = traceback.walk_stack(sys._getframe())
    ours = [frame.f_code.co_filename.startswith(_PACKAGE) for frame, _ in callers]
    warnings.warn(message, UserWarning, stacklevel=len(ours) - ours[::-1].index(True) + 1)


@contextmanager
def collected_notes() -> Iterator[list[str]]:
    """The notes that this thread gives meanwhile. They are still shown."""
    notes: list[str] = []
    token = _collected.set(notes)
    try:
        yield notes
    finally:
        _collected.reset(token)


def notes_so_far() -> list[str]:
    """The notes that the innermost ``collected_notes`` has seen."""
    return list(_collected.get() or ())


def show(value: Any) -> str:
    """A value or a name, quoted and short enough for one line. A taxonomy keeps its genus."""
    text = repr(value.item() if getattr(value, "shape", None) == () else value).replace("\n", " ")
    return text if len(text) <= 80 else f"{text[:17]}...{text[-60:]}"


def show_some(values: Sequence[Any], most: int = 5) -> str:
    """The first few values, and how many more there are."""
    shown = ", ".join(show(value) for value in values[:most])
    return shown if len(values) <= most else f"{shown} and {len(values) - most:,} more"


def count(number: int, noun: str) -> str:
    """``1 row``, ``2 rows``."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def check_count(name: str, value: object, least: int) -> int:
    """``value`` as a plain integer."""
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise ValueError(f"{name} must be an integer of at least {least}, got {value!r}")
    return int(value)


def check_flag(name: str, value: object) -> bool:
    """``value`` as a plain truth value. It may be Python's or NumPy's, but not a number."""
    if isinstance(value, Number) and not isinstance(value, bool) or value not in (True, False):
        raise ValueError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def check_seed(seed: int) -> int:
    """``seed`` as a plain integer."""
    if not isinstance(seed, Integral) or seed < 0:
        raise ValueError(f"seed must be a non-negative integer, got {seed!r}")
    return int(seed)


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"this needs the package {module.partition('.')[0]}, which is an optional extra; "
            f'in the dpm_jax folder, run: pip install ".[{extra}]"'
        ) from error
