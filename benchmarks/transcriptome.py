"""The command on 20,000 independent variables with ``--top 20``, killed once and resumed.

It checks time, memory, the planted pairs and the far tail of the p-values, and fails if any is off.
"""

import argparse
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.common import announce

ROWS, PLANTED, SMALL, MOST_GB = 300, 30, 2_000, 3
LEVELS = np.array([1e-5, 1e-6, 1e-7, 1e-8])
LINKS = (lambda x: 0.7 * x, lambda x: 0.7 * x**2, lambda x: 1.5 * np.sin(3 * x))


def write_table(path: Path, width: int) -> set[tuple[str, str]]:
    """Return the planted pairs. No column is in two, so every other pair is independent."""
    rng = np.random.default_rng(width)
    values = rng.normal(size=(ROWS, width))
    planted = np.sort(rng.permutation(width)[: 2 * PLANTED].reshape(-1, 2))
    for turn, (x, y) in enumerate(planted):
        values[:, y] += LINKS[turn % len(LINKS)](values[:, x])
    pd.DataFrame(values).add_prefix("g").to_parquet(path)
    return {(f"g{x}", f"g{y}") for x, y in planted}


def run(table: Path, name: str, kill_at: float = np.inf) -> tuple[float, float]:
    """CPU seconds and peak gigabytes of a screen, killed once ``kill_at`` pairs are stored."""
    kept, output = table.with_name(name), table.with_name(f"{name}.out.parquet")
    options = ["--top", "20", "--no-progress", "--checkpoint", kept]
    process = subprocess.Popen(
        [sys.executable, "-m", "dpm_jax", "screen", table, "-o", output, *options]
    )
    while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
        time.sleep(0.3)
        if any(int(state.stem[4:]) >= kill_at for state in kept.glob("top-*.npz")):
            time.sleep(1)
            os.kill(process.pid, signal.SIGKILL)
    process.returncode, usage = os.waitstatus_to_exitcode(ended[1]), ended[2]
    if process.returncode != (0 if kill_at == np.inf else -signal.SIGKILL):
        sys.exit(f"the screen ended with status {process.returncode}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 2**20


def tail_holds(pvalues: np.ndarray, n_pairs: int) -> bool:
    counts, expected = (pvalues[:, None] <= LEVELS).sum(axis=0), n_pairs * LEVELS
    print(f"p at most {LEVELS.tolist()}: {counts.tolist()}, of {expected.round(1).tolist()}")
    return bool((counts <= stats.poisson.isf(1e-3, expected)).all())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--variables", type=int, default=20_000)
    width = parser.parse_args().variables
    announce()
    n_pairs, few = (count * (count - 1) // 2 for count in (width, SMALL))
    with tempfile.TemporaryDirectory() as place:
        small, large = Path(place, "small.parquet"), Path(place, "large.parquet")
        write_table(small, SMALL)
        planted = write_table(large, width)
        run(small, "compiling")
        # Run again, a finished screen shows what starting, reading and writing cost.
        whole, fixed = (run(small, "small")[0] for _ in range(2))
        parts = run(large, "large", kill_at=n_pairs / 3), run(large, "large")
        stored = sum(path.stat().st_size for path in Path(place, "large").iterdir())
        found = pd.read_parquet(Path(place, "large.out.parquet"))
    cpu, peak = sum(part[0] for part in parts), max(part[1] for part in parts)
    print(
        f"{n_pairs:,} pairs: {cpu:.0f} CPU s, {cpu / n_pairs * 1e6:.2f} us a pair, all included; "
        f"peak {peak:.2f} GB; {len(found):,} pairs returned; checkpoint {stored / 1e6:.0f} MB\n"
        f"{SMALL:,} variables: {whole / few * 1e6:.2f} us a pair, or "
        f"{(whole - fixed) / few * 1e6:.2f} without starting, reading and writing"
    )
    real = pd.MultiIndex.from_frame(found[["x", "y"]]).isin(planted)
    hits, false = found["significant"][real].sum(), found["significant"][~real].sum()
    print(f"{hits} of {PLANTED} planted pairs found, and {false} others")
    null = found["pvalue"].to_numpy()[~real]
    sound = tail_holds(null, n_pairs)
    print("With p-values a tenth as large, which must fail:")
    sound &= not tail_holds(null / 10, n_pairs)
    return 0 if sound and hits == PLANTED and peak < MOST_GB and cpu / n_pairs <= whole / few else 1


if __name__ == "__main__":
    sys.exit(main())
