"""Rebuild the nulls that ship for the default sampler. Run it after any change to that sampler.

``benchmarks.null_tail`` then checks them on other draws.
"""

import json
from pathlib import Path

import numpy as np

from benchmarks.common import shared_null
from dpm_jax import storage
from dpm_jax.calibration import null_grid
from dpm_jax.calibration.pvalues import threshold
from dpm_jax.methods import choose
from dpm_jax.nulls.tabulated import UNTIED, describe_null

#: Every screen shares the error of these nulls, so each is thinned from this many times its size.
OVERSAMPLING = 4
SEED = 0


def main() -> None:
    method, table = choose("rjmcmc"), []
    for n in null_grid.GRID:
        draws = shared_null(method, n, OVERSAMPLING * method.null_size).draw(n, UNTIED, SEED)
        table.append(np.sort(draws)[::OVERSAMPLING])
        print(f"n = {n}: threshold {threshold(table[-1]):.2f}", flush=True)
    arrays = {
        "description": json.dumps(describe_null(method, method.null_size)),
        "sizes": np.array(null_grid.GRID),
        "nulls": np.array(table, np.float32),
    }
    storage.save_arrays(Path(null_grid.__file__).with_name(null_grid.SHIPPED_FILE), arrays)


if __name__ == "__main__":
    main()
