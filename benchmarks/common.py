"""What the benchmarks share."""

import json
import os
import subprocess
import sys
import time
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np

from dpm_jax.columns.columns import Columns
from dpm_jax.copula.null import calibrated
from dpm_jax.methods import prepare
from dpm_jax.runtime.limits import n_cores
from dpm_jax.runtime.programs import slices
from dpm_jax.runtime.threads import in_threads
from dpm_jax.screening.prepared import Block
from dpm_jax.study.scenarios import SCENARIOS

Draw = Callable[[np.random.Generator, int], tuple[np.ndarray, np.ndarray]]

ROOT = Path(__file__).parents[1].resolve()
OUTPUT = Path(__file__).parent / "output"
PAPER: dict[str, Draw] = {
    name: lambda rng, n, scenario=scenario: scenario.sample(n, seed=rng)
    for name, scenario in SCENARIOS.items()
}
DEPENDENT = [name for name in PAPER if name != "null"]


def announce() -> None:
    """Say what the figures below were measured on."""
    print(f"JAX {jax.__version__}, {jax.devices()[0].device_kind}, {n_cores()} cores", flush=True)


def score_data_sets(method: Any, x: np.ndarray, y: np.ndarray) -> np.recarray:
    """The method's record for each row of ``x`` and ``y``, with no hand-over.

    Copies get random streams of their own.
    """
    test, first = prepare(method, Columns.complete([*x, *y]), 0, 0), np.arange(len(x))
    blocks = (Block(first[part], len(x) + first[part]) for part in slices(len(x), test.block_size))
    return np.concatenate([*in_threads(test.score, blocks, test.n_threads)]).view(np.recarray)


def simulate(method: Any, draw: Draw, n: int, count: int, label: str) -> np.recarray:
    """Score ``count`` data sets. One ``label`` gives the same data to every method."""
    rng = np.random.default_rng([zlib.crc32(label.encode()), n])
    x, y = np.array([draw(rng, n) for _ in range(count)]).swapaxes(0, 1)
    return score_data_sets(method, x, y)


class SharedNull:
    """A method's null for a screen of ``n`` untied rows, or one of another ``size``."""

    def __init__(self, method: Any, n: int, size: int | None = None) -> None:
        columns, self._n = Columns.complete(2 * [np.arange(n)]), n
        self._null = prepare(
            method, columns, size or method.null_size, 0, progress=True, exact=True
        )
        self._ships = method.name == "copula"

    def sample(self) -> np.ndarray:
        """A sampler's sorted null."""
        return self._null.sample(self._n)

    def draw(self, seed: int) -> np.ndarray:
        """Fresh values of a sampler's statistic under independence."""
        return self._null.draw(self._n, seed=seed)

    def pvalues(self, statistics: np.ndarray) -> np.ndarray:
        if self._ships:
            return np.exp(-calibrated(statistics.astype(float), np.float64(self._n), None)[1])
        return self._null.look_up(statistics, self._n)


def work_clock() -> float:
    """CPU seconds on a CPU, and wall seconds on other devices."""
    return time.process_time() if jax.default_backend() == "cpu" else time.perf_counter()


def seconds(action: Callable[[], object], clock: Callable[[], float] = work_clock) -> float:
    """How long ``action`` takes."""
    start = clock()
    jax.block_until_ready(action())
    return clock() - start


def in_new_process(script: str, package: Path = ROOT, **variables: str) -> Any:
    """The JSON that ``script`` prints, with the copy of the package in the folder ``package``."""
    environment = os.environ | {"PYTHONPATH": str(package.resolve())} | variables
    environment.pop("JAX_COMPILATION_CACHE_DIR", None)
    command = [sys.executable, "-c", script]
    return json.loads(subprocess.check_output(command, cwd=package, env=environment))
