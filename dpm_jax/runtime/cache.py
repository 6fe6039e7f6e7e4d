"""Arrays that are slow to make, kept on disk."""

import contextlib
import hashlib
import json
import os
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import platformdirs

from dpm_jax.storage import Arrays, load_arrays, save_arrays


def cache_dir() -> Path:
    """``$DPM_JAX_CACHE_DIR``, or the user's cache folder. It is safe to delete."""
    return Path(os.environ.get("DPM_JAX_CACHE_DIR") or platformdirs.user_cache_dir("dpm_jax"))


def cached(kind: str, key: Mapping[str, Any], compute: Callable[[], Arrays]) -> Arrays:
    """Return ``compute()``, kept on disk under ``key``.

    ``key`` must name everything that the result depends on, with a version of the code
    that makes it. A damaged entry is recomputed.
    """
    path = entry(kind, key)
    arrays = load_arrays(path)
    if arrays is None:
        arrays = compute()
        store(path, arrays)
    return arrays


def entry(kind: str, key: Mapping[str, Any]) -> Path:
    """Where the entry for ``key`` belongs."""
    digest = hashlib.sha256(json.dumps(key, sort_keys=True).encode()).hexdigest()[:32]
    return cache_dir() / kind / f"{digest}.npz"


def store(path: Path, arrays: Arrays) -> None:
    """Write an entry. An unwritable cache costs only time."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        save_arrays(path, arrays)
    except OSError as error:
        warnings.warn(
            f"cannot write to the cache in {cache_dir()} ({error.strerror}); "
            "set DPM_JAX_CACHE_DIR to a writable folder",
            stacklevel=1,
        )


def prune(folder: Path, most_bytes: int) -> None:
    """Delete a folder's oldest entries, beyond ``most_bytes`` of the newest."""
    with contextlib.suppress(OSError):  # another process may be at it too
        total = 0
        for path in sorted(folder.glob("*.npz"), key=lambda path: -path.stat().st_mtime):
            total += path.stat().st_size
            if total > most_bytes:
                path.unlink()
