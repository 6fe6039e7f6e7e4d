"""A guard against forked workers. A fork copies none of JAX's threads, so a call would hang."""

import os
import sys
from pathlib import Path


def check_not_forked() -> None:
    """Raise an error if this process was forked from one in which JAX had started."""
    if _inherited:
        raise RuntimeError(
            "this process was forked after JAX had started, and JAX would hang in it; start "
            'workers with multiprocessing.get_context("spawn"), or test many pairs in one call '
            "with dpm_jax.screen, which uses every core"
        )


def _jax_has_started() -> bool:
    """Whether JAX has started. The one public sign is that it refuses more CPU devices."""
    if (config := getattr(sys.modules.get("jax"), "config", None)) is None:
        return False
    count = config.jax_num_cpu_devices
    try:
        config.update("jax_num_cpu_devices", abs(count) + 1)
    except RuntimeError:
        return True
    config.update("jax_num_cpu_devices", count)
    return False


def _imported_after_fork() -> bool:
    """Whether this is a worker in which JAX has started, and yet has no thread."""
    multiprocessing = sys.modules.get("multiprocessing")
    if not (multiprocessing and multiprocessing.parent_process() and _jax_has_started()):
        return False
    try:
        names = [path.read_text() for path in Path("/proc/self/task").glob("*/comm")]
    except OSError:
        return False
    return bool(names) and not any("XLA" in name for name in names)


def _after_fork() -> None:
    global _inherited
    _inherited = _jax_has_started()


_inherited = _imported_after_fork()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
