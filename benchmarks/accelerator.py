"""Check the default device against the CPU, and time it: python -m benchmarks.accelerator

Each task first runs small on both, and the answers must agree. It then runs on the device at full
size, with its programs compiled. The *host's share* is the part of the time, with one call at a
time, in which the device has nothing to do. With several calls in flight it overlaps with the
device's work. The command needs no data, and fails if any answer differs.
"""

import argparse
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer import MCMC, NUTS

import dpm_jax as dpm
from benchmarks.common import announce
from dpm_jax.runtime import programs

ROWS, SAMPLER_ROWS, TOP = 300, 100, 20
#: A task grows fourfold, up to its full size, while a run takes less than this many seconds.
GROWS_UNDER = 4


class Task(NamedTuple):
    """``make(size)`` gives a function to time, which returns values and their tolerances.

    ``count(size)`` is the number of ``unit`` in a run, and ``growth`` makes it four times as many.
    """

    make: Callable[[int], Callable[[], tuple[Any, Any]]]
    small: int
    full: int
    unit: str
    count: Callable[[int], int] = int
    growth: int = 4


def linked(count: int, n: int) -> np.ndarray:
    """Of shape (count, 2, n). Every other pair has a correlation of 0.5."""
    pairs = np.random.default_rng(0).normal(size=(count, 2, n)).astype(np.float32)
    pairs[::2, 1] += 0.58 * pairs[::2, 0]
    return pairs


def sampler(options: dict[str, Any], size: int) -> Callable[[], tuple[Any, Any]]:
    run = jax.jit(jax.vmap(partial(dpm.evidence, **options)))
    arguments = (
        jax.random.split(jax.random.key(0), size),
        *linked(size, SAMPLER_ROWS).swapaxes(0, 1),
    )

    def answers() -> tuple[Any, Any]:
        evidence = run(*arguments)
        return evidence.log_bayes_factor, 0.5 + 6 * evidence.mcse

    return answers


def numpyro_model(size: int) -> Callable[[], tuple[Any, Any]]:
    import numpyro

    from dpm_jax.numpyro import MixtureGibbs, pair_mixture

    def model(t: jax.Array, responses: jax.Array) -> None:
        slopes = numpyro.sample("slopes", numpyro.distributions.Normal(0, 5).expand([2]))
        pair_mixture("responses", t[:, None] * slopes, obs=responses)

    def fit(key: jax.Array, residuals: jax.Array) -> jax.Array:
        t = jnp.linspace(-2, 2, SAMPLER_ROWS)
        kernel = MixtureGibbs(NUTS(model, max_tree_depth=5))
        mcmc = MCMC(kernel, num_warmup=100, num_samples=100, progress_bar=False)
        mcmc.run(key, t, t[:, None] + residuals.T)
        return mcmc.get_samples()["slopes"]

    run, pairs = jax.jit(jax.vmap(fit)), linked(size, SAMPLER_ROWS)

    def answers() -> tuple[Any, Any]:
        slopes = run(jax.random.split(jax.random.key(0), size), pairs)
        return slopes.mean(axis=1), 2 * slopes.std(axis=1)

    return answers


def study(function: Callable[..., Any], size: int, **options: Any) -> Callable[[], tuple[Any, Any]]:
    table = linked(size // 2, ROWS).reshape(-1, ROWS).T

    def answers() -> tuple[Any, Any]:
        pairs = function(table, top=TOP, progress=False, **options)
        best = pairs["statistic"].nlargest(size).to_numpy()
        return best, 0.01 + 0.001 * abs(best)

    return answers


def all_pairs(size: int) -> int:
    return size * (size - 1) // 2


BY = np.arange(ROWS) % 2
TASKS = {
    "sampler": Task(partial(sampler, {}), 4, 16_384, "pair"),
    "permutations": Task(partial(sampler, {"n_permutations": 32}), 2, 512, "run", lambda k: 33 * k),
    "smc": Task(partial(sampler, {"method": "smc", "n_permutations": 0}), 2, 2048, "pair"),
    "numpyro": Task(numpyro_model, 1, 256, "fit"),
    "transcriptome": Task(
        partial(study, dpm.screen, effect_sizes=False), 300, 20_000, "pair", all_pairs, 2
    ),
    "comparison": Task(partial(study, dpm.compare, by=BY), 100, 20_000, "pair", all_pairs, 2),
}


@contextmanager
def one_call_at_a_time(on_device: list[float]) -> Iterator[None]:
    """Adds to a list the seconds of each of the package's own calls to the device."""

    def timed(*arguments: Any, run: Callable[..., Any] = programs._run) -> Any:
        start = time.perf_counter()
        results = jax.block_until_ready(run(*arguments))
        on_device.append(time.perf_counter() - start)
        return results

    alone = mock.patch("dpm_jax.copula.features.calls_at_once", lambda: 1)
    with alone, mock.patch.object(programs, "_run", timed):
        yield


def timed(run: Callable[[], Any]) -> tuple[float, float]:
    """The seconds until a run returns, and until its results are ready."""
    start = time.perf_counter()
    results = run()
    returned = time.perf_counter()
    jax.block_until_ready(results)
    return returned - start, time.perf_counter() - start


def disagreement(task: Task) -> float:
    """The largest difference between the device's answers and the CPU's, over its tolerance."""
    values, tolerances = map(np.asarray, task.make(task.small)())
    with jax.default_device(jax.devices("cpu")[0]):
        expected = np.asarray(task.make(task.small)()[0])
    return float(np.max(abs(values - expected) / tolerances))


def measure(task: Task, size: int | None) -> tuple[int, float, float]:
    """A size, the seconds of a warm run, and the host's seconds."""
    most, size = size or task.full, size or task.small
    while True:
        timed(run := task.make(size))
        returned, seconds = timed(run)
        if size >= most or seconds > GROWS_UNDER:
            break
        size = min(most, size * task.growth ** (1 + 2 * (seconds < GROWS_UNDER / 32)))
    with one_call_at_a_time(on_device := []):
        alone = timed(run)[1]
    return size, seconds, alone - sum(on_device) if on_device else returned


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=TASKS, default=list(TASKS))
    parser.add_argument("--size", type=int, help="of each task, in place of growing it")
    options, worst = parser.parse_args(arguments), 0.0
    announce()
    if jax.default_backend() == "cpu":
        print("No accelerator was found, so the CPU is checked against itself.")
    print("| Task | Error over tolerance | Size | Seconds | µs each | The host's µs | Its share |")
    for name in options.only:
        with warnings.catch_warnings(action="ignore"):
            error = disagreement(task := TASKS[name])
            size, seconds, host = measure(task, options.size)
        each, worst = 1e6 / task.count(size), np.maximum(worst, error)
        print(
            f"| {name} | {error:.2f} | {size:,} | {seconds:.2f} | {seconds * each:.3g} "
            f"a {task.unit} | {host * each:.2g} | {host / seconds:.1%} |",
            flush=True,
        )
    return 0 if worst <= 1 else 1


if __name__ == "__main__":
    sys.exit(main())
