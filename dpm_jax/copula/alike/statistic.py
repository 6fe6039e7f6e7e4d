r"""The evidence for a link between two columns whose rows are alike.

For independent columns, the variance of the moment :math:`M_{pq}` is n times

.. math:: F_{pq} = 1 + 2 \sum_k \frac{n_k}{n} \, \rho^x_p(k) \, \rho^y_q(k),

where class k has :math:`n_k` pairs of rows, and :math:`\rho_p(k)` is the correlation of the feature
of degree p over them. That is Bartlett's formula in time, Clifford's in space, and the design
effect for units. Each feature brings a few numbers, its *memory*, and F is a product of two.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import lax
from jaxtyping import Array, Float

from dpm_jax.columns.ranks import MIN_ROWS
from dpm_jax.copula.evidence import Copula, Moments, uncalibrated
from dpm_jax.copula.geometry import Paired
from dpm_jax.copula.mixture import SIMPLE_VARIANCE
from dpm_jax.copula.moments import X_DEGREES, Y_DEGREES, list_sums, tile_sums
from dpm_jax.copula.null import Ties, calibrated, valid_bayes_factor
from dpm_jax.copula.pieces import map_pairs
from dpm_jax.runtime.fusion import materialize

#: The innovations' moments, as places of x and y among: the innovation of the normal score, the
#: square of that, and the innovation of the squared score.
_QUICK = ((0, 0), (1, 0), (0, 1), (2, 0), (0, 2))
#: Among those, the first moment's weight, and each other's.
_WEIGHTS = 0.5, 0.125
#: The moments whose spread between units is measured, among two features and the innovation.
_PROBED = ((0, 0), (0, 1), (1, 0), (1, 1), (2, 2))
#: The probed moment that stands for each: the one whose degrees are odd or even alike.
_NEAREST_PROBED = 3 - 2 * (X_DEGREES % 2) - Y_DEGREES % 2
_LOWEST = np.unique(_NEAREST_PROBED, return_index=True)[1].astype(np.int32)
#: The excess of F over 1 grows by three tuned shares. One is for classes that blur distances. One,
#: times F / n, is for few effective rows. One, times 1 - 1 / F, is for the degrees above 2, whose
#: slow parts nearly repeat those of the lower degrees.
_BLURRED, _FEW_ROWS, _REPEATED = 0.35, 6.0, 8.0 * (np.maximum(X_DEGREES, Y_DEGREES) > 2)
#: Two smooth maps that agree by chance do so in all moments at once. So the log Bayes factor
#: is tempered again, at a rate of this many times (F - 1) / n for degree 2. It was tuned.
_BEND = 40.0
#: One of those moments, z, has the log Bayes factor ``_GAIN * z**2 - _CHARGE``.
_GAIN, _CHARGE = SIMPLE_VARIANCE / (2 + 2 * SIMPLE_VARIANCE), math.log1p(SIMPLE_VARIANCE) / 2
#: Beyond this log Bayes factor, p falls as its inverse; float32 would soon lose the tails.
_FAR = 40
#: A view shows a link only past this surprisal, about p = 0.05. Else the values are described.
SHOWN = 3

#: For each class of size: so many runs of so many units, each in so many places.
UnitLayout = tuple[tuple[int, int, int], ...]


class Extra(NamedTuple):
    """What each column brings besides its features.

    Attributes:
        innovations: those of ``_QUICK``, of mean square 1.
        memory: that of the features; ``quick_memory`` is that of the innovations.
        persistence: 1 - 1 / F for the column with its like: the share of chance that is due to
            the rows being alike.
        chance: what the noise in its memory adds to that F.
        by_unit: the probes of ``_PROBED``, in the ``UnitLayout``.
    """

    innovations: Float[Any, "C 3 rows"]
    memory: Float[Any, "C B K"]
    quick_memory: Float[Any, "C 3 L"]
    persistence: Float[Any, " C"]
    chance: Float[Any, " C"]
    by_unit: Float[Any, "C 3 places"] | None = None


class ViewMoments(NamedTuple):
    """The moments of the ``values``, and the ``quick`` ones of the innovations.

    Attributes:
        weight: that of the innovations.
        bend: how soon the values' log Bayes factor grows only as its logarithm.
    """

    values: Moments
    quick: Float[Array, "5 *pairs"]
    weight: Float[Array, "*pairs"]
    bend: Float[Array, "*pairs"]


class ViewScores(NamedTuple):
    """``Scores``, with the innovations' ``weight``, and a ``view`` of 1 if they show the link."""

    statistic: Any
    surprisal: Any
    ties: Ties | None
    weight: Any
    view: Any


@dataclass(frozen=True)
class TwoViews:
    """The best of the two views' weighted Bayes factors, which is never above their mean.

    The innovations get up to half of the weight, as far as either column is persistent.

    Attributes:
        by_distance: whether the classes are ranges of distance, rather than exact.
        layout: that of the units, if the rows have any.
        sizes: the rows of each unit in that layout, with 0 for one that only pads.
    """

    by_distance: bool
    layout: UnitLayout = ()
    sizes: tuple[int, ...] = ()

    def moments(self, paired: Paired) -> ViewMoments:
        x, y = paired.x.extra, paired.y.extra
        z, n = paired.moments(), paired.aligned(paired.x.n.astype(x.memory.dtype), None)[0].clip(1)
        sums = tile_sums if paired.tile else list_sums
        factors = sums(x.memory.swapaxes(0, 1), y.memory.swapaxes(0, 1)).moments
        # Linked columns share that noise, by their squared correlation, though it is no likeness.
        chance = jnp.minimum(*paired.aligned(x.chance, y.chance)) / n
        factors -= chance[None] * z**2
        clear = (factors - 1 - jnp.sqrt(2 * chance)[None]).clip(0)
        repeated = _REPEATED.astype(z.dtype).reshape(-1, *[1] * n.ndim) * clear / (1 + clear)
        factors, bend = self._widened(factors, n, repeated), _BEND * clear[_LOWEST[3]] / n

        u, v = (
            jnp.where(side.codes[None] >= 0, side.extra.innovations.swapaxes(0, 1), 0)
            for side in (paired.x, paired.y)
        )
        # Edges and uneven steps make the same rows' innovations large in both columns.
        own = jnp.maximum(_products(paired, u**2, v**2, _QUICK), n[None])
        of_u, of_v = (side.quick_memory.swapaxes(0, 1) for side in (x, y))
        quick, of_quick = _products(paired, u, v, _QUICK), _products(paired, of_u, of_v, _QUICK)
        variances = own * self._widened(of_quick - (chance / n)[None] * quick**2, n)
        z, quick = z * lax.rsqrt(factors), quick * lax.rsqrt(variances)
        if self.layout:
            spread, df = self._between_units(paired)
            ratios = spread / jnp.concatenate([n[None] * factors[_LOWEST], variances[:1]])
            kept = materialize(1 / ratios.clip(1))
            z, quick = _as_t(materialize(z), kept[_NEAREST_PROBED], df), _as_t(quick, kept[4:], df)
        weight = jnp.maximum(*paired.aligned(x.persistence, y.persistence)).clip(1e-6) / 2
        values = Copula().allowing_for_ties(paired, z, n / factors[0])
        return ViewMoments(values, quick, weight, bend.clip(1e-6))

    def finish(self, moments: ViewMoments) -> ViewScores:
        statistic, surprisal, view = map_pairs(_best_view, moments, moments.quick.shape[1:])
        return ViewScores(statistic, surprisal, moments.values.ties, moments.weight, view)

    def _widened(self, factors: Float[Array, "J *pairs"], n: Array, more: Any = 0) -> Array:
        """F, and never below 1, so that no column counts for more than its rows."""
        growth = _BLURRED * self.by_distance + _FEW_ROWS * factors / n[None] + more
        return 1 + (factors - 1).clip(0) * (1 + growth)

    def _between_units(self, paired: Paired) -> tuple[Float[Array, "5 *pairs"], float]:
        """The variance of the probed moments that their units' parts show, and its freedom."""
        shares = np.array(self.sizes) / sum(self.sizes)
        x, y, totals = paired.x.extra.by_unit, paired.y.extra.by_unit, []
        axes = "xum,yum->uxy" if paired.tile else "xum,xum->ux"

        def of_run(run: tuple[Array, Array, Array]) -> Array:
            x, y, shares = run
            parts = jnp.stack(
                [jnp.einsum(axes, x[p], y[q], precision="highest") for p, q in _PROBED]
            )
            weights = jnp.stack([jnp.ones_like(shares), shares])
            sums = jnp.einsum("ku,ju...->kj...", weights, parts, precision="highest")
            return jnp.concatenate([sums, (parts**2).sum(axis=1)[None]])

        place = unit = 0
        for shape in self.layout:
            size, count = math.prod(shape), shape[0] * shape[1]
            runs = (s[..., place : place + size].reshape(len(s), 3, *shape) for s in (x, y))
            weights = shares[unit : unit + count].reshape(shape[:2]).astype(x.dtype)
            totals.append(lax.map(of_run, (*(r.swapaxes(0, 2) for r in runs), weights)).sum(axis=0))
            place, unit = place + size, unit + count
        (total, weighted, squares), share = sum(totals[1:], totals[0]), float(shares @ shares)
        return (squares - 2 * total * weighted + share * total**2) / (1 - share), 1 / share - 1


def _products(
    paired: Paired, x: Array, y: Array, places: tuple[tuple[int, int], ...]
) -> Float[Array, "J *pairs"]:
    return jnp.stack([paired.products(x[p : p + 1], y[q : q + 1])[0, 0] for p, q in places])


def _as_t(z: Array, kept: Array, df: float) -> Array:
    """Moments whose allowed variance is only the share ``kept`` of that which their units show.

    That happens if slopes differ between the units. The excess is estimated from the units alone,
    so the moment is Student's t, with Satterthwaite's freedom, and is mapped back to a normal.
    """
    # z^2 log(1 + x) / x is usual. This power is within a tenth of it, and far quicker.
    power = lax.rsqrt(1 + z**2 * kept * (1 - kept) ** 2 * (2 / 3 / df))
    return materialize(z * jnp.sqrt(kept * power * jnp.sqrt(power)))


def _best_view(moments: ViewMoments) -> tuple[Array, Array, Array]:
    values, quick, weight, bend = moments
    among = np.log([_WEIGHTS[0], *4 * _WEIGHTS[1:]]).astype(quick.dtype)[:, None]
    logs = jnp.log(weight)[None] + among + _GAIN * quick**2 - _CHARGE
    plain = uncalibrated(values)
    bent = plain.clip(max=0) + jnp.log1p(bend * plain.clip(0)) / bend
    best = jnp.maximum(bent + jnp.log1p(-weight), logs.max(axis=0))
    statistic, surprisal = law_of_views(best, values.n, values.ties, weight)
    # The last two moments are those of a U between the values themselves.
    view = (logs[:3].max(axis=0) >= best) & (surprisal > SHOWN)
    enough = values.n >= MIN_ROWS
    return jnp.where(enough, statistic, -jnp.inf), surprisal * enough, view.astype(jnp.int8)


def law_of_views(best: Any, n: Any, ties: Ties | None, weight: Any) -> tuple[Any, Any]:
    """The log Bayes factor and the surprisal of the ``best`` view, in NumPy or JAX.

    The views are taken to be independent, which errs on the safe side (Šidák).
    """
    xp, near = best.__array_namespace__(), best.clip(max=_FAR)
    erfc = scipy.special.erfc if xp is np else jax.scipy.special.erfc
    of_values = calibrated(near - xp.log1p(-weight), n, ties)[1]
    none_reach = xp.log1p(-xp.exp(-of_values).clip(max=1 - 1e-6))
    for among, count in zip(_WEIGHTS, (1, 4), strict=True):
        square = (near - xp.log(weight * among) + _CHARGE) / _GAIN
        none_reach += count * xp.log1p(-erfc(xp.sqrt(square.clip(1e-9) / 2)))
    surprisal = best - near - xp.log((-xp.expm1(none_reach)).clip(1e-35))
    return valid_bayes_factor(best, surprisal), surprisal
