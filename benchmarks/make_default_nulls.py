"""Rebuild the nulls that ship for the default sampler. Run it after any change to that sampler."""

import json
from pathlib import Path

import numpy as np

from dpm_jax import storage
from dpm_jax.calibration import nulls
from dpm_jax.inference.nulls import describe_null, simulate_null
from dpm_jax.inference.screening.screen import NULL_SIZE
from dpm_jax.inference.settings import make_settings

#: Every screen shares the error of these nulls, so each is thinned from this many times its size.
OVERSAMPLING = 4


def main() -> None:
    settings, table = make_settings("rjmcmc"), []
    for n in nulls.GRID:
        table.append(simulate_null(settings, n, OVERSAMPLING * NULL_SIZE, seed=0)[::OVERSAMPLING])
        quantiles = np.quantile(table[-1], [0.5, 0.95, 0.97, 0.99, 0.999, 1]).round(2)
        print(f"n = {n}: 50%, 95%, 97%, 99%, 99.9%, largest = {quantiles}", flush=True)
    arrays = {
        "description": json.dumps(describe_null(settings, NULL_SIZE)),
        "sizes": np.array(nulls.GRID),
        "nulls": np.array(table, np.float32),
    }
    storage.save_arrays(Path(nulls.__file__).with_name(nulls.SHIPPED_FILE), arrays)


if __name__ == "__main__":
    main()
