r"""Quadratic forms: sums of the squared correlations between two sets of features.

With :math:`\tilde A` and :math:`\tilde B` the two kernels as ``rows`` projects them, the statistic
is their inner product. Under independence its mean is 0, and in d dimensions its variance is
:math:`\|\tilde A\|^2 \|\tilde B\|^2 / d`. At unit norms its skewness over permutations is about

.. math::
    \sqrt 8 \operatorname{tr} \tilde A^3 \operatorname{tr} \tilde B^3
    + \sqrt 2 \, n \sum_{ij} \tilde A_{ij}^3 \sum_{ij} \tilde B_{ij}^3.

No kernel is ever formed, so time and memory are linear in the rows.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from dpm_jax.groups.rows import Either, Rows
from dpm_jax.runtime import linalg

#: The rows of a kernel from which the sum of its cubes is estimated.
_SAMPLED_ROWS = 64
#: A kernel with less than this share off its diagonal is left with rounding alone.
_LEAST_LEFT = 1e-4
#: A gamma law of this scale is all but normal. Smaller ones would lose digits in float32.
_LEAST_SCALE = 0.02
#: The prior on a link's size: equal weights on these means of the standardised statistic.
_SHIFTS = (2, 4, 8, 16, 32)


class Kernel(NamedTuple):
    """The sum of some orthonormal ``directions``' outer products, with ``weights``.

    Attributes:
        removed: the coordinates of the part that is projected off.
        spectrum: about the positive eigenvalues of the rest, from the largest down.
        parts: the squared norm of the rest within each stratum, and then outside those, each
            over the root of its dimension. Two kernels' product is their form's variance when rows
            are permuted within strata, each of which may have a covariance of its own.
        summary: the trace; the norm of the rest; and at unit norm its largest eigenvalue, the
            trace of its cube, and the sum of its entries' cubes.
    """

    directions: Float[Either, "k n"]
    weights: Float[Either, " k"]
    removed: Float[Either, " patterns"]
    spectrum: Float[Either, " k"]
    parts: Float[Either, " parts"]
    summary: Float[Either, " 5"]


def principal(features: Float[Either, "p n"]) -> tuple[Float[Either, "k n"], Float[Either, " k"]]:
    """The features' principal directions over the rows, and their sums of squares, largest first.

    A direction that only rounding would give is zero.
    """
    xp, wide = features.__array_namespace__(), len(features) > features.shape[1]
    eigh: Any = np.linalg.eigh if xp is np else linalg.eigh
    squares, vectors = eigh(features.T @ features if wide else features @ features.T)
    squares, vectors = squares[::-1], vectors.T[::-1]
    real = squares > 1e-5 * squares[0] + 1e-12
    if not wide:
        vectors = vectors / xp.sqrt(xp.where(real, squares, 1))[:, None] @ features
    return vectors * real[:, None], squares * real


def kernel_of(rows: Rows, directions: Float[Either, "k n"], weights: Float[Either, " k"]) -> Kernel:
    """The kernel of centred ``directions`` with ``weights``, and all that its forms' laws need."""
    xp = directions.__array_namespace__()
    diagonal = weights @ directions**2
    removed = rows.coordinates(diagonal, weights @ (directions @ rows.functions.T) ** 2)
    whole = weights @ weights
    norm = xp.sqrt(xp.maximum(whole - removed @ removed, _LEAST_LEFT * whole + 1e-12))

    # Rayleigh quotients stand for the eigenvalues. The trace is zero, so the rest share their sum.
    rest = (weights - (rows.removed(removed, directions) * directions).sum(axis=1)) / norm
    others = xp.maximum(rows.free - (weights > 0).sum(), 1)
    cubed = (rest**3).sum() - rest.sum() ** 3 / others**2

    # Rows are drawn in proportion to what they should add, evenly along the order of their sizes.
    order, masses = xp.argsort(diagonal), diagonal**1.5 + 1e-20
    lots = (xp.arange(_SAMPLED_ROWS, dtype=masses.dtype) + 0.5) / _SAMPLED_ROWS * masses.sum()
    drawn = order[xp.searchsorted(masses[order].cumsum(), lots).clip(max=len(order) - 1)]
    units = rows.centred((drawn[:, None] == xp.arange(len(order))[None]).astype(masses.dtype))
    entries = directions[:, drawn].T * weights[None] @ directions - rows.removed(removed, units)
    entries = entries / norm
    cubes = ((entries * entries * entries).sum(axis=1) / masses[drawn]).mean() * masses.sum()

    summary = xp.stack([weights.sum(), norm, rest.max(), cubed, cubes])
    spectrum, parts = xp.sort(rest.clip(0))[::-1] * norm, []
    outside, dimension = norm**2, rows.dimension
    for block in rows.blocks:
        rooted = (directions[:, block] * xp.sqrt(weights)[:, None, None]).swapaxes(0, 1)
        gram = rooted.mT @ rooted if block.shape[1] < len(weights) else rooted @ rooted.mT
        inside = ((gram**2).sum(axis=(1, 2)) - (removed[block] ** 2).sum(axis=1)).clip(0)
        size = block.shape[1] * (block.shape[1] - 3) / 2
        outside, dimension = outside - inside.sum(), dimension - len(block) * size
        parts.append(inside / size**0.5)
    parts.append((outside.clip(0) / xp.sqrt(dimension.clip(1)))[None])
    return Kernel(directions, weights, removed, spectrum, xp.concatenate(parts), summary)


def products(x: Kernel, y: Kernel) -> tuple[Any, Any, Any]:
    """The inner product of two whole kernels, that of what is removed, and that of their parts."""
    whole = x.weights @ (x.directions @ y.directions.T) ** 2 @ y.weights
    return whole, x.removed @ y.removed, x.parts @ y.parts


class Form(NamedTuple):
    """Standardised statistics, each with the law of a sum of two centred gamma variables.

    The first is the chi-squared term of the two leading eigenvalues, which rules the far tail. The
    second makes up the variance and the skewness.

    Attributes:
        deviation: the standard deviation that ``value`` was divided by.
        share: the first variable's share of the variance.
        first: the first variable's scale.
        second: the second variable's scale.
    """

    value: Float[Either, "*pairs"]
    deviation: Float[Either, "*pairs"]
    share: Float[Either, "*pairs"]
    first: Float[Either, "*pairs"]
    second: Float[Either, "*pairs"]

    @classmethod
    def of(
        cls,
        rows: Rows,
        sums: Float[Either, "3 *pairs"],
        x: Float[Either, "5 *pairs"],
        y: Float[Either, "5 *pairs"],
        uneven: Any = False,
    ) -> "Form":
        """The forms of pairs of kernels, from their ``products`` and their summaries.

        Gaps and covariates can make both kernels ``uneven`` in the same rows or bands. They then
        meet in fewer dimensions, which the product of their removed parts measures. That, like
        strata with covariances of their own, widens the law and skews it by the same factor.
        """
        xp, (whole, removed, variance) = x.__array_namespace__(), sums
        traces, norms, tops, cubed, cubes = x * y
        even = norms / xp.sqrt(rows.dimension)
        inflation = xp.maximum(rows.free * removed / (traces + 1e-12), xp.sqrt(variance) / even)
        inflation = xp.where(uneven, inflation, 1).clip(1)
        deviation, tops = inflation * even, (inflation * tops).clip(max=1)
        scale = (8**0.5 * (inflation * cubed).clip(max=1) + 2**0.5 * rows.free * cubes.clip(0)) / 4
        share = (tops**2).clip(max=0.98)
        first = xp.maximum(tops / 2**0.5, scale).clip(_LEAST_SCALE)
        second = xp.minimum((scale - share * first) / (1 - share), first).clip(_LEAST_SCALE)
        fields = (whole - removed) / deviation, deviation, share, first, second
        return cls(*map(xp.asarray, fields))

    def z_score(self) -> Any:
        """The normal deviate with the same upper tail: Barndorff-Nielsen's saddlepoint r*."""
        xp: Any = self.value.__array_namespace__()
        value, _, share, first, second = map(xp.asarray, self)
        lowest = -(share / first + (1 - share) / second) / 2
        # At the mean the formula is 0 / 0.
        value = xp.where(abs(value) < 0.05, 0.05, xp.maximum(value, 0.99 * lowest))
        gap = 2 * value * (first - second)
        root = xp.sqrt(1 + gap**2 + 2 * gap * (2 * share - 1))
        tilt = 2 * value / (1 + 2 * value * (first + second) + root)
        signed = xp.sign(value) * xp.sqrt(2 * (tilt * value - self._cumulant(tilt)).clip(1e-12))
        curvature = sum(part / (1 - step).clip(1e-7) ** 2 for part, _, step in self._parts(tilt))
        return signed + xp.log(tilt * xp.sqrt(curvature) / signed) / signed

    def log_bayes_factor(self) -> Any:
        """The log Bayes factor of each statistic u, against its law tilted by exp(t u).

        A normal prior on the correlations gives such a tilt. Each t moves the mean of u by about
        one of the shifts.
        """
        xp = self.value.__array_namespace__()
        tilts = (shift / (1 + 2 * self.first * shift) for shift in _SHIFTS)
        terms = xp.stack([tilt * self.value - self._cumulant(tilt) for tilt in tilts])
        top = terms.max(axis=0)
        return top + xp.log(xp.exp(terms - top[None]).mean(axis=0))

    def _parts(self, tilt: Any) -> list[tuple[Any, Any, Any]]:
        """Each gamma variable's share of the variance, its scale, and twice that times the tilt."""
        both = (self.share, self.first), (1 - self.share, self.second)
        return [(part, scale, 2 * scale * tilt) for part, scale in both]

    def _cumulant(self, tilt: Any) -> Any:
        """The law's cumulant generating function."""
        xp = self.value.__array_namespace__()
        steps = ((part, scale, step.clip(max=1 - 1e-7)) for part, scale, step in self._parts(tilt))
        return sum(part / (4 * scale**2) * (-xp.log1p(-step) - step) for part, scale, step in steps)
