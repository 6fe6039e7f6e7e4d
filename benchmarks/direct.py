"""Direct links: planted graphs, simulated and real networks, and speed, beside two peers.

    python -m benchmarks.direct planted|designs
    python -m benchmarks.direct networks|speed NETWORKS
    python -m benchmarks.direct large [VARIABLES]

NETWORKS has each network as NAME.csv and NAME_edges.csv, and ``sachs`` in its parent.
"""

import sys
import warnings
import zlib
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import dpm_jax as dpm
from benchmarks.common import announce, in_new_process, seconds

screen = partial(dpm.screen, direct=True, progress=False)
CURVES = np.square, abs, np.tanh, lambda x: np.sin(2 * x), lambda x: np.cos(1.5 * x)


def standard(values):
    return (values - values.mean()) / values.std()


def planted(rng, curved=0.0, noise=1.0, parents=(0, 3), slopes=(0.5, 1), n=300, p=60, own=None):
    """A table whose columns each follow a few earlier ones, and which pairs those are.

    ``own`` holds each column's own variation, which is otherwise normal and independent.
    """
    table = noise * (rng.normal(size=(p, n)) if own is None else own)
    truth = np.zeros((p, p), bool)
    for child in range(p):
        for parent in rng.permutation(child)[: rng.integers(*parents)]:
            curve = CURVES[rng.integers(len(CURVES))] if rng.uniform() < curved else np.positive
            table[child] += (
                rng.uniform(*slopes) * rng.choice([-1, 1]) * standard(curve(table[parent]))
            )
            truth[parent, child] = truth[child, parent] = True
        table[child] = standard(table[child])
    return table.T, truth


def plain(**options):
    return lambda rng: (*planted(rng, **options), {})


def changed(change):
    """A half-curved graph, whose table ``change`` turns into another with some keywords."""

    def draw(rng):
        table, truth = planted(rng, 0.5)
        table, keywords = change(rng, table)
        return table, truth, keywords

    return draw


def in_units(rng):
    unit = np.arange(300) // 5
    own = (rng.normal(size=(60, 60))[:, unit] + rng.normal(size=(60, 300))) / 2**0.5
    return *planted(rng, 0.5, own=own), {"units": unit}


def confounded(rng, table):
    z, batch = rng.normal(size=300), np.arange(300) % 6
    effects = np.outer(z, rng.normal(size=60)) + np.outer(z**2, rng.normal(0, 0.5, 60))
    given = {"z": z, "batch": pd.Categorical(batch)}
    return table + effects + rng.normal(size=(6, 60))[batch], {"given": given}


def replicated(rng, table):
    noisy = table.repeat(3, axis=0) + rng.normal(0, 0.2, (900, 60))
    return noisy, {"replicates": np.arange(900) // 3}


GRAPHS = {
    "straight": plain(),
    "half curved": plain(curved=0.5),
    "all curved": plain(curved=1, noise=0.8, parents=(1, 3)),
    "weak": plain(slopes=(0.3, 0.6), parents=(0, 4)),
    "tight": plain(noise=0.5, slopes=(0.8, 1), parents=(1, 3)),
    "straight, 3,000 rows": plain(n=3000),
}
DESIGNS = {
    "seven levels": changed(lambda rng, table: (table.round().clip(-3, 3), {})),
    "15% gaps": changed(
        lambda rng, table: (np.where(rng.uniform(size=table.shape) < 0.15, np.nan, table), {})
    ),
    "covariates": changed(confounded),
    "replicates": changed(replicated),
    "units": in_units,
}


def precision_and_recall(called, truth):
    return truth[called].sum() / max(called.sum(), 1), truth[called].sum() / truth.sum()


def graphs(kinds, count=10):
    for name, draw in kinds.items():
        rng, each = np.random.default_rng(zlib.crc32(name.encode())), []
        for table, truth, keywords in (draw(rng) for _ in range(count)):
            pairs = screen(table, effect_sizes=False, **keywords)
            true = truth[pairs["x"], pairs["y"]]
            each.append(
                [precision_and_recall(pairs[k].to_numpy(), true) for k in ("direct", "significant")]
            )
        (precision, recall), (of_screen, _) = np.mean(each, axis=0)
        print(
            f"{name:22} precision {precision:.2f} recall {recall:.2f}; screen {of_screen:.2f}",
            flush=True,
        )


def network(path):
    table = pd.read_csv(f"{path}.csv", index_col=0)
    if "condition" in table:
        table = np.log(table.query("condition == 'cd3_cd28'").drop(columns="condition"))
    truth = np.zeros(2 * table.shape[1:], bool)
    truth[*map(table.columns.get_indexer, pd.read_csv(f"{path}_edges.csv").to_numpy().T[:2])] = True
    return table.to_numpy(), (truth | truth.T)[np.triu_indices(len(truth), 1)]


def forests(table, trees, targets=None):
    """GENIE3's importances: a random forest for each variable, on all the others."""
    from sklearn.ensemble import RandomForestRegressor

    importances = np.zeros(2 * table.shape[1:])
    for j in range(targets or table.shape[1]):
        forest = RandomForestRegressor(trees, max_features="sqrt", random_state=j)
        forest.fit(np.delete(table, j, axis=1), standard(table[:, j]))
        importances[j] = np.insert(forest.feature_importances_, j, 0)
    return importances + importances.T


def lasso(table):
    """The graphical lasso's partial correlations, with its penalty by cross-validation."""
    from sklearn.covariance import GraphicalLassoCV

    try:
        precision = GraphicalLassoCV().fit(np.apply_along_axis(standard, 0, table)).precision_
    except FloatingPointError:
        return np.full(2 * table.shape[1:], np.nan)
    return abs(precision) / np.sqrt(np.outer(*2 * [precision.diagonal()]))


def networks(folder, peers="peers"):
    from sklearn.metrics import average_precision_score

    families = {
        "DREAM4 1 and 2": ["dream4_1", "dream4_2"],
        "DREAM4 3 to 5": ["dream4_3", "dream4_4", "dream4_5"],
        "SERGIO": ["sergio"],
        "SynTReN": [f"syntren_{k}" for k in range(1, 11)],
        "Sachs": ["../sachs"],
    }
    for family, names in families.items():
        rows = []
        for table, truth in (network(Path(folder, name)) for name in names):
            pairs, upper = screen(table), np.triu_indices(table.shape[1], 1)
            ranks = {
                "direct": pairs["direct_strength"].fillna(0),
                "screen": pairs["statistic"].fillna(-9),
            }
            if peers == "peers":
                ranks |= {"lasso": lasso(table)[upper], "forests": forests(table, 200)[upper]}
            row = {
                k: average_precision_score(truth, v)
                for k, v in ranks.items()
                if np.isfinite(v).all()
            }
            calls = {name: pairs[name].to_numpy() for name in ("direct", "significant")}
            row |= {f"n_{name}": called.sum() for name, called in calls.items()}
            row |= {f"true_{name}": truth[called].sum() for name, called in calls.items()}
            rows.append(row | {"edges": truth.sum()})
        means, counts = pd.DataFrame(rows).mean().round(3), pd.DataFrame(rows).count()
        print(family, means.to_dict(), f"lasso ran on {counts.get('lasso', 0)}", flush=True)


def speed(folder):
    table, _ = network(Path(folder, "dream4_1"))
    first, again = (seconds(lambda: screen(table)) for _ in range(2))
    theirs = 10 * seconds(lambda: forests(table, 1000, targets=10))
    print(f"ours {again:.2f} s, or {first:.1f} s at first; 1,000 trees a gene {theirs:.0f} s")


LARGE = """
import json, resource, time, numpy as np, dpm_jax as dpm
rng = np.random.default_rng(0)
table = rng.normal(size=(300, {0})) + rng.normal(size=(300, {0} // 100)).repeat(100, axis=1)
start = time.process_time()
dpm.screen(table, top=20, direct={1}, progress=False)
print(json.dumps([time.process_time() - start, resource.getrusage(0).ru_maxrss / 1e6]))
"""


def large(variables=20_000):
    in_new_process(LARGE.format(3000, True))  # compiles
    for direct in (False, True):
        taken, memory = in_new_process(LARGE.format(variables, direct))
        print(f"direct={direct}: {taken:.0f} CPU s, {memory:.2f} GB", flush=True)


if __name__ == "__main__":
    announce()
    warnings.simplefilter("ignore")
    parts = {"planted": partial(graphs, GRAPHS), "designs": partial(graphs, DESIGNS)}
    (parts | {"networks": networks, "speed": speed, "large": large})[sys.argv[1]](*sys.argv[2:])
