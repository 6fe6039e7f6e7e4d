"""Kinds of confounding. Each draws covariates, and a law that turns normal noise into a column.

All columns of a draw follow the same law, which is the hardest case: whatever an adjustment
misses, it misses in both columns of a pair.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import expit, ndtr


class Draw(NamedTuple):
    """Smooth covariates of shape (n, q), strata or None, the law, and any replicates' labels."""

    smooth: np.ndarray
    strata: np.ndarray | None
    law: Callable[[np.ndarray], np.ndarray]
    units: np.ndarray | None = None


Kind = Callable[[np.random.Generator, int], Draw]


def normal(q: int, law: Callable[..., np.ndarray]) -> Kind:
    """``law(noise, *covariates)``, for q standard normal covariates."""

    def draw(rng, n):
        z = rng.normal(size=(n, q))
        return Draw(z, None, lambda e: law(e, *z.T))

    return draw


def exponential(e):
    return -np.log(ndtr(-e))


def skewed(e, skew):
    """Noise of mean 0 and variance 1, whose skew has the sign of ``skew``."""
    skew = np.where(abs(skew) < 1e-3, 1e-3, skew)
    return (np.exp(skew * e - skew**2 / 2) - 1) / np.sqrt(np.expm1(skew**2)) * np.sign(skew)


def negative_binomial(e, mean, size=2.0):
    """Quantiles by summing the probabilities, which is far quicker than SciPy's search."""
    u, odds = ndtr(e).clip(max=1 - 1e-9), mean / (mean + size)
    mass = (1 - odds) ** size
    total, counts, k = mass.copy(), np.zeros(e.shape), 0
    while (above := u > total).any():
        counts += above
        mass = mass * odds * (k + size) / (k + 1)
        total, k = total + mass, k + 1
    return counts


def batch_codes(rng, n, least, most):
    sizes = np.round(np.exp(rng.uniform(np.log(least), np.log(most), n))).astype(int)
    return np.repeat(np.arange(n), sizes)[:n]


def batches(least: int, most: int) -> Kind:
    """Each batch has its own mean, spread and skew."""

    def draw(rng, n):
        codes = batch_codes(rng, n, least, most)
        mean, spread, skew = rng.normal(size=(3, n))[:, codes]
        return Draw(
            np.empty((n, 0)), codes, lambda e: 2 * mean + np.exp(spread / 2) * skewed(e, skew / 2)
        )

    return draw


def batches_and_slopes(rng, n):
    codes, z = rng.integers(6, size=n), rng.normal(size=n)
    mean, slope, spread = rng.normal(size=(3, 6))[:, codes]
    return Draw(
        z[:, None], codes, lambda e: mean + slope * z + np.sin(2 * z) + np.exp(spread / 3) * e
    )


def small_batches_and_curve(rng, n):
    codes = batch_codes(rng, n, 3, 12)
    mean = rng.normal(size=n)[codes]
    z = rng.normal(size=n) + mean / 2
    return Draw(z[:, None], codes, lambda e: mean + 2 * np.tanh(z) + 0.7 * e)


def counts(depths: np.ndarray, mean: float, size: float = 2.0) -> Kind:
    """Overdispersed counts, in proportion to depths drawn from real ones."""

    def draw(rng, n):
        depth = rng.choice(depths, n)
        expected = mean * depth / depths.mean()
        return Draw(depth[:, None], None, lambda e: negative_binomial(e, expected, size))

    return draw


def long_tailed_covariate(rng, n):
    z = rng.lognormal(size=n)
    return Draw(z[:, None], None, lambda e: np.sqrt(z) * np.exp(0.4 * e))


def five_correlated(rng, n):
    z = 0.7 * (rng.normal(size=(n, 5)) + rng.normal(size=(n, 1)))
    mean = np.tanh(z[:, 0]) + abs(z[:, 1]) + 0.5 * z[:, 2] * z[:, 3]
    return Draw(z, None, lambda e: mean + np.exp(0.25 * z[:, 4]) * e)


def seasons(rng, n):
    day = rng.uniform(0, 3, n)
    wave = np.sin(2 * np.pi * day)
    return Draw(day[:, None], None, lambda e: wave + 0.3 * day + (0.5 + 0.2 * wave) * e)


def counts_in_conditions(depths: np.ndarray) -> Kind:
    def draw(rng, n):
        depth, codes = rng.choice(depths, n), rng.integers(3, size=n)
        expected = np.array([0.2, 1, 5])[codes] * depth / depths.mean()
        return Draw(depth[:, None], codes, lambda e: negative_binomial(e, expected, 1.0))

    return draw


def age_and_sex(rng, n):
    age, sex = rng.integers(20, 80, n), rng.integers(2, size=n)
    mean = ((age - 45) / 20) ** 2 * (0.5 + sex) + sex
    return Draw(np.c_[age, sex].astype(float), None, lambda e: np.round(np.exp((mean + e) / 3), 2))


def tuning_kinds(depths: np.ndarray) -> dict[str, Kind]:
    """The kinds that were looked at while the adjustment was tuned."""
    return {
        "none": normal(1, lambda e, z: e),
        "straight": normal(1, lambda e, z: z + e),
        "curved": normal(1, lambda e, z: np.sin(2 * z) + 0.5 * z**2 + 0.6 * e),
        "tight": normal(1, lambda e, z: z + np.sin(z) + 0.05 * e),
        "tight and curved": normal(1, lambda e, z: z**2 + 0.1 * e),
        "spread": normal(1, lambda e, z: np.exp(0.7 * z) * e),
        "mean and spread": normal(1, lambda e, z: z + (0.3 + abs(z)) * e),
        "skew": normal(1, lambda e, z: skewed(e, 0.7 * np.tanh(2 * z))),
        "exponential noise": normal(1, lambda e, z: np.sin(1.5 * z) + exponential(e)),
        "heavy tails": normal(1, lambda e, z: 2 * z + stats.t.ppf(ndtr(e), 2)),
        "long-tailed covariate": long_tailed_covariate,
        "interaction": normal(2, lambda e, a, b: a * b + 0.7 * e),
        "curved interaction": normal(2, lambda e, a, b: np.sin(a + b) + np.exp(0.3 * a) * 0.5 * e),
        "five, additive": normal(
            5, lambda e, a, b, c, d, f: a + np.sin(2 * b) + 0.5 * c**2 + np.tanh(d) - 0.5 * f + e
        ),
        "five, one index": normal(5, lambda e, *z: 2 * np.tanh(sum(z) / 2) + 0.6 * e),
        "batches of 2": batches(2, 2),
        "batches of 2 to 100": batches(2, 100),
        "batches and slopes": batches_and_slopes,
        "binary": normal(1, lambda e, z: 1.0 * (1.5 * z + e > 0.5)),
        "sparse counts": counts(depths, 0.3),
        "counts": counts(depths, 3),
        "deep counts": counts(depths, 40, 10),
    }


def further_kinds(depths: np.ndarray) -> dict[str, Kind]:
    """The kinds that an earlier adjustment had not seen. They were in view for this one."""
    return {
        "seasons": seasons,
        "saturating": normal(1, lambda e, z: expit(3 * z + e)),
        "five, correlated": five_correlated,
        "three, spread": normal(3, lambda e, a, b, c: a + np.exp(0.4 * (b - c)) * e),
        "age and sex": age_and_sex,
        "small batches and a curve": small_batches_and_curve,
        "five levels": normal(2, lambda e, a, b: np.round(a + 0.5 * b + e).clip(-2, 2)),
        "counts in conditions": counts_in_conditions(depths),
    }


def replicated(law, covariate=None, sizes=(3, 3), icc=0.0, between=0.0) -> Kind:
    """A unit's rows share ``icc`` of the noise's variance and ``between`` of the covariate's."""

    def draw(rng, n):
        units = np.arange(n).repeat(rng.integers(sizes[0], sizes[1] + 1, n))[:n]
        z = rng.normal(size=n) if covariate is None else covariate(rng, n)
        z = (1 - between) ** 0.5 * z + between**0.5 * rng.normal(size=n)[units]

        def columns(e):
            return law((1 - icc) ** 0.5 * e + icc**0.5 * rng.normal(size=e.shape)[..., units], z)

        return Draw(z[:, None], None, columns, units)

    return draw


def log_counts(mean: float, size: float = 5.0, **units) -> Kind:
    """log1p of counts given a lognormal depth, in replicates."""
    return replicated(
        lambda e, z: np.log1p(negative_binomial(e, mean * z, size)),
        lambda rng, n: rng.lognormal(0, 0.7, n),
        **units,
    )


def units_with_gaps(rng, n):
    """Units of 8 rows, half of which lack 85% of their cells: n units, or n rows from 3,000."""
    units = np.arange(n if n < 3000 else n // 8).repeat(8)

    def law(e):
        return np.where(rng.random(e.shape) < 0.85 * (units % 2), np.nan, e)

    return Draw(np.empty((len(units), 0)), None, law, units)


def run_order(count: int, size: float = 1.0, law=lambda mean, e: mean + e) -> Kind:
    """Batches, of which only the order of the rows is known."""

    def draw(rng, n):
        mean = size * rng.normal(size=count)[np.arange(n) * count // n]
        return Draw(np.arange(n)[:, None] * 1.0, None, lambda e: law(mean, e))

    return draw


def sparse_in_strata(depths: np.ndarray, size: int, gaps: float = 0.0) -> Kind:
    """Sparse counts given their depth, in strata of ``size`` rows."""

    def draw(rng, n):
        depth, codes = rng.choice(depths, n), np.arange(n) // size
        expected = 0.3 * depth / depths.mean() * np.exp(0.5 * rng.normal(size=n))[codes]

        def law(e):
            values = negative_binomial(e, expected)
            return np.where(rng.random(e.shape) < gaps, np.nan, values) if gaps else values

        return Draw(depth[:, None], codes, law)

    return draw


def hard_kinds() -> dict[str, Kind]:
    """Steps and replicates, on which a smooth fit of the units' means fails. They were in view."""
    return {
        "z2, replicates": replicated(lambda e, z: z**2 + e),
        "log counts 3, replicates": log_counts(3),
        "units with gaps": units_with_gaps,
        "step": normal(1, lambda e, z: 3 * (z > 0.3) + e),
        "six batches": run_order(6),
        "spread step": normal(1, lambda e, z: (1 + 4 * (z > 0)) * e),
    }


def held_out_kinds(depths: np.ndarray) -> dict[str, Kind]:
    """Kinds that were written before any tuning, and first run when it was over."""

    def cells(rng, n):
        depth, mito, codes = rng.choice(depths, n), rng.beta(2, 20, n), batch_codes(rng, n, 8, 60)
        mean = 0.8 * depth / depths.mean() * np.exp(0.6 * rng.normal(size=n)[codes] - 4 * mito)
        return Draw(np.c_[depth, mito], codes, lambda e: negative_binomial(e, mean))

    def doses(rng, n):
        dose, codes = rng.choice([0, 0.1, 1, 3, 10, 100], n), rng.integers(4, size=n)
        mean = (1 + codes) * dose / (1 + dose)
        return Draw(dose[:, None], codes, lambda e: mean + (0.3 + 0.2 * mean) * e)

    def normalised(rng, n):
        z, _, law, _ = counts(depths, 0.7)(rng, n)
        return Draw(z, None, lambda e: np.log1p(1e4 * law(e) / z[:, 0]))

    def binary_in_strata(rng, n):
        codes = batch_codes(rng, n, 10, 10)
        mean = rng.normal(size=n)[codes]
        return Draw(np.empty((n, 0)), codes, lambda e: 1.0 * (mean + e > 0.5))

    return {
        "kink": normal(1, lambda e, z: 3 * abs(z - 0.4) + 0.5 * e),
        "sawtooth": normal(1, lambda e, z: 2 * (z % 1.5) + e),
        "narrow bump": normal(1, lambda e, z: 4 * np.exp(-((z - 0.5) ** 2) / 0.02) + e),
        "step on a wave": normal(1, lambda e, z: np.sin(3 * z) + 2 * (z < -0.5) + 0.5 * e),
        "step in one of three": normal(3, lambda e, a, b, c: a + 2.5 * (b > 0.5) + 0.3 * c**2 + e),
        "twelve batches, drift": run_order(12, 1.0, lambda m, e: m + np.linspace(0, 2, len(m)) + e),
        "batches in spread": run_order(5, 0.7, lambda m, e: np.exp(m) * e),
        "tails follow z": normal(1, lambda e, z: stats.t.ppf(ndtr(e), 1.5 + 10 * expit(3 * z))),
        "two modes follow z": normal(1, lambda e, z: e + 3 * expit(3 * z) * np.sign(e)),
        "uniform noise, curve": normal(1, lambda e, z: np.cos(2 * z) + 2 * ndtr(e)),
        "radius of two": normal(2, lambda e, a, b: np.hypot(a, b) + 0.5 * e),
        "ten straight": normal(10, lambda e, *z: sum(z) / 2 + e),
        "ordinal, U": normal(1, lambda e, z: np.round(z**2 + e).clip(0, 4)),
        "cells": cells,
        "doses": doses,
        "log-normalised counts": normalised,
        "sparse counts, gaps": sparse_in_strata(depths, 20, 0.15),
        "binary, strata of 10": binary_in_strata,
        "replicates, wave, 2 to 5": replicated(
            lambda e, z: np.sin(2 * z) + 0.5 * e, sizes=(2, 5), icc=0.5, between=0.5
        ),
        "replicates, counts, 1 to 6": log_counts(1.5, 2.0, sizes=(1, 6), icc=0.3),
        "replicates, step": replicated(lambda e, z: 3 * (z > 0) + e),
    }


def failing_kinds() -> dict[str, Kind]:
    """Kinds that break an assumption."""

    def measured_badly(rng, n):
        z = rng.normal(size=n)
        return Draw((z + 0.5 * rng.normal(size=n))[:, None], None, lambda e: z + e)

    return {
        "measured with error": measured_badly,
        "fast wave": normal(1, lambda e, z: np.sin(40 * z) + e),
        "product of four": normal(4, lambda e, a, b, c, d: np.sign(a * b * c * d) + e),
    }


#: How one column's noise follows the other's, before it is mixed with its own.
LINKS = {
    "straight": (0.17, lambda e: e),
    "U": (0.27, lambda e: (e**2 - 1) / 2**0.5),
    "wave": (0.3, lambda e: np.sin(2.5 * e) * 2**0.5),
}


def linked_noise(rng: np.random.Generator, link: str | None, count: int, n: int) -> np.ndarray:
    """The noise of ``count`` pairs, of shape (2, count, n)."""
    first, second = rng.normal(size=(2, count, n))
    if link is not None:
        weight, shape = LINKS[link]
        second = weight * shape(first) + np.sqrt(1 - weight**2) * second
    return np.stack([first, second])
