"""The host's share of a copula screen with ``top``: python -m benchmarks.screen_host [VARIABLES]

The screen runs once with the device's calls replaced by stored results. All that is left is the
host's work, from reading the table to the DataFrame. A few real calls give the device's time.
"""

import functools
import math
import sys
import time
from unittest import mock

import numpy as np

from benchmarks.common import announce, seconds
from dpm_jax import screen
from dpm_jax.runtime.programs import Program

ROWS, TOP, SAMPLE = 300, 20, 1024

strongest = functools.partial(screen, method="copula", top=TOP, progress=False)


def main() -> None:
    announce()
    width = int(sys.argv[1]) if sys.argv[1:] else 20_000
    table, call = np.random.default_rng(0).normal(size=(ROWS, width)), Program.__call__
    strongest(table[:, :SAMPLE])
    tiles, times = [], []

    def recorded(program, x, y):
        start = time.process_time()
        found = call(program, x, y)
        if found[0].ndim == 2 and x.indices[0][0] != y.indices[0][0]:
            times.append((time.process_time() - start) / found[0].size)
            tiles.append(found)
        return found

    with mock.patch.multiple(Program, __call__=recorded, n_threads=1):
        strongest(table[:, :SAMPLE])
    stored, rng = [np.ravel(field) for field in zip(*tiles, strict=True)], np.random.default_rng(1)

    def stub(program, x, y):
        """Results of null pairs, from another place each time, and shifted lest they tie."""
        shape = (len(x), program.batch_size) if "tile" in program.function.__name__ else (len(x),)
        size = math.prod(shape)
        start = rng.integers(len(stored[0]) - size)
        value, *rest = (field[start : start + size].reshape(shape) for field in stored)
        return type(tiles[0])(value + np.float32(rng.normal(0, 0.02)), *rest)

    with mock.patch.multiple(Program, __call__=stub, n_threads=1):
        host = seconds(lambda: strongest(table), time.process_time) / (width * (width - 1) / 2)
    device = np.median(times)
    print(
        f"{width:,} variables: the host takes {host * 1e9:.0f} ns a pair and the device "
        f"{device * 1e6:.2f} us, so the host does {host / (host + device):.2%} of the work"
    )


if __name__ == "__main__":
    main()
