"""Functions of the covariates, and priors on how much each of them matters.

A prior is one standard deviation for each function. It stands for a Gaussian process: smooth or
wiggly, in one covariate or in all, with or without interactions. All the priors share one set of
functions, whose number is bounded, so a fit is linear in the rows. Every covariate is treated
alike, and reversing or rescaling one changes only the functions' signs.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import ndtr, ndtri

from dpm_jax.columns.adjusting.smoother import Rows, Strata

#: About the most functions of each kind: of one covariate, of two, and within one stratum.
_MOST_FUNCTIONS = 120
#: With more covariates than this, none has priors of its own.
_MOST_SINGLED_OUT = 8
#: A wave of frequency f has the deviation (1 + (f / knee)^2)^-power, for each (knee, power).
_SPECTRA = ((2, 1), (3, 3), (10, 4))
#: The ``covariate`` of an interaction.
_SEVERAL = -1


class Curves(NamedTuple):
    """Functions of the covariates, each with its frequency in half periods, or 0 if straight."""

    values: Float[np.ndarray, "F n"]
    frequency: Float[np.ndarray, " F"]
    covariate: Int[np.ndarray, " F"]

    @property
    def lines(self) -> Float[np.ndarray, "q n"]:
        """The straight function of each covariate."""
        return self.values[(self.frequency == 0) & (self.covariate != _SEVERAL)]

    @property
    def spectra(self) -> Float[np.ndarray, "spectra F"]:
        """The priors that include every function. The first is the roughest."""
        return np.array([(1 + (self.frequency / knee) ** 2) ** -power for knee, power in _SPECTRA])

    @property
    def broad(self) -> Float[np.ndarray, " F"]:
        """The roughest prior, in which interactions count the less the more there are."""
        return self.spectra[0] / np.where(self.covariate == _SEVERAL, len(self.lines), 1)

    @property
    def priors(self) -> Float[np.ndarray, "priors F"]:
        """Each spectrum on all the functions, on the additive ones, and on each covariate's."""
        additive, straight, q = self.covariate != _SEVERAL, self.frequency == 0, len(self.lines)
        subsets = [additive | True, additive, additive | straight, additive & straight, straight]
        subsets += [self.covariate == j for j in range(q if q <= _MOST_SINGLED_OUT else 0)]
        return np.unique(np.concatenate([self.spectra * subset for subset in subsets]), axis=0)


def curves_of(smooth: Float[np.ndarray, "n q"], strata: Strata) -> Curves:
    """Waves in each covariate, in each two of them, and within the large strata."""
    (n, q), series, curves = smooth.shape, [], []
    n_waves = max(min(_MOST_FUNCTIONS // max(q, 1) - 3, int(3 * n**0.5)), 1)
    for j, plain in enumerate(standardised(smooth.T)):
        line = evened(plain)
        waves = np.cos(np.pi * np.arange(2, n_waves + 1)[:, None] * _place(line))
        series.append([(line, 0), *zip(2**0.5 * waves, range(2, n_waves + 1), strict=True)])
        # Cosines are flat at both ends, and these powers are not.
        powers = zip(standardised(np.stack([plain, line**2, line**3])), (1, 1, 3), strict=True)
        curves += [(values, f, j) for values, f in (*series[-1], *powers)]
    each = int((_MOST_FUNCTIONS / max(q * (q - 1) // 2, 1)) ** 0.5)
    for first, second in combinations([waves[:each] for waves in series], 2):
        curves += [(a * b, np.hypot(f, g), _SEVERAL) for a, f in first for b, g in second]
    large = _largest(strata.sizes, _MOST_FUNCTIONS // max(q, 1))
    for stratum in large if len(strata.sizes) > 1 else []:
        each = min(_MOST_FUNCTIONS // max(len(large) * q, 1), int(strata.sizes[stratum]) // 4)
        inside = strata.codes == stratum
        curves += [(inside * a, f, _SEVERAL) for waves in series for a, f in waves[:each]]
    values, frequency, covariate = (np.array([curve[k] for curve in curves]) for k in range(3))
    return Curves(values.reshape(-1, n), frequency.astype(float), covariate.astype(int))


def standardised(values: Rows) -> Rows:
    """Each variable with mean 0 and variance 1, or all zero if it varies by rounding alone."""
    values = values - np.median(values, axis=1, keepdims=True)
    values = values / np.maximum(abs(values).max(axis=1, keepdims=True), np.finfo(float).tiny)
    values = values - values.mean(axis=1, keepdims=True)
    return values / np.maximum(values.std(axis=1, keepdims=True), 1e-9)


def unit_range(values: np.ndarray) -> np.ndarray:
    """The values from 0 to 1 along their last axis, or near 0 if they differ by rounding alone."""
    above = values - values.min(axis=-1, keepdims=True)
    return above / np.maximum(above.max(axis=-1, keepdims=True), 1e-3)


def evened(covariate: Float[np.ndarray, " n"]) -> Float[np.ndarray, " n"]:
    """A standardised covariate, on a logarithmic scale if it is clearly skewed or has long tails.

    Its ranks would be more even still, but a smooth function of a covariate is a rough function
    of its ranks, and what a fit misses of that is shared by all columns.
    """
    distinct, n = np.unique(covariate), len(covariate)
    if len(distinct) < 5:
        return covariate
    least, low, middle, high, most = np.quantile(distinct, [0, 0.25, 0.5, 0.75, 1])
    scales = [covariate, np.arcsinh((covariate - middle) / (high - low))]
    for margin in (0.001, 0.01, 0.1, 0.5):
        scales.append(np.log(covariate - least + margin * (low - least)))
        scales.append(-np.log(most - covariate + margin * (most - high)))
    candidates = standardised(np.stack(scales))
    likeness = np.sort(candidates, axis=1) @ ndtri((np.arange(n) + 0.5) / n) / n
    likeness[0] += 0.03
    return candidates[likeness.argmax()]


def _place(line: Float[np.ndarray, " n"]) -> Float[np.ndarray, " n"]:
    """From 0 to 1: half by value, for the tails, and half by smoothed rank, for dense stretches."""
    deciles = np.quantile(np.unique(line), np.linspace(0, 1, 11))
    rank = ndtr((line[:, None] - deciles[1:]) / (np.diff(deciles) + 1e-12) + 0.5).sum(axis=1)
    return (unit_range(line) + unit_range(rank)) / 2


def _largest(sizes: Int[np.ndarray, " strata"], most: int) -> Int[np.ndarray, " kept"]:
    """Up to ``most`` strata that can bear a slope. Codes never decide among equals."""
    first_left_out = np.sort(sizes)[-most - 1] if len(sizes) > most else 0
    return np.flatnonzero(sizes > max(first_left_out, 3))
