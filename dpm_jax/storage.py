"""Atomic files and the on-disk cache."""

import hashlib
import json
import os
import uuid
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import platformdirs

Arrays = dict[str, np.ndarray]


def cache_dir() -> Path:
    """``$DPM_JAX_CACHE_DIR``, or the user's cache folder. It is safe to delete."""
    return Path(os.environ.get("DPM_JAX_CACHE_DIR") or platformdirs.user_cache_dir("dpm_jax"))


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


def cached(kind: str, key: Mapping[str, Any], compute: Callable[[], Arrays]) -> Arrays:
    """Return ``compute()``, kept on disk under ``key``.

    ``key`` must name everything that the result depends on, with a version of the code
    that makes it. A damaged entry is recomputed; an unwritable cache costs only time.
    """
    digest = hashlib.sha256(json.dumps(key, sort_keys=True).encode()).hexdigest()[:32]
    path = cache_dir() / kind / f"{digest}.npz"
    arrays = load_arrays(path)
    if arrays is None:
        arrays = compute()
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            save_arrays(path, arrays)
        except OSError as error:
            warnings.warn(
                f"cannot write to the cache in {path.parent} ({error.strerror}); "
                "set DPM_JAX_CACHE_DIR to a writable folder",
                stacklevel=2,
            )
    return arrays


def check_version(path: Path, found: object, readable: int) -> None:
    """Refuse a stored file of a format that this release does not know."""
    if found != readable:
        raise ValueError(
            f"{path} has format version {found}, and this release reads version {readable}; "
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
