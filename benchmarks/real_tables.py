"""The default screen on forty columns of a table with many ties, and of one with many gaps."""

import argparse
import functools
import time

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.common import announce, seconds
from dpm_jax import read_table, screen


def forty(path: str) -> pd.DataFrame:
    return read_table(path).sample(40, axis=1, random_state=0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tied", metavar="FILE", help="shuffle its columns and check the level")
    parser.add_argument("--gappy", metavar="FILE", help="time it against a complete table")
    options, rng = parser.parse_args(), np.random.default_rng(0)
    announce()
    if options.tied:
        pvalues = screen(rng.permuted(forty(options.tied).to_numpy(), axis=0), progress=False)[
            "pvalue"
        ].dropna()
        uniform = stats.kstest(pvalues, "uniform").pvalue
        print(f"{len(pvalues)} pairs: {(pvalues <= 0.05).mean():.3f} at 5%, KS p = {uniform:.2f}")
    if options.gappy:
        table, times = forty(options.gappy), []
        for data in (rng.normal(size=table.shape), table):
            screen(data, pairs=[tuple(pd.DataFrame(data).columns[:2])], progress=False)  # compiles
            times.append(
                seconds(functools.partial(screen, data, progress=False), time.process_time)
            )
        print(
            f"{table.isna().mean(axis=None):.0%} missing: {times[1] / times[0]:.2f} x the CPU time"
        )


if __name__ == "__main__":
    main()
