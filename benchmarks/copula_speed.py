"""CPU time of the copula engine: taskset -c 0 python -m benchmarks.copula_speed"""

import time
from collections.abc import Callable

import jax
import numpy as np

from benchmarks.copula_simulation import simulate_null
from dpm_jax.copula import BATCH_SIZE, load_bank, score, score_features
from dpm_jax.copula.bank import build_bank, default_selection
from dpm_jax.model.prior import Prior

ROWS = 278
SQUARE = 1024


def cpu_seconds(function: Callable, *arguments: object, repeats: int = 25) -> float:
    """The median over calls, after one that compiles."""
    arguments = jax.device_put(arguments)
    times = []
    for _ in range(repeats + 1):
        start = time.process_time()
        jax.block_until_ready(function(*arguments))
        times.append(time.process_time() - start)
    return float(np.median(times[1:]))


def main() -> None:
    rng, bank = np.random.default_rng(0), load_bank()
    build = cpu_seconds(lambda: build_bank(default_selection()), repeats=1)
    print(f"Building the default bank: {build:.2f} s")

    square = rng.random((SQUARE, SQUARE), np.float32)
    peak = 2 * SQUARE**3 / cpu_seconds(jax.jit(jax.numpy.matmul), square, square)
    print(f"Peak, a float32 product of {SQUARE} x {SQUARE} matrices: {peak / 1e9:.0f} GFLOP/s")

    # A multiply and an add for each coefficient, once more with x and y swapped.
    flops = 4 * sum(field.size for field in bank)
    features = simulate_null(rng, ROWS, 4 * BATCH_SIZE)
    for size in (BATCH_SIZE // 4, BATCH_SIZE, 4 * BATCH_SIZE):
        each = cpu_seconds(score_features, bank, features[:size], np.full(size, ROWS)) / size
        print(f"Batches of {size}: {each * 1e6:.1f} us a pair, {flops / each / peak:.0%} of peak")

    sizes = np.full(BATCH_SIZE, ROWS)
    seconds = cpu_seconds(score_features, load_bank(Prior()), features[:BATCH_SIZE], sizes)
    print(f"A bank drawn from a Prior: {seconds / BATCH_SIZE * 1e6:.0f} us a pair")

    x, y = rng.standard_normal((2, BATCH_SIZE, ROWS), np.float32)
    seconds = cpu_seconds(jax.jit(jax.vmap(score, (None, 0, 0))), bank, x, y)
    print(f"score under vmap, n = {ROWS}: {seconds / BATCH_SIZE * 1e6:.0f} us a pair")

    x, y = rng.standard_normal((2, 100_000), np.float32)
    print(f"score, n = 100,000: {cpu_seconds(jax.jit(score), bank, x, y) * 1e3:.1f} ms")


if __name__ == "__main__":
    main()
