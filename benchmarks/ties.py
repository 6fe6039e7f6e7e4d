"""The copula engine on tied data: its power beside Spearman's test, and its speed."""

import zlib
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import dpm_jax as dpm
from benchmarks.common import announce, seconds

N, PAIRS = 1000, 600
screen = partial(dpm.screen, effect_sizes=False, progress=False)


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
    found = [screen(one, pairs=pairs)["pvalue"] for one in (table, dpm.normal_scores(table))]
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


def speed() -> None:
    rng = np.random.default_rng(0)
    values = rng.normal(size=(300, 1000))
    for name, table in (("rounded", values.round(2)), ("counts", rng.poisson(0.5, values.shape))):
        runs = [partial(screen, one) for one in (table, dpm.normal_scores(table))]
        kept, broken = (min(seconds(lambda run=run: len(run())) for _ in range(3)) for run in runs)
        print(f"{name}: keeping ties takes {kept / broken:.2f} times as long as untied columns")


if __name__ == "__main__":
    announce()
    print(power().round(3).to_string(), flush=True)
    speed()
