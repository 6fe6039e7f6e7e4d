"""Atomic files, and the versions of stored formats."""

import hashlib
import json
import os
import uuid
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

Arrays = dict[str, np.ndarray]

#: Of a name, in those made from it. At four bytes each, they leave room within the usual 255.
_CHARACTERS = 50
_postponed: ContextVar[list[OSError] | None] = ContextVar("postponed", default=None)


@contextmanager
def atomic_file(path: str | os.PathLike[str], *, rescue: bool = True) -> Iterator[BinaryIO]:
    """Open a file that replaces ``path`` only once it is whole and on the disk.

    If only the replacing fails, ``rescue`` keeps the file under a name that the error gives.
    """
    target = Path(path).resolve()
    partial, kept = _partial(target), False
    try:
        with open(partial, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        try:
            os.replace(partial, target)
        except OSError as error:
            if not rescue:
                raise
            kept, failure = True, _rescued(partial, target, error)
            if (postponed := _postponed.get()) is None:
                raise failure from error
            postponed.append(failure)
    finally:
        if not kept:
            partial.unlink(missing_ok=True)


def _partial(target: Path) -> Path:
    return target.with_name(f".{target.name[:_CHARACTERS]}.{uuid.uuid4().hex[:8]}.partial")


def _rescued(partial: Path, target: Path, error: OSError) -> OSError:
    """Bring the file into view if that can be done, with its extension, and say where it is."""
    head, dot, extension = target.name.partition(".")
    name = f"{head[: _CHARACTERS // 2]}-{uuid.uuid4().hex[:8]}{dot}{extension[-_CHARACTERS // 2 :]}"
    with suppress(OSError):
        partial = partial.rename(target.with_name(name))
    return type(error)(
        error.errno,
        f"{target} could not be replaced ({error.strerror or error}), so the finished file is "
        f"kept as {partial}; close any program that has the old one open, and rename the new",
    )


@contextmanager
def finishing_all() -> Iterator[None]:
    """Go on to the other outputs when one had to be rescued, and raise its error at the end."""
    failures: list[OSError] = []
    token = _postponed.set(failures)
    try:
        yield
        if failures:
            raise failures.pop()
    finally:
        _postponed.reset(token)
        for failure in failures:
            warnings.warn(str(failure.strerror), stacklevel=1)


def probe(path: Path) -> None:
    """Raise what creating ``path`` by `atomic_file` would, and leave nothing behind.

    Each name is tried once. ``tempfile`` tries billions in a Windows folder that denies access.
    """
    target = path.resolve()
    for trial in (_partial(target), target):
        if not os.path.lexists(trial):
            open(trial, "xb").close()
            trial.unlink()


def save_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    """Write arrays as an ``.npz`` file, atomically."""
    with atomic_file(path, rescue=False) as file:
        np.savez(file, **arrays)


def load_arrays(path: Path) -> Arrays | None:
    """The arrays of an ``.npz`` file, or None if it is absent, cut off or damaged.

    NumPy believes an array's header before the archive's CRC is reached, and may never reach it.
    So the archive is tested first.
    """
    try:
        with open(path, "rb") as file, zipfile.ZipFile(file) as archive:
            file.seek(-12, os.SEEK_END)  # the count of members: damage to their list can hide some
            if int.from_bytes(file.read(2), "little") != len(archive.namelist()):
                return None
            if archive.testzip() is not None:
                return None
            file.seek(0)
            with np.load(file, allow_pickle=False) as stored:
                return {name: stored[name] for name in stored.files}
    except MemoryError:
        raise
    except Exception:  # zipfile has no one error for damage
        return None


def checksum(arrays: Mapping[str, Any]) -> str:
    """A digest of the arrays' names, types, shapes and values."""
    digest = hashlib.sha256()
    for name in sorted(arrays):
        array = np.asarray(arrays[name])
        digest.update(json.dumps([name, array.dtype.descr, array.shape]).encode())
        digest.update(array.tobytes())
    return digest.hexdigest()[:32]


def check_version(path: Path, found: object, readable: int) -> None:
    """Refuse a stored file of a format that this release does not know."""
    if found not in range(1, readable + 1):
        raise ValueError(
            f"{path} has format version {found}, and this release reads up to {readable}; "
            "upgrade dpm_jax"
        )


def changes(stored: Mapping[str, Any], current: Mapping[str, Any]) -> list[str]:
    """How the settings of a run differ from those that were stored as JSON, in words."""
    now = json.loads(json.dumps(current))
    names = ["method"] if stored.get("method") != now["method"] else list({**stored, **now})
    return [
        f"{name} was {stored.get(name)} and is now {now.get(name)}"
        for name in names
        if stored.get(name) != now.get(name)
    ]


def plain(value: Any) -> bool | int | float | str:
    """A name or a setting as a value that any file format can keep."""
    value = value.item() if isinstance(value, np.generic) else value
    return value if isinstance(value, bool | int | float | str) else str(value)
