"""CPU time to read each kind of file at a usual size and at ten times it."""

import tempfile
import time
import warnings
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import scipy.io
import scipy.sparse

from benchmarks.common import seconds
from dpm_jax import read_table

RNG = np.random.default_rng(0)


def best(action) -> float:
    return min(seconds(action, time.process_time) for _ in range(2))


def counts(path: Path, n_genes: int, n_samples: int) -> None:
    table = pd.DataFrame(RNG.poisson(RNG.lognormal(4, 2, (n_genes, 1)), (n_genes, n_samples)))
    table = table.add_prefix("S").assign(Length=RNG.integers(300, 9000, n_genes))
    table.rename(index="G{}".format).rename_axis("gene").to_csv(path)


def cells(n_cells: int) -> scipy.sparse.csc_matrix:
    """2,000 genes, of which each cell has about 5%."""
    places = RNG.integers(0, 2000, 100 * n_cells), np.repeat(np.arange(n_cells), 100)
    return scipy.sparse.csc_matrix((np.ones(100 * n_cells, np.int32), places), (2000, n_cells))


def folder(path: Path, n_cells: int) -> None:
    path.mkdir()
    scipy.io.mmwrite(path / "matrix.mtx", cells(n_cells))
    (path / "features.tsv").write_text("".join(f"E{i}\tG{i}\n" for i in range(2000)))
    (path / "barcodes.tsv").write_text("".join(f"C{i}\n" for i in range(n_cells)))


def h5(path: Path, n_cells: int) -> None:
    matrix = cells(n_cells)
    with h5py.File(path, "w") as file:
        for part in ("data", "indices", "indptr"):
            file[f"matrix/{part}"] = getattr(matrix, part)
        file["matrix/features/name"] = np.arange(2000).astype("S")
        file["matrix/barcodes"] = np.arange(n_cells).astype("S")


CASES = {
    "CSV, 20,000 genes by 50 samples": (lambda p, k: counts(p, 20_000 * k, 50), True),
    "10x folder, 5,000 cells": (lambda p, k: folder(p, 5000 * k), False),
    "10x .h5, 5,000 cells": (lambda p, k: h5(p, 5000 * k), False),
}


def main() -> None:
    warnings.simplefilter("ignore", UserWarning)
    with tempfile.TemporaryDirectory() as scratch:
        for number, (title, (write, transpose)) in enumerate(CASES.items()):
            times = []
            for factor in (1, 10):
                write(path := Path(scratch, f"{number}-{factor}"), factor)
                times.append(best(lambda p=path, t=transpose: read_table(p, transpose=t)))
            small, large = times
            print(f"{title}: {small:.2f} s; ten times it {large:.2f} s; ratio {large / small:.1f}")


if __name__ == "__main__":
    main()
