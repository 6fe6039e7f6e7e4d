"""What a report measures itself: effect sizes that the screen left out, and each curve's form."""

import numpy as np
import pandas as pd
from jaxtyping import Bool

from dpm_jax.encodings import encode
from dpm_jax.screening.measuring import measure_at
from dpm_jax.screening.results import columns_of
from dpm_jax.screening.screened import Ends, Screened
from dpm_jax.statistics.base import Statistic
from dpm_jax.statistics.effects import EffectSizes, Forms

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

    def adding(statistic: Statistic) -> pd.DataFrame:
        if not (chosen := to_measure(pairs, numeric)).any():
            return pairs
        own, columns = screened.read(ends[chosen])
        lags = pairs["lag"].to_numpy(int)[chosen] if "lag" in pairs else None
        found = columns_of(statistic, measure_at(lags, statistic, columns, encode(columns), own))
        return pairs.assign(**pd.DataFrame(found).set_axis(pairs.index[chosen]))

    if not set(_SIZES) <= set(pairs):
        pairs = adding(EffectSizes())
    return adding(Forms())
