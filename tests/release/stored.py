"""The release's stored tables, and how closely today's must match them."""

import json

import numpy as np
import pandas as pd

from tests.fixtures.release_4e1f394 import calls
from tests.fixtures.release_4e1f394.calls import FOLDER

#: Above this statistic the chains' p-values are extrapolated, and may be corrected.
FAR_TAIL = 4
#: The default size of a screen's null.
NULL_SIZES = {"rjmcmc": 2000, "copula": 10_000}


def read_json(name):
    return json.loads((FOLDER / f"{name}.json").read_text())


def read_table(name, case=None):
    path = FOLDER / f"{name}.csv"
    table = pd.read_csv(path, float_precision="round_trip", keep_default_na=False, na_values=[""])
    if case is not None:
        table = table[table.pop("case") == case].reset_index(drop=True)
    assert len(table)
    return table


def chains_repeat():
    """Elsewhere a last bit differs, and sends a chain another way."""
    return calls.machine() == read_json("machine")


def assert_matches(found, stored, method, null_size, tied=False):
    """Compare two tables of tests, in all that ``method`` must keep."""
    labels = [name for name in ("x", "y", "n", "method") if name in stored]
    assert found[labels].to_numpy().tolist() == stored[labels].to_numpy().tolist()
    tested = stored["statistic"].notna()
    assert list(found["status"][~tested]) == list(stored["status"][~tested])
    assert found[["statistic", "pvalue"]][~tested].isna().all(axis=None)
    found, stored = found[tested], stored[tested]
    if method == "rjmcmc":
        _assert_chains_match(found, stored, null_size, tied)
    elif method == "smc":
        assert_within_error(found["statistic"], stored["statistic"], stored["mcse"])
        assert found["pvalue"].notna().equals(stored["pvalue"].notna())
    elif method == "copula":
        _assert_copulas_match(found, stored, null_size)
    else:
        pd.testing.assert_frame_equal(
            found[stored.columns], stored, check_dtype=False, rtol=1e-9, atol=0
        )


def assert_within_error(found, stored, mcse):
    """For two runs of a sampler. SMC's ``mcse`` comes from four runs, so it gets a floor."""
    np.testing.assert_array_less(abs(found - stored), 4 * 2**0.5 * np.maximum(mcse, 0.3))
    assert len(found) and np.isfinite(found).all()


def _assert_copulas_match(found, stored, null_size):
    for name in {"statistic", "log_bayes_factor", "threshold"} & set(stored):
        np.testing.assert_allclose(found[name], stored[name], atol=0.02, rtol=1e-3)
    _assert_pvalues_follow(found, stored, null_size, slack=0.02)


def _assert_chains_match(found, stored, null_size, tied):
    ok = stored["status"] == "ok"
    assert_within_error(found["statistic"][ok], stored["statistic"][ok], stored["mcse"][ok])
    # Chains that seldom switch have no honest error bar.
    np.testing.assert_allclose(found["statistic"][~ok], stored["statistic"][~ok], rtol=0.5, atol=3)
    same = np.isclose(found["statistic"], stored["statistic"], rtol=1e-4, atol=1e-4)
    if chains_repeat():
        assert same.mean() >= 0.75
    kept = same & ok
    change = (found[["log_bayes_factor", "mcse"]] - stored[["log_bayes_factor", "mcse"]])[kept]
    if tied:  # the release's error left out the tie-breaking
        assert (abs(change["log_bayes_factor"]) < 1e-3).all() and (change["mcse"] > -1e-3).all()
    else:
        assert (abs(change) < 1e-3).all(axis=None) and (found["status"][kept] == "ok").all()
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
