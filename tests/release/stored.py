"""The releases' stored tables, and how closely today's must match them."""

import json

import numpy as np
import pandas as pd
import pytest

from tests.release import calls
from tests.release.releases import RELEASES

#: Above this statistic the chains' p-values are extrapolated, and may be corrected.
FAR_TAIL = 4
#: The copula engine's p-values below this are its tail, which has tests of its own.
COPULA_TAIL = 0.05
#: The default size of a screen's null.
NULL_SIZES = {"rjmcmc": 2000, "copula": 10_000}
EFFECTS = ["strength", "spearman", "shape"]

each_release = pytest.mark.parametrize("release", RELEASES, ids=str)


def each(names_of, slow=lambda release, name: False):
    """Run a test on every ``release``, and every ``name`` in ``names_of(release)``."""
    cases = [
        pytest.param(release, name, marks=[pytest.mark.exhaustive] * slow(release, name))
        for release in RELEASES
        for name in names_of(release)
    ]
    return pytest.mark.parametrize(("release", "name"), cases, ids=str)


def each_call(calls_of, wanted=lambda call: True):
    """``each``, for the ``wanted`` ones of a release's named calls."""
    return each(
        lambda release: [name for name, call in calls_of(release).items() if wanted(call)],
        lambda release, name: calls_of(release)[name].slow,
    )


def read_json(release, name):
    return json.loads((release.folder / f"{name}.json").read_text())


def read_table(release, name, case=None):
    path = release.folder / f"{name}.csv"
    table = pd.read_csv(path, float_precision="round_trip", keep_default_na=False, na_values=[""])
    if case is not None:
        table = table[table.pop("case") == case].reset_index(drop=True)
    assert len(table)
    if "strength" in table and table["strength"].isna().all():  # only other cases have them
        return table.drop(columns=EFFECTS)
    return table


def chains_repeat(release):
    """Elsewhere a last bit differs, and sends a chain another way."""
    return calls.machine() == read_json(release, "machine")


def assert_matches(release, found, stored, method, null_size, tied=False):
    """Compare two tables of tests, in all that ``method`` must keep but for the copula's tail."""
    labels = [name for name in ("x", "y", "n", "method") if name in stored]
    assert found[labels].to_numpy().tolist() == stored[labels].to_numpy().tolist()
    tested = stored["statistic"].notna()
    assert list(found["status"][~tested]) == list(stored["status"][~tested])
    assert found[["statistic", "pvalue"]][~tested].isna().all(axis=None)
    found, stored = found[tested], stored[tested]
    if "strength" in stored:
        assert_effects_match(found, stored)
    if method == "rjmcmc":
        _assert_chains_match(release, found, stored, null_size, tied)
    elif method == "smc":
        assert_within_error(found["statistic"], stored["statistic"], stored["mcse"])
        assert found["pvalue"].notna().equals(stored["pvalue"].notna())
    elif method == "copula":
        _assert_copulas_match(release, found, stored, null_size)
    else:
        pd.testing.assert_frame_equal(
            found[stored.columns], stored, check_dtype=False, rtol=1e-9, atol=0
        )


def assert_effects_match(found, stored):
    for name in ("strength", "spearman"):
        np.testing.assert_allclose(found[name], stored[name], atol=2e-3, err_msg=name)
    # The words have been corrected: a doubtful one is withheld, and links on few rows are flagged.
    # Those are weak, or else far stronger than their rank correlation.
    clear = stored["shape"].isin(["rising", "falling"]) & (stored["strength"] > 0.5)
    flagged = found["shape"].to_numpy() == "few rows"
    clear &= ~(flagged & (stored["strength"] > 1.5 * abs(stored["spearman"])))
    clear |= stored["strength"] > 0.8
    assert list(found["shape"][clear.to_numpy()]) == list(stored["shape"][clear])
    assert (found["shape"].fillna("").to_numpy() == stored["shape"].fillna("")).mean() > 0.8


def assert_copula_tail_matches(release, found, stored, null_size):
    """Under the null that the release simulated, as when its checkpoint is resumed."""
    tail = stored["pvalue"] < COPULA_TAIL
    _assert_pvalues_follow(found[tail], stored[tail], null_size, release.copula_error)


def assert_copula_tail_is_sharper(found, stored):
    """A release's tail was a bound, at most about ten times too high. The shipped one is not."""
    tail = (stored["pvalue"] < COPULA_TAIL) & (stored["pvalue"] > 1e-8)
    assert (found["pvalue"] / stored["pvalue"])[tail].between(1 / 50, 3).all()
    assert (found["pvalue"][stored["pvalue"] <= 1e-8] < 1e-7).all()


def assert_within_error(found, stored, mcse):
    """For two runs of a sampler. SMC's ``mcse`` comes from four runs, so it gets a floor."""
    np.testing.assert_array_less(abs(found - stored), 4 * 2**0.5 * np.maximum(mcse, 0.3))
    assert len(found) and np.isfinite(found).all()


def _assert_copulas_match(release, found, stored, null_size):
    error = release.copula_error
    for name in {"statistic", "log_bayes_factor", "mcse", "threshold"} & set(stored):
        np.testing.assert_allclose(
            found[name], stored[name], atol=error, rtol=error / 20, err_msg=name
        )
    assert list(found["status"]) == list(stored["status"])
    bulk = ~(stored["pvalue"] < COPULA_TAIL)
    # The shipped null differs from a release's by the error of that one's draws.
    shared = found["pvalue"] * (1 - found["pvalue"]) / null_size
    slack = 4 * np.sqrt(shared) + 1 / null_size + 4 * error * found["pvalue"]
    assert found["pvalue"].isna().equals(stored["pvalue"].isna())
    assert not (abs(found["pvalue"] - stored["pvalue"]) > slack)[bulk].any()


def _assert_chains_match(release, found, stored, null_size, tied):
    ok = stored["status"] == "ok"
    sizes = (table["log_bayes_factor"][ok] for table in (found, stored))
    assert_within_error(*sizes, stored["mcse"][ok])
    ok &= stored["log_bayes_factor"] == stored["statistic"]  # or else SMC gave that status
    if ok.any():
        assert_within_error(found["statistic"][ok], stored["statistic"][ok], stored["mcse"][ok])
    # Chains that seldom switch have no honest error bar.
    np.testing.assert_allclose(found["statistic"][~ok], stored["statistic"][~ok], rtol=0.5, atol=3)
    same = np.isclose(found["statistic"], stored["statistic"], rtol=1e-4, atol=1e-4)
    if chains_repeat(release):
        assert (~same).sum() <= max(1, len(same) // 4)
    kept = same & ok
    change = (found[["log_bayes_factor", "mcse"]] - stored[["log_bayes_factor", "mcse"]])[kept]
    assert (abs(change["log_bayes_factor"]) < 1e-3).all()
    if not tied:
        assert (abs(change["mcse"]) < 1e-3).all() and (found["status"][kept] == "ok").all()
    elif not release.hands_over:  # its error left out the tie-breaking
        assert (change["mcse"] > -1e-3).all()
    elif chains_repeat(release):  # any of a pair's reruns may still go another way
        assert (abs(change["mcse"]) > 1e-3).sum() <= (len(change) + 1) // 2
    near = stored["statistic"] < FAR_TAIL
    _assert_pvalues_follow(found[near], stored[near], null_size, slack=0)
    assert found["pvalue"].notna().equals(stored["pvalue"].notna())


def _assert_pvalues_follow(found, stored, null_size, slack):
    """A p-value may move by one step of the null, and as far as its statistic takes it.

    At sixty rows a null's log p falls by less than 4 for each unit of the statistic.
    """
    factor = np.exp(4 * (abs(found["statistic"] - stored["statistic"]) + slack) + 1e-3)
    assert found["pvalue"].isna().equals(stored["pvalue"].isna())
    step = np.where(stored["pvalue"] > 1.5 / null_size, 1 / null_size, 0)
    assert not (found["pvalue"] > (stored["pvalue"] + step) * factor).any()
    assert not (found["pvalue"] < (stored["pvalue"] - step) / factor).any()
