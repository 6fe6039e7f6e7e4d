"""What ``jit(vmap(evidence))`` costs with its defaults, beside another copy of the package.

python -m benchmarks.batched_calls FOLDER
"""

import argparse
import functools
import importlib
import sys
from pathlib import Path

import jax
import numpy as np

from benchmarks.common import ROOT, announce, seconds, work_clock

#: Rows, pairs in a batch, and permutations.
CASES = {"300": (300, 48, None), "100": (100, 96, None), "permuted": (300, 2, 47)}


def compiled(package: Path, n_permutations: int | None, *arguments: jax.Array) -> tuple:
    """The program of the copy in the folder ``package``, and the seconds that it took to make."""
    for name in [name for name in sys.modules if name.partition(".")[0] == "dpm_jax"]:
        del sys.modules[name]
    sys.path.insert(0, str(package))
    one = functools.partial(
        importlib.import_module("dpm_jax").evidence, n_permutations=n_permutations
    )
    jax.clear_caches()
    start = work_clock()
    return jax.jit(jax.vmap(one)).lower(*arguments).compile(), work_clock() - start


def in_turns(programs: tuple, x: jax.Array, y: jax.Array, n_turns: int) -> str:
    """Each turn has new keys, so the spread over turns is the Monte Carlo error."""
    times, results = [], []
    for key in jax.random.split(jax.random.key(1), n_turns):
        for program in programs:
            run = functools.partial(program, jax.random.split(key, len(x)), x, y)
            times.append(seconds(lambda run=run: results.append(run()) or results))
    ours, theirs = np.reshape(times, (n_turns, 2)).T
    values = np.reshape([result.log_bayes_factor for result in results], (n_turns, 2, -1))
    errors = values.var(axis=0, ddof=1).mean(axis=1) ** 0.5
    return (
        f"{len(x) / ours.mean():.2f} pairs a second, or {theirs.sum() / ours.sum():.2f} times as "
        f"many; errors {errors[0]:.3f} and {errors[1]:.3f}, and means "
        f"{values[:, 0].mean():.3f} and {values[:, 1].mean():.3f}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path)
    parser.add_argument("cases", nargs="*", default=CASES, help=", ".join(CASES))
    options = parser.parse_args()
    announce()
    for n, size, n_permutations in map(CASES.get, options.cases):
        x, noise = jax.random.normal(jax.random.key(0), (2, size, n))
        arguments = n_permutations, jax.random.split(jax.random.key(1), size), x, noise
        made = [compiled(package, *arguments) for package in (ROOT, options.other)]
        programs, (ours, theirs) = zip(*made, strict=True)
        print(f"n = {n}, {n_permutations=}: compiled in {ours:.0f} s, against {theirs:.0f}")
        print("  independent pairs:", in_turns(programs, x, noise, 6), flush=True)
        if not n_permutations:
            print("  linked pairs, handed over:", in_turns(programs, x, x + noise, 2), flush=True)


if __name__ == "__main__":
    main()
