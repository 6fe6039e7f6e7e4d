"""Level and power on maps, beside Clifford's modified t; and the cost of a large screen.

    python -m benchmarks.space level|held-out|power|many|large [SPOTS COUNTS]

With SPOTS and COUNTS the sites are those of a real tissue, and its genes are also laid over one
another's sites. Without them the sites are a grid. Distances are in spacings of the sites.
"""

import resource
import sys
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

import dpm_jax as dpm
from benchmarks.common import announce, seconds

N, COLUMNS, TABLES = 260, 64, 3
GRID = np.indices((13, 20)).reshape(2, -1).T.astype(float)
#: ``draw(rng, sites)`` gives independent maps in columns, and the keywords for them.
Draw = Callable[[np.random.Generator, np.ndarray], tuple[np.ndarray, dict]]
KERNELS = {
    "exponential": lambda d: np.exp(-d),
    "Gaussian": lambda d: np.exp(-(d**2)),
    "Matérn": lambda d: (1 + d) * np.exp(-d),
    "wavy": lambda d: np.sinc(d),
}
LINKS = {
    "0.35 x + e": lambda x, e: 0.35 * x + e,
    "0.35 x^2 + e": lambda x, e: 0.35 * x**2 + e,
    "e exp(0.4 x)": lambda x, e: e * np.exp(0.4 * x),
}


def fields(rng, sites, kernel="exponential", reach=3.0, count=COLUMNS):
    values, vectors = np.linalg.eigh(KERNELS[kernel](cdist(sites, sites) / reach))
    return vectors * values.clip(0) ** 0.5 @ rng.normal(size=(len(sites), count))


def kind(kernel, reach, placed=lambda rng, sites: sites, seen=lambda rng, v: v, stretch=1) -> Draw:
    def draw(rng, sites):
        sites = placed(rng, sites)
        return seen(rng, fields(rng, sites * stretch, kernel, reach)), {"coordinates": sites}

    return draw


def clumps(rng, sites, count=12, axes=2, spread=0.7):
    return rng.uniform(0, 16, (count, axes))[np.arange(N) % count] + rng.normal(
        0, spread, (N, axes)
    )


def cube(rng, sites):
    return rng.uniform(0, N ** (1 / 3), (N, 3))


def counts(mean):
    return lambda rng, values: rng.poisson(mean * np.exp(values))


def slides(rng, sites, count=4, kernel="exponential"):
    slide, sites = np.arange(N) % count, rng.uniform(0, (N / count) ** 0.5, (N, 2))
    values = (
        fields(rng, np.c_[sites, 1e3 * slide], kernel) + rng.normal(size=(count, COLUMNS))[slide]
    )
    return values, {"coordinates": sites, "series": slide}


def given_depth(rng, sites):
    depth = np.exp(0.5 * fields(rng, sites, count=1) + 0.3 * rng.normal(size=(N, 1)))
    return rng.poisson(2 * depth * np.exp(fields(rng, sites))), {
        "coordinates": sites,
        "given": depth,
    }


TUNED: dict[str, Draw] = {
    **{f"{k}, {r}": kind(k, r) for k in ("exponential", "Gaussian") for r in (1, 3, 10)},
    "counts": kind("exponential", 3, seen=counts(1)),
    "sparse counts, Gaussian": kind("Gaussian", 3, seen=counts(0.15)),
    "counts given depth": given_depth,
    "clumped sites": kind("exponential", 3, clumps),
    "clumped sites, Gaussian": kind("Gaussian", 3, clumps),
    "four slides": slides,
    "three dimensions": kind("exponential", 2, cube),
    "three dimensions, Gaussian": kind("Gaussian", 3, cube),
    "stretched fivefold": kind("exponential", 2, stretch=np.array([1, 0.2])),
}
HELD_OUT: dict[str, Draw] = {
    "no memory": kind("exponential", 0.01),
    "Matérn, 2": kind("Matérn", 2),
    "wavy, 3": kind("wavy", 3),
    "Gaussian, 5, with noise": kind("Gaussian", 5, seen=lambda r, v: v + r.normal(size=v.shape)),
    "present or absent": kind("Matérn", 1.5, seen=lambda rng, values: values > 0.5),
    "a fifth missing": kind(
        "exponential", 4, seen=lambda rng, v: np.where(rng.random(v.shape) < 0.2, np.nan, v)
    ),
    "a transect": kind("Matérn", 4, lambda rng, sites: rng.uniform(0, N, (N, 1))),
    "tight clumps in three dimensions": kind(
        "Matérn", 1, partial(clumps, count=30, axes=3, spread=0.2)
    ),
    "repeated sites": kind(
        "exponential",
        3,
        lambda rng, sites: sites[rng.integers(90, size=N)],
        lambda rng, v: v + 0.3 * rng.normal(size=v.shape),
    ),
    "ten slides, Gaussian": partial(slides, count=10, kernel="Gaussian"),
}


def screen(*tables, **options):
    with warnings.catch_warnings(action="ignore"):
        return dpm.screen(*tables, **{"effect_sizes": False, "progress": False} | options)


def clifford(x, y, sites, classes=13):
    """The p-values of the modified t (Clifford, Richardson and Hémon 1989), x's by y's columns."""
    distances = cdist(sites, sites)
    strata = np.ceil(classes * distances / distances.max())
    x, y = (np.nan_to_num(stats.zscore(1.0 * one, nan_policy="omit")) for one in (x, y))
    variance = sum(
        np.outer(*((one * (pairs @ one)).sum(axis=0) for one in (x, y))) / pairs.sum()
        for pairs in (1.0 * (strata == k) for k in np.unique(strata))
    )
    df, r = (len(x) ** 2 / np.maximum(variance, len(x)) - 1).clip(1), x.T @ y / len(x)
    return 2 * stats.t.sf(abs(r) * np.sqrt(df / (1 - r**2).clip(1e-12)), df)


def shares(name, ours, theirs):
    ours, theirs = np.concatenate(ours), np.concatenate(theirs)
    ours = ours[~np.isnan(ours)]
    each = [np.mean(own <= level) for own in (ours, theirs) for level in (0.05, 0.005)]
    print("{:34} {:7.3f} {:8.4f} {:15.3f} {:8.4f}".format(name, *each), flush=True)


def level(kinds, sites, genes=None):
    print(f"{'':34} at 0.05 at 0.005 Clifford's 0.05 at 0.005")
    for name, draw in kinds.items():
        rng, ours, theirs = np.random.default_rng([*name.encode()]), [], []
        for _ in range(TABLES):
            values, keywords = draw(rng, sites)
            ours.append(screen(values, **keywords)["pvalue"])
            apart = np.c_[keywords["coordinates"], 30 * keywords.get("series", np.zeros(N))]
            theirs.append(clifford(values, values, apart)[np.triu_indices(COLUMNS, 1)])
        shares(name, ours, theirs)
    if genes is not None:
        rng, ours, theirs = np.random.default_rng(0), [], []
        for _ in range(TABLES):
            x, y = rng.choice(genes, (2, COLUMNS), replace=False, axis=1).swapaxes(0, 1)
            y = np.column_stack([own[_moved(rng, sites)] for own in y.T])
            ours.append(screen(x, y, coordinates=sites)["pvalue"])
            theirs.append(clifford(x, y, sites).ravel())
        shares("real genes, turned and shifted", ours, theirs)


def _moved(rng, sites):
    """The site whose value each gets when a map is turned, and shifted by up to three spacings."""
    turned = (sites - sites.mean(axis=0)) @ stats.ortho_group.rvs(2, random_state=rng)
    return KDTree(sites).query(turned + sites.mean(axis=0) + rng.uniform(-3, 3, 2))[1]


def power(sites, count=500):
    print(f"{'':34} at 0.05 at 0.005 Clifford's 0.05 at 0.005")
    for name, link in LINKS.items():
        rng = np.random.default_rng([*name.encode()])
        x, e = np.split(fields(rng, sites, count=2 * count), 2, axis=1)
        ours = screen(x, y := link(x, e), pairs=[(j, j) for j in range(count)], coordinates=sites)
        shares(name, [ours["pvalue"]], [clifford(x, y, sites).diagonal()])


def many_sites(count=90):
    """On 3,600 sites, where sums of waves stand for fields with Gaussian covariances."""
    rng = np.random.default_rng(1)
    sites = rng.uniform(0, 60, (3_600, 2))
    for reach in (3, 10, 30):
        values = np.column_stack([_waves(rng, sites, reach, 150).sum(axis=1) for _ in range(count)])
        noise = rng.normal(size=values.shape)
        kinds = {"plain": values, "noisy": values + noise, "skewed": np.exp(values) + noise / 2}
        for name, table in (kinds | {"counts": rng.poisson(np.exp(values) / 3)}).items():
            pvalues = screen(table, coordinates=sites)["pvalue"]
            print(
                f"{name}, {reach}:", *((pvalues <= a).mean().round(4) for a in (0.05, 0.005, 5e-4))
            )


def _waves(rng, sites, reach, count):
    phases = sites @ rng.normal(0, 2**0.5 / reach, (2, count)) + rng.uniform(0, 7, count)
    return np.sin(phases) * (2 / count) ** 0.5


def large(spots=50_000, genes=1_000):
    """Counts on waves, with and without their places."""
    rng = np.random.default_rng(0)
    sites = rng.uniform(0, spots**0.5, (spots, 2))
    waves = _waves(rng, sites, 14, 200)
    table = np.empty((spots, genes), np.float32, order="F")
    for column in table.T:
        column[:] = rng.poisson(np.exp(waves @ rng.normal(size=200)))
    for name, keywords in {"with coordinates": {"coordinates": sites}, "plain": {}}.items():
        taken = seconds(partial(screen, table, effect_sizes=True, **keywords))
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        print(f"{name}: {taken:.0f} CPU seconds; {peak:.1f} GB so far", flush=True)


def main() -> None:
    announce()
    (part, *files), sites, genes = sys.argv[1:], GRID, None
    if files:
        spots, table = (pd.read_csv(name, index_col=0) for name in files)
        sites, genes = spots[["x", "y"]].to_numpy(), table.to_numpy() / spots[["depth"]].to_numpy()
        sites = sites / np.median(KDTree(sites).query(sites, 2)[0][:, 1])
    parts = {"level": partial(level, TUNED, sites, genes), "power": partial(power, sites)}
    (parts | {"held-out": partial(level, HELD_OUT, sites), "large": large, "many": many_sites})[
        part
    ]()


if __name__ == "__main__":
    main()
