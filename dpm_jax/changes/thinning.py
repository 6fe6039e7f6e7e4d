r"""Raw counts, brought to the sampling noise of the condition in which they are lowest.

A count is a Poisson draw around a rate. The higher the rates, the less of its spread is that noise,
and the stronger all its links look. Keeping each counted item with the probability p gives exactly
the counts of rates p times as high. No items are drawn here: each count is replaced by the binomial
law of what it would become, over which its features are then averaged.
"""

from collections.abc import Sequence

import numpy as np
import scipy
from jaxtyping import Float
from scipy.special import gammaln, xlog1py, xlogy

Counts = Float[np.ndarray, " _"]

#: A binomial law is followed for so many steps on each side of its mean. A step is one count, or a
#: quarter of its standard deviation if that is more.
_REACH = 16
#: Past this, whole numbers are identifiers or times, and their Poisson noise is nil in any case.
_LARGEST = 1e9
#: The last level of counts does not hold so many times the rows of the level beside it.
_PILE = 4


def are_counts(conditions: Sequence[Counts]) -> bool:
    """Whether a column's values in each condition can be Poisson draws.

    They are whole and not negative, and their variance is not three standard errors below their
    mean. That leaves out most ratings, genotypes and rounded measurements. Nor do they pile up
    at a detection limit, as they may at 0 if some are 1.
    """
    every = np.concatenate(conditions)
    if not len(every) or every.min() < 0 or every.max() > _LARGEST or (every % 1).any():
        return False
    for end in (every.max(), *(() if (every == 1).any() else [every.min()])):
        if (every == end).sum() > _PILE * (1 + (abs(every - end) == 1).sum()):
            return False
    varying = [values for values in conditions if len(values) and np.ptp(values)]
    df = sum(len(values) - 1 for values in varying)
    dispersion = sum(len(values) * values.var() / values.mean() for values in varying)
    return df > 0 and bool(dispersion >= df - 3 * (2 * df) ** 0.5)


def thinning_rates(conditions: Sequence[Counts]) -> list[float]:
    r"""The p that gives each condition the lowest one's mean of :math:`s^X`.

    After thinning that is the mean of :math:`(1 - p + p s)^X`. With s = m / (1 + m), for the least
    mean m, it is the share of zeros of a rare count. Unlike the mean it is not moved by a burst.
    """
    varying = {c: values for c, values in enumerate(conditions) if len(values) and np.ptp(values)}
    lost = 1 / (1 + min(values.mean() for values in varying.values()))

    def excess(rate: float, counts: Counts, target: float = 0.0) -> float:
        return float(np.exp(counts * np.log1p(-rate * lost)).mean()) - target

    target, rates = max(excess(1, values) for values in varying.values()), [1.0] * len(conditions)
    for c, values in varying.items():
        if excess(1, values, target) < -1e-12:
            rates[c] = scipy.optimize.brentq(excess, 0, 1, (values, target), xtol=1e-14, rtol=1e-10)
    return rates


def thinned(
    counts: Float[np.ndarray, " L"], rate: float
) -> tuple[Float[np.ndarray, "L M"], Float[np.ndarray, "L M"]]:
    """What each count may become, and the chances of that."""
    whole = counts[:, None]
    step = np.ceil(np.sqrt(whole * rate * (1 - rate)) / 4).clip(1)
    wanted = np.rint(whole * rate) + step * np.arange(-_REACH, _REACH + 1)
    kept = wanted.clip(0, whole)
    logs = xlogy(kept, rate) + xlog1py(whole - kept, -rate)
    logs -= gammaln(kept + 1) + gammaln(whole - kept + 1)
    chances = np.exp(logs - logs.max(axis=1, keepdims=True)) * (kept == wanted)
    return kept, chances / chances.sum(axis=1, keepdims=True)
