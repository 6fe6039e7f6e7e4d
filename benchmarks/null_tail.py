"""A default screen's p-values on 20,000 fresh null pairs at each n. Too many small ones fail.

The pairs share no draw with the shipped nulls. They take 45 CPU minutes.
"""

import argparse
import sys

import numpy as np
from scipy import stats

from benchmarks.builders.default_nulls import SEED, oversampling
from benchmarks.common import SharedNull, announce
from dpm_jax.methods import choose

SIZES, COUNT = (60, 300, 1000), 20_000
LEVELS = np.array([0.05, 1e-2, 1e-3, 1e-4, 1e-5])
METHOD = choose("rjmcmc")


def check(statistics: np.ndarray, n: int) -> tuple[list[int], bool]:
    """How many null statistics reach each level, and whether chance explains that many."""
    pvalues = SharedNull(METHOD, n).pvalues(statistics)
    counts = (pvalues[:, None] <= LEVELS).sum(axis=0)
    # The shipped null has an error of its own, at the level or else where its tail starts.
    anchor = np.maximum(LEVELS, 0.03)
    slack = 1 + 3 * np.sqrt((1 - anchor) / (anchor * oversampling(n) * METHOD.null_size))
    allowed = stats.binom.isf(1e-3, len(statistics), LEVELS * slack)
    return counts.tolist(), bool((counts <= allowed).all())


def with_heavy_tail(statistics: np.ndarray) -> np.ndarray:
    """The same values, but for the top hundredth, which lie three times as far out."""
    return statistics + 2 * np.maximum(statistics - np.quantile(statistics, 0.99), 0)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", nargs="*", type=int, default=SIZES)
    parser.add_argument("--count", type=int, default=COUNT)
    options = parser.parse_args()
    announce()
    print(f"p at most {LEVELS.tolist()}: expected {(options.count * LEVELS).tolist()}")
    sound = True
    for n in options.sizes:
        fresh = SharedNull(METHOD, n, options.count).draw(SEED + 1)
        (counts, passed), (planted, missed) = check(fresh, n), check(with_heavy_tail(fresh), n)
        print(f"n = {n}: {counts}, {'passes' if passed else 'FAILS'}")
        print(f"  with a planted heavy tail: {planted}, {'PASSES' if missed else 'fails'}")
        sound &= passed and not (missed and options.count >= COUNT)  # fewer cannot see it
    return 0 if sound else 1


if __name__ == "__main__":
    sys.exit(main())
