"""Tests, screens and the power study give the statistics that the release gave."""

import numpy as np
import pandas as pd
import pytest

import dpm_jax as dpm
from tests.fixtures.release_4e1f394 import calls
from tests.release.stored import NULL_SIZES, assert_matches, chains_repeat, read_table

METHODS = ["rjmcmc", "copula", *calls.COMPARATORS]


def is_tied(kind):
    return kind.startswith("tied")


def released_ties(method, kind):
    """The release broke all ties at random. Untied data must need no such option."""
    return {"ties": "random"} if method == "copula" and is_tied(kind) else {}


@pytest.mark.parametrize(
    ("method", "kind"),
    [
        *((method, kind) for method in METHODS for kind in ("untied", "tied")),
        ("dcov", "groups"),
        ("hhg", "groups"),
        pytest.param("smc", "untied", marks=pytest.mark.exhaustive),
    ],
)
def test_one_pair(method, kind):
    found = calls.pair_tests(method, kind, **released_ties(method, kind))
    assert_matches(found, read_table("pairs", f"{method} {kind}"), method, 300, is_tied(kind))


@pytest.mark.exhaustive
def test_one_pair_under_the_papers_prior():
    found = calls.pair_tests("rjmcmc", "untied", prior=dpm.Prior.paper(60))
    assert_matches(found, read_table("pairs", "paper untied"), "rjmcmc", 300)


@pytest.mark.parametrize("kind", calls.SCREENS)
@pytest.mark.parametrize("method", METHODS)
def test_a_screen(method, kind):
    found = calls.screen(method, kind, **released_ties(method, kind))
    stored = read_table("screens", f"{method} {kind}")
    assert_matches(found, stored, method, NULL_SIZES.get(method), is_tied(kind))


def test_the_comparators_power():
    found, stored = calls.power_table("comparators"), read_table("studies", "comparators")
    pd.testing.assert_frame_equal(found[stored.columns], stored, check_dtype=False)


@pytest.mark.exhaustive
def test_the_bayesian_methods_power():
    found, stored = calls.power_table("bayesian"), read_table("studies", "bayesian")
    labels = ["scenario", "n", "method"]
    assert found[labels].to_numpy().tolist() == stored[labels].to_numpy().tolist()
    # Only a data set that lies at the threshold can change sides.
    changed = abs(found["power"] - stored["power"]) * calls.STUDIES["bayesian"]["n_datasets"]
    assert np.sum(changed.to_numpy()) <= (1 if chains_repeat() else 5)
