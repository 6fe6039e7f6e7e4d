"""What the default ``log_bayes_factor`` costs under ``jit`` and ``vmap``, as users call it."""

import functools

import jax
import numpy as np

from benchmarks.common import announce, seconds
from dpm_jax import log_bayes_factor

N, LARGE, SMALL = 100, 1000, 16


def main() -> None:
    announce()
    x, y = jax.random.normal(jax.random.key(0), (2, LARGE, N))
    keys = jax.random.split(jax.random.key(1), LARGE)

    def compiled(size: int, **options: bool) -> jax.stages.Compiled:
        one = functools.partial(log_bayes_factor, full_output=True, **options)
        return jax.jit(jax.vmap(one)).lower(keys[:size], x[:size], y[:size]).compile()

    default, alone, results = compiled(LARGE), compiled(SMALL, hand_over=False), []

    def small_batches() -> list[float]:
        run = functools.partial(alone, keys[:SMALL], x[:SMALL], y[:SMALL])
        return [seconds(run) / SMALL for _ in range(8)][1:]

    before = small_batches()
    large = seconds(lambda: results.append(default(keys, x, y)) or results) / LARGE
    small = np.median(before + small_batches())
    print(
        f"{LARGE:,} independent pairs of {N} rows, {(results[0].status == 0).sum():,} of them ok: "
        f"{large * 1e3:.1f} ms a pair, {large / small:.2f} times that in a batch of {SMALL} with "
        "hand_over=False"
    )


if __name__ == "__main__":
    main()
