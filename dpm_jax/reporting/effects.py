"""What a report measures itself: effect sizes that the screen left out, and each curve's form."""

import numpy as np
import pandas as pd
from jaxtyping import Bool

from dpm_jax.copula.features import Features
from dpm_jax.copula.series import effects_at_lags
from dpm_jax.copula.testing import EffectTest, effect_columns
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
    if "lag" in pairs and columns.design.timeline:
        lags = pairs["lag"].to_numpy(int)[chosen]
        effects = effects_at_lags(columns, Features.of(columns), listed, lags)
    else:
        effects = EffectTest(columns).of_pairs(listed)
    measured = pd.DataFrame(in_table(effect_columns(effects, with_form=True)))
    lacking = ["form"] if set(_SIZES) <= set(pairs) else list(measured)
    return pairs.assign(**measured[lacking].set_axis(pairs.index[chosen]))
