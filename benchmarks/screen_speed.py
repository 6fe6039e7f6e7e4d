"""A whole copula screen beside its peers, on one core and two, and its agreement with the sampler.

Give it the folder of another copy of the package to compare that one's statistics, and its time
on a table with gaps.
"""

import argparse
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy import stats

from benchmarks.common import ROOT, announce, in_new_process, seconds
from dpm_jax import read_table, screen

SCRIPT = """
import json, os, time
os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:{cores}])
import numpy as np
import dpm_jax as dpm
table = dpm.read_table({path!r})
table = table.mask(np.random.default_rng(0).random(table.shape) < {missing})
times = []
for _ in range(1 + {repeats}):
    start = time.process_time(), time.perf_counter()
    found = dpm.screen(table, method="copula", effect_sizes=False, progress=False)
    times.append([time.process_time() - start[0], time.perf_counter() - start[1]])
print(json.dumps([*np.median(times[1:], axis=0), found["statistic"].tolist()]))
"""


def whole_screen(
    path: Path,
    package: Path = ROOT,
    *,
    cores: int = 1,
    missing: float = 0,
    repeats: int = 1,
) -> tuple[float, float, np.ndarray]:
    """CPU seconds and wall seconds with warm caches, and the statistics."""
    settings = {"cores": cores, "missing": missing, "repeats": repeats}
    cpu, wall, found = in_new_process(SCRIPT.format(path=str(path.resolve()), **settings), package)
    return cpu, wall, np.array(found)


def peers(values: np.ndarray) -> dict[str, float]:
    """Each one's CPU seconds a pair."""
    from hyppo.independence import Dcorr

    def each(run: Callable[[np.ndarray], object], width: int) -> float:
        run(values[:, :3])
        taken = seconds(lambda: run(values[:, :width]), time.process_time)
        return taken / (width * (width - 1) / 2)

    def dcorr(table: np.ndarray) -> None:
        for i, j in zip(*np.triu_indices(table.shape[1], 1), strict=True):
            Dcorr().test(table[:, [i]], table[:, [j]], auto=True)

    found = {"hyppo's Dcorr": each(dcorr, 80), "spearmanr": each(stats.spearmanr, values.shape[1])}
    try:
        from ccc.coef import ccc
    except ImportError:
        print("CCC is not installed")
        return found
    return found | {"CCC, with no p-values": each(lambda table: ccc(table.T), 60)}


def against(other: Path, path: Path) -> None:
    for missing in (0, 0.02):
        (ours, _, new), (theirs, _, old) = (
            whole_screen(path, package, missing=missing) for package in (ROOT, other)
        )
        used = np.max(np.abs(new - old) / (0.02 + 0.001 * np.abs(old)))
        print(
            f"{missing:.0%} missing: {ours / len(new) * 1e6:.1f} us a pair, {theirs / ours:.1f} "
            f"times as fast as {other}; the statistics differ by at most {used:.1%} of 0.02 + 0.1%",
            flush=True,
        )


def agreement(values: np.ndarray) -> None:
    table = values[:, np.random.default_rng(0).permutation(values.shape[1])[:32]]
    quick, sampled = (screen(table, method=name, progress=False) for name in ("copula", "rjmcmc"))
    print(
        f"{len(quick)} pairs: rank correlation with the sampler "
        f"{quick['log_bayes_factor'].corr(sampled['log_bayes_factor'], 'spearman'):.3f}; "
        f"same call at FDR 0.05 in {(quick['significant'] == sampled['significant']).mean():.1%} "
        f"({quick['significant'].sum()} found, and {sampled['significant'].sum()} by the sampler)"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("other", nargs="?", type=Path)
    parser.add_argument("--no-sampler", dest="sampler", action="store_false")
    options = parser.parse_args()
    announce()
    (cpu, one, found), (_, two, _) = (
        whole_screen(options.file, cores=c, repeats=7) for c in (1, 2)
    )
    print(f"{len(found):,} pairs: {cpu:.2f} CPU s, or {cpu / len(found) * 1e6:.2f} us a pair")
    print(f"two cores take {two:.2f} s, and are {one / two:.2f} times as fast as one", flush=True)
    values = read_table(options.file).to_numpy()
    for name, theirs in peers(values).items():
        print(f"{name}: {theirs * 1e6:.2f} us a pair, {theirs * len(found) / cpu:.3g} times ours")
    if options.other:
        against(options.other, options.file)
    if options.sampler:
        agreement(values)


if __name__ == "__main__":
    main()
