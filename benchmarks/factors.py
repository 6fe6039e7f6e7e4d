"""What ``n_factors`` does to separate blocks of genes, and to the ranking of known pairs.

    python -m benchmarks.factors GENES OPERONS

GENES is the E. coli compendium, and OPERONS lists in ``x`` and ``y`` the pairs that share one.
"""

import argparse
import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy.stats import zscore

import dpm_jax as dpm
from benchmarks.common import announce

screen = partial(dpm.screen, effect_sizes=False, progress=False)


def average_precision(known: np.ndarray, scores: np.ndarray) -> float:
    hits = known[np.argsort(-scores, kind="stable")]
    return float((hits.cumsum() / np.arange(1, len(hits) + 1))[hits].mean())


def shares_operon(found: pd.DataFrame, operons: pd.DataFrame) -> np.ndarray:
    pairs, known = (pd.MultiIndex.from_frame(one[["x", "y"]]) for one in (found, operons))
    return pairs.isin(known)


def ranking(genes: pd.DataFrame, operons: pd.DataFrame) -> pd.DataFrame:
    """How the pairs that share an operon fare, given the project and with replicates."""
    samples, rows = dpm.load_example_samples().loc[genes.index], {}
    design = {"given": samples["project"], "replicates": samples["condition"]}
    for n_factors in (0, 10):
        found = screen(genes, n_factors=n_factors, **design)
        known = shares_operon(found, operons)
        rows[f"{n_factors} factors"] = {
            "calls": found["significant"].sum(),
            "operon pairs found": found["significant"][known].mean(),
            "average precision": average_precision(known, found["statistic"].to_numpy()),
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("genes")
    parser.add_argument("operons")
    options = parser.parse_args()
    announce()
    warnings.simplefilter("ignore")
    genes, operons = pd.read_csv(options.genes, index_col=0), pd.read_csv(options.operons)
    print(modules(genes).round(3).to_string(), flush=True)
    print(ranking(genes, operons).round(3).to_string())


if __name__ == "__main__":
    main()
