"""Level and power of the copula engine across n: python -m benchmarks.copula_null

For each n, a reference null gives the 5% threshold. Fresh nulls then show how often it is passed.
"""

import numpy as np

from benchmarks.copula_simulation import Draw, evidence, simulate, simulate_null
from benchmarks.shapes import HELD_OUT, Pair
from dpm_jax.copula import load_bank

REFERENCE_NULLS = 10_000
FRESH_NULLS = {
    10: 100_000,
    30: 1_000_000,
    100: 1_000_000,
    278: 1_000_000,
    1_000: 200_000,
    10_000: 50_000,
    100_000: 5_000,
}
LINEAR_DATA_SETS, DATA_SETS_PER_SHAPE = 1_000, 50


def null_statistics(rng: np.random.Generator, n: int, count: int) -> np.ndarray:
    chunks = (simulate_null(rng, n, 5_000) for _ in range(count // 5_000))
    return np.concatenate([evidence(load_bank(), chunk, n)[0] for chunk in chunks])


def weak_line(rng: np.random.Generator, n: int) -> Pair:
    """A correlation of 3 / sqrt(n), at which Pearson's test has a power near 0.85."""
    x, error = rng.normal(size=(2, n))
    return x, 3 * x + np.sqrt(n - 9) * error


def diluted(draw: Draw) -> Draw:
    """Shuffle all but sqrt(100 n) rows, which keeps the signal near that of 100 dependent rows."""

    def draw_diluted(rng: np.random.Generator, n: int) -> Pair:
        x, y = draw(rng, n)
        rng.shuffle(y[round(np.sqrt(100 * n)) :])
        return x, y

    return draw_diluted


def report(rng: np.random.Generator, n: int) -> None:
    reference, fresh = (
        null_statistics(rng, n, REFERENCE_NULLS),
        null_statistics(rng, n, FRESH_NULLS[n]),
    )
    threshold = np.quantile(reference, 0.95)
    print(
        f"n = {n}: median {np.median(fresh):.2f}, threshold {threshold:.2f}, "
        f"level {np.mean(fresh > threshold):.4f} in {len(fresh)} nulls"
    )

    def power(draw: Draw, count: int) -> float:
        return float(
            np.mean(evidence(load_bank(), simulate(draw, rng, n, count), n)[0] > threshold)
        )

    if n >= 100:
        shapes = np.mean([power(diluted(draw), DATA_SETS_PER_SHAPE) for draw in HELD_OUT.values()])
        print(f"  power: weak line {power(weak_line, LINEAR_DATA_SETS):.2f}, shapes {shapes:.2f}")


if __name__ == "__main__":
    for size in FRESH_NULLS:
        report(np.random.default_rng([2, size]), size)
