"""Whether the chains' ``mcse`` matches their spread over seeds, and how often they are "ok".

A spread cannot show bias. ``benchmarks.smc_accuracy`` compares with a reference.
"""

import numpy as np

from benchmarks.common import PAPER, announce, score_data_sets, simulate
from dpm_jax.methods import choose

CHAINS = choose("rjmcmc")


def honesty(found: np.recarray) -> str:
    ok = found.status == 0
    if ok.sum() < 10:
        return f"log BF {found.statistic.mean():.1f}, {ok.sum()} of {len(ok)} ok"
    spread, mcse = found.statistic[ok].std(ddof=1), np.sqrt(np.mean(found.mcse[ok] ** 2))
    return (
        f"log BF {found.statistic[ok].mean():.2f}, {ok.sum()} of {len(ok)} ok, "
        f"spread {spread:.2f} = {spread / mcse:.2f} x mcse"
    )


def main() -> None:
    announce()
    for n in (500, 2000, 10_000):
        status = simulate(CHAINS, PAPER["null"], n, 24, "many rows").status
        print(f"independent, n = {n}: {(status == 0).sum()} of 24 ok", flush=True)
    for n in (100, 300):
        for name, draw in PAPER.items():
            x, y = (np.tile(values, (60, 1)) for values in draw(np.random.default_rng(1), n))
            print(f"{name}, n = {n}: {honesty(score_data_sets(CHAINS, x, y))}", flush=True)


if __name__ == "__main__":
    main()
