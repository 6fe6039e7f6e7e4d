"""The wide prior from which the default bank is selected: families of Gaussian mixtures.

Dirichlet-process mixtures scatter components of one size at random, so a sample of them rarely
holds a wave, a ring or a change of spread. The other families arrange their components.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from jaxtyping import Float
from numpy.random import RandomState
from scipy.special import ndtr, ndtri, softmax

from dpm_jax.copula.mixtures import PlanarMixtures, draw_from_prior
from dpm_jax.kernels.prior import Prior

Components = Float[np.ndarray, "M K"]
Quantiles = Float[np.ndarray, " K"]

#: Anything that broadcasts to (M, K).
Part = np.ndarray | float | int

#: The number of components along a curve.
_STEPS = 32


def draw_family(name: str, size: int, seed: int) -> PlanarMixtures:
    """Draw ``size`` mixtures of one family, from a stream of its own."""
    return FAMILIES[name](RandomState([seed, *name.encode()]), size)


def _linear(rng: RandomState, size: int) -> PlanarMixtures:
    """Close to a Gaussian copula, in all the rows or in a share of them."""
    correlation = np.tanh(_log_uniform(rng, 0.08, 2.5, size))
    nodes = np.linspace(-4, 4, 2 * _STEPS)
    masses = np.exp(-(nodes**2) / 2)
    means, sds = np.sqrt(correlation) * nodes, np.sqrt(1 - correlation)
    return _mixtures(masses, (means, means), (sds, sds), _sometimes_a_minority(rng, size))


def _trends(rng: RandomState, size: int) -> PlanarMixtures:
    """The mean of y follows a smooth function of x."""
    x, curve = _smooth_function(rng, size)
    return _regression(
        x, _log_uniform(rng, 0.15, 3.0, size) * curve, 1, _sometimes_a_minority(rng, size)
    )


def _spreads(rng: RandomState, size: int) -> PlanarMixtures:
    """The log standard deviation of y follows a smooth function of x."""
    x, curve = _smooth_function(rng, size)
    log_sd = (_log_uniform(rng, 0.1, 0.8, size) * curve).clip(-1.5, 1.5)
    return _regression(x, 0, np.exp(log_sd), 1)


def _waves(rng: RandomState, size: int) -> PlanarMixtures:
    """The mean of y is a sinusoid of the rank of x."""
    x = ndtri(_levels(_STEPS))
    wave = np.cos(2 * np.pi * (rng.uniform(0.5, 4.5, (size, 1)) * ndtr(x) + rng.rand(size, 1)))
    return _regression(x, _log_uniform(rng, 0.3, 2.0, size) * wave, 1, 1)


def _shared_scales(rng: RandomState, size: int) -> PlanarMixtures:
    """Nested components that are wide, or narrow, in both variables: heavy tails."""
    log_scale = ndtri(_levels(8)) * _log_uniform(rng, 0.25, 0.9, size)
    sds = np.exp(log_scale), np.exp(log_scale * rng.choice([1, 1, -1], (size, 1)))
    shifts = rng.standard_normal((2, size, 1)) * rng.rand(size, 1) ** 2
    return _mixtures(1, (shifts[0] * sds[0], shifts[1] * sds[1]), sds, 1)


def _clumps(rng: RandomState, size: int) -> PlanarMixtures:
    """One small component, anywhere in or beyond an independent bulk."""
    share = _log_uniform(rng, 0.02, 0.4, size)
    centre = 1.4 * rng.standard_normal((2, size, 1))
    sd = _log_uniform(rng, 0.12, 0.7, size)
    is_clump = np.array([False, True])
    means, sds = centre * is_clump, np.where(is_clump, sd, 1)
    return _mixtures(np.where(is_clump, share, 1 - share), (means[0], means[1]), (sds, sds), 1)


def _clusters(rng: RandomState, size: int) -> PlanarMixtures:
    """Three to eight clusters of one size, around a circle or at random in a square."""
    count, index = rng.randint(3, 9, (size, 1)), np.arange(8)
    angle = 2 * np.pi * (index / count + rng.rand(size, 1))
    scattered = rng.uniform(-1.2, 1.2, (2, size, 8))
    x, y = np.where(rng.rand(size, 1) < 0.25, [np.cos(angle), np.sin(angle)], scattered)
    sd = _log_uniform(rng, 0.2, 0.8, size)
    return _mixtures(index < count, (x, y), (sd, sd), 1)


def _patches(rng: RandomState, size: int) -> PlanarMixtures:
    """A lattice weighted by two waves that run in mirrored directions: checks or stripes."""
    u, v = (axis.ravel() for axis in np.meshgrid(_levels(10), _levels(10)))
    cycles, phases = rng.uniform(0.5, 2.75, (2, size, 1)), rng.rand(2, size, 1)
    is_square = rng.rand(size, 1) < 0.5
    cycles[1] = np.where(is_square, cycles[0], cycles[1])
    along_u, along_v = 2 * np.pi * (cycles * np.array([u, v])[:, None] + phases)
    field = np.cos(along_u + along_v) + (rng.rand(size, 1) < 0.7) * np.cos(along_u - along_v)
    return _mixtures(
        softmax(_log_uniform(rng, 0.4, 2.0, size) * field, axis=1), (u, v), (0.05, 0.05), 1
    )


def _loops(rng: RandomState, size: int) -> PlanarMixtures:
    """A closed path, with one harmonic in each variable: a ring, or a curve that crosses itself."""
    angle = 2 * np.pi * _levels(_STEPS)
    harmonics = rng.choice([1, 2, 3], (2, size, 1), p=[0.65, 0.25, 0.1])
    x, y = np.cos(harmonics * angle + 2 * np.pi * rng.rand(2, size, 1))
    radius = 1 + rng.rand(size, 1) ** 2 * np.cos(angle + 2 * np.pi * rng.rand(size, 1))
    sds = _log_uniform(rng, 0.15, 0.6, size) * np.exp(0.3 * rng.standard_normal((2, size, 1)))
    return _mixtures(1, (radius * x, radius * y), (sds[0], sds[1]), 1)


def _rays(rng: RandomState, size: int) -> PlanarMixtures:
    """Two to six segments that leave one point: a bend, a fork, a cross or a star."""
    count, index = rng.randint(2, 7, (size, 1, 1)), np.arange(6)[:, None]
    jitter = 0.3 * rng.rand(size, 1, 1) ** 2 * rng.standard_normal((size, 6, 1))
    angle = 2 * np.pi * ((index + jitter) / count + rng.rand(size, 1, 1))
    x, y = (_levels(6) * np.array([np.cos(angle), np.sin(angle)])).reshape(2, size, -1)
    sd = _log_uniform(rng, 0.1, 0.35, size)
    return _mixtures(np.repeat(index < count, 6, axis=2).reshape(size, -1), (x, y), (sd, sd), 1)


def _smooth_function(rng: RandomState, size: int) -> tuple[Quantiles, Components]:
    """Normal quantiles x, and a random Chebyshev series in them with mean 0 and variance 1."""
    x = ndtri(_levels(_STEPS))
    squash = _log_uniform(rng, 0.3, 1.2, size)
    angle = np.arccos(np.tanh(squash * x) / np.tanh(squash * x.max()) * 0.999)
    degrees = np.arange(1, 7)
    leading_degree = rng.choice([1, 2, 3], (size, 1), p=[0.4, 0.45, 0.15])
    sizes = np.exp(-abs(degrees - leading_degree) / _log_uniform(rng, 0.3, 2.0, size))
    terms = sizes * rng.standard_normal((size, len(degrees)))
    curve = np.einsum("md,mkd->mk", terms, np.cos(angle[..., None] * degrees))
    return x, (curve - curve.mean(axis=1, keepdims=True)) / curve.std(axis=1, keepdims=True)


def _regression(x: Quantiles, mean: Part, sd: Part, share: Part) -> PlanarMixtures:
    return _mixtures(1, (ndtr(x), mean), (0.6 / _STEPS, sd), share)


def _sometimes_a_minority(rng: RandomState, size: int) -> Float[np.ndarray, "M 1"]:
    return np.where(rng.rand(size, 1) < 0.6, 1, _log_uniform(rng, 0.1, 0.7, size))


def _levels(count: int) -> Float[np.ndarray, " count"]:
    return (np.arange(count) + 0.5) / count


def _log_uniform(rng: RandomState, low: float, high: float, size: int) -> Float[np.ndarray, "M 1"]:
    return low * (high / low) ** rng.rand(size, 1)


def _mixtures(
    weights: Part,
    means: tuple[Part, Part],
    sds: tuple[Part, Part],
    dependent_share: Part,
) -> PlanarMixtures:
    """Broadcast every part to (M, K), and scale the weights to sum to one."""
    parts = np.array(np.broadcast_arrays(weights, *means, *sds, dependent_share), float)
    return PlanarMixtures(
        parts[0] / parts[0].sum(axis=1, keepdims=True),
        parts[1:3].swapaxes(0, 1),
        parts[3:5].swapaxes(0, 1),
        parts[5, :, 0],
    )


FAMILIES: dict[str, Callable[[RandomState, int], PlanarMixtures]] = {
    "dp_coarse": partial(draw_from_prior, prior=Prior(20, (4.0, 1.0), 10.0, (1.0, 1.0))),
    "dp_fine": partial(draw_from_prior, prior=Prior(40, (4.0, 0.4), 30.0, (1.0, 4.0))),
    "linear": _linear,
    "trends": _trends,
    "spreads": _spreads,
    "waves": _waves,
    "shared_scales": _shared_scales,
    "clumps": _clumps,
    "clusters": _clusters,
    "patches": _patches,
    "loops": _loops,
    "rays": _rays,
}
