"""Families of links between two variables, to which the copula engine's prior is fitted.

Two are Dirichlet-process mixtures, as in the paper. Those scatter their components at random, and
so rarely hold a wave, a ring or a change of spread. The other families arrange their points.

A family gives ``count`` data sets of ``n`` rows, each from a link of its own. Strengths range from
too weak to be found in 200 rows to plain in 50.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from jaxtyping import Float
from scipy.special import ndtr

Values = Float[np.ndarray, "count n"]
Each = Float[np.ndarray, "count 1"]
Pairs = tuple[Values, Values]


class Lots:
    """Random numbers for ``count`` data sets of ``n`` rows: one for each set, or for each row."""

    def __init__(self, rng: np.random.Generator, count: int, n: int) -> None:
        self.rng, self.each, self.rows = rng, (count, 1), (count, n)

    def between(self, low: float, high: float) -> Each:
        return self.rng.uniform(low, high, self.each)

    def scale(self, low: float, high: float) -> Each:
        """Uniform in its logarithm."""
        return low * (high / low) ** self.between(0, 1)

    def chance(self, share: float) -> Each:
        return self.between(0, 1) < share

    def one_of(self, *values: float) -> Each:
        return self.rng.choice(values, self.each)

    def normal(self) -> Values:
        return self.rng.standard_normal(self.rows)

    def uniform(self) -> Values:
        return self.rng.uniform(-1, 1, self.rows)

    def predictor(self) -> Values:
        """Normal or uniform, with variance 1."""
        return np.where(self.chance(0.5), self.normal(), 3**0.5 * self.uniform())

    def noise(self) -> Values:
        """Mostly normal; or else bounded, heavy-tailed or skewed."""
        others = 3**0.5 * self.uniform(), self.rng.standard_t(3, self.rows) / 1.3
        skewed = self.rng.gamma(3, 3**-0.5, self.rows)
        return np.choose(self.one_of(0, 0, 0, 0, 0, 1, 2, 3), [self.normal(), *others, skewed])

    def blurred(self, x: Values, y: Values, low: float, high: float) -> Pairs:
        """With normal errors in both variables, of somewhat unequal sizes."""
        size, ratio = self.scale(low, high), self.scale(0.6, 1 / 0.6)
        return x + size * ratio * self.normal(), y + size / ratio * self.normal()

    def pick(self, weights: Float[np.ndarray, "count K"], *tables: np.ndarray) -> list[Values]:
        """For each row, the entries of some tables at a component drawn with these weights."""
        bounds = weights.cumsum(axis=1)
        lots = self.rng.random(self.rows) * bounds[:, -1:]
        labels = (lots[:, :, None] > bounds[:, None]).sum(axis=2)
        return [np.take_along_axis(table, labels, 1) for table in tables]


def dirichlet_process(concentration: float, roughness: float, lots: Lots) -> Pairs:
    """Components of one size at normal places, with stick-breaking weights."""
    rng, size = lots.rng, (lots.each[0], 40)
    sticks = rng.beta(1, rng.gamma(4, concentration / 4, lots.each), size)
    weights = sticks * np.cumprod(1 - sticks, axis=1) / (1 - sticks).clip(1e-12)
    within, slant = rng.beta(1, roughness, lots.each), rng.normal(0, 0.25, lots.each)
    x, y = lots.pick(weights + 1e-12, *rng.standard_normal((2, *size)))
    spread = np.sqrt(within / (1 - within))
    return x + spread * lots.normal(), y + slant * x + spread * lots.normal()


def regression(curve: Callable[..., Values], low: float, high: float, lots: Lots) -> Pairs:
    """The mean of y follows a ``curve`` of x: in all the rows, in a minority, or either way up."""
    mean = _standard(curve(lots, x := lots.predictor()))
    share = np.where(lots.chance(0.8), 1, lots.scale(0.1, 0.6))
    follows, size = lots.rng.random(lots.rows) < share, lots.scale(low, high) / share**2
    y = (size * mean + lots.noise()) / np.hypot(size, 1)
    return x, np.where(follows, y, lots.normal())


def line(lots: Lots, x: Values) -> Values:
    """Straight, or bent like an exponential."""
    return np.exp(np.where(lots.chance(0.6), 1e-3, lots.between(0, 1.2)) * x)


def polynomial(lots: Lots, x: Values) -> Values:
    """A leading term of degree 2 to 4, and perhaps others. Half are even or odd."""
    degrees, size = np.arange(5), (lots.each[0], 5)
    leading = lots.one_of(2, 2, 2, 3, 4, 4)
    others = lots.rng.normal(size=size) * lots.between(0, 0.8)
    others *= ((degrees - leading) % 2 == 0) | lots.chance(0.5)
    terms = np.where(degrees == leading, 1, others * (degrees <= leading + 1))
    angle = np.arccos((x / 3**0.5).clip(-1, 1))
    curve = sum(terms[:, [k]] * np.cos(k * angle) for k in degrees)
    return np.where((leading == 2) & lots.chance(0.5), x**2 + terms[:, [1]] * x, curve)


def cusp(lots: Lots, x: Values) -> Values:
    """A V, or a sharper dip."""
    return abs(x - lots.chance(0.5) * lots.between(0, 1)) ** lots.between(0.05, 1.2)


def steps(lots: Lots, x: Values) -> Values:
    """One step, or two."""
    first, second = (x > lots.rng.normal(0, 0.55, lots.each) for _ in range(2))
    return first + lots.one_of(0, 0, 0, 1, -1) * second


def wave(lots: Lots, x: Values) -> Values:
    """One to five cycles over the range of x, which may quicken or lean."""
    place = np.where(lots.chance(0.8), x.argsort(axis=1).argsort(axis=1) / x.shape[1], ndtr(x))
    power = np.where(lots.chance(0.8), 1, lots.between(1, 2))
    angle = 2 * np.pi * (lots.between(1, 4.75) * place**power + lots.between(0, 1))
    return np.sin(angle) + lots.chance(0.25) * np.sin(2 * angle) / 2


def any_curve(lots: Lots, x: Values) -> Values:
    curves = [_standard(curve(lots, x)) for curve in (line, polynomial, cusp, steps)]
    return np.choose(lots.one_of(0, 0, 0, 1, 1, 2, 3), curves)


def spreads(lots: Lots) -> Pairs:
    """The log spread of y follows a curve of x."""
    curve = any_curve(lots, x := lots.predictor()).clip(-3, 3)
    return x, np.exp(lots.scale(0.12, 0.6) * curve) * lots.normal()


def branches(lots: Lots) -> Pairs:
    """A curve of x and its mirror image: a fork, a cross or a lens."""
    curve = any_curve(lots, x := lots.predictor())
    curve += lots.between(0, 2.5)
    return x, np.sign(lots.uniform()) * curve + lots.scale(0.5, 2) * lots.normal()


def shared_scales(lots: Lots) -> Pairs:
    """Rows that are wide in both variables, or wide in one and narrow in the other."""
    log_scale, shift = lots.scale(0.3, 1.2) * lots.normal(), lots.between(0, 1) ** 3
    scales = np.exp(log_scale), np.exp(log_scale * lots.one_of(1, 1, -1))
    return scales[0] * (shift + lots.normal()), scales[1] * (shift + lots.normal())


def clumps(lots: Lots) -> Pairs:
    """One small component, anywhere in or beyond an independent bulk."""
    inside, size = lots.rng.random(lots.rows) < lots.scale(0.03, 0.35), lots.scale(0.1, 0.6)
    centres = 1.2 * lots.rng.standard_normal((2, *lots.each))
    x, y = (np.where(inside, centre + size * lots.normal(), lots.normal()) for centre in centres)
    return x, y


def clusters(lots: Lots) -> Pairs:
    """Three to eight clusters of one size, round a circle or at random in a square."""
    count, index = lots.one_of(*range(3, 9)), np.arange(8)
    angle = 2 * np.pi * (index / count + lots.between(0, 1))
    scattered = lots.rng.uniform(-1.2, 1.2, (2, *angle.shape))
    centres = np.where(lots.chance(0.35), [np.cos(angle), np.sin(angle)], scattered)
    return lots.blurred(*lots.pick(1.0 * (index < count), *centres), 0.25, 0.7)


def patches(lots: Lots) -> Pairs:
    """A density of two waves that run in mirrored directions: checks or stripes."""
    x, across = lots.uniform(), lots.between(0.75, 2.75)
    down = np.where(lots.chance(0.6), across, lots.between(0.75, 2.75))
    phases = [lots.between(0, 2), lots.between(0, 2)]
    checks, size, y = lots.chance(0.7), lots.scale(0.3, 1.1), lots.uniform()
    settled = np.zeros(lots.rows, bool)
    for _ in range(30):  # by rejection
        u, v = np.pi * (across * x + phases[0]), np.pi * (down * y + phases[1])
        field = np.cos(u + v) + checks * np.cos(u - v)
        settled |= lots.rng.random(lots.rows) < np.exp(size * (field - 1 - checks))
        x, y = (np.where(settled, one, lots.uniform()) for one in (x, y))
    return x, y


def loops(lots: Lots) -> Pairs:
    """A ring, or a closed path that crosses itself."""
    angle, ring = np.pi * lots.uniform(), lots.chance(0.5)
    x, y = (np.cos(lots.one_of(1, 1, 1, 2, 3) * angle + lots.between(0, 7)) for _ in range(2))
    x, y = np.where(ring, [np.cos(angle), np.sin(angle)], [x, y])
    radius = 1 + ~ring * lots.between(0, 1) ** 2 * np.cos(angle + lots.between(0, 7))
    return lots.blurred(radius * x, radius * y, 0.15, 0.55)


def rays(lots: Lots) -> Pairs:
    """Two to six segments that leave one point: a bend, a fork, a cross or a star."""
    count, radius = lots.one_of(*range(2, 7)), abs(lots.uniform())
    angle = 2 * np.pi * (np.floor(count * abs(lots.uniform())) / count + lots.between(0, 1))
    return lots.blurred(radius * np.cos(angle), radius * np.sin(angle), 0.1, 0.35)


def spirals(lots: Lots) -> Pairs:
    along = abs(lots.uniform())
    angle = 2 * np.pi * (lots.between(0.75, 3) * along + lots.between(0, 1))
    radius = along ** lots.between(0.5, 1)
    return lots.blurred(radius * np.cos(angle), radius * np.sin(angle), 0.04, 0.25)


def turned(lots: Lots) -> Pairs:
    """Two independent variables, uniform or heavy-tailed, on axes that are turned."""
    bounded, angle = lots.chance(0.7), lots.between(0.15, np.pi / 4)
    u, v = (np.where(bounded, lots.uniform(), lots.rng.laplace(size=lots.rows)) for _ in range(2))
    x, y = u * np.cos(angle) + v * np.sin(angle), v * np.cos(angle) - u * np.sin(angle)
    return lots.blurred(x, y, 0.02, 0.2)


def _standard(values: Values) -> Values:
    return (values - values.mean(axis=1, keepdims=True)) / (values.std(1, keepdims=True) + 1e-9)


#: Each family, and its share of the fit up to a factor.
FAMILIES: dict[str, tuple[Callable[[Lots], Pairs], float]] = {
    "coarse mixtures": (partial(dirichlet_process, 4.0, 1.0), 0.5),
    "fine mixtures": (partial(dirichlet_process, 10.0, 4.0), 0.7),
    "lines": (partial(regression, line, 0.12, 0.6), 1.5),
    "polynomials": (partial(regression, polynomial, 0.18, 0.8), 2),
    "cusps": (partial(regression, cusp, 0.18, 0.8), 1),
    "steps": (partial(regression, steps, 0.15, 0.7), 1.5),
    "waves": (partial(regression, wave, 0.25, 1.2), 3.5),
    "spreads": (spreads, 1),
    "branches": (branches, 0.5),
    "shared scales": (shared_scales, 1),
    "clumps": (clumps, 1),
    "clusters": (clusters, 1),
    "patches": (patches, 1.5),
    "loops": (loops, 0.7),
    "rays": (rays, 1),
    "spirals": (spirals, 2),
    "turned": (turned, 0.8),
}
