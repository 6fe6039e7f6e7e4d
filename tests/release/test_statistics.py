"""Tests, screens and the power study give the statistics that each release gave.

The copula engine's adjusted statistics and its tail of p-values are compared in tests of their own.
"""

import functools

import numpy as np
import pandas as pd
import pytest

from tests.release.releases import FIRST, SECOND
from tests.release.stored import (
    NULL_SIZES,
    assert_copula_tail_matches,
    assert_matches,
    chains_repeat,
    each_call,
    read_json,
    read_table,
)


def is_tied(case):
    return case.split()[1].startswith("tied")


def is_adjusted_copula(call):
    return call.method == "copula" and call.adjusted


def cases(release):
    """A release's calls, under names such as ``"screens: copula tied"``."""
    kinds = {"pairs": release.pairs, "screens": release.screens}
    return {f"{kind}: {case}": call for kind in kinds for case, call in kinds[kind].items()}


@functools.cache
def tables(release, name):
    """Today's table, the stored one, and the size of the null behind them."""
    (kind, case), call = name.split(": "), cases(release)[name]
    # The first release broke all ties at random. Untied data must need no such option.
    broken = release is FIRST and call.method == "copula" and is_tied(case)
    run = release.pair_tests if kind == "pairs" else release.screen
    found = run(call, **({"ties": "random"} if broken else {}))
    stored = read_table(release, kind, case)
    if kind == "pairs" and call.method == "copula":
        found, stored = as_one_test_now(found, stored, call.adjusted)
    return found, stored, 300 if kind == "pairs" else NULL_SIZES.get(call.method)


def as_one_test_now(found, stored, adjusted):
    """One test has a screen's null, where a release drew 300 values, whose error is allowed for.

    And as in a screen, a column with gaps is adjusted on all its rows.
    """
    if adjusted:
        found, stored = found[:-1], stored[:-1]  # the last pair of each has gaps
    error = np.sqrt(found["pvalue"] * (1 - found["pvalue"]) / 300)
    assert (abs(found["pvalue"] - stored["pvalue"]) < 4 * error + 2 / 300).all()
    return found.assign(pvalue=stored["pvalue"]), stored.drop(columns="threshold")


@each_call(cases, lambda call: not is_adjusted_copula(call))
def test_statistics(release, name):
    found, stored, null_size = tables(release, name)
    method, tied = cases(release)[name].method, is_tied(name.split(": ")[1])
    assert_matches(release, found, stored, method, null_size, tied)


@each_call(cases, is_adjusted_copula)
def test_the_copula_engines_adjusted_statistics(release, name):
    found, stored, null_size = tables(release, name)
    assert_matches(release, found, stored, "copula", null_size)


@each_call(cases, lambda call: call.method == "copula")
def test_the_copula_engines_tail(release, name):
    assert_copula_tail_matches(release, *tables(release, name))


@pytest.mark.exhaustive
def test_the_copula_engines_functions():
    found = SECOND.engine()
    for name, stored in read_json(SECOND, "engine").items():
        np.testing.assert_allclose(found[name], stored, atol=2e-3, rtol=1e-4, err_msg=name)


def test_the_comparators_power():
    found, stored = FIRST.power_table("comparators"), read_table(FIRST, "studies", "comparators")
    pd.testing.assert_frame_equal(found[stored.columns], stored, check_dtype=False)


@pytest.mark.exhaustive
def test_the_bayesian_methods_power():
    found, stored = FIRST.power_table("bayesian"), read_table(FIRST, "studies", "bayesian")
    labels = ["scenario", "n", "method"]
    assert found[labels].to_numpy().tolist() == stored[labels].to_numpy().tolist()
    # Only a data set that lies at the threshold can change sides.
    changed = abs(found["power"] - stored["power"]) * FIRST.studies["bayesian"]["n_datasets"]
    assert np.sum(changed.to_numpy()) <= (1 if chains_repeat(FIRST) else 5)
