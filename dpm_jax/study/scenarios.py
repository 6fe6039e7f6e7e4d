"""The six simulation scenarios of Kao, Reich and Bondell, with their true densities.

W and Circle take one draw at each of n anchors a_i = -1 + 2 (i - 1) / n, which is what
the paper's power table matches. Their density is that of a row picked at random.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from types import MappingProxyType

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike
from scipy.stats import norm, uniform

Pair = tuple[Float[np.ndarray, " n"], Float[np.ndarray, " n"]]
Grid = Float[np.ndarray, "*points"]


@dataclass(frozen=True)
class Scenario:
    """A law for two variables, on the scale on which the paper defines it."""

    name: str
    _draw: Callable[[np.random.Generator, int], Pair] = field(repr=False)
    _density: Callable[[Grid, Grid, int], Grid] = field(repr=False)

    def sample(self, n: int, *, seed: int | np.random.Generator = 0) -> Pair:
        """Draw ``x`` and ``y``, of ``n`` rows each, in random order."""
        if n < 1:
            raise ValueError(f"n must be at least 1, got {n}")
        rng = np.random.default_rng(seed)
        x, y = self._draw(rng, n)
        order = rng.permutation(n)
        return x[order], y[order]

    def density(self, x: ArrayLike, y: ArrayLike, *, n: int = 200) -> Grid:
        """The true density at (x, y). Only W and Circle depend on the sample size ``n``."""
        x, y = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
        return self._density(x, y, n)


def _regression(
    name: str, x_law: norm, mean: Callable[[Grid], ArrayLike], sd: Callable[[Grid], ArrayLike]
) -> Scenario:
    def draw(rng: np.random.Generator, n: int) -> Pair:
        x = x_law.rvs(size=n, random_state=rng)
        return x, rng.normal(np.asarray(mean(x)), np.asarray(sd(x)), n)

    return Scenario(name, draw, lambda x, y, n: x_law.pdf(x) * norm.pdf(y, mean(x), sd(x)))


def _anchors(n: int) -> Float[np.ndarray, " n"]:
    return -1 + 2 * np.arange(n) / n


def _w_floor(x: Grid) -> Grid:
    return 3 * (x**2 - 0.5) ** 2


def _draw_w(rng: np.random.Generator, n: int) -> Pair:
    x = _anchors(n) + rng.uniform(0, 1 / 3, n)
    return x, _w_floor(x) + rng.uniform(0, 3, n)


def _w_density(x: Grid, y: Grid, n: int) -> Grid:
    marginal = uniform.pdf(x[..., None], _anchors(n), 1 / 3).mean(axis=-1)
    return marginal * uniform.pdf(y, _w_floor(x), 3)


def _draw_circle(rng: np.random.Generator, n: int) -> Pair:
    angle = np.pi * _anchors(n)
    return rng.normal(np.sin(angle), 1 / 3), rng.normal(np.cos(angle), 1 / 8)


def _circle_density(x: Grid, y: Grid, n: int) -> Grid:
    angle = np.pi * _anchors(n)
    along_x = norm.pdf(x[..., None], np.sin(angle), 1 / 3)
    return (along_x * norm.pdf(y[..., None], np.cos(angle), 1 / 8)).mean(axis=-1)


#: The scenarios by name, in the order of the paper's table.
SCENARIOS: Mapping[str, Scenario] = MappingProxyType(
    {
        scenario.name: scenario
        for scenario in (
            _regression("null", norm, lambda x: 0.0, lambda x: 1.0),
            _regression("bvn", norm, lambda x: 0.2 * x, lambda x: 0.96**0.5),
            _regression("horseshoe", norm, lambda x: 0.2 * x**2, lambda x: 1.0),
            _regression("cone", uniform, lambda x: 0.0, lambda x: 0.1 * x**2 + 0.1),
            Scenario("w", _draw_w, _w_density),
            Scenario("circle", _draw_circle, _circle_density),
        )
    }
)
