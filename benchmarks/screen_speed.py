"""A whole copula screen beside hyppo's fast Dcorr, and its agreement with the sampler.

Without a table, the example's 200 genes are repeated, with shuffled rows, to 1,000 columns.
"""

import argparse
import functools
import resource
import time

import numpy as np
from scipy import stats

from benchmarks.common import announce, seconds
from dpm_jax import load_example, read_table, screen

copula = functools.partial(screen, method="copula", progress=False)


def widen(values: np.ndarray, width: int) -> np.ndarray:
    rng = np.random.default_rng(0)
    copies = [values, *(rng.permutation(values) for _ in range(width // values.shape[1]))]
    return np.hstack(copies)[:, :width]


def time_screen(values: np.ndarray) -> float:
    pairs, wall = values.shape[1] * (values.shape[1] - 1) // 2, time.perf_counter()
    each = seconds(lambda: copula(values), time.process_time) / pairs
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    wall = time.perf_counter() - wall
    print(
        f"{pairs:,} pairs: {wall:.0f} s, {each * 1e6:.1f} CPU us each, peak {peak:.2f} GB",
        flush=True,
    )
    return each


def time_hyppo(values: np.ndarray) -> float:
    from hyppo.independence import Dcorr  # late, to stay out of the memory figures

    def run(count: int) -> None:
        for j in range(count):
            Dcorr().test(values[:, [j % 50]], values[:, [50 + j // 50]], auto=True)

    run(3)
    return seconds(lambda: run(2000), time.process_time) / 2000


def agreement(values: np.ndarray) -> None:
    chosen = np.random.default_rng(0).permutation(values.shape[1])[:32]
    quick, sampled = copula(values[:, chosen]), screen(values[:, chosen], progress=False)
    ok = sampled["status"] == "ok"
    gap = (quick["statistic"] - sampled["statistic"])[ok]
    print(
        f"{len(ok)} pairs: "
        f"Spearman {stats.spearmanr(quick['statistic'], sampled['statistic'])[0]:.3f}; "
        f"same call at FDR 0.05 in {(quick['significant'] == sampled['significant']).mean():.1%} "
        f"({quick['significant'].sum()} found, and {sampled['significant'].sum()} by the sampler); "
        f"where the sampler is ok ({ok.sum()}), "
        f"copula less sampler is {gap.mean():.2f} (sd {gap.std():.2f})"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?")
    path = parser.parse_args().file
    announce()
    values = read_table(path).to_numpy() if path else widen(load_example().to_numpy(), 1000)
    print(f"compiling, the bank and the null: {seconds(lambda: copula(values[:, :3])):.1f} s, once")
    ours = time_screen(values)
    wider = time_screen(widen(values, round(values.shape[1] * 10**0.5)))
    theirs = time_hyppo(values)
    print(f"at ten times the pairs, {wider / ours:.2f} x the time a pair")
    print(f"hyppo: {theirs * 1e6:.0f} CPU us a pair, {theirs / ours:.0f} x ours", flush=True)
    agreement(values)


if __name__ == "__main__":
    main()
