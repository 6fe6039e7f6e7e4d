"""The copula engine on tied data: power beside Spearman's test, level on real tables, and speed.

    python -m benchmarks.ties [TABLE ...]

Each TABLE is shuffled column by column, which keeps its ties and gaps and makes every pair null.
"""

import argparse
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import dpm_jax as dpm
from benchmarks.common import announce, seconds

N, PAIRS = 1000, 600
LEVELS = np.array([1e-2, 1e-3, 1e-4])
screen = partial(dpm.screen, method="copula", progress=False)


def cut(*shares: float) -> Callable[[np.ndarray], np.ndarray]:
    return lambda u: np.searchsorted(np.cumsum(shares), u)


def counts(zeros: float) -> Callable[[np.ndarray], np.ndarray]:
    """A negative binomial of size 2 with this share of zeros."""
    return lambda u: np.searchsorted(stats.nbinom.cdf(np.arange(200), 2, zeros**0.5), u)


#: From uniforms to levels, and the latent correlation at which Spearman's power is middling.
LAWS = {
    "binary, even": (cut(0.5), 0.13),
    "binary, 10% ones": (cut(0.9), 0.2),
    "five levels": (cut(0.2, 0.2, 0.2, 0.2), 0.09),
    "counts, 30% zeros": (counts(0.3), 0.09),
    "counts, 75% zeros": (counts(0.75), 0.14),
    "counts, 90% zeros": (counts(0.9), 0.2),
}


def rejected(x: np.ndarray, y: np.ndarray) -> list[float]:
    """The shares of pairs at p <= 0.05: with ties kept, with ties broken, and by Spearman."""
    table, pairs = np.concatenate([x, y]).T, [(j, len(x) + j) for j in range(len(x))]
    found = [screen(table, pairs=pairs, ties=rule)["pvalue"] for rule in ("keep", "random")]
    found.append(stats.pearsonr(*stats.rankdata([x, y], axis=2), axis=1).pvalue)
    return [float(np.mean(pvalues <= 0.05)) for pvalues in found]


def power() -> pd.DataFrame:
    """In the U, y is high at both ends of x. A binary x could not show that: it has five levels."""
    rows, five = {}, LAWS["five levels"][0]
    for name, (law, rho) in LAWS.items():
        rng = np.random.default_rng(zlib.crc32(name.encode()))
        x, noise = rng.normal(size=(2, PAIRS, N))
        u, rest = stats.norm.cdf(x), (1 - rho**2) ** 0.5 * noise
        line, bowl = rho * x + rest, 1.3 * rho * (x**2 - 1) / 2**0.5 + rest
        rows[name] = [
            *rejected(law(u), law(stats.norm.cdf(line))),
            *rejected(five(u), law(stats.norm.cdf(bowl))),
        ]
    columns = pd.MultiIndex.from_product([["straight", "U"], ["keep", "random", "Spearman"]])
    table = pd.DataFrame(rows, columns).T
    table.loc["mean"] = table.mean()
    return table


def null_tables(paths: list[Path]) -> Iterator[tuple[str, np.ndarray]]:
    rng = np.random.default_rng(0)
    for path in paths:
        yield path.name, rng.permuted(dpm.read_table(path).to_numpy(float), axis=0)
    rare = rng.random((N, 700)) < 0.02
    yield "2% ones", rare
    yield "2% non-zeros, all distinct", rare * rng.lognormal(size=rare.shape)


def level(paths: list[Path]) -> bool:
    sound = True
    for name, table in null_tables(paths):
        pvalues = screen(table)["pvalue"].dropna().to_numpy()
        found, expected = (pvalues[:, None] <= LEVELS).sum(axis=0), len(pvalues) * LEVELS
        holds = bool((found <= stats.poisson.isf(1e-3, expected)).all())
        print(f"{name}: {found.tolist()} of {expected.round(1).tolist()}", "" if holds else "FAILS")
        sound &= holds
    return sound


def speed() -> None:
    rng = np.random.default_rng(0)
    values = rng.normal(size=(300, 1000))
    for name, table in (("rounded", values.round(2)), ("counts", rng.poisson(0.5, values.shape))):
        runs = [partial(screen, table, ties=rule) for rule in ("keep", "random")]
        kept, broken = (min(seconds(lambda run=run: len(run())) for _ in range(3)) for run in runs)
        print(f"{name}: keeping ties takes {kept / broken:.2f} times as long as breaking them")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", type=Path)
    paths = parser.parse_args().tables
    announce()
    print(power().round(3).to_string(), flush=True)
    print(f"Null pairs at p <= {LEVELS.tolist()}, and the numbers expected:")
    sound = level(paths)
    speed()
    return 0 if sound else 1


if __name__ == "__main__":
    raise SystemExit(main())
