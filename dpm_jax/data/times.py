"""Times of any kind, as numbers."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from dpm_jax.columns.known import Covariate
from dpm_jax.messages import show


def as_times(time: Covariate) -> Float[np.ndarray, " m"]:
    """Numbers, dates, durations or dates as ISO text, counted from the earliest."""
    values = pd.Series(time.labels).infer_objects()
    if isinstance(values.dtype, pd.PeriodDtype):
        values = values.astype("int64")
    elif values.dtype.kind not in "iufmM":
        text = values.astype(str)
        numbers = pd.to_numeric(text, errors="coerce")
        dates = pd.to_datetime(text, format="ISO8601", utc=True, errors="coerce")
        values = max(numbers, dates, key=pd.Series.count)
    if (bad := (values.isna() | values.isin([np.inf, -np.inf])).to_numpy()).any():
        raise ValueError(
            f"{time.name} holds {show(time.labels[bad.argmax()])}; it must hold finite numbers, "
            "or dates such as 2024-03-31"
        )
    since = values - values.min()
    return (since.dt.total_seconds() if since.dtype.kind == "m" else since).to_numpy(float)
