"""Shapes of dependence. Each maps a name to ``draw(rng, n) -> (x, y)``.

Priors are fitted to ``TUNING``, designs are compared on ``CHECKED``, and ``HELD_OUT`` is only
reported. More noise always means weaker dependence. Each noise is set so that HHG and DDP, or DDP
alone for ``HELD_OUT``, have a power near 0.4 at n = 100; the copula engine had no part in that.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

Column = Float[np.ndarray, " n"]
Pair = tuple[Column, Column]
Rng = np.random.Generator
Law = Callable[[Rng, int, float], Pair]


@dataclass(frozen=True)
class Shape:
    kind: str
    law: Law
    noise: float

    def __call__(self, rng: Rng, n: int) -> Pair:
        return self.law(rng, n, self.noise)


def _curve(mean: Callable[[Column], Column]) -> Law:
    """A function of a uniform x on (0, 1), with normal errors."""

    def law(rng: Rng, n: int, noise: float) -> Pair:
        x = rng.random(n)
        return x, mean(x) + noise * rng.normal(size=n)

    return law


def _spread(log_sd: Callable[[Column], Column]) -> Law:
    """A normal x that sets only the spread of y."""

    def law(rng: Rng, n: int, noise: float) -> Pair:
        x = rng.normal(size=n)
        return x, np.exp(log_sd(x) / noise) * rng.normal(size=n)

    return law


def _blurred(skeleton: Callable[[Rng, int], Pair]) -> Law:
    """Points or paths in the plane, with normal errors in both coordinates."""

    def law(rng: Rng, n: int, noise: float) -> Pair:
        x, y = np.array(skeleton(rng, n)) + noise * rng.normal(size=(2, n))
        return x, y

    return law


def _clusters(*centres: tuple[float, float]) -> Law:
    return _blurred(lambda rng, n: tuple(rng.choice(np.array(centres), n).T))


def _minority(members: Callable[[Rng, int], Pair]) -> Law:
    """Independent normals, with ``noise`` of them to each member of a dependent group."""

    def law(rng: Rng, n: int, noise: float) -> Pair:
        is_member = rng.random(n) < 1 / (1 + noise)
        x, y = np.where(is_member, members(rng, n), rng.normal(size=(2, n)))
        return x, y

    return law


def _patches(is_dense: Callable[[Column, Column], np.ndarray]) -> Law:
    """The unit square, thinned outside the patches to noise / (1 + noise) of their density."""

    def law(rng: Rng, n: int, noise: float) -> Pair:
        kept = np.empty((2, 0))
        while kept.shape[1] < n:
            x, y, chance = rng.random((3, 2 * n))
            keep = is_dense(x, y) | (chance < noise / (1 + noise))
            kept = np.hstack([kept, [x[keep], y[keep]]])
        return kept[0, :n], kept[1, :n]

    return law


def _checkerboard(cells: int) -> Law:
    return _patches(lambda x, y: (np.floor(cells * x) + np.floor(cells * y)) % 2 == 0)


def _shared_scale(rng: Rng, n: int, noise: float) -> Pair:
    x, y = rng.normal(size=(2, n)) / np.sqrt(rng.chisquare(noise, n))
    return x, y


def _cauchy_errors(rng: Rng, n: int, noise: float) -> Pair:
    x = rng.standard_t(3, n)
    return x, x + noise * rng.standard_cauchy(n)


def _clayton(rng: Rng, n: int, noise: float) -> Pair:
    """Pareto margins that share a gamma frailty, so that they are extreme together."""
    x, y = rng.exponential(size=(2, n)) / rng.gamma(noise, size=n)
    return x, y


def _heavy_parabola(rng: Rng, n: int, noise: float) -> Pair:
    x = rng.standard_t(3, n)
    return x, x**2 + noise * rng.standard_t(2, n)


def _random_clusters(rng: Rng, n: int) -> Pair:
    x, y = rng.choice(rng.uniform(-1, 1, (8, 2)), n).T
    return x, y


def _line(rng: Rng, n: int) -> Pair:
    x = rng.normal(size=n)
    return x, x + 0.15 * rng.normal(size=n)


def _arc(rng: Rng, n: int) -> Pair:
    x = rng.normal(size=n)
    return x, (x**2 - 1) / 2**0.5 + 0.15 * rng.normal(size=n)


def _clump(x: float, y: float, sd: float) -> Callable[[Rng, int], Pair]:
    return lambda rng, n: (rng.normal(x, sd, n), rng.normal(y, sd, n))


def _cross(rng: Rng, n: int) -> Pair:
    x = rng.uniform(-1, 1, n)
    return x, x * rng.choice([-1, 1], n)


def _spiral(rng: Rng, n: int) -> Pair:
    radius = np.sqrt(rng.random(n))
    return radius * np.cos(3 * np.pi * radius), radius * np.sin(3 * np.pi * radius)


def _figure_eight(rng: Rng, n: int) -> Pair:
    angle = rng.uniform(0, 2 * np.pi, n)
    return np.sin(angle), np.sin(2 * angle)


def _spokes(rng: Rng, n: int) -> Pair:
    radius, angle = rng.random(n), 0.3 + 2 * np.pi * rng.integers(5, size=n) / 5
    return radius * np.cos(angle), radius * np.sin(angle)


def _moons(rng: Rng, n: int) -> Pair:
    angle, side = rng.uniform(0, np.pi, n), rng.choice([-1, 1], n)
    return side * (np.cos(angle) - 0.5), side * (np.sin(angle) - 0.25)


def _two_rings(rng: Rng, n: int) -> Pair:
    angle, radius = rng.uniform(0, 2 * np.pi, n), rng.choice([0.45, 1], n)
    return radius * np.cos(angle), radius * np.sin(angle)


def _henon(rng: Rng, n: int) -> Pair:
    x, y = rng.uniform(-0.1, 0.1, (2, n))
    for _ in range(40):
        x, y = 1 - 1.4 * x**2 + y, 0.3 * x
    return x, y / 0.3


def _parallel_lines(rng: Rng, n: int) -> Pair:
    x = rng.uniform(-1, 1, n)
    return x, 0.5 * x + rng.choice([-1, 1], n)


def _either_or(rng: Rng, n: int) -> Pair:
    size, first = rng.exponential(size=n), rng.random(n) < 0.5
    return size * first, size * ~first


def _widening_trend(rng: Rng, n: int, noise: float) -> Pair:
    x = rng.gamma(3, size=n)
    return x, x ** (1 / noise) * rng.gamma(2, size=n) - x ** (0.5 / noise)


def _turning_skew(rng: Rng, n: int, noise: float) -> Pair:
    x = rng.normal(size=n)
    return x, np.sign(x) * (rng.exponential(size=n) - 1) + noise * rng.normal(size=n)


TUNING: dict[str, Shape] = {
    "line": Shape("functional", _curve(lambda x: x), 1.3),
    "cubic": Shape("functional", _curve(lambda x: 4 * (2 * x - 1) ** 3 - 2.4 * (2 * x - 1)), 1.5),
    "sine": Shape("periodic", _curve(lambda x: np.sin(4 * np.pi * x)), 1.8),
    "zigzag": Shape("periodic", _curve(lambda x: 4 * abs((3.5 * x + 0.1) % 1 - 0.5)), 0.66),
    "funnel": Shape("heteroscedastic", _spread(lambda x: x), 4.3),
    "waist": Shape("heteroscedastic", _spread(abs), 2.4),
    "three_clusters": Shape("clustered", _clusters((-1, -0.6), (1, -0.6), (0, 1)), 0.77),
    "five_clusters": Shape(
        "clustered", _clusters((0, 0), (1, 1), (1, -1), (-1, 1), (-1, -1)), 0.38
    ),
    "shared_scale": Shape("heavy-tailed", _shared_scale, 2.7),
    "cauchy_errors": Shape("heavy-tailed", _cauchy_errors, 3.7),
    "hidden_line": Shape("minority", _minority(_line), 5.6),
    "outliers": Shape("minority", _minority(_clump(2.5, 2.5, 0.5)), 23.0),
    "checkerboard_3": Shape("patchy", _checkerboard(3), 0.28),
    "hole": Shape("patchy", _patches(lambda x, y: np.hypot(x - 0.5, y - 0.5) > 0.3), 0.092),
    "cross": Shape("crossing", _blurred(_cross), 0.39),
    "spiral": Shape("crossing", _blurred(_spiral), 0.3),
}

CHECKED: dict[str, Shape] = {
    "step": Shape("functional", _curve(lambda x: 1.0 * (x > 0.75)), 1.6),
    "valley": Shape("functional", _curve(lambda x: abs(x - 0.4)), 0.58),
    "chirp": Shape("periodic", _curve(lambda x: np.sin(6 * np.pi * x**2)), 1.2),
    "sawtooth": Shape("periodic", _curve(lambda x: 3 * x % 1), 0.56),
    "bulge": Shape("heteroscedastic", _spread(lambda x: np.exp(-(x**2))), 1.3),
    "variance_jump": Shape("heteroscedastic", _spread(lambda x: 1.0 * (x > 0.5)), 2.0),
    "four_clusters": Shape(
        "clustered", _clusters((1, 0.4), (-0.4, 1), (-1, -0.4), (0.4, -1)), 0.52
    ),
    "random_clusters": Shape("clustered", _blurred(_random_clusters), 0.49),
    "clayton": Shape("heavy-tailed", _clayton, 3.5),
    "heavy_parabola": Shape("heavy-tailed", _heavy_parabola, 10.0),
    "hidden_arc": Shape("minority", _minority(_arc), 3.3),
    "clump": Shape("minority", _minority(_clump(0.6, -0.3, 0.1)), 6.7),
    "checkerboard_4": Shape("patchy", _checkerboard(4), 0.28),
    "stripes": Shape("patchy", _patches(lambda x, y: (1.5 * x + 2 * y) % 1 < 0.5), 0.12),
    "figure_eight": Shape("crossing", _blurred(_figure_eight), 0.13),
    "spokes": Shape("crossing", _blurred(_spokes), 0.19),
}

HELD_OUT: dict[str, Shape] = {
    "sigmoid": Shape("functional", _curve(lambda x: np.tanh(12 * x - 4)), 4.0),
    "peak": Shape("functional", _curve(lambda x: np.exp(-((x - 0.7) ** 2) / 0.01)), 0.81),
    "damped": Shape("periodic", _curve(lambda x: np.exp(-3 * x) * np.cos(16 * x)), 0.67),
    "square_wave": Shape("periodic", _curve(lambda x: np.floor(5 * x) % 2), 0.89),
    "widening_trend": Shape("heteroscedastic", _widening_trend, 3.0),
    "turning_skew": Shape("heteroscedastic", _turning_skew, 0.42),
    "moons": Shape("clustered", _blurred(_moons), 0.81),
    "either_or": Shape("clustered", _blurred(_either_or), 0.74),
    "empty_corner": Shape("patchy", _patches(lambda x, y: x + y < 1.35), 0.56),
    "two_rings": Shape("crossing", _blurred(_two_rings), 0.071),
    "henon": Shape("crossing", _blurred(_henon), 0.74),
    "parallel_lines": Shape("crossing", _blurred(_parallel_lines), 0.56),
}
