"""Run a pure estimator over many data sets, on every core, device and host.

A last-bit difference can flip a label and send a chain elsewhere. So that results are the same
however the work is cut up, every device runs the same one-device program, of one fixed shape,
on its shard of a batch. ``shard_map`` would not do: XLA fuses a partitioned program
differently, and so rounds it differently.
"""

import functools
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec, make_single_device_sharding
from jaxtyping import Array, Float, PRNGKeyArray, UInt32

from dpm_jax import copula
from dpm_jax.inference.settings import Settings
from dpm_jax.kernels.state import Data, make_data
from dpm_jax.runtime.devices import padded_rows, uses_x64
from dpm_jax.runtime.threads import in_threads, n_cores

PureEstimator = Callable[[Settings, PRNGKeyArray, Data], Any]

#: Rows times chains in one call: on a CPU, what keeps the [K, n] arrays near its cache.
_CPU_ROWS, _ACCELERATOR_ROWS = 8_000, 1_000_000
_CPU_COPULA_ROWS = 2**17
#: XLA holds back from AVX-512 unless asked. Other processors ignore the preference.
_CPU_OPTIONS: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}

_compiling = threading.Lock()


def batched(estimator: PureEstimator, settings: Settings) -> Callable[[Array, Array, Array], Any]:
    """``estimator`` over raw keys [P, 2] and scores [P, D, n], in which NaN marks no row."""

    def one(words: UInt32[Array, " 2"], x: Float[Array, "D1 n"], y: Float[Array, "D2 n"]) -> Any:
        key = jax.random.wrap_key_data(words, impl="threefry2x32")
        return estimator(settings, key, make_data(x.T, y.T, ~jnp.isnan(x[0])))

    return jax.vmap(one)


def compile_tuned(lowered: jax.stages.Lowered, platform: str) -> jax.stages.Compiled:
    """Compile ahead of time, with the options that suit the platform."""
    if platform != "cpu":
        return lowered.compile()
    try:
        return lowered.compile(_CPU_OPTIONS)
    except jax.errors.JaxRuntimeError:  # XLA's option names are no stable interface
        return lowered.compile()


@dataclass(frozen=True)
class Program:
    """An estimator for one shape of data. Calling it is thread-safe and compiles once."""

    estimator: PureEstimator
    settings: Settings
    dims: tuple[int, int]
    n_rows: int
    devices: tuple[Any, ...]
    x64: bool

    @classmethod
    def build(
        cls,
        estimator: PureEstimator,
        settings: Settings,
        n: int,
        dims: tuple[int, int] = (1, 1),
        *,
        all_hosts: bool = False,
    ) -> "Program":
        """With ``all_hosts``, every process must make the same calls in the same order."""
        devices = jax.devices() if all_hosts else jax.local_devices()
        return cls(estimator, settings, dims, padded_rows(n), tuple(devices), uses_x64())

    @property
    def batch_size(self) -> int:
        """The data sets in one call, over all devices."""
        settings, on_cpu = self.settings, self.devices[0].platform == "cpu"
        if settings.method == "copula":
            most = copula.BATCH_SIZE * (1 if on_cpu else 16)
            each = min(most, _CPU_COPULA_ROWS * (1 if on_cpu else 16) // self.n_rows)
        else:
            chains = settings.n_chains * (settings.n_particles if settings.method == "smc" else 1)
            work = max(self.n_rows, 128) * chains * sum(self.dims) // 2
            each = (_CPU_ROWS if on_cpu else _ACCELERATOR_ROWS) // work
        return max(1, each) * len(self.devices)

    @property
    def n_threads(self) -> int:
        """Calls to keep in flight. XLA holds a scan to one core, so a CPU needs one a core."""
        if self._spans_hosts:
            return 1
        return max(1, n_cores() // len(self.devices)) if self.devices[0].platform == "cpu" else 2

    def __call__(
        self,
        keys: UInt32[np.ndarray, "P 2"],
        x: Float[np.ndarray, "P D1 n"],
        y: Float[np.ndarray, "P D2 n"],
    ) -> Any:
        """The estimator's results, as NumPy arrays, for at most ``batch_size`` data sets."""
        sharding = NamedSharding(Mesh(np.array(self.devices), "pairs"), PartitionSpec("pairs"))

        def join(*shards: Array) -> Array:
            shape = (self.batch_size, *shards[0].shape[1:])
            return jax.make_array_from_single_device_arrays(shape, sharding, list(shards))

        with jax.enable_x64(self.x64):
            with _compiling:
                executables = _compile(self)
            inputs = [
                _shards(_pad(values, shape), sharding)
                for values, shape in zip((keys, x, y), self.input_shapes, strict=True)
            ]
            # Dispatch does not wait, so the devices work side by side.
            parts = [run(*(each[device] for each in inputs)) for device, run in executables.items()]
            results = jax.tree.map(join, *parts)
            if self._spans_hosts:
                results = multihost_utils.process_allgather(results, tiled=True)
            return jax.tree.map(lambda leaf: np.asarray(leaf)[: len(keys)], results)

    @property
    def input_shapes(self) -> list[jax.ShapeDtypeStruct]:
        """The keys, x and y of one call, over all devices."""
        size, dtype = self.batch_size, np.float64 if self.x64 else np.float32
        sides = [jax.ShapeDtypeStruct((size, width, self.n_rows), dtype) for width in self.dims]
        return [jax.ShapeDtypeStruct((size, 2), np.uint32), *sides]

    @property
    def _spans_hosts(self) -> bool:
        return len({device.process_index for device in self.devices}) > 1


@functools.lru_cache(maxsize=32)
def _compile(program: Program) -> dict[Any, jax.stages.Compiled]:
    """The executable for each of this process's devices."""
    function = jax.jit(batched(program.estimator, program.settings))
    size = program.batch_size // len(program.devices)

    def lower(device: Any) -> jax.stages.Lowered:
        sharding = make_single_device_sharding(device)
        shaped = functools.partial(jax.ShapeDtypeStruct, sharding=sharding)
        return function.lower(
            *(shaped((size, *s.shape[1:]), s.dtype) for s in program.input_shapes)
        )

    local = [device for device in program.devices if device.process_index == jax.process_index()]
    tuned = functools.partial(compile_tuned, platform=local[0].platform)
    executables = in_threads(tuned, map(lower, local), min(len(local), n_cores()))
    return dict(zip(local, executables, strict=True))


def _pad(values: np.ndarray, shape: jax.ShapeDtypeStruct) -> np.ndarray:
    """Fill up the rows with NaN, and the batch with copies."""
    padded = np.empty(shape.shape, shape.dtype)
    if values.ndim == 3:
        padded[..., values.shape[-1] :] = np.nan
    padded[: len(values), ..., : values.shape[-1]] = values
    padded[len(values) :] = padded[0]
    return padded


def _shards(values: np.ndarray, sharding: NamedSharding) -> dict[Any, Array]:
    """The part of ``values`` that ``sharding`` places on each of this process's devices."""
    placed = jax.make_array_from_callback(values.shape, sharding, values.__getitem__)
    return {shard.device: shard.data for shard in placed.addressable_shards}
