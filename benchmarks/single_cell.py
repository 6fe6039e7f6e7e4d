"""A copula screen of a sparse table of counts: 50,000 cells by 2,000 genes, with ``top=20``."""

import argparse
import resource
import sys
import time

import numpy as np
from scipy import sparse

from benchmarks.common import announce
from dpm_jax import screen

PLANTED = 10


def counts(n_cells: int, n_genes: int) -> sparse.csr_matrix:
    """Overdispersed counts. Each of the first few pairs of genes shares a part of its rate."""
    rng, columns = np.random.default_rng(0), []
    for gene in range(n_genes):
        if gene % 2 == 0 or gene >= 2 * PLANTED:
            shared = rng.gamma(2, 0.5, n_cells)
        mean = 0.5 if gene < 2 * PLANTED else rng.lognormal(-2.5, 1.2)
        columns.append(sparse.csc_matrix(rng.poisson(mean * shared)[:, None], dtype=np.float32))
    return sparse.hstack(columns).tocsr()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=50_000)
    parser.add_argument("--genes", type=int, default=2_000)
    options = parser.parse_args()
    announce()
    table, start = counts(options.cells, options.genes), time.process_time()
    found = screen(table, effect_sizes=False, top=20, progress=False).query("significant")
    cpu, peak = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    hits = (
        (found["x"] % 2 == 0) & (found["y"] == found["x"] + 1) & (found["y"] < 2 * PLANTED)
    ).sum()
    print(
        f"{table.shape[0]:,} by {table.shape[1]:,}, {1 - table.nnz / np.prod(table.shape):.0%} "
        f"zeros: {cpu:.0f} CPU s, peak {peak / 2**20:.2f} GB; {hits} of {PLANTED} planted pairs "
        f"found, and {len(found) - hits} others"
    )
    return 0 if hits == PLANTED else 1


if __name__ == "__main__":
    sys.exit(main())
