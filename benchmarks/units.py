"""Level and power where rows have units, beside a clustered rank test.

python -m benchmarks.units level|held-out|power
"""

import sys
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.common import announce
from benchmarks.space import screen

COLUMNS, TABLES = 48, 3
EVEN, FEW = np.full(60, 5), np.full(6, 50)
UNEVEN = np.array([90, 60, 40, 20, 10, *5 * [6], *10 * [3], *20 * [1]])
#: ``draw(rng, unit, visit)`` gives two tables with no link between them, and any keywords.
Draw = Callable[[np.random.Generator, np.ndarray, np.ndarray], tuple]


def of_units(rng, unit):
    return rng.normal(size=(unit.max() + 1, COLUMNS))[unit]


def alike(rng, unit, share=0.5):
    return share**0.5 * of_units(rng, unit) + (1 - share) ** 0.5 * rng.normal(
        size=(len(unit), COLUMNS)
    )


def both(make, keywords=lambda unit, visit: {}) -> Draw:
    return lambda rng, *rows: (make(rng, *rows), make(rng, *rows), keywords(*rows))


def exchangeable(share):
    return both(lambda rng, unit, visit: alike(rng, unit, share))


def traits(rng, unit, visit):
    return alike(rng, unit), of_units(rng, unit), {}


def slopes_in_time(rng, unit, visit):
    return alike(rng, unit) + of_units(rng, unit) * (visit - visit.mean())[:, None] / visit.std()


def cycles(rng, unit, visit):
    return alike(rng, unit) + 2 * np.sin(visit[:, None] + 9 * of_units(rng, unit))


def slopes_on_x(rng, unit, visit):
    """Each column of y follows every column of x a little, by slopes that average zero."""
    x, slopes = alike(rng, unit, 0.1), rng.normal(0, 0.12, (unit.max() + 1, COLUMNS, COLUMNS))
    return x, alike(rng, unit, 0.1) + np.einsum("ij,ijk->ik", x, slopes[unit]), {}


def persistent(rng, unit, visit):
    values = rng.normal(size=(len(unit), COLUMNS))
    for row in np.flatnonzero(visit):
        values[row] = 0.8 * values[row - 1] + 0.6 * values[row]
    return values + of_units(rng, unit)


def with_course(rng, unit, visit):
    return persistent(rng, unit, visit) + np.sqrt(visit)[:, None] * rng.normal(size=COLUMNS)


def sparse(rng, unit, visit):
    return rng.poisson(0.3 * np.exp(1.5 * alike(rng, unit, 0.7)))


def with_labels(rng, unit, visit):
    return alike(rng, unit) + rng.normal(size=(2, 3, COLUMNS))[unit % 2, visit % 3]


TUNED: dict[str, tuple[np.ndarray, Draw]] = {
    "even units": (EVEN, exchangeable(0.5)),
    "uneven units": (UNEVEN, exchangeable(0.5)),
    "six large units": (FEW, exchangeable(0.3)),
    "traits, uneven": (UNEVEN, traits),
    "two traits, uneven": (UNEVEN, exchangeable(1)),
    "slopes in time": (EVEN, both(slopes_in_time, lambda unit, visit: {"time": visit})),
    "slopes on a covariate, uneven": (UNEVEN, both(slopes_in_time, lambda u, v: {"given": v})),
    "cycles, undeclared": (EVEN, both(cycles)),
    "slopes on x": (FEW, slopes_on_x),
    "visits in time": (EVEN, both(with_course, lambda unit, visit: {"time": visit})),
    "sparse counts": (EVEN, both(sparse)),
    "labels": (
        EVEN,
        both(with_labels, lambda u, v: {"given": {"a": u % 2 > 0, "b": (v % 3).astype(str)}}),
    ),
}
TWOS, MIXED = np.full(150, 2), np.arange(1, 25)
HELD_OUT: dict[str, tuple[np.ndarray, Draw]] = {
    "twins": (TWOS, exchangeable(0.8)),
    "no likeness": (MIXED, exchangeable(0)),
    "traits": (MIXED, traits),
    "persistent visits, undeclared": (MIXED, both(persistent)),
    "a course, mixed sizes": (MIXED, both(with_course, lambda unit, visit: {"time": visit})),
    "sparse counts, mixed sizes": (MIXED, both(sparse)),
    "slopes on x, mixed sizes": (MIXED, slopes_on_x),
    "spreads that differ": (MIXED, both(lambda r, u, v: alike(r, u) * np.exp(of_units(r, u) / 2))),
}


def rows_of(sizes):
    unit = np.arange(len(sizes)).repeat(sizes)
    return unit, np.arange(len(unit)) - (sizes.cumsum() - sizes)[unit]


def clustered(x, y, unit):
    """The p-values of the rank correlations, x's by y's columns, by their units' own spread."""
    x, y = (stats.rankdata(one, axis=0) - (len(one) + 1) / 2 for one in (x, y))
    parts = np.array([x[unit == own].T @ y[unit == own] for own in np.unique(unit)])
    return 2 * stats.norm.sf(abs(parts.sum(axis=0)) / np.sqrt((parts**2).sum(axis=0)))


def level(kinds):
    print(f"{'at 0.05, and at 0.005':30} both          within        between")
    for name, (sizes, draw) in kinds.items():
        rng, (unit, visit) = np.random.default_rng([*name.encode()]), rows_of(sizes)
        tables, cells = [draw(rng, unit, visit) for _ in range(TABLES)], []
        for part in ("both", "within", "between"):
            runs = (
                screen(x, y, units=unit, part=part, repair=False, **more) for x, y, more in tables
            )
            pvalues = pd.concat(runs)["pvalue"].dropna()
            cells.append(f"{(pvalues <= 0.05).mean():.3f} {(pvalues <= 0.005).mean():.4f}")
        print(f"{name:30}", *cells, sep="  ", flush=True)


def power(tables=6):
    print(f"{'':24} both  within  between  clustered")
    unit, pairs = rows_of(EVEN)[0], [(j, j) for j in range(COLUMNS)]
    links = {
        "0.2 within": lambda between, within: 0.2 * within,
        "0.5 between": lambda between, within: 0.5 * between,
        "0.2 in both": lambda between, within: 0.2 * (between + within),
        "a U in both": lambda between, within: 0.12 * (between + within) ** 2,
    }
    for name, link in links.items():
        rng, found = np.random.default_rng([*name.encode()]), []
        for _ in range(tables):
            parts = of_units(rng, unit), alike(rng, unit, 0)
            x, y = sum(parts), link(*parts) + 2**0.5 * alike(rng, unit)
            each = ("both", "within", "between")
            runs = [screen(x, y, pairs=pairs, units=unit, part=part)["pvalue"] for part in each]
            found.append([*runs, clustered(x, y, unit).diagonal()])
        print(f"{name:22}", *(np.array(found) <= 0.05).mean(axis=(0, 2)).round(2), sep="    ")


if __name__ == "__main__":
    announce()
    studies = {"level": partial(level, TUNED), "held-out": partial(level, HELD_OUT)}
    (studies | {"power": power})[sys.argv[1]]()
