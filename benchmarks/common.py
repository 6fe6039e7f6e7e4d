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
from dpm_jax.engine.binding import Engine, bind_data_sets
from dpm_jax.methods.base import Method
from dpm_jax.nulls.simulated import ShuffledRanks
from dpm_jax.runtime.limits import n_cores
from dpm_jax.statistics.base import Found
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


def score_data_sets(method: Method, x: np.ndarray, y: np.ndarray) -> Found:
    """The method's statistic for each row of ``x`` and ``y``. Copies get streams of their own."""
    engine, batch = bind_data_sets(method, x, y)
    return engine.scorer.score_all(batch)


def simulate(method: Method, draw: Draw, n: int, count: int, label: str) -> Found:
    """Score ``count`` data sets. One ``label`` gives the same data to every method."""
    rng = np.random.default_rng([zlib.crc32(label.encode()), n])
    x, y = np.array([draw(rng, n) for _ in range(count)]).swapaxes(0, 1)
    return score_data_sets(method, x, y)


def shared_null(method: Method, n: int, size: int | None = None) -> ShuffledRanks:
    """The null of a screen of ``n`` untied rows, or one of another ``size``."""
    columns = Columns.complete(2 * [np.arange(n)], 0)
    return Engine(method, columns, size or method.null_size, exact=True, progress=True).null


def null_pvalues(null: ShuffledRanks, statistics: np.ndarray) -> np.ndarray:
    """The p-values of statistics of as many rows as the ``null`` is for."""
    return null.pvalues(Found.exact(statistics), np.full(len(statistics), null.columns.n_rows))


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
