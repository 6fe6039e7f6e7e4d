"""The copula engine on groups, sets and classes: power, level and speed.

    python -m benchmarks.sets power|level|given|classes|hyppo|speed [--genes GENES] [--count N]

GENES is the E. coli compendium, with its sheet shipping in the package. Power is at each test's
own p-value of 0.05, except for hyppo's MGC, whose statistic is set against a simulated null.
"""

import argparse
import functools
import resource
import warnings
import zlib
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import stats

import dpm_jax as dpm
from benchmarks.common import announce, seconds

Rng = np.random.Generator
Two = tuple[np.ndarray, np.ndarray]
LEVELS = np.array([0.05, 1e-2, 1e-3, 1e-4])
screen = functools.partial(dpm.screen, effect_sizes=False, progress=False)


def rng_for(*names: object) -> Rng:
    return np.random.default_rng(zlib.crc32(repr(names).encode()))


def loadings(rng: Rng, p: int) -> np.ndarray:
    return rng.choice([-1, 1], p) * rng.uniform(0.5, 1, p)


def block(rng: Rng, n: int, p: int, share: float = 0.4) -> np.ndarray:
    """One factor has this share of each variable's variance."""
    return share**0.5 * rng.normal(size=(n, 1)) + (1 - share) ** 0.5 * rng.normal(size=(n, p))


def linked(case: str, rng: Rng, n: int, p: int) -> Two:
    (x, y), (f, e, g) = rng.normal(size=(2, n, p)), rng.normal(size=(3, n, 1))
    w, v = loadings(rng, p), loadings(rng, p)
    if case.startswith("one"):
        x, y = block(rng, n, p), block(rng, n, p)
        straight = case == "one straight pair"
        y[:, 0] = 0.45 * x[:, 0] ** (2 - straight) + (0.89 if straight else 0.8) * y[:, 0]
        return x, y
    return {
        "a factor": (f * w + x, (0.35 * f + 0.94 * e) * v + y),
        "weak straight links": (x, 0.2 * x + y),
        "weak U's": (x, 0.17 * x**2 + y),
        "a spread": (x * np.exp(0.55 * f / p**0.5), y * np.exp(0.55 * f / p**0.5)),
        "a hidden factor": (
            1.5 * e + 1.2 * f * w / p**0.5 + x,
            1.5 * g + 1.2 * f * v / p**0.5 + y,
        ),
    }[case]


CASES = ("a factor", "one straight pair", "one U", "weak straight links", "weak U's", "a spread")
CASES += ("a hidden factor",)


def as_sets(groups: list[np.ndarray]) -> tuple[np.ndarray, dict[int, range]]:
    ends = np.cumsum([0, *(group.shape[1] for group in groups)])
    return np.hstack(groups), {k: range(*ends[k : k + 2]) for k in range(len(groups))}


def pvalues(pairs: list[Two]) -> np.ndarray:
    table, sets = as_sets([side for pair in pairs for side in pair])
    listed = np.arange(len(sets)).reshape(-1, 2)
    return screen(table, sets=sets, pairs=listed)["pvalue"].to_numpy()


def power(options: argparse.Namespace) -> pd.DataFrame:
    cells: dict[tuple[str, int], dict[str, float]] = {}
    for p in (5, 20):
        for case in CASES:
            rng = rng_for(case, p)
            pairs = [linked(case, rng, 100, p) for _ in range(options.count or 400)]
            dcov = (dpm.dependence_test(*two, method="dcov", progress=False) for two in pairs)
            theirs = np.array([one.pvalue for one in dcov])
            for name, found in (("ours", pvalues(pairs)), ("dcov", theirs)):
                cells.setdefault((name, p), {})[case] = (found <= 0.05).mean()
    table = pd.DataFrame(cells)
    table.loc["mean"] = table.mean()
    return table


def counts(rng: Rng, n: int, p: int, mean: float) -> np.ndarray:
    return rng.poisson(mean * np.exp(block(rng, n, p) - 0.5) * rng.uniform(0.3, 2, p))


def with_gaps(rng: Rng, values: np.ndarray) -> np.ndarray:
    """The same rows lack many values in every group."""
    return np.where(
        rng.random(values.shape) < np.linspace(0, 0.6, len(values))[:, None], np.nan, values
    )


NULLS: dict[str, tuple[int, int, Callable[[Rng, int, int], np.ndarray]]] = {
    "normal": (100, 5, lambda rng, n, p: rng.normal(size=(n, p))),
    "a tight factor": (100, 5, functools.partial(block, share=0.95)),
    "heavy tails": (100, 5, lambda rng, n, p: block(rng, n, p) / abs(rng.normal(size=(n, 1)))),
    "clusters": (
        100,
        5,
        lambda rng, n, p: (
            rng.normal(size=(n, p))
            + 3 * rng.normal(size=(3, p))[rng.choice(3, n, p=[0.7, 0.25, 0.05])]
        ),
    ),
    "sparse counts": (200, 5, functools.partial(counts, mean=0.15)),
    "shared gaps": (200, 5, lambda rng, n, p: with_gaps(rng, block(rng, n, p))),
    "more members than rows": (20, 30, block),
}


def shares(found: pd.DataFrame) -> list[float]:
    """The pairs, and how often each level is reached, over how often it should be."""
    p = found["pvalue"].dropna().to_numpy()
    return [len(p), *((p[:, None] <= LEVELS).mean(axis=0) / LEVELS)]


def level(options: argparse.Namespace) -> pd.DataFrame:
    rows, count = {}, options.count or 320
    for name, (n, p, draw) in NULLS.items():
        rng = rng_for(name)
        table, sets = as_sets([draw(rng, n, p) for _ in range(count * 8 // (p + 3))])
        rows[name] = shares(screen(table, sets=sets))
        print(name, np.round(rows[name], 2), flush=True)
    if options.genes:
        genes, rng = pd.read_csv(options.genes, index_col=0).to_numpy(), rng_for("genes")
        starts, sizes = rng.integers(990, size=count), rng.integers(2, 11, count)
        groups = [rng.permutation(genes[:, a : a + k]) for a, k in zip(starts, sizes, strict=True)]
        table, sets = as_sets(groups)
        rows["neighbouring genes, shuffled apart"] = shares(screen(table, sets=sets))
    return pd.DataFrame(rows, ["pairs", *LEVELS]).T


def given(options: argparse.Namespace) -> pd.DataFrame:
    """Groups that are independent given what is declared."""
    n, p, count, rng, rows = 240, 10, options.count or 70, rng_for("given"), {}
    z, batch, unit = rng.normal(size=(n, 1)), np.arange(n) % 24, np.arange(n) // 3

    def follow(effect: np.ndarray) -> np.ndarray:
        return effect * loadings(rng, p) + block(rng, n, p)

    kinds: dict[str, tuple[Callable[[], np.ndarray], dict]] = {
        "a curve": (lambda: follow(z + 2 * np.sin(3 * z)), {"given": z}),
        "a spread": (lambda: block(rng, n, p) * np.exp(0.6 * z), {"given": z}),
        "a factor that grows": (
            lambda: follow(np.exp(z / 2) * rng.normal(size=z.shape)),
            {"given": z},
        ),
        "batches of ten": (
            lambda: follow(rng.normal(size=(24, p))[batch]),
            {"given": batch.astype(str)},
        ),
        "a factor for each batch": (
            lambda: (
                rng.normal(size=(n, p))
                + 2 * rng.normal(size=(n, 1)) * rng.normal(size=(4, p))[batch % 4]
            ),
            {"given": (batch % 4).astype(str)},
        ),
        "counts, by depth": (
            lambda: rng.poisson(np.exp(0.7 * z + 0.5 * block(rng, n, p) - 1)),
            {"given": z},
        ),
        "replicates": (lambda: follow(2 * block(rng, n, p)[unit]), {"replicates": unit}),
    }
    for name, (draw, keywords) in kinds.items():
        table, sets = as_sets([draw() for _ in range(count)])
        rows[name] = shares(screen(table, sets=sets, **keywords))
    if options.genes:
        genes = pd.read_csv(options.genes, index_col=0)
        project, groups = dpm.load_example_samples().loc[genes.index, "project"].to_numpy(), []
        for start in range(0, 1000, 10):
            order = np.empty(len(project), int)
            order[np.argsort(project)] = np.lexsort((rng.random(len(project)), project))
            groups.append(genes.to_numpy()[order, start : start + 10])
        table, sets = as_sets(groups)
        rows["genes, shuffled apart within projects"] = shares(
            screen(table, sets=sets, given=project)
        )
    return pd.DataFrame(rows, ["pairs", *LEVELS]).T


def classes(options: argparse.Namespace) -> pd.DataFrame:
    """Power beside Kruskal and Wallis's test, and the level with rare classes."""
    rows, count = {}, options.count or 1500

    def rates(labels: np.ndarray, values: np.ndarray) -> list[float]:
        found = screen(pd.DataFrame(values), pd.DataFrame({"c": labels}), categories=["c"])
        theirs = stats.kruskal(*(values[labels == k] for k in np.unique(labels))).pvalue
        return [(p <= level).mean() for level in (0.05, 0.005) for p in (found["pvalue"], theirs)]

    for n, k in ((60, 2), (100, 3), (200, 5), (400, 20)):
        rng, labels = rng_for(n, k), np.arange(n) % k
        effects = (
            stats.zscore(rng.normal(size=(k, count)))[labels] * (4 + 2 * k**0.5) ** 0.5 / n**0.5
        )
        noise, heavy = rng.normal(size=(n, count)), 0.8 * rng.standard_t(3, (n, count))
        each = {
            "shift": effects + noise,
            "shift, t(3)": effects + heavy,
            "spread": np.exp(effects) * noise,
        }
        for name, values in each.items():
            rows[f"{k} classes in {n}, {name}"] = rates(labels, values)
    rng, rare = (
        rng_for("rare"),
        np.repeat(np.arange(14), [120, 50, 8, 5, 3, 3, 2, 2, 2, 1, 1, 1, 1, 1]),
    )
    rows["rare classes, independent"] = rates(rare, rng.normal(size=(200, 4 * count)))
    rows["rare classes, independent counts"] = rates(rare, rng.poisson(0.2, (200, 4 * count)))
    shuffled = pd.DataFrame(rng.permuted(np.tile(rare, (100, 1)), axis=1).T)
    found = screen(shuffled, categories=list(shuffled))["pvalue"]
    rows["rare against rare"] = [(found <= 0.05).mean(), np.nan, (found <= 0.005).mean(), np.nan]
    return pd.DataFrame(rows, ["ours", "Kruskal", "ours at 0.005", "Kruskal at 0.005"]).T


def hyppo(options: argparse.Namespace) -> pd.DataFrame:
    """Its 19 dependent simulations, at 5 variables and 100 rows, with their own noise."""
    from hyppo.independence import MGC
    from hyppo.tools import SIMULATIONS, indep_sim

    rows, count = {}, options.count or 100
    for name in (name for name in SIMULATIONS if name != "multimodal_independence"):
        np.random.seed(zlib.crc32(name.encode()))  # hyppo draws from NumPy's global state
        noise = {} if name == "multiplicative_noise" else {"noise": True}
        pairs = [indep_sim(name, 100, 5, **noise) for _ in range(count)]
        apart = [(x, y) for (x, _), (_, y) in zip(pairs, pairs[1:] + pairs[:1], strict=True)]
        null, found = ([MGC().statistic(*two) for two in some] for some in (apart, pairs))
        rows[name] = [(pvalues(pairs) <= 0.05).mean(), (found > np.quantile(null, 0.95)).mean()]
    table = pd.DataFrame(rows, ["ours", "MGC"]).T
    table.loc["mean"] = table.mean()
    return table


def speed(options: argparse.Namespace) -> pd.DataFrame:
    from hyppo.independence import MGC

    def test(n: int, p: int) -> Callable[[], object]:
        return functools.partial(
            dpm.dependence_test, *linked("a factor", rng_for(n), n, p), method="copula"
        )

    genes = pd.read_csv(options.genes, index_col=0)
    sets = {k: list(genes.columns[10 * k : 10 * k + 10]) for k in range(100)}
    tasks = {
        "20 against 20, n = 100": test(100, 20),
        "n = 5,000": test(5_000, 20),
        "n = 50,000": test(50_000, 20),
        "a plain screen of the genes": lambda: screen(genes),
        "100 sets of 10": lambda: screen(genes, sets=sets),
    }
    found = {name: min(seconds(task) for _ in range(3)) for name, task in tasks.items()}
    found["GB at the peak so far"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    found["2,000 against 2,000, n = 100"] = seconds(test(100, 2_000))
    x, y = linked("a factor", rng_for(100), 100, 20)
    MGC().statistic(x, y)
    found["MGC, 20 against 20"] = seconds(lambda: MGC().test(x, y, reps=1000))
    return pd.Series(found, name="CPU seconds").to_frame()


def main() -> None:
    studies = {study.__name__: study for study in (power, level, given, classes, hyppo, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--genes")
    parser.add_argument("--count", type=int)
    options = parser.parse_args()
    announce()
    with warnings.catch_warnings(action="ignore"):
        print(studies[options.study](options).round(3).to_string())


if __name__ == "__main__":
    main()
