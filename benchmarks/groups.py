"""Level and power for groups with strong dependence within each, beside distance covariance.

These are for the paper's model. Its chains hand such data over to SMC, so the power study asks for
SMC directly. That takes several CPU seconds a data set; ``--methods dcov`` takes a minute in all.
"""

import argparse
import functools
from collections.abc import Iterator

import numpy as np
from scipy import stats

from benchmarks.common import announce, seconds
from dpm_jax import dependence_test
from dpm_jax.nulls import empirical_pvalues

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


def data_sets(case: str, count: int) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """The same for every method, each with its seed."""
    rng = np.random.default_rng(list(case.encode()))
    return ((seed, *draw(case, rng)) for seed in range(count))


def power_of_dcov(case: str, count: int) -> str:
    """Each data set is tested against its own permutations, as a user's would be.

    One pooled permutation of each will not do. In the case "sign" the statistics crowd just above
    the threshold, so its error alone moves the power of 100 data sets from 0.3 to over 0.9.
    """
    found = [
        dependence_test(x, y, method="dcov", seed=seed, progress=False).pvalue <= 0.05
        for seed, x, y in data_sets(case, count)
    ]
    return f"rejects {np.mean(found):.3f} +/- {stats.sem(found):.3f}"


def power_of_smc(case: str, count: int) -> str:
    """Permutations are dear, so the null is one of each data set, pooled.

    The threshold then rests on a few values. The bootstrap's error includes that.
    """
    results = (
        dependence_test(x, y, method="smc", n_permutations=1, seed=seed, progress=False)
        for seed, x, y in data_sets(case, count)
    )
    values = np.array([[result.statistic, result.null[0]] for result in results])

    def rate(rows: np.ndarray) -> float:
        return (empirical_pvalues(rows[:, 0], np.sort(rows[:, 1])) <= 0.05).mean()

    error = np.std([rate(rows) for rows in np.random.default_rng(0).choice(values, (1000, count))])
    observed, null = np.median(values, axis=0)
    return (
        f"rejects {rate(values):.3f} +/- {error:.3f}; median statistic {observed:.1f}, "
        f"null {null:.1f} (sd {values[:, 1].std():.1f})"
    )


POWER = {"smc": power_of_smc, "dcov": power_of_dcov}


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


def whole_test() -> None:
    """A dependent pair, for which no permutation test stops early."""
    pair = draw("sign", np.random.default_rng(0))
    test = functools.partial(dependence_test, *pair, method="rjmcmc", progress=False)
    test(n_permutations=1)  # compiles
    print(f"a whole test of a dependent pair takes {seconds(test):.0f} CPU s", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="*", default=["null", "linear", "nonlinear", "sign"])
    parser.add_argument("--dimensions", nargs="*", type=int, default=[5, 10])
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--methods", nargs="+", choices=POWER, default=list(POWER))
    options = parser.parse_args()
    announce()
    for case in options.cases:
        for method in options.methods:
            print(f"{case}, {method}: {POWER[method](case, options.count)}", flush=True)
    if "smc" in options.methods:
        whole_test()
        for size in options.dimensions:
            dimension(size)


if __name__ == "__main__":
    main()
