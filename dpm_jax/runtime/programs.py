"""Run a pure function over many items, on every core and device of this process.

A last-bit difference can flip a label and send a chain elsewhere. So that results are the same
however the work is cut up, every call runs the same one-device program, of one fixed shape.
``shard_map`` would not do: XLA fuses a partitioned program differently, and so rounds it
differently. Each call has a thread of its own, since a loop of unknown length blocks its caller.
"""

import functools
import threading
from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax.sharding import make_single_device_sharding
from jaxtyping import Array

from dpm_jax.runtime.devices import uses_x64
from dpm_jax.runtime.executables import Optimization, compile_tuned, load_or_compile
from dpm_jax.runtime.forks import check_not_forked
from dpm_jax.runtime.threads import n_cores

#: The shape and the dtype of each of some arrays.
Shapes = tuple[tuple[tuple[int, ...], str], ...]

_compiling, _choosing = threading.Lock(), threading.Lock()
_calls_in_flight: Counter[Any] = Counter()


class Resident:
    """Arrays that go to each device once, and stay there."""

    def __init__(self, *arrays: np.ndarray) -> None:
        self._arrays, self._lock = arrays, threading.Lock()
        self._copies: dict[Any, tuple[Array, ...]] = {}

    def on(self, device: Any) -> tuple[Array, ...]:
        """The device's own copies."""
        with self._lock:
            if device not in self._copies:
                self._copies[device] = jax.device_put(self._arrays, device)
            return self._copies[device]


@dataclass(frozen=True)
class Gathered:
    """An argument that the device makes itself: ``function(shape, *resident, *indices)``."""

    function: Callable[..., Array]
    resident: Resident
    indices: tuple[np.ndarray, ...]

    def __len__(self) -> int:
        return len(self.indices[0])

    def on(self, device: Any, shape: tuple[int, ...]) -> Array:
        """The argument, filled up to ``shape``."""
        indices = (_pad(part, shape[:1], "int32") for part in self.indices)
        return _run(self.function, shape, "full", device, *self.resident.on(device), *indices)


@dataclass(frozen=True)
class Program:
    """``function(options, *arrays)``, where each array holds ``batch_size`` items.

    Calling it is thread-safe, and compiles once for each device.
    """

    function: Callable[..., Any]
    options: Hashable
    items: Shapes
    batch_size: int
    x64: bool
    optimization: Optimization = "full"

    @classmethod
    def build(
        cls,
        function: Callable[..., Any],
        options: Hashable,
        items: Shapes,
        batch_size: int,
        optimization: Optimization = "full",
    ) -> "Program":
        """A program in the precision that this thread uses."""
        check_not_forked()
        return cls(function, options, items, batch_size, uses_x64(), optimization)

    @property
    def n_threads(self) -> int:
        """Calls to keep in flight. XLA holds a scan to one core, so a CPU needs one a core."""
        devices = jax.local_devices()
        return n_cores() if devices[0].platform == "cpu" else 2 * len(devices)

    def __call__(self, *arrays: np.ndarray | Gathered) -> Any:
        """The function's results, as NumPy arrays, for at most ``batch_size`` items.

        An array whose last axis is short is filled up with NaN, or with -1 if it holds integers.
        """
        with jax.enable_x64(self.x64), _least_busy_device() as device:
            inputs = [
                values.on(device, (self.batch_size, *shape))
                if isinstance(values, Gathered)
                else _pad(values, (self.batch_size, *shape), dtype)
                for values, (shape, dtype) in zip(arrays, self.items, strict=True)
            ]
            results = _run(self.function, self.options, self.optimization, device, *inputs)
            return jax.tree.map(lambda leaf: np.asarray(leaf)[: len(arrays[0])], results)


@contextmanager
def _least_busy_device() -> Iterator[Any]:
    with _choosing:
        device = min(jax.local_devices(), key=_calls_in_flight.__getitem__)
        _calls_in_flight[device] += 1
    try:
        yield device
    finally:
        with _choosing:
            _calls_in_flight[device] -= 1


def _run(
    function: Callable[..., Any], options: Hashable, level: Optimization, device: Any, *arrays: Any
) -> Any:
    shapes = tuple((array.shape, array.dtype.name) for array in arrays)
    with _compiling:
        executable = _compile(function, options, level, shapes, device, uses_x64())
    return executable(*arrays)


@functools.lru_cache(maxsize=256)
def _compile(
    function: Callable[..., Any],
    options: Hashable,
    level: Optimization,
    shapes: Shapes,
    device: Any,
    x64: bool,
) -> jax.stages.Compiled:
    def lower() -> jax.stages.Lowered:
        sharding = make_single_device_sharding(device)
        shaped = (jax.ShapeDtypeStruct(*shape, sharding=sharding) for shape in shapes)
        return jax.jit(functools.partial(function, options)).lower(*shaped)

    # The disk cache knows the package's source, and no other.
    parts = [function, *(options if isinstance(options, tuple) else [options])]
    if not all(isinstance(part, int) or part.__module__.startswith("dpm_jax.") for part in parts):
        return compile_tuned(lower(), device.platform, level)
    name = f"{function.__module__} {function.__name__} {options} {shapes}"
    return load_or_compile(name, lower, device, level)


def _pad(values: np.ndarray, shape: tuple[int, ...], dtype: str) -> np.ndarray:
    """Fill up the rows with blanks, and the batch with copies."""
    padded = np.empty(shape, dtype)
    if len(shape) > 1 and values.shape[-1] < shape[-1]:
        padded[..., values.shape[-1] :] = np.nan if padded.dtype.kind == "f" else -1
    padded[tuple(map(slice, values.shape))] = values
    padded[len(values) :] = padded[0]
    return padded
