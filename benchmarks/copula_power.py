"""Power of the copula engine, by its own p-values: python -m benchmarks.copula_power

With ``--peers`` HHG and DDP see the same data sets, at a level of 0.05. HHG's null depends on the
margins, so its threshold for each shape comes from permutations of that shape's own data sets.
"""

import argparse
import zlib

import numpy as np
import pandas as pd
from scipy.stats import rankdata

import dpm_jax as dpm
from benchmarks.common import announce
from benchmarks.shapes import CHECKED, HELD_OUT
from dpm_jax.paper.comparators import ddp, hhg

N, DATA_SETS, LEVELS = 100, 1000, (0.05, 0.001)
DDP_NULLS, HHG_PERMUTATIONS = 5000, 3


def ranks(values: np.ndarray) -> np.ndarray:
    return rankdata(values, "ordinal", axis=-1) - 1


def power(statistics: np.ndarray, null: np.ndarray) -> float:
    return float(np.mean(statistics > np.quantile(null, 0.95)))


def of_peers(rng: np.random.Generator, x: np.ndarray, y: np.ndarray, null: np.ndarray) -> dict:
    orders = np.array([np.arange(N), *(rng.permutation(N) for _ in range(HHG_PERMUTATIONS))])
    each = np.array(
        [hhg.permuted(a[:, None], b[:, None])(orders) for a, b in zip(x, y, strict=True)]
    )
    return {
        "HHG": power(each[:, 0], each[:, 1:]),
        "DDP": power(ddp.statistics(ranks(x), ranks(y)), null),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers", action="store_true")
    options, rows = parser.parse_args(), {}
    announce()
    suites = {"checked": CHECKED, "held out": HELD_OUT}
    shuffled = ranks(np.random.default_rng(0).random((2, DDP_NULLS * options.peers, N)))
    ddp_null = ddp.statistics(*shuffled) if options.peers else None
    for suite, shapes in suites.items():
        for name, draw in shapes.items():
            rng = np.random.default_rng(zlib.crc32(name.encode()))
            x, y = np.array([draw(rng, N) for _ in range(DATA_SETS)]).swapaxes(0, 1)
            pairs = [(j, DATA_SETS + j) for j in range(DATA_SETS)]
            plain = {"effect_sizes": False, "repair": False, "progress": False}
            pvalues = dpm.screen(np.r_[x, y].T, pairs=pairs, **plain)["pvalue"]
            rows[suite, name] = {level: (pvalues <= level).mean() for level in LEVELS}
            if ddp_null is not None:
                rows[suite, name] |= of_peers(rng, x, y, ddp_null)
    table = pd.DataFrame(rows).T
    print(table.round(2).to_string(), table.groupby(level=0).mean().round(3), sep="\n")


if __name__ == "__main__":
    main()
