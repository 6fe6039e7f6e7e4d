"""How well ``strength`` and ``shape`` describe known links, and whether the words recur.

python -m benchmarks.effect_sizes strength monotone held_out few
python -m benchmarks.effect_sizes halves --genes GENES --counts COUNTS --cells CELLS
"""

import argparse
import warnings
import zlib

import numpy as np
import pandas as pd

import dpm_jax as dpm
from benchmarks.common import announce

COUNT = 256
NOT_MONOTONE = ["U-shaped", "spread", "other"]
#: Each link's word, and its x and y from three normal variables and a uniform one on (-1, 1).
LINKS = {
    "independent": ("", lambda z, e, f, u: (z, e)),
    **{
        f"normal, {rho}": (
            "rising",
            lambda z, e, f, u, rho=rho: (z, rho * z + (1 - rho**2) ** 0.5 * e),
        )
        for rho in (0.3, 0.5, 0.8, 0.95)
    },
    "step": ("falling", lambda z, e, f, u: (z, 0.5 * e - np.sign(z))),
    "tight parabola": ("U-shaped", lambda z, e, f, u: (u, u**2 + 0.02 * e)),
    "noisy parabola": ("U-shaped", lambda z, e, f, u: (z, z**2 + e)),
    "sideways parabola": ("U-shaped", lambda z, e, f, u: (z**2 + 0.5 * e, z)),
    "cone": ("spread", lambda z, e, f, u: (u, (u + 1) * e)),
    "tight ring": (
        "other",
        lambda z, e, f, u: (np.cos(np.pi * u) + 0.02 * e, np.sin(np.pi * u) + 0.02 * f),
    ),
    "wave": ("other", lambda z, e, f, u: (u, np.sin(2 * np.pi * u) + 0.5 * e)),
    # No rule for the words was set on these.
    "saturating": ("rising", lambda z, e, f, u: (u, (u + 1) / (u + 1.3) + 0.15 * e)),
    "decay": ("falling", lambda z, e, f, u: (u, np.exp(-2 * u) * np.exp(0.5 * e))),
    "counts": ("rising", lambda z, e, f, u: (np.exp(z - 1) // 1, np.exp((z + e) / 1.4) // 1)),
    "valley": ("U-shaped", lambda z, e, f, u: (z, abs(z) + 0.5 * e)),
    "bell": ("U-shaped", lambda z, e, f, u: (z, np.exp(-(z**2)) + 0.3 * e)),
    "jump in spread": ("spread", lambda z, e, f, u: (z, e * np.where(z > 0, 3, 1))),
    "spiral": ("other", lambda z, e, f, u: ((u + 1) * np.cos(6 * u), (u + 1) * np.sin(6 * u))),
}


# Each link below is a function of a generator, the shape of its x and y, and its size b.


def line(rng, size, b):
    x, e = rng.normal(size=(2, *size))
    return x, b * x + e


def contaminated(share, outliers):
    def link(rng, size, b):
        return np.where(rng.random(size) < share, outliers(rng, size), line(rng, size, b))

    return link


def clusters(shares, centres, spreads):
    def link(rng, size, b):
        own = rng.choice(len(shares), size, p=shares)
        centre = np.array(centres)[own] * (0.5 + 2 * b)
        return centre + np.array(spreads)[own] * rng.normal(size=(2, *size))

    return link


def curve(function, noise=lambda rng, size: rng.normal(size=size)):
    def link(rng, size, b):
        x = rng.normal(size=size)
        return x, b * function(x) / function(x).std() + noise(rng, size)

    return link


def swapped(link):
    return lambda *arguments: link(*arguments)[::-1]


def counts(mean):
    return lambda rng, size, b: rng.poisson(mean * np.exp(np.array(line(rng, size, 2 * b)) / 1.3))


def cone(rng, size, b):
    x, e = rng.normal(size=(2, *size))
    return x, np.exp(b * x) * e


def far(x, y):
    return lambda rng, size: np.array([x, y])[:, None, None] + rng.normal(size=(2, *size))


MONOTONE = {
    "line": line,
    "exponential": curve(np.exp),
    "hinge": curve(lambda x: np.maximum(x - 1, 0)),
    "step": curve(lambda x: x > 0.8),
    "Cauchy noise": curve(lambda x: x, lambda rng, size: rng.standard_cauchy(size)),
    "Cauchy noise, swapped": swapped(curve(lambda x: x, lambda r, s: r.standard_cauchy(s))),
    "3% outliers on the trend": contaminated(0.03, far(8, 8)),
    "3% outliers against it": contaminated(0.03, far(8, -8)),
    "5% wild rows": contaminated(0.05, lambda rng, size: 10 * rng.normal(size=(2, *size))),
    "5% outliers in x": contaminated(0.05, far(8, 0)),
    "two clusters": clusters([0.5, 0.5], [0, 1], [1, 1]),
    "a small cluster": clusters([0.9, 0.1], [0, 3], [1, 1]),
    "unequal clusters": clusters([0.6, 0.3, 0.1], [0, 2, 4], [0.6, 1, 1.5]),
    "counts": counts(2),
    "sparse counts": counts(0.15),
}
HELD_OUT = {
    "cube": curve(lambda x: x**3),
    "logistic": curve(lambda x: np.tanh(2 * x)),
    "log-normal noise": curve(lambda x: -x, lambda rng, size: rng.lognormal(size=size)),
    "hinge, swapped": swapped(curve(lambda x: np.minimum(x, -0.5))),
    "shared t(3) scale": lambda rng, size, b: (
        line(rng, size, b) / np.sqrt(rng.chisquare(3, size) / 3)
    ),
    "1% outliers against the trend": contaminated(0.01, far(-20, 20)),
    "6% outliers against it": contaminated(0.06, far(-6, 6)),
    "8% outliers in y": contaminated(0.08, far(0, -10)),
    "five clusters": clusters([0.2] * 5, [0, 1, 2, 3, 4], [1, 0.5, 1, 0.5, 1]),
    "clusters at both ends": clusters([0.06, 0.88, 0.06], [-3, 0, 3], [0.5, 1, 0.5]),
    "five grades": lambda rng, size, b: np.round(line(rng, size, b)).clip(-2, 2),
    "half at a floor": lambda rng, size, b: np.maximum(line(rng, size, b), 0),
}
#: Links that are not monotone, to show what the caution costs.
CURVED = {
    "U": curve(lambda x: x**2),
    "U off centre": curve(lambda x: (x - 0.5) ** 2),
    "wave": curve(lambda x: np.sin(3 * x)),
    "cone": cone,
}


def paired(x, y):
    """A screen of each row of x against the same row of y."""
    pairs = [(j, len(x) + j) for j in range(len(x))]
    return dpm.screen(np.r_[x, y].T, pairs=pairs, progress=False)


def strengths(n, count=400):
    rows = {}
    for name, (word, link) in LINKS.items():
        rng = np.random.default_rng([15, n])
        found = paired(*link(*rng.normal(size=(3, count, n)), rng.uniform(-1, 1, (count, n))))
        rows[name] = found["strength"].mean(), (found["shape"] == word).mean()
    table = pd.DataFrame(rows, ["mean strength", "right word"]).T
    print(f"n = {n}\n{table.round(3).to_string()}", flush=True)


def significant(x, y):
    """The words of the pairs that a screen finds."""
    return paired(x, y).query("significant")["shape"]


def words(links, n, sizes=(3, 5, 10)):
    """For links of so many standard errors, and a tight one, the share that each word gets."""
    rows = {}
    for name, link in links.items():
        rng = np.random.default_rng([zlib.crc32(name.encode()), n])
        each = [significant(*link(rng, (COUNT, n), b)) for b in (*np.divide(sizes, n**0.5), 2)]
        found = pd.concat(each)
        rows[name] = {
            "found": len(found),
            "not monotone": found.isin(NOT_MONOTONE).mean(),
            "by size": " ".join(f"{one.isin(NOT_MONOTONE).mean():.2f}" for one in each),
            "monotone": found.isin(["rising", "falling"]).mean(),
            "few rows": (found == "few rows").mean(),
        }
    print(f"n = {n}\n{pd.DataFrame(rows).T.infer_objects().round(3).to_string()}", flush=True)


def few_rows(n):
    """Independent columns, but for some rows that are far out in both."""
    rng = np.random.default_rng(n)
    for count in (3, 5, 8, 12, 30):
        x, y = rng.normal(size=(2, COUNT, n))
        x[:, :count] += 8
        y[:, :count] += 8
        shares = significant(x, y).value_counts().to_dict()
        print(f"n = {n}, {count} rows: {shares}", flush=True)


def halves(name, table, units, **design):
    """How often a significant pair's word in one half of the units is its word in the other."""
    first = units.isin(pd.Series(units.unique()).sample(frac=0.5, random_state=0))
    one, two = (
        dpm.screen(table[half], progress=False, **{key: own[half] for key, own in design.items()})
        for half in (first, ~first)
    )
    both = pd.concat([one, two], ignore_index=True)
    both["again"] = np.r_[two["shape"], one["shape"]]
    both = both[both["significant"] & (both["shape"] != "")]
    table = both.assign(
        same=both["again"] == both["shape"],
        not_monotone=both["again"].isin(NOT_MONOTONE),
        monotone=both["again"].isin(["rising", "falling"]),
        empty=both["again"] == "",
    ).groupby("shape")
    shares = table[["same", "not_monotone", "monotone", "empty"]].mean().round(3)
    print(f"{name}\n{shares.assign(pairs=table.size()).to_string()}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts", nargs="+", choices=("strength", "monotone", "held_out", "few", "halves")
    )
    parser.add_argument("--rows", type=int, nargs="+", default=[300])
    for name in ("genes", "counts", "cells"):
        parser.add_argument(f"--{name}")
    options = parser.parse_args()
    announce()
    warnings.simplefilter("ignore")
    for n in options.rows:
        if "strength" in options.parts:
            strengths(n)
        if "monotone" in options.parts:
            words(MONOTONE | CURVED, n)
        if "held_out" in options.parts:
            words(HELD_OUT, n)
        if "few" in options.parts:
            few_rows(n)
    if "halves" in options.parts:
        genes, samples = pd.read_csv(options.genes, index_col=0), dpm.load_example_samples()
        units, batches = samples["condition"], samples["project"]
        halves("E. coli, as in the guide", genes, units, given=batches, replicates=units)
        table, cells = (pd.read_csv(path, index_col=0) for path in (options.counts, options.cells))
        halves("Cells, given depth", table, cells.index.to_series(), given=cells["total_umi"])


if __name__ == "__main__":
    main()
