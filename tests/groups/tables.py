"""Groups with known links. They have one number of rows, and so share compiled programs."""

import functools

import numpy as np
import pandas as pd

import dpm_jax as dpm

N = 300
screen = functools.partial(dpm.screen, progress=False)
test = functools.partial(dpm.dependence_test, method="copula")
test.__test__ = False


def block(rng, p, share=0.4, n=N):
    return share**0.5 * rng.normal(size=(n, 1)) + (1 - share) ** 0.5 * rng.normal(size=(n, p))


def as_sets(groups):
    ends = np.cumsum([0, *(group.shape[1] for group in groups)])
    return np.hstack(groups), {k: range(*ends[k : k + 2]) for k in range(len(groups))}


def pathways():
    """Genes a0 to d3, of which a1 and b2 are linked, with sets of them."""
    rng = np.random.default_rng(0)
    names = [f"{letter}{k}" for letter in "abcd" for k in range(4)]
    table = pd.DataFrame(rng.normal(size=(N, 16)), columns=names)
    table["b2"] += table["a1"] ** 2
    return table, {letter.upper(): names[4 * k : 4 * k + 4] for k, letter in enumerate("abcd")}


def mixed():
    """A number, and two columns of classes that follow it."""
    table = pathways()[0]
    return table[["a0"]].assign(
        kind=np.where(table["a0"] > 1, "<b>high</b>", np.where(table["a0"] > 0, "mid", "low")),
        sign=np.where(table["a0"] + table["a1"] > 0, "plus", "minus"),
    )


def assert_level(pvalues, count):
    """For all pairs of ``count`` independent groups, whose rejections are nearly uncorrelated."""
    assert len(pvalues) == count * (count - 1) // 2 and pvalues.notna().all()
    error = (0.05 * 0.95 / len(pvalues)) ** 0.5
    assert 0.035 - 3 * error < (pvalues <= 0.05).mean() < 0.055 + 3 * error
    assert pvalues.min() > 0.002 / len(pvalues)
