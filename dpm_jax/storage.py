"""Atomic files, and the versions of stored formats."""

import json
import os
import uuid
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

Arrays = dict[str, np.ndarray]


@contextmanager
def atomic_file(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Open a file that replaces ``path`` only once it is whole and on the disk."""
    target = Path(path).resolve()
    partial = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        with open(partial, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, target)
    finally:
        partial.unlink(missing_ok=True)


def save_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    """Write arrays as an ``.npz`` file, atomically."""
    with atomic_file(path) as file:
        np.savez(file, **arrays)


def load_arrays(path: Path) -> Arrays | None:
    """The arrays of an ``.npz`` file, or None if it is absent, cut off or fails its checksum."""
    try:
        with open(path, "rb") as file, np.load(file, allow_pickle=False) as stored:
            return {name: stored[name] for name in stored.files}
    except (OSError, ValueError, EOFError, NotImplementedError, zipfile.BadZipFile):
        return None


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
    names = ["method"] if stored["method"] != now["method"] else list({**stored, **now})
    return [
        f"{name} was {stored.get(name)} and is now {now.get(name)}"
        for name in names
        if stored.get(name) != now.get(name)
    ]
