"""Rebuild the nulls that ship for the default sampler. Run it after any change to that sampler.

Name some sizes to rebuild only those. ``benchmarks.null_tail`` then checks them on other draws.
"""

import argparse
import json
from pathlib import Path

import numpy as np

from benchmarks.common import SharedNull
from dpm_jax import storage
from dpm_jax.methods import choose
from dpm_jax.nulls import GRID, threshold
from dpm_jax.paper import chains

SEED = 0


def oversampling(n: int) -> int:
    """Every screen shares the error of a null, so it is thinned from this many times its size.

    Beyond 1,000 rows that would take hours, and a null is as large as a screen would simulate.
    """
    return 4 if n <= 1000 else 1


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", nargs="*", type=int, default=GRID)
    method = choose("rjmcmc")
    description = method.describe() | {"size": method.null_size}
    table = dict(chains.shipped_nulls(method, method.null_size))
    for n in parser.parse_args().sizes:
        step = oversampling(n)
        draws = SharedNull(method, n, step * method.null_size).draw(SEED)
        table[n] = np.sort(draws)[::step]
        print(f"n = {n}: threshold {threshold(table[n]):.2f}", flush=True)
        arrays = {
            "description": json.dumps(description),
            "sizes": np.array(sorted(table)),
            "nulls": np.array([table[size] for size in sorted(table)], np.float32),
        }
        storage.save_arrays(Path(chains.__file__).with_name(chains.NULLS_FILE), arrays)


if __name__ == "__main__":
    main()
