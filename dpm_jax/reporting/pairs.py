"""Which pairs a report holds, how many partners each variable has, and the pairs' columns."""

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from dpm_jax.changes.returned import conditions_of
from dpm_jax.reporting.packing import Packed, packed, packed_words, shortened
from dpm_jax.screening.returned import earlier_copies
from dpm_jax.screening.screened import Ends

_NUMBERS = """n statistic log_bayes_factor mcse posterior_prob pvalue qvalue significant lag
refined_log_bayes_factor refined_mcse strength spearman spearman_within spearman_between x_size
y_size percentile direct_prob direct_strength direct""".split()  # noqa: SIM905
_WORDS = ["status", "refined_status", "shape", "change", "x_driver", "y_driver", "view"]


def depths(ends: Ends, significant: Bool[np.ndarray, " P"]) -> Float[np.ndarray, " P"]:
    """How many stronger partners a significant pair's x or y has, whichever has fewer.

    The pairs come strongest first. Those of a depth below k are each variable's k strongest.
    """
    flat, found = ends[significant].ravel(), np.full(len(ends), np.inf)
    found[significant] = earlier_copies(flat).reshape(-1, 2).min(1)
    return found


def by_priority(
    depth: Float[np.ndarray, " P"], featured: Int[np.ndarray, " F"]
) -> Int[np.ndarray, " K"]:
    """Each variable's strongest partner, the ``featured`` pairs, each one's second, and so on."""
    turn = depth.copy()
    turn[featured] = np.minimum(turn[featured], 0.5)
    return np.argsort(turn, kind="stable")[: np.isfinite(turn).sum()]


def exact_below(results: pd.DataFrame, n_significant: int, n_possible: int) -> int | None:
    """A variable's count of partners in ``results`` is its true one if it is less than this.

    None means that all are. With ``top``, a variable with fewer than that has lost none.
    """
    about = results.attrs
    if "n_significant" not in about:
        return None if len(results) >= n_possible else 0
    if n_significant >= about["n_significant"]:
        return None
    whole = len(results) == about.get("n_returned")
    return about.get("settings", {}).get("top", 0) if whole else 0


def known_columns(results: pd.DataFrame) -> list[str]:
    """Those that a screen or a comparison gives besides x and y, in their order."""
    each = [f"{kind}_{one}" for one in conditions_of(results) for kind in ("strength", "spearman")]
    return [name for name in results if name in (*_NUMBERS, *_WORDS, *each)]


def packed_columns(pairs: pd.DataFrame) -> list[Packed]:
    """The pairs' columns at full precision. Numbers that repeat an earlier column point to it."""
    columns: list[Packed] = []
    for name in known_columns(pairs):
        if name in _WORDS:
            codes, words = pd.factorize(pairs[name].to_numpy(object))
            texts = packed_words(["", *map(shortened, words)])
            columns.append({"name": name, "values": packed(codes + 1), "words": texts})
        else:
            values = packed(pairs[name].to_numpy(float, na_value=np.nan))
            same = [j for j, earlier in enumerate(columns) if earlier.get("values") == values]
            columns.append({"name": name} | ({"like": same[0]} if same else {"values": values}))
    return columns
