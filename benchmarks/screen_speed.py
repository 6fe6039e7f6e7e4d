"""A whole copula screen beside its peers on one core, and its agreement with the sampler.

Run it under ``taskset -c 0``. Give it the folder of another copy of the package to time that too.
``widestats`` is under the GPL, so it is timed only if it has been installed.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from scipy import stats

from benchmarks.common import ROOT, announce, in_new_process, seconds
from dpm_jax import read_table, screen

SCRIPT = """
import json, resource, time, warnings
import numpy as np
import dpm_jax as dpm
warnings.simplefilter("ignore")
table, times = {table}, []
options = {{"method": "copula", "effect_sizes": False, "progress": False}} | {options}
dpm.screen(np.asarray(table)[:, :4096], **options) if "top" in options else None
for _ in range({repeats}):
    start = time.process_time()
    dpm.screen(table, **options)
    times.append(time.process_time() - start)
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
print(json.dumps([np.median(times[-3:]) / (table.shape[1] * (table.shape[1] - 1) / 2), peak]))
"""


def peers(values: np.ndarray) -> dict[str, float]:
    """Each one's CPU seconds a pair."""
    from hyppo.independence import Dcorr

    def each(run: Callable[[np.ndarray], object], width: int = values.shape[1]) -> float:
        taken = [seconds(lambda: run(values[:, :width]), time.process_time) for _ in range(4)]
        return np.median(taken[1:]) / (width * (width - 1) / 2)

    def dcorr(table: np.ndarray) -> None:
        for i, j in zip(*np.triu_indices(table.shape[1], 1), strict=True):
            Dcorr().test(table[:, [i]], table[:, [j]], auto=True)

    times = {"hyppo's Dcorr": each(dcorr, 30), "spearmanr": each(stats.spearmanr)}
    if find_spec("widestats"):
        from widestats import mutual_info

        times["widestats, with no p-values"] = each(partial(mutual_info, device="cpu"))
        times["widestats with six bins"] = each(partial(mutual_info, bins=6, device="cpu"))
    return times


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
    parser.add_argument("--variables", type=int, default=0, help="also so many, with top=20")
    options = parser.parse_args()
    announce()
    genes, ours = f"dpm.read_table({str(options.file.resolve())!r})", {}
    cases = {"plain": (genes, {}, 4), "effect sizes": (genes, {"effect_sizes": True}, 4)}
    if options.variables:
        cases["top"] = (
            f"np.random.default_rng(0).normal(size=(300, {options.variables}))",
            {"top": 20},
            1,
        )
    for name, (table, keywords, repeats) in cases.items():
        script = SCRIPT.format(table=table, options=keywords, repeats=repeats)
        for package in filter(None, (ROOT, options.other)):
            taken, peak = in_new_process(script, package)
            ratio = taken / ours.setdefault(name, taken)
            print(
                f"{name}, {package.name}: {taken * 1e6:.2f} us a pair, "
                f"{ratio:.2f} times ours, {peak:.2f} GB",
                flush=True,
            )
    values = read_table(options.file).to_numpy()
    for name, theirs in peers(values).items():
        print(f"{name}: {theirs * 1e6:.2f} us a pair, {theirs / ours['plain']:.3g} times ours")
    if options.sampler:
        agreement(values)


if __name__ == "__main__":
    main()
