"""The default Bayes factor against long reference runs, over seeds, and what SMC costs.

    python -m benchmarks.smc_accuracy held_out
    python -m benchmarks.smc_accuracy tuning

SMC's settings were chosen on the second set, so only the first is a check of them.
"""

import argparse
import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.common import announce, seconds
from dpm_jax.columns.columns import Columns
from dpm_jax.methods import choose, prepare
from dpm_jax.runtime.programs import slices
from dpm_jax.screening.prepared import Block

REFERENCES = {name: Path(__file__).with_name(f"smc_{name}.json") for name in ("held_out", "tuning")}


def reference_cases(which: str) -> Iterator[tuple[str, np.ndarray, float, float]]:
    """Each case's name, y's ranks in the order of x's, log Bayes factor, and the error of that."""
    stored = json.loads(REFERENCES[which].read_text())
    for name, case in stored["cases"].items():
        independent = stored["independent"][str(len(case["ranks"]))]
        value, error = case["joint"][0] - independent[0], np.hypot(case["joint"][1], independent[1])
        yield name, np.array(case["ranks"]), value, error


def default_call(ranks: np.ndarray, n_seeds: int, seed: int) -> tuple:
    """The chains' records over seeds, the default's, and each sampler's seconds for one pair."""
    chains, every = choose("rjmcmc"), np.arange(n_seeds)
    columns = Columns.complete(n_seeds * [np.arange(len(ranks))] + n_seeds * [ranks])

    def timed(method, pairs: np.ndarray) -> tuple[np.ndarray, float]:
        test, found = prepare(method, columns, 0, seed), []
        blocks = [Block(pairs[p], n_seeds + pairs[p]) for p in slices(len(pairs), test.block_size)]
        test.score(blocks[0])  # compiles
        taken = seconds(lambda: found.extend(map(test.score, blocks)))
        places = len(blocks) * test.block_size if method is chains else len(pairs)
        return np.concatenate(found).view(np.recarray), taken / places

    (first, for_chains), for_smc = timed(chains, every), 0.0
    best, redo = first.copy(), first.status != 0
    if redo.any():
        best[redo], for_smc = timed(chains.fallback, every[redo])
    return first, best, for_chains, for_smc


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("set", choices=REFERENCES)
    parser.add_argument("--seeds", type=int, default=12)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--only", default="", help="the cases whose names hold this")
    options = parser.parse_args()
    announce()
    print(f"{'':28}reference   +/-  chains default   rmse allowed  mcse  ok covered   SMC  cost")
    rows = []
    for name, ranks, truth, doubt in reference_cases(options.set):
        if options.only not in name:
            continue
        chains, found, *times = default_call(ranks, options.seeds, options.first_seed)
        errors, ok = found.statistic - truth, found.status == 0
        rmse, allowed = np.sqrt(np.mean(errors**2)), max(1, 0.02 * abs(truth))
        covered, handed = (ok & (abs(errors) <= 2 * found.mcse)).sum(), (chains.status != 0).sum()
        cost = times[1] / times[0] if handed else np.nan
        near = (ok & (abs(errors) <= 2 * np.hypot(found.mcse, doubt))).sum()
        rows.append((rmse / allowed, ok.sum(), covered, near, handed, handed * np.nan_to_num(cost)))
        print(
            f"{name:28}{truth:9.1f}{doubt:6.2f}"
            f"{chains.statistic.mean():8.1f}{found.statistic.mean():8.1f}"
            f"{rmse:7.2f}{allowed:8.2f}{found.mcse.mean():6.2f}{ok.sum():4}{covered:8}{handed:6}"
            f"{cost:6.1f}",
            flush=True,
        )
    shares, ok, covered, near, handed, cost = np.array(rows).T
    print(
        f"{(shares <= 1).sum()} of {len(rows)} cases within the allowed error, which they use "
        f"{np.median(shares):.0%} of at the median and {shares.max():.0%} at most\n"
        f"{ok.sum() / len(rows) / options.seeds:.1%} of results are ok, and "
        f"{covered.sum() / ok.sum():.1%} of those within two mcse of the reference, or "
        f"{near.sum() / ok.sum():.1%} if the reference's own error counts too\n"
        f"handing a pair over costs {cost.sum() / handed.sum():.1f} times its chains"
    )


if __name__ == "__main__":
    main()
