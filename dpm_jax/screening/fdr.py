"""Q-values: the smallest false discovery rate at which each pair is called dependent."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from scipy.special import digamma, expit, logit

from dpm_jax.nulls import Values
from dpm_jax.runtime.fusion import materialize

CORRECTIONS = ("bh", "by", "bayes")

#: A p-value's bin is its float64, rounded up to 8 bits of mantissa. Checkpoints hold these bins.
_DROPPED_BITS = 52 - 8
#: Scaled by this, even the least p-values have a full mantissa.
_SCALE = 2.0**64
#: The bins in an octave, the bin of p = 1, and the bins from there down to the least p-value.
_OCTAVE, _OF_ONE, _N_BINS = 256, 256 * (1023 + 64), 256 * 1000


@dataclass(frozen=True)
class Correction:
    """A correction for multiple testing: its ``name``, and the rate at which pairs are called.

    ``dependent_share`` is the Bayesian rate's prior probability of dependence, if it is known.
    """

    name: str
    fdr: float
    dependent_share: float | None = None

    def __post_init__(self) -> None:
        if self.name not in CORRECTIONS:
            raise ValueError(
                f"correction must be one of {', '.join(CORRECTIONS)}; got {self.name!r}"
            )
        share = 0.5 if self.dependent_share is None else self.dependent_share
        for name, value in (("fdr", self.fdr), ("dependent_share", share)):
            if not isinstance(value, Real) or not 0 < float(value) < 1:
                raise ValueError(f"{name} must lie strictly between 0 and 1, got {value!r}")
        if self.name != "bayes" and self.dependent_share is not None:
            raise ValueError(f"dependent_share is for correction 'bayes', not {self.name!r}")

    def check(self, method: str, bayesian: bool, calibrated: bool) -> None:
        """Refuse a method whose results lack the Bayes factors or p-values that are needed."""
        if self.name == "bayes" and not bayesian:
            raise ValueError(
                f"correction 'bayes' needs Bayes factors, which method {method!r} "
                "does not give; use 'bh' or 'by'"
            )
        if self.name == "bayes" and self.dependent_share is None and not calibrated:
            raise ValueError(
                "correction 'bayes' estimates the share of dependent pairs from p-values; "
                "with n_permutations=0, give dependent_share"
            )


class Histogram(NamedTuple):
    """Counts of p-values, in the occupied ones of bins that are at most 0.4% wide."""

    bins: Int[np.ndarray, " bins"]
    counts: Int[np.ndarray, " bins"]

    @classmethod
    def of(cls, pvalues: Values) -> "Histogram":
        """NaN is left out."""
        missing = np.isnan(pvalues)
        bins = _bins(pvalues[~missing] if missing.any() else pvalues)
        lowest = bins.min() if len(bins) else 0
        counts = np.bincount(bins - lowest)
        occupied = np.flatnonzero(counts > 0)
        return cls(occupied + lowest, counts[occupied])

    @classmethod
    def of_counts(cls, counts: Int[np.ndarray, " bins"]) -> "Histogram":
        """From ``counts_on_device``."""
        occupied = np.flatnonzero(counts > 0)[::-1]
        return cls(_OF_ONE - occupied, counts[occupied].astype(int))

    @classmethod
    def joined(cls, parts: Sequence["Histogram"]) -> "Histogram":
        """Several as one."""
        counts = np.bincount(*map(np.concatenate, zip(*parts, strict=True)))
        occupied = np.flatnonzero(counts > 0)
        return cls(occupied, counts[occupied].astype(np.int64))

    @property
    def edges(self) -> Float[np.ndarray, " bins"]:
        """The largest p-value that each bin can hold."""
        return (self.bins.astype(np.int64) << _DROPPED_BITS).view(np.float64) / _SCALE

    def qvalues(self, correction: str, pvalues: Values) -> Values:
        """``"bh"`` or ``"by"`` for some of the counted p-values, as if all were rounded up.

        So a q-value is never too small, and too large by at most the width of a bin.
        """
        count, result = int(self.counts.sum()), np.full(len(pvalues), np.nan)
        rates = np.minimum.accumulate((self.edges * count / self.counts.cumsum())[::-1])[::-1]
        tested = ~np.isnan(pvalues)
        result[tested] = rates[np.searchsorted(self.bins, _bins(pvalues[tested]))]
        return np.minimum(result * _harmonic(count), 1) if correction == "by" else result


def counts_on_device(
    surprisals: Float[Array, "*pairs"], counted: Bool[Array, "*pairs"]
) -> Int[Array, " bins"]:
    """The number of p-values in each bin, from that of 1 down, given -log p.

    Within rounding of an edge, a p-value goes to the higher bin, which keeps q-values safe.
    """
    octaves = (surprisals * ((1 - 4e-7) / np.log(2)).item() - 4e-7).clip(0)
    whole = jnp.ceil(octaves)
    places = _OCTAVE * (whole + 1) - jnp.ceil(_OCTAVE * jnp.exp2(whole - octaves))
    places = materialize(jnp.where(counted, places, _N_BINS).astype(jnp.int32).ravel())
    return jnp.zeros(_N_BINS, jnp.int32).at[places].add(1, mode="drop")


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
        result[tested] = np.minimum(_step_up(pvalues[tested]) * _harmonic(count), 1)
    elif dependent_share is None:
        result[tested] = _empirical_bayes(pvalues[tested], log_bayes_factors[tested])
    else:
        result[tested] = _bayesian(log_bayes_factors[tested], dependent_share)
    return result


def _bins(pvalues: Values) -> Int[np.ndarray, " P"]:
    bits = (pvalues * _SCALE).view(np.int64)
    bits += 2**_DROPPED_BITS - 1
    return np.right_shift(bits, _DROPPED_BITS, out=bits)


def _harmonic(count: int) -> float:
    return float(digamma(count + 1) + np.euler_gamma)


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
