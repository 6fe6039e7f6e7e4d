"""Power of candidate priors on the paper's scenarios and on the tuning shapes.

Every prior sees the same data, which no other benchmark uses.
"""

import argparse

import numpy as np

from benchmarks.common import DEPENDENT, PAPER, announce, simulate
from benchmarks.shapes import TUNING
from dpm_jax import Prior
from dpm_jax.methods import choose
from dpm_jax.nulls import threshold

# concentration shape and rate, scale_df, within_share alpha and beta
CANDIDATES = [
    "8,1,30,1,6",
    "16,2,30,2,10",
    "20,2,30,1.5,10",
    "24,2,30,2,14",
    "24,2,100,4,20",
    "24,3,30,5,30",
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("priors", nargs="*", default=CANDIDATES)
    parser.add_argument("-n", type=int, default=100)
    options = parser.parse_args()
    announce()
    for text in options.priors:
        a, b, nu, alpha, beta = map(float, text.split(","))
        method = choose("rjmcmc", Prior(20, (a, b), nu, (alpha, beta)))
        null = simulate(method, PAPER["null"], options.n, 900, "tune null")
        # A band of levels around 5% steadies the comparison.
        cuts = [threshold(np.sort(null.statistic), level) for level in np.linspace(0.03, 0.07, 9)]
        suites = {"paper": ({k: PAPER[k] for k in DEPENDENT}, 165), "shapes": (TUNING, 45)}
        print(f"{text}: null mcse {null.mcse.mean():.2f}, max {null.statistic.max():.1f}")
        for suite, (draws, count) in suites.items():
            found = [simulate(method, d, options.n, count, f"tune {k}") for k, d in draws.items()]
            power = np.array([(s.statistic[:, None] > cuts).mean() for s in found])
            print(f"  {suite} {power.mean():.3f}  {power.round(2).tolist()}", flush=True)


if __name__ == "__main__":
    main()
