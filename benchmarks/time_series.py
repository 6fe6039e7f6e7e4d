"""Level and power on time series.

python -m benchmarks.time_series [level] [held-out] [power]
"""

import sys
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.signal import lfilter

from benchmarks.common import announce
from benchmarks.space import screen

N, BURN_IN = 250, 1_000
#: ``draw(rng, n, count)`` gives independent series in columns, perhaps with the keywords for them.
Draw = Callable[[np.random.Generator, int, int], np.ndarray | tuple[np.ndarray, dict]]


def arma(rng, n, count, ar=(0.9,), ma=(), noise=None):
    """Stationary series of unit variance."""
    shocks = (noise or rng.standard_normal)((n + BURN_IN, count))
    impulse = lfilter([1, *ma], np.r_[1, -np.array(ar)], np.arange(BURN_IN) == 0)
    return lfilter([1, *ma], np.r_[1, -np.array(ar)], shocks, axis=0)[BURN_IN:] / np.hypot.reduce(
        impulse
    )


def cycle(period, damping):
    return 2 * damping * np.cos(2 * np.pi / period), -(damping**2)


def volatile(rng, n, count, memory=0.95, size=0.7, ar=()):
    return arma(rng, n, count, ar) * np.exp(size * arma(rng, n, count, (memory,)))


def garch(rng, n, count):
    values, variance = rng.standard_normal((n + BURN_IN, count)), np.ones(count)
    for row in values:
        row *= variance**0.5
        variance = 0.02 + 0.15 * row**2 + 0.83 * variance
    return values[BURN_IN:]


def threshold_ar(rng, n, count):
    values = rng.standard_normal((n + BURN_IN, count))
    for before, row in zip(values, values[1:], strict=False):
        row += np.where(before > 0, 0.9, -0.4) * before
    return values[BURN_IN:]


def sine(rng, n, count, noise):
    phases = np.arange(n)[:, None] / 20 + rng.random(count)
    return np.sin(2 * np.pi * phases) + noise * rng.standard_normal((n, count))


def regimes(rng, n, count):
    state = (rng.random((n + BURN_IN, count)) < 0.04).cumsum(axis=0)[BURN_IN:] % 2
    return 2 * state + rng.standard_normal((n, count))


def with_gaps(rng, values, share):
    return np.where(rng.random(values.shape) < share, np.nan, values)


def absent_times(rng, n, count, ar=(0.9,)):
    times = np.sort(rng.choice(3 * n // 2, n, replace=False))
    return arma(rng, 3 * n // 2, count, ar)[times], {"time": times}


def subjects(rng, n, count, length, ar=(0.9,)):
    many = n // length
    values = arma(rng, length, many * count, ar).reshape(length, many, count).swapaxes(0, 1)
    values = (values + 2 * rng.standard_normal((many, 1, 1))).reshape(-1, count)
    return values, {
        "time": np.arange(len(values)) % length,
        "series": np.arange(len(values)) // length,
    }


def driven(rng, n, count, ar, effect=lambda z: z):
    z = arma(rng, n, 1, ar)
    return effect(z) + arma(rng, n, count), {"given": z[:, 0]}


def conditions(rng, n, count):
    labels = np.arange(n) // 10 % 2 == 0
    return labels[:, None] + arma(rng, n, count), {"given": labels}


#: The kinds that were in view while the method was settled.
TUNED: dict[str, Draw] = {
    "white noise": lambda *a: arma(*a, ()),
    "AR(1), 0.5": lambda *a: arma(*a, (0.5,)),
    "AR(1), 0.9": arma,
    "AR(1), 0.95": lambda *a: arma(*a, (0.95,)),
    "AR(2), period 12, damping 0.95": lambda *a: arma(*a, cycle(12, 0.95)),
    "AR(2), period 25, damping 0.98": lambda *a: arma(*a, cycle(25, 0.98)),
    "AR(2), period 16, damping 0.99": lambda *a: arma(*a, cycle(16, 0.99)),
    "one sine, noise 1": lambda *a: sine(*a, 1),
    "one sine, noise 0.3": lambda *a: sine(*a, 0.3),
    "one sine, noise 0.1": lambda *a: sine(*a, 0.1),
    "stochastic volatility": volatile,
    "slow, strong volatility": lambda *a: volatile(*a, 0.98, 1.0),
    "counts on AR(1)": lambda rng, *a: rng.poisson(np.exp(arma(rng, *a) - 0.5)),
    "AR(1), 20% of cells missing": lambda rng, *a: with_gaps(rng, arma(rng, *a), 0.2),
    "AR(1), a third of times absent": absent_times,
    "25 subjects of 10": lambda *a: subjects(*a, 10),
    "5 subjects of 50": lambda *a: subjects(*a, 50),
    "given an AR(1) driver": lambda *a: driven(*a, (0.9,)),
    "given a white driver": lambda *a: driven(*a, ()),
    "given alternating conditions": conditions,
    "random walks": lambda rng, *a: rng.standard_normal(a).cumsum(axis=0),
}
#: Those that were first run after that.
HELD_OUT: dict[str, Draw] = {
    "AR(1), -0.8": lambda *a: arma(*a, (-0.8,)),
    "ARMA(1, 1)": lambda *a: arma(*a, (0.8,), (0.6,)),
    "moving mean of 10": lambda *a: arma(*a, (), 9 * (1,)),
    "seasonal AR, lag 12": lambda *a: arma(*a, (*11 * (0,), 0.7)),
    "AR(2), period 6, damping 0.9": lambda *a: arma(*a, cycle(6, 0.9)),
    "AR(2), period 40, damping 0.93": lambda *a: arma(*a, cycle(40, 0.93)),
    "AR(1), t(3) shocks": lambda rng, *a: arma(
        rng, *a, (0.85,), noise=lambda s: rng.standard_t(3, s)
    ),
    "GARCH(1, 1)": garch,
    "AR(1) times volatility": lambda *a: volatile(*a, 0.9, 0.6, (0.7,)),
    "threshold AR": threshold_ar,
    "two regimes": regimes,
    "binary, on AR(1)": lambda *a: arma(*a, (0.8,)) > 0.5,
    "oscillating, a third of times absent": lambda *a: absent_times(*a, cycle(10, 0.9)),
    "10 subjects of 25, AR(1), 0.7": lambda *a: subjects(*a, 25, (0.7,)),
    "given a curved driver": lambda *a: driven(*a, (0.7,), lambda z: z**2 / 2 + z),
}
LINKS = {
    "0.45 x + e": lambda x, e: 0.45 * x + e,
    "0.4 x^2 + e": lambda x, e: 0.4 * x**2 + e,
    "e exp(0.55 x)": lambda x, e: e * np.exp(0.55 * x),
}


def drawn(draw, rng, count):
    found = draw(rng, N, count)
    values, keywords = found if isinstance(found, tuple) else (found, {})
    return values, {"time": np.arange(len(values))} | keywords


def level(kinds=TUNED, count=100, tables=2):
    """The shares of pairs with p <= 0.05 and 0.005."""
    print(f"{tables} tables of {count * (count - 1) // 2:,} pairs each")
    print(f"{'':38} without time   at 0.05  at 0.005   max_lag=1: 0.05   0.005")
    for name, draw in kinds.items():
        rng, shares = np.random.default_rng([1, *name.encode()]), []
        for table in range(tables):
            values, keywords = drawn(draw, rng, count)
            if not table:
                plain = screen(values, given=keywords.get("given", keywords.get("series")))
            found = [screen(values, max_lag=k, **keywords) for k in (0, 1)]
            row = [(one["pvalue"] <= a).mean() for one in found for a in (0.05, 0.005)]
            shares.append([(plain["pvalue"] <= 0.05).mean(), *row])
        form = "{:38} {:12.3f} {:9.3f} {:9.4f} {:17.3f} {:7.4f}"
        print(form.format(name, *np.mean(shares, axis=0)), flush=True)


def paired(x, y, **options):
    pairs = [(j, j) for j in range(x.shape[1])]
    return screen(x, y, pairs=pairs, time=np.arange(len(x)), **options)


def power(count=500):
    """x and e are AR(1) series with a coefficient of 0.9. Then y follows x by two steps."""
    print(f"{count:,} pairs each{'':4} lag 0   lag 2 of 3   lag found, if significant")
    for name, link in LINKS.items():
        x, e = np.split(arma(np.random.default_rng([2, *name.encode()]), N + 2, 2 * count), 2, 1)
        y = link(x, e)
        at_once, later = paired(x[2:], y[2:]), paired(x[2:], y[:-2], max_lag=3)
        shares = [(one["pvalue"] <= 0.05).mean() for one in (at_once, later)]
        right = (later["lag"][later["pvalue"] <= 0.05] == 2).mean()
        print(f"{name:18} {shares[0]:7.2f} {shares[1]:12.2f} {right:11.2f}", flush=True)


if __name__ == "__main__":
    announce()
    parts = {"level": level, "held-out": partial(level, HELD_OUT), "power": power}
    for part in sys.argv[1:] or parts:
        parts[part]()
