"""Run a pure function over many items, on every core and device of this process.

A last-bit difference can flip a label and send a chain elsewhere. So that results are the same
however the work is cut up, every call runs the same one-device program, of one fixed shape.
``shard_map`` would not do: XLA fuses a partitioned program differently, and so rounds it
differently. Each call has a thread of its own, since a loop of unknown length blocks its caller.
"""

import functools
import re
import threading
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import make_single_device_sharding
from jaxtyping import Array, Int

from dpm_jax.runtime.executables import Optimization, compile_tuned, load_or_compile
from dpm_jax.runtime.forks import check_not_forked
from dpm_jax.runtime.limits import n_cores

#: The shape and the dtype of each of some arrays.
Shapes = tuple[tuple[tuple[int, ...], str], ...]

_compiling, _choosing = threading.Lock(), threading.Lock()
_calls_in_flight: Counter[Any] = Counter()


def uses_x64() -> bool:
    """Whether JAX keeps 64-bit values, which may hold for this thread alone."""
    return jax.dtypes.canonicalize_dtype(float) == np.float64


def float_type() -> str:
    """The name of the dtype in which devices compute."""
    return "float64" if uses_x64() else "float32"


def devices() -> list[Any]:
    """The devices that programs run on: any that ``jax.default_device`` names, or else all."""
    chosen = jax.default_device.value
    return jax.local_devices(backend=chosen) if isinstance(chosen, str | None) else [chosen]


def describe_device() -> dict[str, Any]:
    """What a simulated result depends on besides its inputs, for the key of a cache."""
    return {
        "jax": jax.__version__,
        "numpy": np.__version__,
        "device": devices()[0].device_kind,
        "x64": uses_x64(),
    }


def padded_rows(n: int, *, least_step: int = 16, per_octave: int = 8) -> int:
    """The compiled size for ``n`` rows: whole vectors, and only a few sizes an octave."""
    step = max(least_step, 2 ** n.bit_length() // (2 * per_octave))
    return max(1, -(-n // step)) * step


def on_cpu() -> bool:
    """Whether programs run on the host's processor, rather than on an accelerator."""
    return devices()[0].platform == "cpu"


def calls_at_once() -> int:
    """The number of calls to keep in flight.

    XLA holds a scan to one core, so a CPU needs one call for each core.
    """
    return n_cores() if on_cpu() else 2 * len(devices())


class Resident:
    """An array that goes to each device once, and stays there."""

    def __init__(self, array: np.ndarray) -> None:
        self._array, self._lock = array, threading.Lock()
        self._copies: dict[Any, Array] = {}

    def on(self, device: Any) -> Array:
        """The device's own copy."""
        with self._lock:
            if device not in self._copies:
                self._copies[device] = jax.device_put(self._array, device)
            return self._copies[device]


@dataclass(frozen=True)
class Gathered:
    """A program's argument that the device takes from a resident array, along its first axis."""

    resident: Resident
    indices: np.ndarray

    def __len__(self) -> int:
        return len(self.indices)

    def on(self, device: Any, shape: tuple[int, ...]) -> Array:
        """The argument, filled up to ``shape``."""
        indices = _pad(self.indices, shape[:1], "int32")
        return _run(gather, shape, "full", device, self.resident.on(device), indices)


def gather(shape: tuple[int, ...], array: Array, indices: Int[Array, " P"]) -> Array:
    """Some entries of an array, filled up to ``shape`` if a program has room for more rows."""
    taken = array[indices].astype(float if array.dtype.kind == "f" else jnp.int32)
    spare = [(0, room - size) for room, size in zip(shape, taken.shape, strict=True)]
    return jnp.pad(taken, spare, constant_values=blank_of(array))


def blank_of(array: np.ndarray | Array) -> float:
    """The value that fills a row that is not there: NaN among floats, and -1 among integers."""
    return np.nan if array.dtype.kind == "f" else -1


@dataclass(frozen=True)
class Program:
    """``function(options, *arrays)``, where each array holds ``batch_size`` items.

    The options are hashable, and are compiled in.

    Calling it is thread-safe, and compiles once for each device and precision.
    """

    function: Callable[..., Any]
    options: Any
    items: Shapes
    batch_size: int
    optimization: Optimization = "full"

    def __call__(self, *arrays: np.ndarray | Gathered) -> Any:
        """The function's results, as NumPy arrays, for at most ``batch_size`` items.

        An array whose last axis is short is filled up with NaN, or with -1 if it holds integers.
        """
        check_not_forked()
        with _least_busy_device() as device, jax.set_mesh(None):  # it runs on one device
            inputs = [
                values.on(device, (self.batch_size, *shape))
                if isinstance(values, Gathered)
                else _pad(values, (self.batch_size, *shape), dtype)
                for values, (shape, dtype) in zip(arrays, self.items, strict=True)
            ]
            results = _run(self.function, self.options, self.optimization, device, *inputs)
            return jax.tree.map(lambda leaf: np.asarray(leaf)[: len(arrays[0])], results)

    def map(self, *arrays: np.ndarray) -> Any:
        """The function's results for any number of items, one batch after another."""
        parts = slices(len(arrays[0]), self.batch_size)
        return joined(self(*(array[part] for array in arrays)) for part in parts)


def slices(count: int, size: int) -> list[slice]:
    """``count`` items, cut into runs of up to ``size``."""
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def joined(parts: Iterable[Any]) -> Any:
    """Several batches' results, which are arrays or named tuples of arrays, as those of one."""
    return jax.tree.map(lambda *fields: np.concatenate(fields), *parts)


@contextmanager
def _least_busy_device() -> Iterator[Any]:
    with _choosing:
        device = min(devices(), key=_calls_in_flight.__getitem__)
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
    name = re.sub(" at 0x[0-9a-fA-F]+", "", f"{function.__module__} {function} {options} {shapes}")
    return load_or_compile(name, lower, device, level)


def _pad(values: np.ndarray, shape: tuple[int, ...], dtype: str) -> np.ndarray:
    """Fill up the rows with blanks, and the batch with copies."""
    padded = np.empty(shape, dtype)
    if len(shape) > 1 and values.shape[-1] < shape[-1]:
        padded[..., values.shape[-1] :] = blank_of(padded)
    padded[tuple(map(slice, values.shape))] = values
    padded[len(values) :] = padded[0]
    return padded
