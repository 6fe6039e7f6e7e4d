"""Rebuild the nulls that ship for the default sampler. Run it after any change to that sampler."""

import json
from pathlib import Path

import numpy as np

from dpm_jax import storage
from dpm_jax.calibration import null_grid
from dpm_jax.calibration.pvalues import threshold
from dpm_jax.inference.nulls import describe_null, null_pvalues, simulate_null
from dpm_jax.inference.screening.screen import NULL_SIZE
from dpm_jax.inference.settings import make_settings

#: Every screen shares the error of these nulls, so each is thinned from this many times its size.
OVERSAMPLING = 4


def main() -> None:
    settings, table = make_settings("rjmcmc"), []
    for n in null_grid.GRID:
        drawn = simulate_null(settings, n, OVERSAMPLING * NULL_SIZE, seed=0)
        table.append(drawn[::OVERSAMPLING])
        pvalues = null_pvalues(settings, drawn, table[-1])
        counts = [int((pvalues <= level).sum()) for level in (1e-2, 1e-3, 1e-4)]
        print(
            f"n = {n}: threshold {threshold(table[-1]):.2f}; of {len(drawn):,} draws, "
            f"{counts} have p <= 0.01, 0.001 and 0.0001",
            flush=True,
        )
    arrays = {
        "description": json.dumps(describe_null(settings, NULL_SIZE)),
        "sizes": np.array(null_grid.GRID),
        "nulls": np.array(table, np.float32),
    }
    storage.save_arrays(Path(null_grid.__file__).with_name(null_grid.SHIPPED_FILE), arrays)


if __name__ == "__main__":
    main()
