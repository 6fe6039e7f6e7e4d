"""The level on independent columns whose rows are replicates.

    python -m benchmarks.replicates GENES SAMPLES

GENES is the E. coli compendium, and SAMPLES its sheet, with ``project`` and ``condition``.
"""

import argparse
import warnings
import zlib
from collections.abc import Iterator

import numpy as np
import pandas as pd

import dpm_jax as dpm
from benchmarks.common import announce

TABLES, COLUMNS = 8, 64
#: Of a unit's own effect and each row's noise.
LAWS = {
    "normal": lambda unit, row: unit + row,
    "near copies": lambda unit, row: unit + 0.2 * row,
    "mostly noise": lambda unit, row: 0.2 * unit + row,
    "skewed": lambda unit, row: np.exp(0.5 * unit + row),
    "sparse counts": lambda unit, row: np.floor(np.exp(0.5 * unit + row - 1)),
}


def levels(table: object, method: str = "copula", **options: object) -> list[float]:
    with warnings.catch_warnings(action="ignore"):
        options |= {"effect_sizes": False, "progress": False}
        found = dpm.screen(table, method=method, **options)["pvalue"].dropna()
    return [(found <= 0.05).mean(), (found <= 0.005).mean()]


def simulated() -> Iterator[tuple[str, np.ndarray]]:
    for n_units, most in ((30, 12), (150, 12), (60, 200)):
        for name, law in LAWS.items():
            rng, found = np.random.default_rng([zlib.crc32(name.encode()), n_units]), []
            for _ in range(TABLES):
                units = np.repeat(np.arange(n_units), rng.integers(1, most + 1, n_units))
                own = rng.normal(size=(n_units, COLUMNS))[units]
                table = law(own, rng.normal(size=own.shape))
                found.append(levels(table, replicates=units))
            yield f"{n_units} units of 1 to {most}, {name}", np.mean(found, axis=0)


def shuffled(genes: pd.DataFrame, keys: pd.DataFrame, units: pd.Series, seed: int) -> pd.DataFrame:
    """Each gene's units exchanged at random among those of one size and with the same ``keys``."""
    rng, values = np.random.default_rng(seed), genes.to_numpy().copy()
    kinds: dict[tuple, list[np.ndarray]] = {}
    for rows in units.groupby(units).indices.values():
        kinds.setdefault((len(rows), *keys.iloc[rows[0]]), []).append(rows)
    for places in map(np.array, kinds.values()):
        for gene in values.T:
            gene[places] = gene[rng.permutation(places)]
    return pd.DataFrame(values, genes.index, genes.columns)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("genes")
    parser.add_argument("samples")
    options = parser.parse_args()
    genes = pd.read_csv(options.genes, index_col=0)
    samples = pd.read_csv(options.samples, index_col=0).loc[genes.index]
    announce()
    rows, units = dict(simulated()), samples["condition"]
    table = shuffled(genes, samples[[]], units, 0)
    rows["E. coli shuffled, undeclared"] = levels(table)
    rows["E. coli shuffled"] = levels(table, replicates=units)
    rows["E. coli shuffled, ten factors"] = levels(table, replicates=units, n_factors=10)
    table = shuffled(genes, samples[["project"]], units, 1)
    rows["E. coli shuffled in projects"] = levels(table, replicates=units, given=samples["project"])
    print(pd.DataFrame(rows, ["at 0.05", "at 0.005"]).T.round(4).to_string())


if __name__ == "__main__":
    main()
