"""The error that random ranks add to a sampler's Bayes factor.

A sampler's own error is that of one way of breaking the ties. So a tied pair is run again with its
ties broken in other ways, and the standard deviation of all those results is the least error of
the first. Ranks given covariates are random for every column, so there every pair is run again.
"""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np

from dpm_jax.kernels.estimate import judged_by_error
from dpm_jax.nulls import Values
from dpm_jax.screening.prepared import Marks

#: With the first, five runs give a standard deviation to within about a third.
RERUNS = 4


def with_spread(records: np.ndarray, wanted: Marks, others: Sequence[Values]) -> np.ndarray:
    """The records, with errors and statuses that cover the spread of some reruns.

    ``others`` holds each rerun's log Bayes factors of the pairs that are ``wanted``.
    """
    records, first = records.copy(), records["statistic"][wanted]
    spread = np.std([first, *others], axis=0, ddof=1)
    by_spread = judged_by_error(jnp.asarray(first), jnp.asarray(spread)).status
    records["mcse"][wanted] = np.fmax(records["mcse"][wanted], spread)
    records["status"][wanted] = np.maximum(records["status"][wanted], np.asarray(by_spread))
    return records
