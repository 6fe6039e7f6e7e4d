"""How well ``dpm.modules`` recovers known groups, beside three usual methods at their best.

    python -m benchmarks.modules planted | curved | noise
    python -m benchmarks.modules ecoli FOLDER
    python -m benchmarks.modules factors FOLDER

FOLDER is ``pymodulon/data/ecoli`` of the package pymodulon 0.2.1, with ``log_tpm.csv``,
``gene_table.csv`` and ``trn.csv``. The iModulons were fitted to that table by ICA, so they favour
FastICA; operons and regulons are independent of it.

The score is the harmonic mean of recovery, each known group's best Jaccard index with a module,
and relevance, the reverse. Groups and modules of under five do not count. Ours has its defaults.
Each peer gets the best of its settings for each data set and each truth, which no user could know.
The topological overlap is WGCNA's, cut at fixed heights and not by its dynamic tree cut.
"""

import argparse
import warnings
from collections.abc import Iterable, Iterator
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform
from sklearn.decomposition import FastICA

import dpm_jax as dpm
from benchmarks.common import announce

Rng = np.random.Generator
Groups = list[set]
LEAST, N_ROWS, N_SEEDS = 5, 120, 20


def agreement(found: Iterable[Iterable], known: Groups) -> float:
    found = [own for own in map(set, found) if len(own) >= LEAST]
    if not found:
        return 0.0
    jaccard = np.array([[len(one & other) / len(one | other) for other in known] for one in found])
    return float(stats.hmean([jaccard.max(axis=0).mean(), jaccard.max(axis=1).mean()]))


def cuts(similarity: np.ndarray, names: pd.Index) -> Iterator[Groups]:
    tree = linkage(squareform(1 - similarity, checks=False).clip(0), "average")
    for height in np.quantile(tree[:, 2], np.linspace(0.01, 1, 100)):
        labels = fcluster(tree, height, "distance")
        yield [set(names[labels == one]) for one in np.flatnonzero(np.bincount(labels) >= LEAST)]


def pearson(table: pd.DataFrame) -> Iterator[Groups]:
    yield from cuts(abs(np.corrcoef(table.T)), table.columns)


def overlap(table: pd.DataFrame) -> Iterator[Groups]:
    for power in (1, 2, 4, 6, 9, 12):
        near = abs(np.corrcoef(table.T)) ** power
        np.fill_diagonal(near, 0)
        degree = near.sum(axis=0)
        shared = (near @ near + near) / (np.minimum.outer(degree, degree) + 1 - near)
        yield from cuts(shared, table.columns)


def ica(table: pd.DataFrame) -> Iterator[Groups]:
    """Components across the variables, of the centred or the standardised table."""
    for values in (table - table.mean(), (table - table.mean()) / table.std()):
        for count in (3, 4, 6, 8, 10, 15, 20, 40, 60):
            if count < min(table.shape):
                sources = FastICA(count, max_iter=100, random_state=0).fit_transform(values.T)
                away = abs(sources - np.median(sources, axis=0)).T
                for bar in (1, 1.5, 2, 2.5, 3, 4, 5, 6):
                    yield [set(table.columns[own > bar]) for own in away]


def spearman(table: pd.DataFrame) -> Iterator[Groups]:
    """No peer: it shows what ranks alone lose."""
    yield from pearson(table.rank())


PEERS = {"Spearman": spearman, "Pearson": pearson, "overlap": overlap, "FastICA": ica}


def screened(table: pd.DataFrame, **design: object) -> pd.DataFrame:
    return dpm.screen(table, top=20, progress=False, **design)


def contest(found: dpm.Modules, for_peers: pd.DataFrame, truths: list[Groups]) -> pd.DataFrame:
    """A row for each truth, and a column for each method."""
    tried = {"ours": [found.sets.values()]} | {k: list(f(for_peers)) for k, f in PEERS.items()}
    return pd.DataFrame(
        {k: [max(agreement(one, t) for one in own) for t in truths] for k, own in tried.items()}
    )


def factor_model(
    rng: Rng, sizes: list[int], n_loose: int, tightness: tuple, related: float = 0, n: int = N_ROWS
) -> tuple[np.ndarray, Groups]:
    """Each module follows one factor, whose share of the variance differs between modules."""
    module = np.repeat(np.arange(len(sizes) + 1), [*sizes, n_loose])
    factors = np.sqrt(1 - related) * rng.normal(size=(n, len(sizes) + 1))
    factors += np.sqrt(related) * rng.normal(size=(n, 1))
    share = np.r_[rng.uniform(*tightness, len(sizes)), 0][module] * rng.beta(8, 2, len(module))
    signs = rng.choice([1, 1, 1, -1], len(module))
    noise = np.sqrt(1 - share) * rng.normal(size=(n, len(module)))
    known = [set(np.flatnonzero(module == k)) for k in range(len(sizes))]
    return factors[:, module] * signs * np.sqrt(share) + noise, known


SIZES = [70, 45, 30, 18, 12, 9, 7]


def planted_table(name: str, rng: Rng) -> tuple[np.ndarray, dict, np.ndarray, Groups]:
    """The values, our design, the values as adjusted for the peers, and the modules."""
    if name == "few variables":
        values, known = factor_model(rng, [12, 8, 6], 14, (0.45, 0.9))
        return values, {}, values, known
    n = {"40 rows": 40, "counts": 800}.get(name, N_ROWS)
    tightness = (0.6, 0.95) if name in ("40 rows", "counts") else (0.35, 0.9)
    values, known = factor_model(rng, SIZES, 130, tightness, 0.35 * (name == "related"), n)
    p = values.shape[1]
    if name == "global factor":
        values += rng.normal(size=(n, 1)) * rng.uniform(0.3, 0.8, p)
    if name == "heavy tails":
        values = np.sinh(1.3 * values)
    if name == "batches":
        batch = np.arange(n) % 6
        values += rng.normal(size=(6, p))[batch]
        centred = values - pd.DataFrame(values).groupby(batch).transform("mean").to_numpy()
        return values, {"given": batch.astype(str)}, centred, known
    if name == "counts":
        depth = rng.lognormal(0, 0.5, (n, 1))
        counts = rng.poisson(depth * np.exp(0.8 * values + rng.normal(-0.3, 0.8, p)))
        return counts, {"given": depth[:, 0]}, np.log1p(counts / depth), known
    return values, {}, values, known


def planted() -> None:
    names = "unequal", "related", "global factor", "batches", "counts", "heavy tails", "40 rows"
    for number, name in enumerate((*names, "few variables")):
        scores = []
        for seed in range(N_SEEDS):
            values, design, adjusted, known = planted_table(
                name, np.random.default_rng([number, seed])
            )
            found = dpm.modules(screened(pd.DataFrame(values), **design))
            scores.append(contest(found, pd.DataFrame(adjusted), [known]))
        print(name, pd.concat(scores).mean().round(2).to_dict(), flush=True)


def branches(rng: Rng, cause: np.ndarray) -> np.ndarray:
    """A line, a U, and ten U's on their side: each row rises or falls with the cause at random."""
    return np.c_[cause, (2 * cause - 1) ** 2, cause * rng.choice([-1, 1], (len(cause), 10))]


def waves(rng: Rng, cause: np.ndarray) -> np.ndarray:
    """Three copies each of a cosine of one to four half turns."""
    return np.cos(np.pi * cause * np.repeat([1, 2, 3, 4], 3))


def curved() -> None:
    """Twelve variables follow one cause by different curves, beside three linear modules."""
    for curves in (branches, waves):
        scores = []
        for seed in range(N_SEEDS):
            rng = np.random.default_rng(seed)
            values, _ = factor_model(rng, [30, 20, 10], 80, (0.5, 0.8), n=300)
            own = stats.zscore(curves(rng, rng.random((300, 1))))
            table = pd.DataFrame(np.c_[values, own + 0.4 * rng.normal(size=own.shape)])
            members = set(table.columns[-12:])
            tried = {"ours": [dpm.modules(screened(table)).sets.values()]}
            tried |= {name: peer(table) for name, peer in PEERS.items()}
            scores.append(
                {
                    name: max(len(members & {*m}) / len(members | {*m}) for one in own for m in one)
                    for name, own in tried.items()
                }
            )
        print(f"{curves.__name__}: best Jaccard", pd.DataFrame(scores).mean().round(2).to_dict())


def noise() -> None:
    laws = {
        "normal": lambda rng, shape: rng.normal(size=shape),
        "heavy tails": lambda rng, shape: rng.standard_t(2, shape),
        "counts": lambda rng, shape: rng.poisson(0.7, shape),
    }
    for name, law in laws.items():
        shapes = [(40, 200), (N_ROWS, 30), (N_ROWS, 200)] * N_SEEDS
        tables = (law(np.random.default_rng(seed), shape) for seed, shape in enumerate(shapes))
        found = [len(dpm.modules(screened(pd.DataFrame(one))).sets) for one in tables]
        print(f"{name}: {sum(found)} modules in {len(found)} tables", flush=True)


def compendium(folder: Path) -> tuple[pd.DataFrame, pd.DataFrame, dict[str, list]]:
    genes = pd.read_csv(folder / "log_tpm.csv", index_col=0).sort_index().T
    about, regulators = pd.read_csv(folder / "gene_table.csv"), pd.read_csv(folder / "trn.csv")
    truths = {
        "iModulons": list(dpm.read_sets(files("dpm_jax.data") / "ecoli_imodulons.gmt").values()),
        "operons": list(about.iloc[:, 0].groupby(about["operon"]).agg(list)),
        "regulons": list(regulators.groupby("regulator")["gene_id"].agg(list)),
    }
    return genes, dpm.load_example_samples().loc[genes.index], truths


def among(groups: list, names: pd.Index) -> Groups:
    return [
        set(own) for own in {frozenset(names.intersection(g)) for g in groups} if len(own) >= LEAST
    ]


def ecoli(folder: Path) -> None:
    """On a block of genes that no rule was set on."""
    genes, samples, truths = compendium(folder)
    design = {"given": samples["project"], "replicates": samples["condition"]}
    table = genes.loc[:, "b2400":"b3999"]
    known = [among(one, table.columns) for one in truths.values()]
    centred = table - table.groupby(samples["project"]).transform("mean")
    merged = centred.groupby(samples["condition"]).mean()
    left, sizes, right = np.linalg.svd(stats.zscore(merged), full_matrices=False)
    rest = pd.DataFrame((left * sizes)[:, 10:] @ right[10:], columns=table.columns)
    scores = {}
    for recipe, own, for_peers in (
        ("as it is", {}, table),
        ("project and replicates", design, merged),
        ("and ten factors", design | {"n_factors": 10}, rest * merged.std()),
    ):
        found = dpm.modules(screened(table, **own))
        scores[recipe] = contest(found, for_peers, known).set_axis(list(truths))
    print(pd.concat(scores).round(2), pd.concat(scores).mean().round(2), sep="\n")


def factors(folder: Path) -> None:
    """The guide's rule for ``n_factors``, which sees only the share found, beside the truths."""
    genes, samples, truths = compendium(folder)
    table, rows = genes.loc[:, :"b1129"], {}
    design = {"given": samples["project"], "replicates": samples["condition"]}
    for count in (0, 2, 5, 10):
        pairs = screened(table, n_factors=count, **design)
        sets = dpm.modules(pairs).sets
        rows[count] = {"found": pairs.attrs["n_significant"], "modules": len(sets)}
        rows[count] |= {"largest": len(sets["M1"]), "genes": sum(map(len, sets.values()))}
        rows[count] |= {
            k: agreement(sets.values(), among(t, table.columns)) for k, t in truths.items()
        }
    print(pd.DataFrame.from_dict(rows, orient="index").round(2))


def main() -> None:
    parts = {one.__name__: one for one in (planted, curved, noise, ecoli, factors)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("folder", nargs="?", type=Path)
    options = parser.parse_args()
    if (options.folder is None) == (options.part in ("ecoli", "factors")):
        parser.error("ecoli and factors need a FOLDER, and the others take none")
    announce()
    warnings.simplefilter("ignore")
    parts[options.part](*filter(None, [options.folder]))


if __name__ == "__main__":
    main()
