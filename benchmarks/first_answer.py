"""The CPU time of a new process that tests one strong pair, import included.

Give it the folder of another copy of the package to time that one's first call too.
"""

import argparse
import tempfile
from pathlib import Path

from benchmarks.common import ROOT, in_new_process

SCRIPT = """
import time
import numpy as np
import dpm_jax as dpm
x, noise = np.random.default_rng(0).normal(size=(2, {n}))
dpm.dependence_test(x, x + noise, progress=False)
print(time.process_time())
"""


def cpu_seconds(package: Path, cache: str, n: int = 300) -> float:
    return in_new_process(SCRIPT.format(n=n), package, DPM_JAX_CACHE_DIR=cache)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", nargs="?", type=Path)
    other = parser.parse_args().other
    with tempfile.TemporaryDirectory() as cache:
        first, second, resized = (cpu_seconds(ROOT, cache, n) for n in (300, 300, 450))
    print(
        f"first process {first:.1f} s, second {second:.1f} s, and then at n = 450 {resized:.1f} s"
    )
    if other:
        with tempfile.TemporaryDirectory() as cache:
            theirs = cpu_seconds(other, cache)
        print(
            f"{other}: first process {theirs:.1f} s; our second takes {second / theirs:.2f} of that"
        )


if __name__ == "__main__":
    main()
