"""How often the copula engine's small p-values come, as a share of how often they should.

    python -m benchmarks.copula_tail [TABLE ...]

Every pair is independent, and goes through ``screen``. No draw is one that made the shipped nulls,
and no size is on their grid. Each TABLE is shuffled column by column.
"""

import argparse
import zlib
from collections.abc import Callable
from pathlib import Path

import numpy as np

import dpm_jax as dpm
from benchmarks.common import announce

Draw = Callable[[np.random.Generator, int], np.ndarray]

LEVELS = np.array([0.05, 1e-2, 1e-3, 1e-4, 1e-5])
SIDE = 1024


def untied(rng: np.random.Generator, n: int) -> np.ndarray:
    return rng.normal(size=(n, SIDE))


def poisson(rng: np.random.Generator, n: int) -> np.ndarray:
    return rng.poisson(np.geomspace(0.3, 20, SIDE), (n, SIDE))


def grades(rng: np.random.Generator, n: int) -> np.ndarray:
    return rng.integers(5, size=(n, SIDE))


def ones(share: float) -> Draw:
    return lambda rng, n: rng.random((n, SIDE)) < share


#: Each side's law, the rows, and the millions of pairs.
CASES: dict[str, tuple[Draw, Draw, int, int]] = {
    **{f"untied, n = {n}": (untied, untied, n, 4) for n in (26, 80, 278, 1200)},
    "untied, n = 8000": (untied, untied, 8000, 1),
    **{f"Poisson counts, n = {n}": (poisson, poisson, n, 2) for n in (80, 500)},
    "five grades, n = 80": (grades, grades, 80, 1),
    "binary, n = 26": (ones(0.5), ones(0.5), 26, 1),
    "10% ones and untied, n = 278": (ones(0.1), untied, 278, 1),
    "2% ones and counts, n = 500": (ones(0.02), poisson, 500, 1),
    "2% ones, n = 1200": (ones(0.02), ones(0.02), 1200, 1),
}


def report(name: str, tables: Callable[[np.random.Generator], list], millions: int) -> None:
    rng, counts, total = np.random.default_rng(zlib.crc32(name.encode())), 0, 0
    while total < millions * 1e6:
        pvalues = dpm.screen(*tables(rng), effect_sizes=False, progress=False)["pvalue"].dropna()
        counts += (pvalues.to_numpy()[:, None] <= LEVELS).sum(axis=0)
        total += len(pvalues)
    shares = " | ".join(f"{share:.2f}" for share in counts / (total * LEVELS))
    print(f"| {name} | {total / 1e6:.1f} | {shares} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", type=Path)
    paths = parser.parse_args().tables
    announce()
    print("| Columns | Million pairs |", " | ".join(f"{level:g}" for level in LEVELS), "|")
    for name, (x, y, n, millions) in CASES.items():
        report(name, lambda rng, x=x, y=y, n=n: [x(rng, n), y(rng, n)], millions)
    for path in paths:
        values = dpm.read_table(path).to_numpy(float)
        report(path.name, lambda rng, values=values: [rng.permuted(values, axis=0)], 2)


if __name__ == "__main__":
    main()
