"""Tables for comparisons. All have two conditions of 96 rows, and so share their programs."""

import numpy as np
import pandas as pd
from scipy import stats

import dpm_jax as dpm

N = 96
BY = np.repeat(["ctrl", "treated"], N)
SCRIPT = "<img src=x onerror=alert(1)>"


def linked(rng, rho, count):
    """x and y in both conditions. ``rho`` is one correlation, or one for each row."""
    x, e = rng.standard_normal((2, 2 * N, count))
    return x, rho * x + np.sqrt(1 - np.square(rho)) * e


def by_condition(first, second):
    return np.repeat([first, second], N)[:, None]


def listed(x, y, by=BY, **keywords):
    """Each column of x with the same one of y."""
    return dpm.compare(x, y, by=by, pairs=[(j, j) for j in range(x.shape[1])], **keywords)


def assert_level(results):
    """Neither too many nor, as for a test that never rejects, too few small p-values."""
    pvalues = results["pvalue"]
    assert (pvalues <= 0.05).sum() <= stats.binom.ppf(0.999, len(pvalues), 0.05)
    assert (pvalues <= 0.3).mean() > 0.1


def make_table():
    """The link of a and b is lost, and that of c and d stays."""
    rng = np.random.default_rng(0)
    (a, b), (c, d) = linked(rng, by_condition(0.9, 0), 1), linked(rng, 0.7, 1)
    return pd.DataFrame(np.hstack([a, b, c, d]), columns=[SCRIPT, "b", "c", "d"]).assign(group=BY)
