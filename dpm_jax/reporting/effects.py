"""What a report measures itself: effect sizes that the screen left out, and each curve's form."""

import numpy as np
import pandas as pd
from jaxtyping import Bool

from dpm_jax.copula.alike.testing import copula_test, in_innovations
from dpm_jax.copula.testing import effect_columns
from dpm_jax.screening.results import in_table
from dpm_jax.screening.screened import Ends, Screened

_SIZES, _WITH_FORM = ["strength", "spearman", "shape"], ["U-shaped", "spread"]


def to_measure(pairs: pd.DataFrame, numeric: Bool[np.ndarray, " P"]) -> Bool[np.ndarray, " P"]:
    """The pairs of two ``numeric`` variables that lack effect sizes, or have a form to find."""
    if set(_SIZES) <= set(pairs):
        return numeric & pairs["shape"].isin(_WITH_FORM).to_numpy()
    return numeric


def with_effects(
    pairs: pd.DataFrame, ends: Ends, numeric: Bool[np.ndarray, " P"], screened: Screened
) -> pd.DataFrame:
    """``pairs`` with effect sizes and ``form``, where both variables are ``numeric``."""
    if not (chosen := to_measure(pairs, numeric)).any():
        return pairs
    listed, columns = screened.read(ends[chosen])
    records = {"view": in_innovations(pairs).astype(int), "lag": pairs.get("lag", 0)}
    effects = copula_test(columns, 0).effects(listed, pd.DataFrame(records)[chosen].to_records())
    measured = pd.DataFrame(in_table(effect_columns(effects, with_form=True)))
    lacking = ["form"] if set(_SIZES) <= set(pairs) else list(measured)
    return pairs.assign(**measured[lacking].set_axis(pairs.index[chosen]))
