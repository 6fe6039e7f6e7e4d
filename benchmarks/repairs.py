"""False calls on tables as people prepare them, with and without the repairs, and their power.

Each table has 60 columns. The last 20 form ten linked pairs, and all other pairs are independent.
"""

import warnings
import zlib
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import stats

import dpm_jax as dpm
from benchmarks.common import announce

ROWS, COLUMNS, LINKED, TABLES = 200, 60, 20, 5
Prepare = Callable[[np.random.Generator, np.ndarray], np.ndarray]


def counts(rng: np.random.Generator, z: np.ndarray, low: float) -> tuple[np.ndarray, np.ndarray]:
    depth, means = rng.lognormal(0, 0.5, (ROWS, 1)), np.geomspace(low, 500, COLUMNS // 2)
    return rng.poisson(depth * rng.permutation(means).repeat(2) * np.exp(0.8 * z)), depth


def log_cpm(rng: np.random.Generator, z: np.ndarray) -> np.ndarray:
    return np.log2(((drawn := counts(rng, z, 0.2))[0] + 0.5) / drawn[1])


def log_ratios(rng: np.random.Generator, z: np.ndarray) -> np.ndarray:
    return (logs := np.log(counts(rng, z, 0.05)[0] + 1)) - logs.mean(axis=1, keepdims=True)


def quantile_normalised(rng: np.random.Generator, z: np.ndarray) -> np.ndarray:
    return stats.norm.ppf((stats.rankdata(counts(rng, z, 0.05)[0], axis=1) - 0.5) / COLUMNS)


def half_the_least(rng: np.random.Generator, z: np.ndarray) -> np.ndarray:
    """Each sample has its own detection limit, and half of that stands for what is below."""
    values, limit = np.exp(z), rng.lognormal(-1, 0.5, (ROWS, 1))
    return np.where(values < limit, limit / 2, values)


def filled(law: Callable, centre: str, chance: Callable) -> Prepare:
    def prepare(rng: np.random.Generator, z: np.ndarray) -> np.ndarray:
        table = pd.DataFrame(law(z)).mask(rng.random(z.shape) < chance(rng.random((ROWS, 1))))
        return table.fillna(table.agg(centre)).round(3).to_numpy()

    return prepare


KINDS: dict[str, Prepare] = {
    "log-CPM": log_cpm,
    "centred log-ratios": log_ratios,
    "quantile normalisation": quantile_normalised,
    "half of each row's limit": half_the_least,
    "means in shared gaps": filled(np.exp, "mean", lambda u: 0.8 * (u < 0.15)),
    "medians, where some rows have more gaps": filled(np.exp, "median", lambda u: 0.6 * u**4),
    "means among ratings": filled(
        lambda z: np.digitize(z, [-1, 0, 0.7, 1.5]), "mean", lambda u: 0.8 * (u < 0.15)
    ),
    "half of the rows twice": lambda rng, z: np.r_[z, z[::2]],
    "counts, resampled": lambda rng, z: rng.choice(rng.poisson(np.exp(z)), ROWS),
    "nothing to repair": lambda rng, z: z,
}


def measure(name: str, repair: bool) -> dict[str, float]:
    rng, found = np.random.default_rng(zlib.crc32(name.encode())), []
    for _ in range(TABLES):
        z = rng.normal(size=(ROWS, COLUMNS))
        z[:, 1 - LINKED :: 2] = 0.35 * z[:, -LINKED::2] + 0.937 * z[:, 1 - LINKED :: 2]
        table = KINDS[name](rng, z)
        found.append(dpm.screen(table, repair=repair, effect_sizes=False, progress=False))
    pairs = pd.concat(found).dropna(subset="pvalue")
    linked = (pairs["x"] >= COLUMNS - LINKED) & (pairs["x"] // 2 == pairs["y"] // 2)
    return {
        "level": (pairs["pvalue"][~linked] <= 0.05).mean(),
        "false calls": pairs["significant"][~linked].sum(),
        "power at 0.01": (pairs["pvalue"][linked] <= 0.01).mean(),
    }


if __name__ == "__main__":
    announce()
    warnings.simplefilter("ignore")
    rows = {(name, repair): measure(name, repair) for name in KINDS for repair in (False, True)}
    print(pd.DataFrame(rows).T.round(3).to_string())
