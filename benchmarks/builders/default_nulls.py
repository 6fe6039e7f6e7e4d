"""Rebuild the nulls that ship for the default sampler. Run it after any change to that sampler.

Name some sizes to rebuild only those. ``benchmarks.null_tail`` then checks them on other draws.
"""

import argparse
import json
from pathlib import Path

import numpy as np

from benchmarks.common import shared_null
from dpm_jax import storage
from dpm_jax.calibration import null_grid
from dpm_jax.nulls import threshold
from dpm_jax.methods import choose
from dpm_jax.nulls.tabulated import UNTIED, describe_null

SEED = 0


def oversampling(n: int) -> int:
    """Every screen shares the error of a null, so it is thinned from this many times its size.

    Beyond 1,000 rows that would take hours, and a null is as large as a screen would simulate.
    """
    return 4 if n <= 1000 else 1


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", nargs="*", type=int, default=null_grid.GRID)
    method = choose("rjmcmc")
    description = describe_null(method, method.null_size)
    table = dict(null_grid.shipped(description))
    for n in parser.parse_args().sizes:
        step = oversampling(n)
        draws = shared_null(method, n, step * method.null_size).draw(n, UNTIED, SEED)
        table[n] = np.sort(draws)[::step]
        print(f"n = {n}: threshold {threshold(table[n]):.2f}", flush=True)
        arrays = {
            "description": json.dumps(description),
            "sizes": np.array(sorted(table)),
            "nulls": np.array([table[size] for size in sorted(table)], np.float32),
        }
        storage.save_arrays(Path(null_grid.__file__).with_name(null_grid.SHIPPED_FILE), arrays)


if __name__ == "__main__":
    main()
