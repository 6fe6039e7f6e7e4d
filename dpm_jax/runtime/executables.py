"""Compiled programs, kept on disk with none of JAX's settings touched.

JAX's own cache is a setting of the user's process, must trace a program to find it, and never
mends a cut-off entry. Here an entry is found by the package's source and the machine, and is
written whole or not at all.
"""

import contextlib
import functools
import gc
import hashlib
import os
import pickle
import platform
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Literal

import jax
import jaxlib
import numpy as np
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from dpm_jax.runtime import cache
from dpm_jax.storage import load_arrays

#: The entries used least recently go once all take more than this.
MAX_BYTES = 2**29
_OPTIONS: dict[str, dict[str, Any]] = {
    # XLA holds back from AVX-512 unless asked. Other processors ignore the preference.
    "cpu": {"xla_cpu_prefer_vector_width": 512},
    # A seed must fix a result. And each host compiles on its own, or finds the program on its own
    # disk, so none may wait for another's share of the tuning.
    "gpu": {"xla_gpu_deterministic_ops": True, "xla_gpu_shard_autotuning": False},
}
#: How hard a CPU's compiler tries. "light" takes a third of the time of "full", for code as fast
#: only where kernels were shaped for it. "none" takes less, for code that is ten times slower.
Optimization = Literal["full", "light", "none"]
_QUICKER = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_parallel_codegen_split_count": 1,
    "xla_llvm_disable_expensive_passes": True,
    "xla_disable_hlo_passes": "while-loop-invariant-code-motion,simplify-while-loops",
}
_ON_CPU: dict[Optimization, dict[str, Any]] = {
    "full": {},
    "light": _QUICKER | {"xla_backend_optimization_level": 1},
    "none": _QUICKER | {"xla_backend_optimization_level": 0},
}
#: No machine code takes fewer bytes.
_LEAST_CODE = 512
#: Settings that bear on no compiled program.
_IDLE_SETTINGS = ("cache", "log", "traceback", "dump")


def compile_tuned(
    lowered: jax.stages.Lowered, platform: str, optimization: Optimization = "full"
) -> jax.stages.Compiled:
    """Compile ahead of time, with the options that suit the platform."""
    effort = _ON_CPU[optimization] if platform == "cpu" else {}
    try:
        return lowered.compile(_OPTIONS.get(platform, {}) | effort)
    except jax.errors.JaxRuntimeError:  # XLA's option names are no stable interface
        return compile_tuned(lowered, platform) if effort else lowered.compile()


def load_or_compile(
    name: str,
    lower: Callable[[], jax.stages.Lowered],
    device: Any,
    optimization: Optimization = "full",
) -> jax.stages.Compiled:
    """The program for ``device``. With the package's source, ``name`` must determine it."""
    key = {"program": name, "optimization": optimization, "source": _source()}
    path = cache.entry("programs", key | _machine(device))

    def load(serialized: tuple[Any, Any, Any]) -> jax.stages.Compiled:
        return deserialize_and_load(*serialized, device.platform, [device])

    if stored := load_arrays(path):
        # However an entry fails to load, compiling again mends it.
        with contextlib.suppress(Exception):
            loaded = load(pickle.loads(stored["pickled"].tobytes()))
            with contextlib.suppress(OSError):
                path.touch()
            return loaded
    with _collector_paused():
        compiled = compile_tuned(lower(), device.platform, optimization)
    try:
        serialized = serialize(compiled)
        # Once loaded, as from JAX's own cache, a CPU's program is serialised without its machine
        # code, and would fail when run. One that loses nothing by being loaded had none to lose.
        in_doubt = device.platform == "cpu" and getattr(jax.config, "jax_compilation_cache_dir", "")
        if in_doubt and len(serialized[0]) - len(serialize(load(serialized))[0]) < _LEAST_CODE:
            return compiled
    except (ValueError, NotImplementedError, jax.errors.JaxRuntimeError):
        return compiled  # not every backend can
    cache.store(path, {"pickled": np.frombuffer(pickle.dumps(serialized), np.uint8)})
    cache.prune(path.parent, MAX_BYTES)
    return compiled


@contextlib.contextmanager
def _collector_paused() -> Iterator[None]:
    """Pause the garbage collector, which takes a quarter of tracing's time and frees little."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _machine(device: Any) -> dict[str, Any]:
    """All that a compiled program depends on besides its source."""
    settings = {
        name: str(getattr(jax.config, name, value))  # the attribute sees a thread's own value
        for name, value in jax.config.values.items()
        if not any(word in name for word in _IDLE_SETTINGS)
    }
    return {
        "versions": [jax.__version__, jaxlib.__version__, device.client.platform_version],
        "device": [device.device_kind, device.id],
        "processor": _processor(),
        "flags": [os.environ.get(name) for name in ("XLA_FLAGS", "LIBTPU_INIT_ARGS")],
        "settings": settings,
    }


@functools.cache
def _processor() -> list[str]:
    """The processor's model and instructions. A cluster's nodes may share one cache folder."""
    try:
        first = Path("/proc/cpuinfo").read_text().partition("\n\n")[0].splitlines()
    except OSError:
        return [platform.platform(), platform.processor(), platform.node()]
    return [line for line in first if line.startswith(("model", "flags", "Features", "CPU part"))]


@functools.cache
def _source() -> str:
    """A digest of the package's code, and of the tables that programs hold as constants."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*")):
        if path.suffix in (".py", ".json", ".npz"):
            digest.update(path.read_bytes())
    return digest.hexdigest()
