"""The host's share of a copula screen with ``top``: python -m benchmarks.screen_host [VARIABLES]

The screen runs once with the device's calls replaced by stored results. All that is left is the
host's work, from reading the table to the DataFrame. A few real calls give the device's time.
The checks for traps are timed within whole screens.
"""

import functools
import math
import sys
import time
from unittest import mock

import jax
import numpy as np

from benchmarks.common import announce, seconds
from dpm_jax import screen
from dpm_jax import screens as screening
from dpm_jax.runtime.programs import Program

ROWS, TOP, SAMPLE = 300, 20, 1024

strongest = functools.partial(screen, effect_sizes=False, top=TOP, progress=False)


def share_of_traps(n: int, width: int) -> float:
    table, taken = np.random.default_rng(0).normal(size=(n, width)), []

    def timed(*arguments, check=screening.note_traps):
        taken.append(seconds(lambda: check(*arguments), time.process_time))

    with mock.patch.object(screening, "note_traps", timed):
        whole = [seconds(lambda: len(strongest(table)), time.process_time) for _ in range(4)]
    return np.median(taken[1:]) / np.median(whole[1:])


def main() -> None:
    announce()
    for shape in (ROWS, 50), (ROWS, 200), (ROWS, 1000), (5000, 200), (5000, 1000):
        print(f"{shape}: traps take {share_of_traps(*shape):.1%} of a screen", flush=True)
    width = int(sys.argv[1]) if sys.argv[1:] else 20_000
    table, call = np.random.default_rng(0).normal(size=(ROWS, width)), Program.__call__
    strongest(table[:, :SAMPLE])
    tiles, times = [], []
    one_thread = mock.patch("dpm_jax.copula.features.calls_at_once", lambda: 1)

    def recorded(program, x, y, *wanted):
        start = time.process_time()
        found = call(program, x, y, *wanted)
        if found[0].ndim == 2 and x.indices[0] != y.indices[0]:
            times.append((time.process_time() - start) / found[0].size)
            tiles.append(found)
        return found

    with one_thread, mock.patch.object(Program, "__call__", recorded):
        strongest(table[:, :SAMPLE])
    stored, rng = jax.tree.map(lambda *field: np.ravel(field), *tiles), np.random.default_rng(1)

    def stub(program, x, *others):
        """Results of null pairs, from another place each time, and shifted lest they tie."""
        shape = (len(x), program.batch_size) if "tile" in program.function.__name__ else (len(x),)
        size = math.prod(shape)
        start = rng.integers(len(stored[0]) - size)
        found = jax.tree.map(lambda field: field[start : start + size].reshape(shape), stored)
        return found._replace(statistic=found.statistic + np.float32(rng.normal(0, 0.02)))

    with one_thread, mock.patch.object(Program, "__call__", stub):
        host = seconds(lambda: strongest(table), time.process_time) / (width * (width - 1) / 2)
    device = np.median(times)
    print(
        f"{width:,} variables: the host takes {host * 1e9:.0f} ns a pair and the device "
        f"{device * 1e6:.2f} us, so the host does {host / (host + device):.2%} of the work"
    )


if __name__ == "__main__":
    main()
