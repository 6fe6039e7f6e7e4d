"""Screens of every route beside another copy of the package, in turns and with warm caches.

python -m benchmarks.release_speed FOLDER
"""

import argparse
import functools
from pathlib import Path

import numpy as np

from benchmarks.common import ROOT, announce, in_new_process

SCRIPT = """
import json, os, re, time
import numpy as np
import dpm_jax as dpm
rng = np.random.default_rng(0)
smooth, depth = rng.normal(size=(300, 512)), rng.lognormal(0, 0.5, 300)
counts = rng.poisson(depth[:, None] * rng.gamma(1, 1, (300, 512)) * rng.lognormal(0, 1, 512))
gaps = lambda table: np.where(rng.random(table.shape) < 0.02, np.nan, table)[:, :256]
cases = {
    "untied": (smooth, {}),
    "untied, top": (smooth, {"top": 5}),
    "untied, gaps": (gaps(smooth), {}),
    "untied, effect sizes": (smooth, {"effect_sizes": True}),
    "counts": (counts, {}),
    "counts, gaps": (gaps(counts), {}),
    "counts, effect sizes": (counts, {"effect_sizes": True}),
    "untied, given": (smooth, {"given": depth}),
    "counts, given": (counts, {"given": depth}),
    "series": (smooth.cumsum(axis=0)[:, :128] % 7, {"time": np.arange(300), "max_lag": 1}),
    "sets": (smooth, {"sets": {k: range(8 * k, 8 * k + 8) for k in range(40)}}),
    "rjmcmc": (smooth[:, :6], {"method": "rjmcmc"}),
    "lr": (smooth[:, :256], {"method": "lr"}),
    "dcov": (smooth[:, :16], {"method": "dcov"}),
}
found, usual = {}, {"method": "copula", "effect_sizes": False}
for name, (table, options) in cases.items():
    if not re.search(os.environ["ONLY"], name):
        continue
    times = []
    for _ in range(4):
        start = time.process_time()
        results = dpm.screen(table, progress=False, **usual | options)
        times.append(time.process_time() - start)
    found[name] = min(times), results["statistic"].tolist()
print(json.dumps(found))
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path)
    parser.add_argument("--only", default="", help="a pattern for the cases' names")
    options = parser.parse_args()
    announce()
    run = functools.partial(in_new_process, SCRIPT, ONLY=options.only)
    turns = [[run(package) for package in (ROOT, options.other)] for _ in range(2)]
    for name, (_, new) in turns[0][0].items():
        ours, theirs = np.min([[one[name][0] for one in turn] for turn in turns], axis=0)
        change = np.nanmax(abs(np.array(new) - turns[0][1][name][1]))
        print(
            f"{name:22}{ours:6.2f} CPU s, {ours / theirs:.2f} times; statistics within {change:.0e}"
        )


if __name__ == "__main__":
    main()
