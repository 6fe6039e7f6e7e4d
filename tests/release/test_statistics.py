"""Tests, screens and the power study give the statistics that each release gave.

The copula engine's tail is compared in a test of its own. So are adjusted statistics, which have
changed on purpose: they must still make the release's clear calls.
"""

import functools

import numpy as np
import pandas as pd
import pytest

from tests.release.releases import FIRST, SECOND
from tests.release.stored import (
    NULL_SIZES,
    assert_copula_tail_is_sharper,
    assert_matches,
    chains_repeat,
    each_call,
    read_json,
    read_table,
)


def is_tied(case):
    return case.split()[1].startswith("tied")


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
    if kind == "pairs" and call.method == "copula" and not call.adjusted:
        found, stored = as_one_test_now(found, stored)
    return found, stored, 300 if kind == "pairs" else NULL_SIZES.get(call.method)


def as_one_test_now(found, stored):
    """One test has a screen's null, where a release drew 300 values, whose error is allowed for."""
    error = np.sqrt(found["pvalue"] * (1 - found["pvalue"]) / 300)
    assert (abs(found["pvalue"] - stored["pvalue"]) < 4 * error + 2 / 300).all()
    return found.assign(pvalue=stored["pvalue"]), stored.drop(columns="threshold")


@each_call(cases, lambda call: not call.adjusted)
@pytest.mark.slow
def test_statistics(release, name):
    found, stored, null_size = tables(release, name)
    method, tied = cases(release)[name].method, is_tied(name.split(": ")[1])
    assert_matches(release, found, stored, method, null_size, tied)


@pytest.mark.filterwarnings("ignore:.*draws random numbers")
@each_call(cases, lambda call: call.adjusted)
@pytest.mark.slow
def test_adjusted_statistics_make_the_same_clear_calls(release, name):
    """A clear link is still found, and a plainly null pair does not become a clear link."""
    found, stored, _ = tables(release, name)
    labels = [label for label in ("x", "y", "n") if label in stored]
    assert found[labels].to_numpy().tolist() == stored[labels].to_numpy().tolist()
    assert found["statistic"].isna().equals(stored["statistic"].isna())
    if stored["pvalue"].isna().all():  # a sampler, with no calibration
        now, then = found["log_bayes_factor"], stored["log_bayes_factor"]
        assert (now[then > 5] > 1).all() and (now[then < 0] < 4).all()
    else:
        now, then = found["pvalue"], stored["pvalue"]
        assert (now[then < 0.005] < 0.05).all() and (now[then > 0.3] > 0.005).all()
    if "strength" in stored:
        clear = stored["pvalue"] < 1e-3
        assert (found["strength"][clear] > stored["strength"][clear] - 0.2).all()
        # The release's noise shrank correlations, so only their direction need stay.
        assert (found["spearman"] / stored["spearman"] > 0)[abs(stored["spearman"]) > 0.3].all()


@each_call(cases, lambda call: call.method == "copula" and not call.adjusted)
def test_the_copula_engines_tail(release, name):
    assert_copula_tail_is_sharper(*tables(release, name)[:2])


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
