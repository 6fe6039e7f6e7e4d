"""The sampler's speed, as ratios within one run. Run it on an idle machine."""

import argparse
import dataclasses
import functools
import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.common import PAPER, announce, score_data_sets, seconds, work_clock
from dpm_jax.columns.ranks import scores_of
from dpm_jax.methods import choose
from dpm_jax.paper.chains import estimate_each
from dpm_jax.runtime.executables import compile_tuned
from dpm_jax.runtime.programs import padded_rows

DEFAULT = choose("rjmcmc")


def null_batch(size: int, n: int) -> list[np.ndarray]:
    rng = np.random.default_rng(0)
    scores = scores_of(rng.random((2, size, 1, n)).argsort(axis=-1)).astype(np.float32)
    return [rng.integers(2**32, size=(size, 2), dtype=np.uint32), *scores]


def engine_run(n: int) -> tuple[functools.partial, int]:
    """One call as the package makes it, padding and pooling included, and its sweeps."""
    program = DEFAULT.program(estimate_each, padded_rows(n), (1, 1))
    sweeps = program.batch_size * DEFAULT.n_chains * DEFAULT.n_sweeps
    return functools.partial(program, *null_batch(program.batch_size, n)), sweeps


def floor_runs(n: int, n_chains: int) -> dict[str, tuple[functools.partial, int]]:
    """exp and a sum over 3 n K numbers a chain, in a scan, compiled both ways."""

    def floor(values: jax.Array) -> jax.Array:
        def step(shift: jax.Array, _: None) -> tuple[jax.Array, None]:
            return 1e-9 * jnp.exp(values + shift[:, None, None, None]).sum(axis=(1, 2, 3)), None

        return jax.lax.scan(step, jnp.zeros(n_chains), length=DEFAULT.n_sweeps)[0]

    values = -jax.random.exponential(jax.random.key(0), (n_chains, 3, 20, n))
    programs = {
        "floor": jax.jit(floor),
        "floor, tuned": compile_tuned(jax.jit(floor).lower(values), jax.default_backend()),
    }
    sweeps = n_chains * DEFAULT.n_sweeps
    return {name: (functools.partial(run, values), sweeps) for name, run in programs.items()}


def per_sweep(runs: dict, repeats: int) -> dict:
    """The median time of a sweep, with the runs interleaved so that drift hits all alike."""
    rounds = [[seconds(run) / sweeps for run, sweeps in runs.values()] for _ in range(repeats + 1)]
    return dict(zip(runs, np.median(rounds[1:], axis=0), strict=True))


def against_floor() -> None:
    run, sweeps = engine_run(300)
    by_user = functools.partial(jax.jit(estimate_each, static_argnums=0), DEFAULT, *run.args)
    runs = {"screen and dependence_test": (run, sweeps), "a plain jit of vmap": (by_user, sweeps)}
    times = per_sweep(runs | floor_runs(300, sweeps // DEFAULT.n_sweeps), 15)
    floor = min(times["floor"], times["floor, tuned"])
    for name, value in times.items():
        print(f"n = 300, {name}: {value * 1e6:.1f} us a sweep, {value / floor:.2f} x the floor")


def against_the_paper() -> None:
    """Seconds times variance, over seeds. The paper's chains get enough sweeps to mix."""
    paper = dataclasses.replace(
        DEFAULT, jump="paper", sweep="plain", estimator="visits", n_sweeps=4000
    )
    ratios = []
    for name in ("null", "bvn", "horseshoe", "cone"):
        x, y = (np.tile(v, (48, 1)) for v in PAPER[name](np.random.default_rng(0), 100))
        costs, means = [], []
        for method in (DEFAULT, paper):
            score_data_sets(method, x[:1], y[:1])  # compiles
            start = work_clock()
            values = score_data_sets(method, x, y).statistic
            costs.append((work_clock() - start) * values.var(ddof=1))
            means.append(values.mean())
        ratios.append(costs[1] / costs[0])
        print(
            f"{name}, n = 100: log BF {means[0]:.2f} and {means[1]:.2f}; "
            f"the paper's costs {ratios[-1]:.0f} x"
        )
    print(f"geometric mean: {np.exp(np.log(ratios).mean()):.0f} x")


def on_one_core(part: str) -> None:
    """Run a part in a process that is held to one core from its start."""
    start = ""
    if hasattr(os, "sched_getaffinity"):
        start = f"import os; os.sched_setaffinity(0, [{min(os.sched_getaffinity(0))}]); "
    script = f"{start}from benchmarks import sampler_speed; sampler_speed.{part}()"
    subprocess.run([sys.executable, "-c", script], check=True)


def main() -> None:
    parts = ["against_floor", "against_the_paper"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=parts, help=", ".join(parts))
    chosen = parser.parse_args().parts
    announce()
    for part in chosen:
        on_one_core(part) if jax.default_backend() == "cpu" else globals()[part]()


if __name__ == "__main__":
    main()
