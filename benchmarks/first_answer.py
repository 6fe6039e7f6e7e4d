"""The CPU time of a new process that tests one strong pair, import included.

Give it the folder of another copy of the package to time that one's first call too.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import ROOT, in_new_process

SCRIPT = """
import time
import numpy as np
import dpm_jax as dpm
x, noise = np.random.default_rng({seed}).normal(size=(2, {n}))
dpm.dependence_test(x, {slope} * x + noise, progress=False)
print(time.process_time())
"""


def cpu_seconds(package: Path, cache: str, n: int = 300, slope: int = 1, seed: int = 0) -> float:
    script = SCRIPT.format(n=n, slope=slope, seed=seed)
    return in_new_process(script, package, DPM_JAX_CACHE_DIR=cache)


def first(package: Path, **case: int) -> float:
    with tempfile.TemporaryDirectory() as cache:
        return cpu_seconds(package, cache, **case)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", nargs="?", type=Path)
    other = parser.parse_args().other
    with tempfile.TemporaryDirectory() as cache:
        times = [cpu_seconds(ROOT, cache, n) for n in (300, 300, 450)]
    print("first process {:.1f} s, second {:.1f} s, and then at n = 450 {:.1f} s".format(*times))
    large = [round(first(ROOT, n=5000, slope=0, seed=seed), 1) for seed in range(3)]
    print(f"first processes on independent pairs of 5,000 rows: {large} s", flush=True)
    if other:
        ours, theirs = np.median([[first(ROOT), first(other)] for _ in range(3)], axis=0)
        print(
            f"medians of three: {ours:.1f} s against {theirs:.1f} s for {other}, or "
            f"{ours / theirs:.2f}; 5,000 rows take at most {max(large) / theirs:.2f} of theirs"
        )


if __name__ == "__main__":
    main()
