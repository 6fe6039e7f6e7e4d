"""Level, power and speed of ``compare``, on simulated and on real tables.

    python -m benchmarks.compare [level] [uneven] [uneven-held-out] [donors] [power] [speed]
    python -m benchmarks.compare [shuffled] [kang] [halves] [sim102] --data FOLDER

docs/validation/data.md says which files FOLDER holds.
"""

import argparse
import itertools
import re
import warnings
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtr
from scipy.stats import false_discovery_control, rankdata

import dpm_jax as dpm
from benchmarks.common import announce, seconds

#: ``draw(rng, shape)`` gives x and y, with rows down and independent pairs across.
Draw = Callable[[np.random.Generator, tuple[int, int]], tuple[np.ndarray, np.ndarray]]

SIZES, PAIRS, LEVELS = ((25, 25), (30, 200), (100, 100)), 2_000, (0.05, 0.005, 0.0005)
#: Interferon-stimulated genes are known by these prefixes.
INTERFERON = ("ISG", "IFI", "MX1", "MX2", "OAS", "IRF7", "LY6E", "RSAD2", "CXCL10", "BST2", "GBP")


def normal(rho):
    def draw(rng, shape):
        x, e = rng.standard_normal((2, *shape))
        return x, rho * x + (1 - rho**2) ** 0.5 * e

    return draw


def curve(function, noise=1.0):
    def draw(rng, shape):
        x, e = rng.standard_normal((2, *shape))
        return x, function(x) + noise * e

    return draw


def clusters(centres, shares=None):
    def draw(rng, shape):
        chosen = np.array(centres, float)[rng.choice(len(centres), shape, p=shares)]
        return np.moveaxis(chosen, 2, 0) + rng.standard_normal((2, *shape))

    return draw


def clayton(theta, sign=1):
    def draw(rng, shape):
        ratios = rng.exponential(size=(2, *shape)) / rng.gamma(1 / theta, size=shape)
        return sign * (1 + ratios) ** (-1 / theta)

    return draw


def ring(noise):
    def draw(rng, shape):
        angle, e = rng.uniform(0, 2 * np.pi, shape), noise * rng.standard_normal((2, *shape))
        return np.cos(angle) + e[0], np.sin(angle) + e[1]

    return draw


def counts(mean, rho=0.7, spread=0.7):
    return lambda rng, shape: rng.poisson(mean * np.exp(spread * np.array(normal(rho)(rng, shape))))


def changed(draw, function):
    return lambda rng, shape: function(rng, *draw(rng, shape))


def with_gaps(draw, share):
    def drop(rng, *sides):
        return np.where(rng.random((2, *sides[0].shape)) < share, np.nan, sides)

    return changed(draw, drop)


HELD_OUT = {
    "normal, -0.96": normal(-0.96),
    "W": curve(lambda x: abs(abs(x) - 0.8), 0.15),
    "fan": changed(normal(0), lambda rng, x, y: (x, y * np.exp(x))),
    "cross": changed(normal(0.95), lambda rng, x, y: (x, y * rng.choice([-1, 1], x.shape))),
    "step": curve(np.sign, 0.3),
    "outliers": clusters([(0, 0), (8, -8)], [0.95, 0.05]),
    "rounded": changed(normal(0.8), lambda rng, x, y: (x.round(), y.round())),
    "half zeros": changed(normal(0.8), lambda rng, x, y: (x.clip(0), y.clip(0))),
    "gaps, 0.95": with_gaps(normal(0.95), 0.15),
    "gaps, U": with_gaps(curve(np.square, 0.5), 0.15),
    "counts, 40 and 10": (counts(40, 0.9, 0.4), counts(10, 0.9, 0.4)),
    "bursts, 0.5 and 2": (counts(0.5, 0.6, 1.5), counts(2, 0.6, 1.5)),
}
CHANGES = {
    "0.45 to 0.1": (normal(0.45), normal(0.1)),
    "0.2 to -0.2": (normal(0.2), normal(-0.2)),
    "0.78 to 0.9": (normal(0.78), normal(0.9)),
    "none to a U": (normal(0), curve(lambda x: 0.55 * x**2)),
    "Clayton to its mirror image": (clayton(2.5), clayton(2.5, -1)),
    "none to a ring": (normal(0), ring(0.3)),
    "none to a fan": (normal(0), changed(normal(0), lambda rng, x, y: (x, y * np.exp(0.6 * x)))),
    "none to a wave": (normal(0), curve(lambda x: np.sin(3 * np.pi * (ndtr(x) - 0.5)), 0.7)),
    "counts, 0.8 to 0, and 2 to 8": (counts(2, 0.8), counts(8, 0)),
}


# Uneven measurement. ``measure(rng, values, by)`` takes both sides' true values, stacked, and gives
# what is seen of them, with the keywords for ``compare``.


def batches(*sizes, spread=1.0, scale=np.positive, numeric=False):
    def measure(rng, values, by):
        batch = np.arange(len(by)) % ROWS // np.take(sizes, by) + ROWS * by
        offsets = spread * rng.standard_normal(values.shape).repeat(2, axis=1)[:, batch]
        given = {"batch": batch.astype(str)}
        if numeric:
            given["age"] = rng.standard_normal(len(by))
            offsets += given["age"][:, None] * rng.standard_normal((2, 1, values.shape[2]))
        return scale(values + offsets), {"by": by, "given": pd.DataFrame(given)}

    return measure


def replicated(*choices, noise=0.6, shared=0.0, then=None):
    def measure(rng, values, by):
        sizes = np.concatenate([rng.choice(each, ROWS) for each in choices])
        sets = np.arange(len(by)).repeat(sizes)
        errors = noise * np.array(normal(shared)(rng, (len(sets), values.shape[2])))
        if then is None:
            return values[:, sets] + errors, {"by": by[sets], "replicates": sets}
        seen, keywords = then(rng, values[:, sets] + errors, by[sets])
        return seen, keywords | {"replicates": sets}

    return measure


def limited(*shifts, low=-1.0, high=np.inf, fill=np.nan, vary=0.0, blur=0.0, lost=(0, 0, 0)):
    def measure(rng, values, by):
        values = values + np.take(shifts, by)[:, None]
        felt = values + vary * rng.uniform(-1, 1, (2, 1, values.shape[2]))
        felt += blur * rng.standard_normal(values.shape)
        seen = np.where(felt < low, fill - 9, np.where(felt > high, fill + 9, values))
        gaps = rng.random(values.shape) < np.take(lost, by)[:, None]
        return np.where(gaps, np.nan, seen), {"by": by}

    return measure


def sequenced(*depths, scale=lambda counts, depth: counts, told=False, means=(-1, 2)):
    def measure(rng, values, by):
        depth = np.take(depths, by) * rng.lognormal(0, 0.4, len(by))
        rates = np.exp(0.8 * values + rng.uniform(*means, values.shape[2]))
        seen = scale(rng.poisson(depth[:, None] * rates), depth[:, None])
        return seen, {"by": by, "given": depth if told else None}

    return measure


def with_donors(measure, *sizes):
    def divided(rng, values, by):
        seen, keywords = measure(rng, values, by)
        return seen, keywords | {"units": np.arange(len(by)) // np.take(sizes, by) + ROWS * by}

    return divided


def log1p(counts, depth):
    return np.log1p(counts / depth)


def log_cpm(counts, depth):
    return np.log2((counts + 0.5) / depth * 100)


ROWS = 200
UNEVEN = {
    "batches of 4 and 100": batches(4, 100),
    "batches of 2 and 50": batches(2, 50),
    "batches of 5 and 100, strong, lognormal": batches(5, 100, spread=3, scale=np.exp),
    "1 and 3 replicates": replicated([1], [3]),
    "2 and 6 replicates, shared noise": replicated([2], [6], noise=1, shared=0.9),
    "1 to 2, and 2 to 5 replicates": replicated([1, 2], [2, 3, 5]),
    "missing below a limit": limited(0, -1),
    "missing below a blurred limit": limited(0, -1, blur=0.5),
    "missing at random, 5% and 40%": limited(0, -1, low=-np.inf, lost=(0.05, 0.4)),
    "floored": limited(0, -1, fill=0),
    "log1p, depths 1 and 2.7": sequenced(1, 2.7, scale=log1p),
    "log-CPM, given depth": sequenced(1, 2.7, scale=log_cpm, told=True),
    "raw counts, given depth": sequenced(1, 2.7, told=True),
    "donors of 10 and 50 rows": with_donors(limited(0, 0, low=-np.inf), 10, 50),
}
UNEVEN_HELD_OUT = {
    "batches of 3, 10 and 200": batches(3, 10, 200),
    "batches of 40 and 8, and a covariate": batches(40, 8, spread=2, numeric=True),
    "1, 2 and 4 replicates": replicated([1], [2], [4], noise=0.8),
    "1 or 5, and 2 replicates": replicated([1, 5], [2]),
    "1 and 4 replicates of counts": replicated([1], [4], then=sequenced(2, 1)),
    "missing above limits that differ": limited(0.8, 0, low=-np.inf, high=1, vary=0.7),
    "missing below, and 5% at random": limited(0, -0.5, -1.2, vary=0.5, lost=(0.05,) * 3),
    "floor and ceiling": limited(0.7, -0.7, high=1.2, fill=0, vary=0.4),
    "floored, with donors": with_donors(limited(0, -1.2, fill=0), 25, 25),
    "CPM, depths 5, 1 and 2": sequenced(5, 1, 2, scale=lambda counts, depth: counts / depth),
    "log2(x + 0.5), to three decimals": sequenced(
        0.5, 2, scale=lambda counts, depth: np.log2(counts / depth + 0.5).round(3)
    ),
    "log1p, given depth, with donors": with_donors(sequenced(1, 4, scale=log1p, told=True), 40, 40),
}


def generator(*label):
    return np.random.default_rng(zlib.crc32(repr(label).encode()))


def compared(x, y, by, **keywords):
    """Each column of x with the same one of y."""
    pairs = [(j, j) for j in range(x.shape[1])]
    return dpm.compare(x, y, by=by, pairs=pairs, progress=False, **keywords)


def simulated(name, draws, sizes):
    rng, draws = generator(name, sizes), draws if isinstance(draws, tuple) else (draws, draws)
    x, y = np.concatenate([one(rng, (n, PAIRS)) for one, n in zip(draws, sizes, strict=True)], 1)
    return x, y, np.repeat(np.arange(len(sizes)), sizes)


def shares(pvalues, levels=LEVELS):
    pvalues = np.asarray(pvalues)[~np.isnan(pvalues)]
    return " ".join(f"{(pvalues <= level).mean():.2g}" for level in levels)


def spearman_z(x, y, by):
    """Fisher's z on the rank correlations of every x with the same y, by Fieller's variance."""
    z, variance = [], 0
    for label in np.unique(by):
        a, b = (
            rankdata(side[by == label], axis=0) - ((by == label).sum() + 1) / 2 for side in (x, y)
        )
        z.append(np.arctanh((a * b).sum(0) / np.sqrt((a * a).sum(0) * (b * b).sum(0))))
        variance += 1.06 / (len(a) - 3)
    return 2 * ndtr(-abs(z[0] - z[1]) / variance**0.5)


def level():
    print(f"Share of {PAIRS:,} pairs with p at most 0.05, for", SIZES)
    found = {sizes: [] for sizes in SIZES}
    for name, draws in HELD_OUT.items():
        for sizes in SIZES:
            found[sizes].append(compared(*simulated(name, draws, sizes))["pvalue"])
        print(f"{name:22}", *(shares(one[-1], [0.05]) for one in found.values()), flush=True)
    for sizes, each in found.items():
        print(f"all at {sizes}, at {LEVELS}:", shares(np.concatenate(each)))


def uneven(kinds=UNEVEN, n_pairs=500):
    print(f"Share of {n_pairs:,} pairs with p at most 0.05, at {ROWS} rows a condition")
    links = {"none": normal(0), "0.4": normal(0.4), "0.7": normal(0.7), "0.9": normal(0.9)}
    cases = {name: (link, link) for name, link in (links | {"U": curve(np.square, 0.5)}).items()}
    cases |= {"0.7 to 0.2": (normal(0.7), normal(0.2)), "0.2 to 0.7": (normal(0.2), normal(0.7))}
    print(44 * " ", *cases, sep="  ")
    for name, measure in kinds.items():
        n_conditions = 3 if re.search(r"\d, \d+ and|at random$", name) else 2
        by, cells = np.arange(n_conditions).repeat(ROWS), []
        for case, (first, rest) in cases.items():
            rng, draws = generator(name, case), (first, rest, rest)[:n_conditions]
            values = np.concatenate([draw(rng, (ROWS, n_pairs)) for draw in draws], axis=1)
            seen, keywords = measure(rng, values, by)
            results = compared(*seen, **keywords)
            cells.append(f"{(results['pvalue'] <= 0.05).mean():.3f}")
        print(f"{name:44}", *cells, flush=True)


def donors():
    print("Donors whose correlations differ by 0.15 on Fisher's scale. Shares at", LEVELS)
    for count, paired, shift in itertools.product((3, 8), (False, True), (0, 0.3)):
        rng = generator("donors", count, paired, shift)
        sizes = rng.choice([20, 50, 150], 2 * count)
        cell = np.repeat(np.arange(2 * count), sizes)
        by, unit = cell // count, cell % count if paired else cell
        own = 0.15 * rng.standard_normal((2, 2 * count, PAIRS // 2)) / 2**0.5
        rho = np.tanh(0.4 + own[0][cell] + own[1][unit] + shift * by[:, None])
        x, y = normal(rho)(rng, rho.shape)
        told, untold = (compared(x, y, by, units=one)["pvalue"] for one in (unit, None))
        name = f"{count} {'paired' if paired else 'nested'}, changed by {shift}"
        print(f"{name}: {shares(told)}; without units, {shares(untold)}", flush=True)
    rng, cell = generator("rare links"), np.arange(1600) // 100
    own = 0.5 + 0.2 * rng.standard_normal((16, 40))
    for shift in (0, 0.5):
        rho = np.tanh(own[cell] + shift * (cell[:, None] >= 8) * (np.arange(40) < 10))
        table = np.hstack([*normal(rho)(rng, rho.shape), rng.standard_normal((1600, 176))])
        found = dpm.compare(table, by=cell // 8, units=cell % 8, progress=False)
        calls, links = found[found["significant"]], found[found["y"] == found["x"] + 40][:40]
        right = ((calls["x"] < 10) & (calls["y"] == calls["x"] + 40)).sum()
        print(
            f"40 links among 256 columns, 10 changed by {shift}: {len(calls)} calls, {right} of "
            f"those; the other links: {shares(links['pvalue'][10:])}"
        )


def power():
    print("Power at 100 rows a condition: ours, Spearman's z, and our commonest words")
    for name, draws in CHANGES.items():
        data = simulated(name, draws, (100, 100))
        found = compared(*data)
        words = found["change"][found["significant"]].value_counts(normalize=True).head(3)
        each = (shares(one, [0.05]) for one in (found["pvalue"], spearman_z(*data)))
        print(f"{name:30}", *each, words.round(2).to_dict(), flush=True)


def speed():
    table, by = generator("speed").standard_normal((1000, 1000)), np.arange(1000) % 2
    calls = partial(dpm.screen, table), partial(dpm.compare, table, by=by)
    turns = [[seconds(partial(call, progress=False)) for call in calls] for _ in range(3)]
    plain, compared = np.min(turns, axis=0)  # the first turn compiles
    print(f"1,000 columns of 1,000 rows: {compared:.1f} CPU s, or {compared / plain:.1f} screens")


def read(folder, name):
    return pd.read_csv(folder / f"{name}.csv", index_col=0)


def shuffled(folder):
    levels = (0.05, 1e-3, 1e-5)
    print("Real tables with shuffled labels. Shares at", levels)
    tables = {
        "ecoli_precise_1000genes": (30, 139),
        "kang_counts": (100, 1000),
        "gapminder_2005": (40, 97),
        "golub_expression": (11,),
    }
    for name, sizes in tables.items():
        table = read(folder, name).iloc[:, : 100 if name.startswith("gap") else 256]
        for size in sizes:
            rng = generator(name, size)
            each = (rng.permutation(len(table)) < size for _ in range(10))
            runs = [dpm.compare(table, by=by, progress=False) for by in each]
            pvalues, calls = pd.concat(runs)["pvalue"], [int(r["significant"].sum()) for r in runs]
            print(f"{name}, {size} of {len(table)}: {shares(pvalues, levels)}; {calls}", flush=True)


def kang(folder):
    table, cells = read(folder, "kang8_counts"), read(folder, "kang8_cells")
    known = table.columns.str.startswith(INTERFERON)
    print(f"{known.sum()} of {len(known)} genes are known targets of interferon")
    units, depth = {"units": cells["donor"]}, {"given": cells["depth"]}
    for own in (units, units | depth):
        found = dpm.compare(table, by=cells["condition"], progress=False, **own)
        calls = found[found["significant"]]
        links = pd.concat([calls["x"], calls["y"]]).value_counts().reindex(table.columns).fillna(0)
        print(list(own), len(calls), "calls;", found.attrs["most_changed"])
        print(
            f"  changed links: {links[known].mean():.1f} a target, {links[~known].mean():.1f} else"
        )


def halves(folder):
    table, cells = read(folder, "kang8_counts"), read(folder, "kang8_cells")
    units, names = {"units": cells["donor"]}, sorted(cells["donor"].unique())
    splits = [(names[0], *rest) for rest in itertools.combinations(names[1:], 3)][::5]
    each = (units, {})
    for keywords, condition in itertools.product(each, ("ctrl", "stim")):
        own = cells[cells["condition"] == condition]
        runs = [
            dpm.compare(
                table.loc[own.index], by=own["donor"].isin(half), progress=False, **keywords
            )
            for half in splits
        ]
        print(
            f"four donors against four, {condition}, {list(keywords)}:",
            shares(pd.concat(runs)["pvalue"], (0.05, 1e-3)),
            "each", [shares(one["pvalue"], [0.05]) for one in runs],
            "calls", [int(one["significant"].sum()) for one in runs],
            flush=True,
        )  # fmt: skip


def sim102(folder):
    table, samples, genes = (
        read(folder, f"sim102_{n}") for n in ("expression", "samples", "genes")
    )
    truth, rows = pd.read_csv(folder / "sim102_truth.csv").query("association == 1"), []
    for name in samples:
        own = table[genes.index[genes[name] == 1]]
        found = dpm.compare(own, by=samples[name], progress=False)
        true = set(map(frozenset, truth[truth["knockdown"] == name][["gene_a", "gene_b"]].values))
        theirs = spearman_z(own[found["x"]].values, own[found["y"]].values, samples[name].values)
        is_true = [frozenset(pair) in true for pair in zip(found["x"], found["y"], strict=True)]
        rows.append(found.assign(true=is_true, z=false_discovery_control(theirs)))
        labels = (generator("sim102", k).permutation(samples[name].values) for k in range(10))
        x, y = own[found["x"]].values, own[found["y"]].values
        both = [
            (dpm.compare(own, by=by, progress=False)["pvalue"], spearman_z(x, y, by))
            for by in labels
        ]
        ours, theirs = (shares(one.ravel(), (0.05, 1e-3)) for one in np.swapaxes(both, 0, 1))
        print(f"{name}, with shuffled labels, at 0.05 and 0.001: ours {ours}; Spearman z {theirs}")
    found = pd.concat(rows)
    for name, rate in itertools.product(("qvalue", "z"), (0.05, 0.1)):
        called = found[name] <= rate
        right = (called & found["true"]).sum()
        print(
            f"{'ours' if name == 'qvalue' else 'Spearman z'} at {rate}: F1 "
            f"{2 * right / (called.sum() + len(truth)):.3f}, precision {right / called.sum():.2f}, "
            f"recall {right / len(truth):.2f}"
        )


def main():
    simulations = {one.__name__: one for one in (level, donors, power, speed, uneven)}
    simulations["uneven-held-out"] = lambda: uneven(UNEVEN_HELD_OUT)
    real = {one.__name__: one for one in (shuffled, kang, halves, sim102)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(simulations | real))
    parser.add_argument("--data", type=Path, metavar="FOLDER")
    options = parser.parse_args()
    announce()
    warnings.simplefilter("ignore", UserWarning)
    for part in options.parts or [*simulations, *(real if options.data else ())]:
        real[part](options.data) if part in real else simulations[part]()


if __name__ == "__main__":
    main()
