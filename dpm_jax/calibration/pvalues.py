"""P-values and thresholds from a sample of the null distribution."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from jaxtyping import Float

#: Values of a statistic under independence, sorted.
Sample = Float[np.ndarray, " B"]
Values = Float[np.ndarray, " P"]

#: The share of the null that lies beyond the start of the extrapolated tail.
TAIL_SHARE = 0.03
#: No p-value is smaller. Nearer the least float, spreadsheets and some parsers would read 0.
SMALLEST = 1e-300
#: Permuting stops once this many permuted statistics have reached the observed one.
ENOUGH_EXCEEDANCES = 20
#: Statistics this close, relative to their size, differ by rounding and count as tied.
TIE = 1e-5


def empirical_pvalues(statistics: Values, null: Sample) -> Values:
    """(1 + the number of null values at least as large) / (1 + B), for a sorted null."""
    return (1 + _reaching(statistics, null)) / (1 + len(null))


def tail_pvalues(log_bayes_factors: Values, null: Sample, trusted: float = np.inf) -> Values:
    """Empirical p-values, continued as p0 exp(t0 - t) beyond the null's 97th percentile t0.

    That is how the null tail of a likelihood ratio falls. Where the sample shows a heavier
    tail, as with very short chains, the sample wins. What a statistic has above ``trusted``
    counts at two thirds.
    """
    start = null[len(null) - max(1, round(TAIL_SHARE * len(null)))]
    at_start = empirical_pvalues(np.array([start]), null)[0]
    reaching = _reaching(log_bayes_factors, null)
    pvalues, far = (1 + reaching) / (1 + len(null)), np.flatnonzero(log_bayes_factors > start)
    fall = discounted(start, trusted) - discounted(log_bayes_factors[far], trusted)
    tail = at_start * np.exp(np.minimum(fall, 0))
    pvalues[far] = np.maximum(tail, reaching[far] / (1 + len(null)))
    return pvalues


def discounted(values: Any, trusted: float) -> Any:
    """Statistics of NumPy or JAX, with what they have above ``trusted`` at two thirds."""
    return values - (values - trusted).clip(0) / 3


def smallest_in(dtype: Any) -> float:
    """The least p-value in a precision. In float32 it leaves room for sums of inverses."""
    return SMALLEST if np.dtype(dtype).itemsize > 4 else 1e-30


def sequential_pvalue(statistic: float, batches: Iterable[Values]) -> tuple[float, Sample]:
    """Besag and Clifford's p-value, which stops drawing once the pair is plainly null.

    Returns it with the sorted permuted statistics that it used. How they are cut into
    batches changes neither.
    """
    drawn = np.empty(0)
    for batch in batches:
        drawn = np.concatenate([drawn, batch])
        reached = np.flatnonzero(drawn >= statistic - TIE * abs(statistic))
        if len(reached) >= ENOUGH_EXCEEDANCES:
            used = int(reached[ENOUGH_EXCEEDANCES - 1]) + 1
            return ENOUGH_EXCEEDANCES / used, np.sort(drawn[:used])
    null = np.sort(drawn)
    return float(empirical_pvalues(np.array([statistic]), null)[0]), null


def threshold(null: Sample, level: float = 0.05) -> float:
    """The value that a statistic must pass for p <= level; NaN if the null is too small."""
    allowed = int(level * (len(null) + 1) + 1e-9)
    return float(null[-allowed]) if allowed else np.nan


def _reaching(statistics: Values, null: Sample) -> np.ndarray:
    # In order they are found several times faster, for the processor then guesses each branch.
    order, below = np.argsort(statistics), np.empty(len(statistics), np.intp)
    ordered = statistics[order]
    below[order] = null.searchsorted(ordered - TIE * np.abs(ordered))
    return len(null) - below
