"""Run a pure function over many items, on every core, device and host.

A last-bit difference can flip a label and send a chain elsewhere. So that results are the same
however the work is cut up, every device runs the same one-device program, of one fixed shape,
on its shard of a batch. ``shard_map`` would not do: XLA fuses a partitioned program
differently, and so rounds it differently.
"""

import functools
import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec, make_single_device_sharding
from jaxtyping import Array

from dpm_jax.runtime.devices import uses_x64
from dpm_jax.runtime.executables import compile_tuned, load_or_compile
from dpm_jax.runtime.forks import check_not_forked
from dpm_jax.runtime.threads import in_threads, n_cores

#: The shape and the dtype of each of an item's arrays.
Items = tuple[tuple[tuple[int, ...], str], ...]

_compiling = threading.Lock()


@dataclass(frozen=True)
class Program:
    """``function(options, *arrays)``, where each array holds ``each`` items.

    Calling it is thread-safe and compiles once.
    """

    function: Callable[..., Any]
    options: Hashable
    items: Items
    each: int
    devices: tuple[Any, ...]
    x64: bool

    @classmethod
    def build(
        cls,
        function: Callable[..., Any],
        options: Hashable,
        items: Items,
        each: int,
        *,
        all_hosts: bool = False,
    ) -> "Program":
        """With ``all_hosts``, every process must make the same calls in the same order."""
        check_not_forked()
        devices = jax.devices() if all_hosts else jax.local_devices()
        return cls(function, options, items, each, tuple(devices), uses_x64())

    @property
    def batch_size(self) -> int:
        """The items in one call, over all devices."""
        return self.each * len(self.devices)

    @property
    def n_threads(self) -> int:
        """Calls to keep in flight. XLA holds a scan to one core, so a CPU needs one a core."""
        if self._spans_hosts:
            return 1
        return max(1, n_cores() // len(self.devices)) if self.devices[0].platform == "cpu" else 2

    def __call__(self, *arrays: np.ndarray) -> Any:
        """The function's results, as NumPy arrays, for at most ``batch_size`` items.

        An array of floats whose last axis is short is filled up with NaN.
        """
        sharding = NamedSharding(Mesh(np.array(self.devices), "pairs"), PartitionSpec("pairs"))

        def join(*shards: Array) -> Array:
            shape = (self.batch_size, *shards[0].shape[1:])
            return jax.make_array_from_single_device_arrays(shape, sharding, list(shards))

        with jax.enable_x64(self.x64):
            with _compiling:
                executables = _compile(self)
            inputs = [
                _shards(_pad(values, (self.batch_size, *shape), dtype), sharding)
                for values, (shape, dtype) in zip(arrays, self.items, strict=True)
            ]
            # Dispatch does not wait, so the devices work side by side.
            parts = [run(*(each[device] for each in inputs)) for device, run in executables.items()]
            results = jax.tree.map(join, *parts)
            if self._spans_hosts:
                results = multihost_utils.process_allgather(results, tiled=True)
            return jax.tree.map(lambda leaf: np.asarray(leaf)[: len(arrays[0])], results)

    @property
    def _spans_hosts(self) -> bool:
        return len({device.process_index for device in self.devices}) > 1


@functools.lru_cache(maxsize=32)
def _compile(program: Program) -> dict[Any, jax.stages.Compiled]:
    """The executable for each of this process's devices."""
    function, options = program.function, program.options
    jitted = jax.jit(functools.partial(function, options))
    name = f"{function.__module__} {function.__name__} {options} {program.items} {program.each}"
    # The disk cache knows the package's source, and no other.
    ours = all(part.__module__.startswith("dpm_jax.") for part in (function, type(options)))

    def for_device(device: Any) -> jax.stages.Compiled:
        def lower() -> jax.stages.Lowered:
            sharding = make_single_device_sharding(device)
            shaped = functools.partial(jax.ShapeDtypeStruct, sharding=sharding)
            return jitted.lower(*(shaped((program.each, *s), dtype) for s, dtype in program.items))

        with jax.enable_x64(program.x64):
            if ours:
                return load_or_compile(name, lower, device)
            return compile_tuned(lower(), device.platform)

    local = [device for device in program.devices if device.process_index == jax.process_index()]
    executables = in_threads(for_device, local, min(len(local), n_cores()))
    return dict(zip(local, executables, strict=True))


def _pad(values: np.ndarray, shape: tuple[int, ...], dtype: str) -> np.ndarray:
    """Fill up the rows with NaN, and the batch with copies."""
    padded = np.empty(shape, dtype)
    if values.shape[-1] < shape[-1]:
        padded[..., values.shape[-1] :] = np.nan
    padded[: len(values), ..., : values.shape[-1]] = values
    padded[len(values) :] = padded[0]
    return padded


def _shards(values: np.ndarray, sharding: NamedSharding) -> dict[Any, Array]:
    """The part of ``values`` that ``sharding`` places on each of this process's devices."""
    placed = jax.make_array_from_callback(values.shape, sharding, values.__getitem__)
    return {shard.device: shard.data for shard in placed.addressable_shards}
