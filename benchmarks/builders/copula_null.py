"""Simulate the copula engine's shipped null: ``python -m benchmarks.builders.copula_null``.

An untied column is a permutation of the ranks. A tied one stands for any with its degrees of
freedom: its features are orthonormal vectors in random directions, which is the law of normal
theory. Every x of a tile meets every y, and any two of those pairs are independent.

It takes about ten CPU minutes. ``benchmarks.copula_tail`` checks it on other draws.
"""

import argparse
import itertools
from collections.abc import Callable
from functools import partial
from importlib import resources
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

from dpm_jax.columns.polynomials import BASIS_SIZE, COARSE_DF, DEGREES, FULL_DF, legendre_on_host
from dpm_jax.copula import null
from dpm_jax.copula.evidence import Moments, uncalibrated
from dpm_jax.copula.moments import X_DEGREES, Y_DEGREES, tile_sums
from dpm_jax.copula.pieces import map_pairs
from dpm_jax.runtime.executables import compile_tuned

SEED, PATCH, PATCHES = 0x7461696C, 64, 8
#: The tiles for each size: of untied columns, and for each pair of degrees of freedom.
UNTIED, TIED = 400, 8
#: A tail counts while so many draws lie in it. Beyond, p falls as exp(-t), the slowest that it can.
LEAST_DRAWS = 40
#: With fewer rows the untied statistic takes few values, and a knot counts the draws just below it.
FEW_ROWS = 10
#: Each knot's height above the lowest value.
HEIGHTS = (null.STEP * np.arange(null.KNOTS)) ** 2


def features(rng: np.random.Generator, n: int, tied: bool) -> np.ndarray:
    """Those of a tile's side, of shape (patches, B, columns, rows)."""
    count = PATCHES * PATCH
    if tied:
        raw = np.dstack([np.ones((count, n)), rng.standard_normal((count, n, COARSE_DF))])
        each = np.sqrt(n) * np.linalg.qr(raw).Q
        each = np.pad(each, ((0, 0), (0, 0), (0, BASIS_SIZE - each.shape[2])))
        each[:, :, 0] = 1
    else:
        orders = rng.permuted(np.tile(np.arange(n), (count, 1)), axis=1)
        each = legendre_on_host((2 * np.arange(n) + 1 - n) / (n + 1)).astype(np.float32)[orders]
    return each.astype(np.float32).reshape(PATCHES, PATCH, n, -1).transpose(0, 3, 1, 2)


def statistics(z: jax.Array, n: jax.Array, df: jax.Array | None) -> jax.Array:
    z, ties = z.reshape(len(z), -1), None
    if df is not None:
        z *= ((df[0] >= X_DEGREES) & (df[1] >= Y_DEGREES))[:, None]
        ties = null.Ties(*jnp.broadcast_to(df[:, None], (2, z.shape[1])), None)
    return map_pairs(uncalibrated, Moments(z, jnp.full(z.shape[1:], n), ties), z.shape[1:])


def of_tile(x: jax.Array, y: jax.Array, df: jax.Array | None) -> jax.Array:
    def of_patch(x: jax.Array, y: jax.Array) -> jax.Array:
        return statistics(tile_sums(x, y).standardised(), jnp.float32(x.shape[-1]), df)

    return jax.lax.map(lambda some: jax.lax.map(partial(of_patch, some), y), x)


def in_the_limit(key: jax.Array, df: jax.Array | None) -> jax.Array:
    """With endless rows the moments are normal."""

    def of_patch(key: jax.Array) -> jax.Array:
        return statistics(jax.random.normal(key, (len(X_DEGREES), PATCH**2)), jnp.float32(1e6), df)

    return jax.lax.map(of_patch, jax.random.split(key, PATCHES**2))


def tuned(function: Callable[..., jax.Array]) -> Callable[..., np.ndarray]:
    programs = {}

    def run(*arguments: object) -> np.ndarray:
        if (shapes := str(jax.tree.map(np.shape, arguments))) not in programs:
            lowered = jax.jit(function).lower(*arguments)
            programs[shapes] = compile_tuned(lowered, jax.default_backend())
        return np.ravel(programs[shapes](*arguments))

    return run


def surprisals(reaching: np.ndarray, total: int, discrete: bool) -> np.ndarray:
    """From the draws that reach each knot."""
    reaching = np.r_[total, reaching[:-1]] if discrete else np.r_[total, reaching[1:]]
    last = np.flatnonzero(reaching >= LEAST_DRAWS)[-1]
    kept = np.log(total / reaching[np.arange(null.KNOTS).clip(max=last)])
    return kept + (HEIGHTS - HEIGHTS[last]).clip(0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--share", type=float, default=1, help="of the draws, for a trial")
    share, on_tile, on_normals = parser.parse_args().share, tuned(of_tile), tuned(in_the_limit)
    lowest = np.zeros((len(DEGREES), len(DEGREES)), np.float32)
    table = np.zeros((*lowest.shape, len(null.SIZES), null.KNOTS), np.float32)
    for kind in itertools.combinations_with_replacement(range(len(DEGREES)), 2):
        df, rng = DEGREES[list(kind)], np.random.default_rng([SEED, *kind])
        untied = df[0] == FULL_DF

        def draw(n: float, df=df, rng=rng, untied=untied) -> np.ndarray:
            if np.isinf(n):
                return on_normals(jax.random.key(rng.integers(2**31)), None if untied else df)
            sides = (features(rng, int(n), own < FULL_DF) for own in df)
            return on_tile(*sides, None if untied else df)

        lowest[kind] = lowest[kind[::-1]] = min(draw(n).min() for n in (8, 40))
        for size, n in enumerate(null.SIZES):
            tiles = (UNTIED if untied and n >= 20 else TIED) * share
            counts = np.zeros(null.KNOTS, int)
            for _ in range(max(1, int(tiles))):
                knots = np.sqrt((draw(n) - lowest[kind]).clip(0)) / null.STEP
                counts += np.bincount(knots.astype(int).clip(max=null.KNOTS - 1), None, null.KNOTS)
            own = surprisals(counts[::-1].cumsum()[::-1], counts.sum(), untied and n < FEW_ROWS)
            table[*kind, size] = table[*kind[::-1], size] = own
        print(df, table[*kind, 8::2, 80].round(2), flush=True)
    path = Path(str(resources.files("dpm_jax.copula"))) / null.FILE
    np.savez_compressed(path, lowest=lowest, surprisals=table)


if __name__ == "__main__":
    main()
