"""A screen's table as users hand it back: perhaps filtered, sorted or read from a file."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Int

from dpm_jax.messages import show, show_some

Positions = Int[np.ndarray, " pairs"]

_FOR_RANKING = ("x", "y", "statistic", "log_bayes_factor", "pvalue", "qvalue", "significant")


def check_results(results: Any, columns: Sequence[str] = _FOR_RANKING) -> None:
    """Refuse what is not a screen's table with these columns."""
    if not isinstance(results, pd.DataFrame):
        raise TypeError(f"results must be the DataFrame of a screen, not {type(results).__name__}")
    if missing := [column for column in columns if column not in results]:
        raise ValueError(f"results has no column {show_some(missing)}; pass what screen returned")


def is_significant(results: pd.DataFrame) -> np.ndarray:
    """The column ``significant``, as plain booleans."""
    return results["significant"].to_numpy(bool, na_value=False)


def direct_alone(results: pd.DataFrame) -> pd.DataFrame:
    """The table in which only the direct links are significant."""
    if "direct" not in results:
        raise ValueError("results has no column 'direct'; screen with direct=True")
    return results.assign(significant=results["direct"])


def strongest_first(results: pd.DataFrame) -> Positions:
    """The rows of the tested pairs, by log Bayes factor, or else by p-value."""
    check_results(results)
    keys = ("log_bayes_factor", "statistic", "pvalue")
    evidence, statistic, pvalue = (results[key].to_numpy(float) for key in keys)
    if np.isnan(evidence).all():
        order = np.lexsort((-statistic, np.nan_to_num(pvalue, nan=2)))
    else:  # after a hand-over, the statistic and its p-value are those of the chains
        statistic, order = evidence, np.argsort(-evidence, kind="stable")
    return order[~np.isnan(statistic[order])]


def earlier_copies(values: Int[np.ndarray, " n"]) -> Int[np.ndarray, " n"]:
    """How often each value came before. For the ends of ranked pairs, that is a partner's place."""
    return pd.Series(values).groupby(values).cumcount().to_numpy(int)


def positions(names: pd.Series, known: Sequence[Any], called: str) -> Positions:
    """Where each name is among those ``known``, which belong to what is ``called`` so."""
    codes, distinct = pd.factorize(names.to_numpy(object), use_na_sentinel=False)
    # Results read back from a file have text for names that were not, or the reverse, and a
    # quote before those that a spreadsheet would take for formulas.
    places = {f"'{name}": j for j, name in enumerate(known)}
    places |= {str(name): j for j, name in enumerate(known)}
    places |= {name: j for j, name in enumerate(known)}
    found = np.array([places.get(name, places.get(str(name), -1)) for name in distinct], int)
    if (found < 0).any():
        raise ValueError(
            f"{called} has no column {show(distinct[found.argmin()])}, which results names; "
            "pass the table, or both tables, that were screened"
        )
    return found[codes]
