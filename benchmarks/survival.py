"""Censored outcomes: level, tail, power and speed, beside Cox's score test.

python -m benchmarks.survival level|held-out|tail|power|speed
"""

import sys
import warnings
import zlib
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import dpm_jax as dpm
from benchmarks.common import announce, seconds

screen = partial(dpm.screen, effect_sizes=False, progress=False, repair=False)


def study(rng, columns, n=300, rate=1.0, marker=None, step=0, z=None, strata=0):
    """Markers that drift with the date of enrolment, which also sets how long a row is followed.

    ``z(values)`` gives a covariate's effects on the markers and on the log hazard.
    """
    date, noise = rng.uniform(size=n), rng.normal(size=(n, columns))
    markers, log_hazard, given = noise + 2 * (date[:, None] - 0.5), np.zeros(n), {}
    waiting = rng.exponential(size=n)
    if z:
        given["z"] = rng.normal(size=n)
        on_markers, log_hazard = z(given["z"])
        markers += on_markers[:, None]
    if strata:
        group, effects = np.arange(n) % strata, rng.normal(size=strata)
        given["stratum"], log_hazard = pd.Categorical(group), log_hazard + effects[group]
        markers += effects[group, None]
    times = (
        waiting / rate / np.exp(log_hazard)
        if np.ndim(log_hazard) == 1
        else waiting ** log_hazard[0]
    )
    limit = 2 * (1 - date)
    if step:
        times, limit = np.ceil(times / step), np.ceil(limit / step)
    outcome = pd.DataFrame({"time": np.minimum(times, limit), "event": times <= limit})
    return marker(rng, markers) if marker else markers, outcome, given or None


def counts(rng, values):
    return rng.poisson(np.exp(values - 1))


def carriers(share):
    return lambda rng, values: 1.0 * (values > np.quantile(values, 1 - share))


def classes(count):
    return lambda rng, values: pd.DataFrame(
        np.digitize(values, np.linspace(-1, 2.5, count - 1))
    ).astype("category")


def gaps(rng, values):
    return np.where(rng.uniform(size=values.shape) < 0.3, np.nan, values)


TUNED = {
    "drifting markers": {},
    "tied times": {"step": 0.5},
    "15 events": {"rate": 0.05},
    "40 rows": {"n": 40},
    "counts, 30 events": {"marker": counts, "rate": 0.1},
    "3% carriers, 30 events": {"marker": carriers(0.03), "rate": 0.1},
    "five classes": {"marker": classes(5)},
    "a covariate": {"z": lambda z: (2 * z, z)},
    "a curved covariate": {"z": lambda z: (z**2, 0.5 * z**2)},
    "a covariate, 25 events": {"z": lambda z: (2 * z, z), "rate": 0.06},
    "a covariate whose hazards cross": {"z": lambda z: (2 * z, np.exp(0.4 * z)[None])},
    "ten strata": {"strata": 10},
    "matched pairs": {"strata": 150},
}
HELD_OUT = {
    "six events": {"rate": 0.02},
    "two times": {"step": 1.0, "rate": 2.0},
    "gaps": {"marker": gaps},
    "2,000 rows": {"n": 2000},
    "1% carriers": {"marker": carriers(0.01)},
    "twelve classes, 30 events": {"marker": classes(12), "rate": 0.1},
    "a covariate with a step": {"z": lambda z: (2.0 * (z > 0.5), 1.5 * (z > 0.5))},
    "a wavy covariate": {"z": lambda z: (2 * np.sin(3 * z), np.sin(3 * z))},
    "counts, a covariate, strata and ties": {
        "marker": counts,
        "z": lambda z: (z, z),
        "strata": 5,
        "step": 0.25,
    },
    "60 rows, a covariate": {"n": 60, "z": lambda z: (z, z)},
}


def null_pvalues(name, options, tables, columns):
    rng, found = np.random.default_rng(zlib.crc32(f"{name} {columns}".encode())), []
    for _ in range(tables):
        markers, outcome, given = study(rng, columns, **options)
        if outcome["event"].any():
            pairs = screen(markers, outcome, events={"time": "event"}, given=given, categories=True)
            found.append(pairs["pvalue"].dropna())
    return np.concatenate(found)


def level(kinds, tables=250, columns=24, bounds=(0.05, 0.005)):
    for name, options in kinds.items():
        pvalues = null_pvalues(name, options, tables, columns)
        shares = "  ".join(f"{np.mean(pvalues <= bound):.5f}" for bound in bounds)
        print(f"{name:38} {len(pvalues):7,} pairs  {shares}", flush=True)


def cox_score(x, times, events):
    """The p-value of Cox's score test, for untied times."""
    order = np.argsort(-times)
    x, events, rivals = x[order], events[order], np.arange(1, len(x) + 1)
    mean, square = np.cumsum(x) / rivals, np.cumsum(x**2) / rivals
    return stats.chi2.sf((x - mean)[events].sum() ** 2 / (square - mean**2)[events].sum(), 1)


def power(count=2000, n=200):
    effects = {
        "a weak line": (lambda x, waiting: waiting / np.exp(0.17 * x), None),
        "a line": (lambda x, waiting: waiting / np.exp(0.25 * x), None),
        "a line in a binary marker": (lambda x, waiting: waiting / np.exp(0.45 * x), carriers(0.3)),
        "a line, with 25 events": (lambda x, waiting: 10 * waiting / np.exp(0.5 * x), None),
        "a U": (lambda x, waiting: waiting / np.exp(0.25 * (x**2 - 1)), None),
        "crossing hazards": (lambda x, waiting: (waiting * np.e) ** np.exp(0.25 * x) / np.e, None),
    }
    for name, (timed, marker) in effects.items():
        rng = np.random.default_rng(zlib.crc32(name.encode()))
        x = rng.normal(size=(count, n))
        x = marker(rng, x) if marker else x
        times, limit = timed(x, rng.exponential(size=x.shape)), rng.uniform(0, 2.5, x.shape)
        times, events = np.minimum(times, limit), times <= limit
        ours = screen(
            x.T,
            pd.DataFrame(times.T).add_prefix("t"),
            events={f"t{k}": events[k] for k in range(count)},
            pairs=[(k, f"t{k}") for k in range(count)],
        )
        cox = np.array([*map(cox_score, x, times, events)])
        print(
            f"{name:28} ours {np.mean(ours['pvalue'] <= 0.05):.3f}  Cox {np.mean(cox <= 0.05):.3f}"
        )


def speed(columns=5000):
    """Against scikit-survival's own way to rank markers, which fits Cox's model to each."""
    from sksurv.linear_model import CoxPHSurvivalAnalysis

    markers, outcome, _ = study(np.random.default_rng(0), columns, n=500)
    y = outcome[["event", "time"]].to_records(index=False)
    ours = partial(dpm.screen, markers, outcome, events={"time": "event"}, progress=False)
    ours()
    theirs = seconds(lambda: [CoxPHSurvivalAnalysis().fit(x[:, None], y) for x in markers.T[:30]])
    print(
        f"ms a marker: ours {1e3 * seconds(ours) / columns:.3f}, Cox's fit {1e3 * theirs / 30:.1f}"
    )


if __name__ == "__main__":
    announce()
    warnings.simplefilter("ignore")
    plain = {name: TUNED[name] for name in [*TUNED][:6] + ["ten strata", "a covariate"]}
    studies = {
        "level": partial(level, TUNED),
        "held-out": partial(level, HELD_OUT),
        "tail": partial(level, plain, 200, 1000, (1e-2, 1e-3, 1e-4)),
        "power": power,
        "speed": speed,
    }
    for part in sys.argv[1:]:
        studies[part]()
