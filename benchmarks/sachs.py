"""causal-learn's PC on the observational rows of Sachs et al. (2005), with three tests.

    python -m benchmarks.sachs CELLS EDGES

CELLS has the proteins and a column ``condition``, and EDGES the accepted edges, one to a line.
docs/validation.md says where both come from. Directions are ignored.
Every test gets the logs of the values.
"""

import argparse
import time

import numpy as np
import pandas as pd
from causallearn.search.ConstraintBased.PC import pc

from benchmarks.common import announce
from dpm_jax.integrations import register_causal_learn


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cells")
    parser.add_argument("edges")
    options = parser.parse_args()
    announce()
    register_causal_learn()
    cells = pd.read_csv(options.cells, index_col=0)
    cells = cells.query("condition == 'cd3_cd28'").drop(columns="condition")
    accepted = set(map(frozenset, pd.read_csv(options.edges).to_numpy()[:, :2]))
    for test in ("fisherz", "dpm_jax", "dpm_jax", "kci"):  # our first run compiles
        start = time.process_time()
        graph = pc(np.log(cells.to_numpy()), 0.05, test, show_progress=False).G.graph
        taken = time.process_time() - start
        found = {frozenset(cells.columns[ends]) for ends in np.argwhere(graph)}
        print(
            f"{test}: {len(found & accepted)} of {len(accepted)} accepted edges and "
            f"{len(found - accepted)} others, in {taken:.2f} CPU s: "
            + ", ".join(sorted("-".join(sorted(edge)) for edge in found)),
            flush=True,
        )


if __name__ == "__main__":
    main()
