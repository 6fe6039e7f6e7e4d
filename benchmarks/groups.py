"""Level and power for groups with strong dependence within each, beside distance covariance.

On such data the default call hands over to SMC, so the power study asks for SMC directly.
"""

import argparse
import functools

import numpy as np

from benchmarks.common import announce, seconds
from dpm_jax import dependence_test
from dpm_jax.calibration.pvalues import empirical_pvalues

N = 200


def group(rng: np.random.Generator, first: np.ndarray, size: int = 3) -> np.ndarray:
    """``first``, and variables that each have correlation 0.8 with it."""
    return np.c_[first, 0.8 * first[:, None] + 0.6 * rng.normal(size=(N, size - 1))]


def draw(case: str, rng: np.random.Generator, size: int = 3) -> tuple[np.ndarray, np.ndarray]:
    first, second, noise, extra = rng.normal(size=(4, N))
    if case == "sign":  # x1 and x2 are independent, and no single pair is dependent
        x = np.c_[first, group(rng, second, size - 1)]
        y1 = np.sign(first * second) * np.abs(noise)
        return x, np.c_[y1, group(rng, extra, size - 1)]
    signal = {"null": 0, "linear": 0.3 * first, "nonlinear": 0.3 * (first**2 - 1)}[case]
    y1 = signal + noise
    return group(rng, first, size), group(rng, y1 / y1.std(), size)


def power(case: str, count: int) -> None:
    """The null is one permutation of each data set, pooled."""
    rng, values = np.random.default_rng(list(case.encode())), {"smc": [], "dcov": []}
    for seed in range(count):
        x, y = draw(case, rng)
        for method, found in values.items():
            result = dependence_test(
                x, y, method=method, n_permutations=1, seed=seed, progress=False
            )
            found.append([result.statistic, result.null[0]])
    for method, found in values.items():
        observed, null = np.array(found).T
        rate = (empirical_pvalues(observed, np.sort(null)) <= 0.05).mean()
        medians = f"median statistic {np.median(observed):.1f}, null {np.median(null):.1f}"
        print(f"{case}, {method}: rejects {rate:.3f}; {medians} (sd {null.std():.1f})", flush=True)


def dimension(size: int) -> None:
    """A strong link through one latent variable, against ten permutations of it."""
    rng = np.random.default_rng(size)
    for trial in range(3):
        first, noise = rng.normal(size=(2, N))
        x, y = group(rng, first, size), group(rng, 0.7 * first + 0.71 * noise, size)
        found = dependence_test(x, y, method="smc", n_permutations=10, seed=trial, progress=False)
        print(
            f"{size} a side: log BF {found.statistic:.0f} +/- {found.mcse:.1f} ({found.status}), "
            f"null {found.null.mean():.0f} (sd {found.null.std(ddof=1):.0f})",
            flush=True,
        )


def default_call() -> None:
    """A dependent pair, for which no permutation test stops early."""
    pair = draw("sign", np.random.default_rng(0))
    test = functools.partial(dependence_test, *pair, progress=False)
    test(n_permutations=1)  # compiles
    print(f"the default call on a dependent pair takes {seconds(test):.0f} CPU s", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="*", default=["null", "linear", "nonlinear", "sign"])
    parser.add_argument("--dimensions", nargs="*", type=int, default=[5, 10])
    parser.add_argument("--count", type=int, default=200)
    options = parser.parse_args()
    announce()
    default_call()
    for case in options.cases:
        power(case, options.count)
    for size in options.dimensions:
        dimension(size)


if __name__ == "__main__":
    main()
