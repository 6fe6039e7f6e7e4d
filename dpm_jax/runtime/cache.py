"""Arrays that are slow to make, kept on disk."""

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
