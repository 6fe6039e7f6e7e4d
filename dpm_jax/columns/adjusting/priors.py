"""Functions of the covariates, and priors on how much each of them matters.

A prior is one standard deviation for each function. It stands for a Gaussian process: smooth or
wiggly, in one covariate or in all, with or without interactions. Because all the priors share one
set of functions, whose number is bounded, a fit is linear in the rows.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import ndtri

#: About the most functions of each kind: of one covariate, of several, and within one stratum.
_MOST_ADDITIVE, _MOST_PRODUCTS, _MOST_IN_STRATA = 160, 100, 160
#: With more covariates than this, none has priors of its own.
_MOST_SINGLED_OUT = 8
#: A wave of frequency f has the deviation (1 + (f / knee)^2)^-power, for each (knee, power).
_SPECTRA = ((3, 3), (2, 1), (10, 4))
_LINE = 3.0


class Features(NamedTuple):
    """The functions' values, and a row of standard deviations for each prior."""

    values: Float[np.ndarray, "n F"]
    priors: Float[np.ndarray, "K F"]


class _Function(NamedTuple):
    values: np.ndarray
    kind: str
    frequency: float = 0.0
    covariate: int = -1


def standardised(values: Float[np.ndarray, "n q"]) -> Float[np.ndarray, "n q"]:
    """Each column with mean 0 and variance 1, or all zero if it is constant."""
    values = values - np.median(values, axis=0)
    values = values / np.maximum(abs(values).max(axis=0), np.finfo(float).tiny)
    return (values - values.mean(axis=0)) / np.maximum(values.std(axis=0), np.finfo(float).tiny)


def evened(covariate: Float[np.ndarray, " n"]) -> Float[np.ndarray, " n"]:
    """The covariate, on a logarithmic scale if it is clearly skewed or has long tails.

    Its ranks would be more even still, but a smooth function of a covariate is a rough function
    of its ranks, and what a fit misses of that is shared by all columns.
    """
    plain = standardised(covariate[:, None])[:, 0]
    distinct = np.unique(covariate)
    if len(distinct) < 5:
        return plain
    low, middle, high = np.quantile(distinct, [0.25, 0.5, 0.75])
    scales = [covariate, np.arcsinh((covariate - middle) / (high - low))]
    scales.append(
        np.log(covariate if distinct[0] > 0 else covariate - distinct[0] + low - distinct[0])
    )
    candidates = standardised(np.stack(scales, axis=1))
    normal = ndtri((np.arange(len(plain)) + 0.5) / len(plain))
    likeness = normal @ np.sort(candidates, axis=0) / len(plain)
    likeness[0] += 0.03
    return candidates[:, likeness.argmax()]


def features_of(
    smooth: Float[np.ndarray, "n q"],
    linear: Float[np.ndarray, "n k"],
    strata: Int[np.ndarray, " n"],
) -> Features:
    """Curves in the ``smooth`` covariates, within and across strata, and lines in the others."""
    (n, q), plain = smooth.shape, standardised(smooth)
    even = [evened(covariate) for covariate in smooth.T]
    n_waves = min(_MOST_ADDITIVE // max(q, 1) - 4, n // 4, 24 if n < 1000 else 40)
    waves = [_waves(covariate, max(n_waves, 0)) for covariate in even]
    functions = [_Function(line, "line") for line in (*standardised(linear).T, *even)]
    for j, (line, own) in enumerate(zip(even, waves, strict=True)):
        # Cosines are flat at both ends, and these powers are not.
        powers = standardised(np.stack([plain[:, j], line**2, line**3], axis=1))
        functions += [_Function(v, "curve", f, j) for f, v in zip((0, 1, 3), powers.T, strict=True)]
        functions += [_Function(v, "curve", f, j) for f, v in enumerate(own, 1)]
    series = [[line, *own] for line, own in zip(even, waves, strict=True)]
    functions += _products(series) + _within_strata(series, strata)
    return Features(np.stack([one.values for one in functions], axis=1), _priors(functions, q))


def largest_strata(sizes: Int[np.ndarray, " strata"], most: int) -> Int[np.ndarray, " kept"]:
    """Up to ``most`` strata that can bear a slope. Codes never decide among equals."""
    first_left_out = np.sort(sizes)[-most - 1] if len(sizes) > most else 0
    return np.flatnonzero(sizes > max(first_left_out, 3))


def _waves(covariate: Float[np.ndarray, " n"], count: int) -> Float[np.ndarray, "count n"]:
    place = (covariate - covariate.min()) / max(np.ptp(covariate), np.finfo(float).tiny)
    return np.sqrt(2) * np.cos(np.pi * np.arange(1, count + 1)[:, None] * place)


def _products(series: list[list[np.ndarray]]) -> list[_Function]:
    pairs, triples = (list(combinations(series[:20], size)) for size in (2, 3))
    if not pairs or len(pairs) > _MOST_PRODUCTS:
        return []
    each = int((_MOST_PRODUCTS / len(pairs)) ** 0.5)
    found = [
        _Function(a * b, "product", float(np.hypot(f, g)))
        for first, second in pairs
        for f, a in enumerate(first[:each])
        for g, b in enumerate(second[:each])
    ]
    if len(triples) <= _MOST_PRODUCTS / 4:
        found += [_Function(a[0] * b[0] * c[0], "product", 2.0) for a, b, c in triples]
    return found


def _within_strata(
    series: list[list[np.ndarray]], strata: Int[np.ndarray, " n"]
) -> list[_Function]:
    sizes = np.bincount(strata)
    if len(sizes) == 1 or not series:
        return []
    largest = largest_strata(sizes, _MOST_IN_STRATA // len(series))
    each = min(12, _MOST_IN_STRATA // max(1, len(largest) * len(series)))
    return [
        _Function(np.where(strata == stratum, values, 0.0), "stratum", f)
        for stratum in largest
        for own in series
        for f, values in enumerate(own[: min(each, int(sizes[stratum]) // 4)])
    ]


def _priors(functions: list[_Function], q: int) -> Float[np.ndarray, "K F"]:
    kind, frequency, covariate = map(np.array, list(zip(*functions, strict=True))[1:])
    lines, curves = _LINE * (kind == "line"), kind == "curve"
    spectra = [(1 + (frequency / knee) ** 2) ** -power for knee, power in _SPECTRA]
    priors = [lines, *(lines + curves * spectrum for spectrum in spectra)]
    if 1 < q <= _MOST_SINGLED_OUT:
        own = np.flatnonzero(kind == "line")[-q:]
        for j in range(q):
            line = _LINE * (np.arange(len(kind)) == own[j])
            priors += [line + (covariate == j) * spectrum for spectrum in spectra[::2]]
    for joint in (kind == "product", kind == "stratum"):
        if joint.any():
            straight = joint & (frequency == 0)
            priors.append(lines / _LINE + straight)
            priors += [lines + curves * spectrum + straight for spectrum in spectra[::2]]
            priors += [lines + (curves | joint) * spectrum for spectrum in spectra[::2]]
    return np.unique(priors, axis=0)
