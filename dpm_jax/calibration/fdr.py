"""Q-values: the smallest false discovery rate at which each pair is called dependent."""

import numpy as np
from jaxtyping import Float
from scipy.special import digamma, expit, logit

Values = Float[np.ndarray, " P"]

CORRECTIONS = ("bh", "by", "bayes")


def qvalues(
    correction: str,
    pvalues: Values,
    log_bayes_factors: Values,
    dependent_share: float | None = None,
) -> Values:
    """Correct for multiple testing. Pairs with a NaN are left out of the count, and stay NaN."""
    tested = ~np.isnan(log_bayes_factors if correction == "bayes" else pvalues)
    result = np.full(len(tested), np.nan)
    count = int(tested.sum())
    if count == 0:
        return result
    if correction == "bh":
        result[tested] = _step_up(pvalues[tested])
    elif correction == "by":
        harmonic = digamma(count + 1) + np.euler_gamma
        result[tested] = np.minimum(_step_up(pvalues[tested]) * harmonic, 1)
    elif dependent_share is None:
        result[tested] = _empirical_bayes(pvalues[tested], log_bayes_factors[tested])
    else:
        result[tested] = _bayesian(log_bayes_factors[tested], dependent_share)
    return result


def _step_up(pvalues: Values) -> Values:
    """Benjamini and Hochberg's, in place where it can be: a screen may hold 10^8 pairs."""
    order = np.argsort(pvalues)[::-1]
    scaled = pvalues[order]
    scaled *= len(scaled)
    scaled /= np.arange(len(scaled), 0, -1)
    result = np.empty_like(scaled)
    result[order] = np.minimum.accumulate(scaled, out=scaled)
    return result


def _bayesian(log_bayes_factors: Values, share: float) -> Values:
    """The mean posterior probability of independence over the pairs at least as strong."""
    against = np.sort(-log_bayes_factors)
    running = np.cumsum(expit(against - logit(share))) / np.arange(1, len(against) + 1)
    return running[np.searchsorted(against, -log_bayes_factors, side="right") - 1]


def _empirical_bayes(pvalues: Values, log_bayes_factors: Values) -> Values:
    """The Bayesian rate at an estimated share, never below the rate that the null implies.

    Posterior probabilities are right on average over the prior. When real dependence is
    stronger than the prior expects, the sure pairs leave room in the average that null
    pairs then fill, so the Bayesian rate alone runs too low.
    """
    count = len(pvalues)
    null_share = min(1.0, 2 * (1 + int((pvalues > 0.5).sum())) / count)  # Storey's
    frequentist = _step_up(pvalues)
    share = max(1 - null_share, float((frequentist <= 0.05).mean()))
    share = float(np.clip(share, 1 / (count + 1), count / (count + 1)))
    # The pairs that were counted as null get no credit for the estimate. And where nearly all
    # are dependent, that alone must not make a discovery of a pair that shows nothing itself.
    floor = np.maximum(np.where(pvalues > 0.5, 1, null_share) * frequentist, pvalues)
    return np.maximum(_bayesian(log_bayes_factors, share), floor)
