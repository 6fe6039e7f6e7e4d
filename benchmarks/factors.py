"""What ``n_factors`` does to the ranking of known pairs, to separate modules, and to the level.

    python -m benchmarks.factors GENES SAMPLES OPERONS

GENES is the E. coli compendium, SAMPLES its sheet, and OPERONS lists in ``x`` and ``y`` the pairs
that share one. The guide's recipe is run too: given the project, and with replicates.
"""

import argparse
from functools import partial

import numpy as np
import pandas as pd
from scipy.stats import zscore

import dpm_jax as dpm
from benchmarks.common import announce
from benchmarks.replicates import levels
from dpm_jax.columns.adjusting.factors import most_factors

SHAPES = ((278, 20), (2000, 100), (30, 300), (60, 30), (278, 60), (278, 200), (2000, 300))
LAWS = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "heavy tails": lambda rng, shape: rng.standard_t(2, shape),
    "counts": lambda rng, shape: rng.poisson(0.5, shape),
}
LEAST_PAIRS = 10_000

screen = partial(dpm.screen, method="copula", effect_sizes=False, progress=False)


def average_precision(known: np.ndarray, scores: np.ndarray) -> float:
    hits = known[np.argsort(-scores, kind="stable")]
    return float((hits.cumsum() / np.arange(1, len(hits) + 1))[hits].mean())


def shares_operon(found: pd.DataFrame, operons: pd.DataFrame) -> np.ndarray:
    pairs, known = (pd.MultiIndex.from_frame(one[["x", "y"]]) for one in (found, operons))
    return pairs.isin(known)


def pearson(values: np.ndarray, n_factors: int) -> np.ndarray:
    """Each pair's absolute correlation, less the standardised table's leading components."""
    values = (values - values.mean(axis=0)) / values.std(axis=0)
    leading = np.linalg.svd(values, full_matrices=False)[0][:, :n_factors]
    matrix = np.corrcoef((values - leading @ (leading.T @ values)).T)
    return abs(matrix[np.triu_indices(len(matrix), 1)])


def ranking(genes: pd.DataFrame, operons: pd.DataFrame) -> pd.DataFrame:
    rows = {}
    for n_factors in (0, 10, 20, 40):
        found = screen(genes, n_factors=n_factors)
        known = shares_operon(found, operons)
        scores = found["statistic"].to_numpy(), pearson(genes.to_numpy(), n_factors)
        rows[f"{n_factors} factors"] = [average_precision(known, one) for one in scores]
    return pd.DataFrame(rows, ["ours", "Pearson"]).T


def recipe(genes: pd.DataFrame, samples: pd.DataFrame, operons: pd.DataFrame) -> pd.DataFrame:
    """The operon pairs that are found, and how far another seed and order of rows move a result."""
    design = {"given": samples["project"], "replicates": samples["condition"]}
    rows = {}
    for n_factors in (0, 10):
        found = screen(genes, n_factors=n_factors, **design)
        again = screen(genes.sample(frac=1, random_state=0), n_factors=n_factors, seed=1, **design)
        known, statistic = shares_operon(found, operons), found["statistic"]
        rows[f"{n_factors} factors"] = {
            "calls": found["significant"].sum(),
            "operon pairs found": found["significant"][known].mean(),
            "average precision": average_precision(known, statistic.to_numpy()),
            "calls that change": (found["significant"] != again["significant"]).sum(),
            "largest change": abs(statistic - again["statistic"]).max(),
        }
    return pd.DataFrame(rows).T


def separate_modules(
    rng: np.random.Generator, genes: pd.DataFrame, size: int, n_broad: int = 0
) -> np.ndarray:
    """Blocks of ``size`` genes whose rows are shuffled apart, and some causes that act on all."""
    values = zscore(genes.to_numpy())
    table = np.hstack(
        [rng.permutation(block) for block in np.hsplit(values, len(values.T) // size)]
    )
    return table + rng.normal(size=(len(table), n_broad)) @ rng.normal(
        0, 0.5, (n_broad, len(table.T))
    )


def false_share(pairs: pd.DataFrame, size: int) -> float:
    """The share of the calls that join two blocks."""
    calls = pairs[pairs["significant"]]
    return float((calls["x"].astype(int) // size != calls["y"].astype(int) // size).mean())


def modules(genes: pd.DataFrame) -> pd.DataFrame:
    """The false share for each ``n_factors``, on the last 200 genes."""
    rows = {}
    for size, n_broad in ((5, 0), (10, 0), (20, 0), (50, 0), (100, 0), (10, 2), (40, 2)):
        table = separate_modules(np.random.default_rng(size), genes.iloc[:, -200:], size, n_broad)
        shares = {k: false_share(screen(table, n_factors=k), size) for k in (0, 2, 5, 20)}
        rows[f"blocks of {size}, {n_broad} broad causes"] = shares
    return pd.DataFrame(rows).T


def level() -> pd.DataFrame:
    """At the most factors that each table is allowed, which is the hardest case."""
    rows = {}
    for n, p in SHAPES:
        most = min(most_factors(n, p), (n - 1) // 3)
        for name, law in LAWS.items():
            rng, found = np.random.default_rng([n, p]), [[np.nan] * 4]
            if most:
                tables = (law(rng, (n, p)) for _ in range(1 + 2 * LEAST_PAIRS // p**2))
                found = [
                    levels(table, n_factors=most) + levels(table, n_factors=most, method="lr")
                    for table in tables
                ]
            rows[f"{n} x {p}, {name}"] = [most, *np.mean(found, axis=0)]
    return pd.DataFrame(rows, ["factors", "at 0.05", "at 0.005", "lr at 0.05", "lr at 0.005"]).T


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("genes")
    parser.add_argument("samples")
    parser.add_argument("operons")
    options = parser.parse_args()
    announce()
    print(level().round(4).to_string(), flush=True)
    genes, operons = pd.read_csv(options.genes, index_col=0), pd.read_csv(options.operons)
    samples = pd.read_csv(options.samples, index_col=0).loc[genes.index]
    print(modules(genes).round(3).to_string(), flush=True)
    print(recipe(genes, samples, operons).round(4).to_string(), flush=True)
    print(ranking(genes, operons).round(3).to_string())


if __name__ == "__main__":
    main()
