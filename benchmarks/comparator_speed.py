"""CPU time a pair for each comparator at n = 300 with 300 permutations."""

import itertools
import os
import tempfile
import time

import numpy as np

from benchmarks.common import announce, seconds
from dpm_jax import dependence_test

# A stated baseline, not timed here: R 4.2.2 with energy, HHG and minerva, on one thread.
R_SECONDS = {"lr": 0.0007, "dcov": 0.04, "hhg": 6.4, "ddp": 2.1, "mic": 3.5}


def median(action) -> float:
    action()
    return float(np.median([seconds(action, time.process_time) for _ in range(7)]))


def main() -> None:
    announce()
    x, noise = np.random.default_rng(0).normal(size=(2, 300))
    y, seeds = x + noise, itertools.count()  # dependent, so that no test stops early
    with tempfile.TemporaryDirectory() as os.environ["DPM_JAX_CACHE_DIR"]:
        for method, baseline in R_SECONDS.items():
            # A new seed needs a new null, and a repeated one finds it in the cache.
            fresh = median(lambda m=method: dependence_test(x, y, method=m, seed=next(seeds)))
            reused = median(lambda m=method: dependence_test(x, y, method=m))
            ours = f"{fresh * 1e3:.2f} ms, {reused * 1e3:.2f} ms again"
            print(f"{method}: {ours}; R {baseline * 1e3:g} ms")


if __name__ == "__main__":
    main()
