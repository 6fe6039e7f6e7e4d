"""CPU time of the copula engine: taskset -c 0 python -m benchmarks.copula_speed

Each task takes turns with a product of square matrices, so that a busy machine slows both alike.
Its share of that peak counts only the products that the engine needs.
"""

import functools
import time
from collections.abc import Callable

import jax
import numpy as np

from dpm_jax import copula
from dpm_jax.copula.polynomials import MOMENT_X_DEGREES, MOMENT_Y_DEGREES
from dpm_jax.kernels.prior import Prior

ROWS, LISTED, SQUARE, REPEATS = 278, 4096, 1024, 7
TILES = [(100, 128), (ROWS, 64), (ROWS, 128), (1_000, 128), (5_000, 128), (50_000, 128)]
#: Those of the screen.
OPTIONS = {"xla_cpu_prefer_vector_width": 512}


def timer(function: Callable, *arguments: object) -> Callable[[], float]:
    """Compile, and return a function that gives the CPU seconds of one call."""
    arguments = jax.device_put(arguments)
    compiled = jax.jit(function).lower(*arguments).compile(OPTIONS)

    def seconds() -> float:
        start = time.process_time()
        jax.block_until_ready(compiled(*arguments))
        return time.process_time() - start

    seconds()
    return seconds


@functools.cache
def square_timer() -> Callable[[], float]:
    square = np.random.default_rng(0).random((SQUARE, SQUARE), np.float32)
    return timer(functools.partial(jax.numpy.matmul, precision="highest"), square, square)


def operations(bank: copula.Bank, n: int) -> int:
    """A pair's multiplications and additions, in its moments and then in the bank."""
    parts = bank.coefficients
    in_bank = sum(part.size for part in (*parts, parts.even_odd, parts.odd_even))
    return 2 * (n * np.count_nonzero(MOMENT_X_DEGREES * MOMENT_Y_DEGREES) + in_bank)


def report(label: str, pairs: int, n: int, function: Callable, bank: copula.Bank, *data) -> None:
    task = timer(function, bank, *data)
    # The square's first call also refills the cache, so the best of three is the peak.
    turns = [(task() / pairs, min(square_timer()() for _ in range(3))) for _ in range(REPEATS)]
    each, square = np.median(turns, axis=0)
    peak = 2 * SQUARE**3 / square
    share = operations(bank, n) / each / peak
    print(
        f"{label}: {each * 1e6:.1f} us a pair, {share:.0%} of {peak / 1e9:.0f} GFLOP/s", flush=True
    )


def random_ranks(rng: np.random.Generator, columns: int, n: int, missing: float = 0) -> np.ndarray:
    values = rng.random((columns, n))
    return np.where(values < 1 - missing, values.argsort().argsort(), -1).astype(np.int32)


def main() -> None:
    rng, bank = np.random.default_rng(0), copula.load_bank()

    for n, side in TILES:
        label, (x, y) = (
            f"Tile of {side} x {side}, n = {n}",
            np.split(random_ranks(rng, 2 * side, n), 2),
        )
        report(label, side**2, n, copula.score_ranked_tile, bank, x, y)

    features = copula.features_of_ranks(jax.numpy.asarray(random_ranks(rng, 256, ROWS)), float)
    x, y = features[:, :128], features[:, 128:]
    report(
        f"Tile of 128 x 128 from features, n = {ROWS}", 128**2, ROWS, copula.score_tile, bank, x, y
    )
    moments = copula.tile_moments(x[:, :64], y[:, :64])
    report("The bank alone", 64**2, 0, copula.score_moments, bank, moments)
    report(
        "A Prior's bank alone", 64**2, 0, copula.score_moments, copula.load_bank(Prior()), moments
    )

    pairs = rng.integers(256, size=(2, LISTED))
    report(f"Listed features, n = {ROWS}", LISTED, ROWS, copula.score_pairs, bank, features, *pairs)
    for n, count, missing in [(ROWS, LISTED, 0), (ROWS, LISTED, 0.02), (5_000, 1024, 0.02)]:
        function = functools.partial(copula.score_ranked_pairs, rank_again=missing > 0)
        label, ranks = (
            f"Listed ranks, n = {n}, {missing:.0%} missing",
            random_ranks(rng, 256, n, missing),
        )
        report(label, count, n, function, bank, ranks, *pairs[:, :count])

    x, y = rng.standard_normal((2, copula.BATCH_SIZE, ROWS), np.float32)
    report(
        f"score under vmap, n = {ROWS}",
        len(x),
        ROWS,
        jax.vmap(copula.score, (None, 0, 0)),
        bank,
        x,
        y,
    )
    report("score, n = 100,000", 1, 100_000, copula.score, bank, *rng.standard_normal((2, 100_000)))


if __name__ == "__main__":
    main()
