"""What the sampler's benchmarks share."""

import time
import zlib
from collections.abc import Callable
from pathlib import Path

import jax
import numpy as np

from dpm_jax.data.scenarios import SCENARIOS
from dpm_jax.inference.settings import Settings
from dpm_jax.inference.statistics import Scores, score_data_sets
from dpm_jax.runtime.threads import n_cores

Draw = Callable[[np.random.Generator, int], tuple[np.ndarray, np.ndarray]]

OUTPUT = Path(__file__).parent / "output"
PAPER: dict[str, Draw] = {
    name: lambda rng, n, scenario=scenario: scenario.sample(n, seed=rng)
    for name, scenario in SCENARIOS.items()
}
DEPENDENT = [name for name in PAPER if name != "null"]


def announce() -> None:
    """Say what the figures below were measured on."""
    print(f"JAX {jax.__version__}, {jax.devices()[0].device_kind}, {n_cores()} cores", flush=True)


def simulate(settings: Settings, draw: Draw, n: int, count: int, label: str) -> Scores:
    """Score ``count`` data sets. One ``label`` gives the same data to every method."""
    rng = np.random.default_rng([zlib.crc32(label.encode()), n])
    x, y = np.array([draw(rng, n) for _ in range(count)]).swapaxes(0, 1)
    return score_data_sets(settings, x, y)


def work_clock() -> float:
    """CPU seconds on a CPU, and wall seconds on other devices."""
    return time.process_time() if jax.default_backend() == "cpu" else time.perf_counter()


def seconds(action: Callable[[], object], clock: Callable[[], float] = work_clock) -> float:
    """How long ``action`` takes."""
    start = clock()
    jax.block_until_ready(action())
    return clock() - start
