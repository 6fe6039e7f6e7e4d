"""How often the copula engine's small p-values come, as a share of how often they should.

    python -m benchmarks.copula_tail [TABLE ...]

Every pair is independent, and goes through ``screen``. No draw is one that made the shipped nulls,
and no size is on their grid. Each TABLE is shuffled column by column, and set against
itself or, as FIRST+SECOND, against another. The last figure is the most, over B = 10 to 10^6, of
the share of Bayes factors above B times B, where ten pairs or more are allowed.
"""

import argparse
import zlib
from collections.abc import Callable
from pathlib import Path

import numpy as np

import dpm_jax as dpm
from benchmarks.common import announce

Draw = Callable[[np.random.Generator, int], np.ndarray]

LEVELS = np.array([0.05, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6])
BOUNDS = 10.0 ** np.arange(1, 7)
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
    **{f"untied, n = {n}": (untied, untied, n, 50) for n in (24, 80, 278)},
    "untied, n = 1500": (untied, untied, 1500, 30),
    **{f"Poisson counts, n = {n}": (poisson, poisson, n, 10) for n in (80, 500)},
    "five grades, n = 80": (grades, grades, 80, 10),
    "binary, n = 26": (ones(0.5), ones(0.5), 26, 10),
    "10% ones and untied, n = 278": (ones(0.1), untied, 278, 10),
    "2% ones and counts, n = 500": (ones(0.02), poisson, 500, 10),
    "2% ones, n = 1200": (ones(0.02), ones(0.02), 1200, 5),
}


def report(name: str, tables: Callable[[np.random.Generator], list], millions: float) -> None:
    rng, counts, passing, total = np.random.default_rng(zlib.crc32(name.encode())), 0, 0, 0
    while total < millions * 1e6:
        pairs = dpm.screen(*tables(rng), effect_sizes=False, progress=False, repair=False)
        pvalues, logs = pairs[["pvalue", "log_bayes_factor"]].dropna().to_numpy().T
        counts += np.array([(pvalues <= level).sum() for level in LEVELS])
        passing += np.array([(logs > np.log(bound)).sum() for bound in BOUNDS])
        total += len(pvalues)
    shares = " | ".join(f"{share:.2f}" for share in counts / (total * LEVELS))
    most = (passing * BOUNDS / total)[total / BOUNDS >= 10].max()
    print(f"| {name} | {total / 1e6:.0f} | {shares} | {most:.2f} |", flush=True)


def shuffled(rng: np.random.Generator, sides: list[np.ndarray]) -> list[np.ndarray]:
    return [rng.permuted(rng.choice(side, SIDE, axis=1), axis=0) for side in (sides[0], sides[-1])]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*")
    paths = parser.parse_args().tables
    announce()
    print("| Columns | Million pairs |", " | ".join(f"{level:g}" for level in LEVELS), "| B |")
    for name, (x, y, n, millions) in CASES.items():
        report(name, lambda rng, x=x, y=y, n=n: [x(rng, n), y(rng, n)], millions)
    for path in paths:
        sides = [dpm.read_table(one).select_dtypes("number").to_numpy() for one in path.split("+")]
        report(Path(path).name, lambda rng, sides=sides: shuffled(rng, sides), 10)


if __name__ == "__main__":
    main()
