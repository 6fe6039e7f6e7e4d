"""Which follow-up times ended in their event, as users write that."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from dpm_jax.messages import show

#: True equals 1 and False equals 0, so those find their entries too.
_FLAGS = {1: 1.0, "1": 1.0, "true": 1.0, "yes": 1.0, 0: 0.0, "0": 0.0, "false": 0.0, "no": 0.0}


def check_events(events: Any) -> Mapping[Any, Any]:
    """A screen's ``events``, which are none by default."""
    if events is not None and not isinstance(events, Mapping):
        raise TypeError(
            'events must map each column of times to its events, as in {"time": "died"}; '
            f"got {type(events).__name__}"
        )
    return events or {}


def as_flags(events: pd.Series, name: str) -> Float[np.ndarray, " m"]:
    """1 for an event, 0 for a censored time, and NaN where it is not known."""
    codes, labels = pd.factorize(events.astype(object))
    keys = (x.strip().lower().removesuffix(".0") if isinstance(x, str) else x for x in labels)
    flags = [*map(_FLAGS.get, keys)]
    if None in flags:
        place = flags.index(None)
        raise ValueError(
            f"{name} has {show(labels[place])} in row {show(events.index[codes == place][0])}; it "
            "must be true, yes or 1 where the time ended in the event, and false, no or 0 where it "
            "was censored"
        )
    return np.append(np.array(flags, float), np.nan)[codes]
