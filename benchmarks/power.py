"""The paper's power table with 500 data sets a cell, beside the paper's own figures.

It resumes from ``benchmarks/output/power``; delete that folder to start afresh.
"""

import argparse

import numpy as np

from benchmarks.common import DEPENDENT, OUTPUT, announce
from dpm_jax.study import power_table

N_DATASETS, PAPER_DATASETS = 500, 100
# Table 2 of Kao, Reich and Bondell, in percent: LR, ES, HHG, DDP, MIC and DPM at each n.
PUBLISHED = {
    "null": {100: (6, 4, 3, 2, 3, 3), 200: (6, 5, 3, 2, 7, 5), 500: (9, 8, 5, 9, 2, 9)},
    "bvn": {
        100: (57, 49, 24, 38, 13, 43),
        200: (84, 78, 37, 61, 25, 76),
        500: (99, 99, 83, 99, 40, 99),
    },
    "horseshoe": {
        100: (11, 22, 42, 39, 12, 44),
        200: (5, 48, 53, 60, 25, 68),
        500: (10, 96, 99, 100, 42, 100),
    },
    "cone": {
        100: (3, 25, 54, 33, 17, 36),
        200: (8, 56, 87, 73, 37, 84),
        500: (9, 100, 100, 100, 80, 100),
    },
    "w": {
        100: (54, 42, 55, 75, 34, 92),
        200: (84, 83, 92, 100, 70, 100),
        500: (100, 100, 100, 100, 98, 100),
    },
    "circle": {
        100: (0, 0, 96, 99, 20, 99),
        200: (0, 22, 100, 100, 37, 100),
        500: (0, 100, 100, 100, 95, 100),
    },
}
COLUMN = {"lr": 0, "dcov": 1, "hhg": 2, "ddp": 3, "mic": 4, "paper": 5, "rjmcmc": 5, "copula": 5}


def cell(row) -> str:
    """Our power, a star as in the paper, the paper's power, and bold if they differ."""
    published = PUBLISHED[row.scenario][row.n][COLUMN[row.method]] / 100
    pooled = (N_DATASETS * row.power + PAPER_DATASETS * published) / (N_DATASETS + PAPER_DATASETS)
    own = row.se**2 + published * (1 - published) / PAPER_DATASETS
    shared = pooled * (1 - pooled) * (1 / N_DATASETS + 1 / PAPER_DATASETS)
    # Either way of estimating the error of the difference can flag a cell.
    apart = abs(row.power - published) > 3 * np.sqrt(min(own, shared))
    text = f"{row.power:.2f}" + ("\\*" if row.differs else "")
    text += f" ({published:.2f})" if row.method != "copula" else ""
    return f"**{text}**" if apart and row.method != "copula" else text


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="+", default=list(COLUMN), choices=list(COLUMN))
    parser.add_argument("--sizes", nargs="+", type=int, default=[100, 200, 500])
    options = parser.parse_args()
    announce()
    table = power_table(**vars(options), n_datasets=N_DATASETS, checkpoint=OUTPUT / "power")
    print("| scenario | n | " + " | ".join(options.methods) + " |")
    print("|---" * (2 + len(options.methods)) + "|")
    for (scenario, n), rows in table.groupby(["scenario", "n"], sort=False):
        print(f"| {scenario} | {n} | " + " | ".join(map(cell, rows.itertuples())) + " |")
    dependent = table[table["scenario"].isin(DEPENDENT)]
    print("\nMean power over the dependent scenarios:")
    print(dependent.pivot_table("power", "n", "method", sort=False).round(3))


if __name__ == "__main__":
    main()
