r"""Each group's moments, and their covariance.

The moment of degrees (a, b) is the mean of :math:`f_a(x) f_b(y)` over a group's rows. The features
depend on the ranks, so a row's influence on it has a term for each margin:

.. math:: \psi_{ab} = f_a(x) f_b(y) - \theta_{ab}
    + \sum_k \theta_{kb} \, g_{ak}(x) + \sum_k \theta_{ak} \, g_{bk}(y),

with g as in ``influence``. The moments' covariance is that of :math:`\psi`, over n.
As in a score test, :math:`\theta` is there that of all the groups together, so that a group whose
moments stray by chance does not also get a small variance by chance. Only the correlation keeps
its group's own, since Fisher's scale evens out its variance.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from dpm_jax.changes.influence import DEGREES, REACH
from dpm_jax.copula.geometry import Paired

#: The degrees in x and in y of the moments that are compared, less one: a trend; a U either way,
#: and a ring or a cross; a wave either way; and a W either way.
MOMENTS = ((0, 0), (1, 0), (0, 1), (1, 1), (2, 0), (0, 2), (3, 0), (0, 3))
_OF_X, _OF_Y = np.array(MOMENTS, np.int32).T
_FEATURES, _INFLUENCES = slice(1, 1 + REACH), 1 + REACH
#: A feature with a smaller variance than this is constant on the rows, but for rounding.
_FLAT = 1e-5


class Sums(NamedTuple):
    """The moments of each pair within each group, and what their variances need.

    Attributes:
        rows: the number of rows that the pair shares.
        free: the number of those that the covariates leave.
        scale: n times each moment's variance under independence. It is 1, or less for thinned
            counts, or 0 if a column lacks the feature.
        kurtosis: the kurtosis of each product of features under independence.
        covariance: the covariance of the rows' influences, or None if the units are the evidence.
    """

    rows: Float[Array, "G *pairs"]
    free: Float[Array, "G *pairs"]
    moments: Float[Array, "G K *pairs"]
    scale: Float[Array, "G K *pairs"]
    kurtosis: Float[Array, "G K *pairs"]
    covariance: Float[Array, "G K K *pairs"] | None


class _Runs(NamedTuple):
    """Runs of rows, each within one group. A run that only pads has a group past the last."""

    groups: Int[Array, " runs"]
    n_groups: int

    def total(self, values: Float[Array, "runs *each R"]) -> Float[Array, "G *each"]:
        """Each group's sum of some values over its rows."""
        members = (jnp.arange(self.n_groups)[:, None] == self.groups[None]).astype(values.dtype)
        return jnp.tensordot(members, values.sum(axis=-1), 1, precision="highest")

    def spread(self, values: Float[Array, "G *each"]) -> Float[Array, "runs *each 1"]:
        """Each run's copy of its group's values."""
        return values.at[self.groups].get(mode="clip")[..., None]

    def add_up(self, function: Callable[..., Array], *sides: Array) -> Array:
        """Each group's sum of ``function(group, *sides)`` over its runs, one run at a time."""

        def step(totals: Array, run: Any) -> tuple[Array, None]:
            return totals.at[run[0]].add(function(*run), mode="drop"), None

        like = jax.eval_shape(function, self.groups[0], *(side[0] for side in sides))
        zeros = jnp.zeros((self.n_groups, *like.shape), like.dtype)
        return lax.scan(step, zeros, (self.groups, *sides))[0]


def group_sums(paired: Paired, n_groups: int, run: int) -> Sums:
    """The sums of columns that ``terms`` has laid out in runs of ``run`` rows."""
    groups = paired.x.codes[0, : paired.x.codes.shape[1] // run * run : run]
    runs = _Runs(jnp.where(groups < 0, n_groups, groups), n_groups)

    def in_runs(terms: Any) -> Array:
        terms = terms[:, :, : len(groups) * run].reshape(*terms.shape[:2], len(groups), run)
        return terms.transpose(2, 0, 1, 3)

    x, y = in_runs(paired.x.made), in_runs(paired.y.made)
    if not paired.tile:
        x, y = _on_shared_rows(runs, x, y), _on_shared_rows(runs, y, x)
    (rows, x_free, x_second, x_fourth), (_, y_free, y_second, y_fourth) = paired.aligned(
        _margins(runs, x), _margins(runs, y)
    )
    free = jnp.sqrt(x_free * y_free)
    rows = jnp.broadcast_to(rows, free.shape)
    products = runs.add_up(lambda _, a, b: paired.products(a[_FEATURES], b[_FEATURES]), x, y)
    moments = products / rows.clip(1)[:, None, None]
    covariance = None
    if x.shape[1] > _INFLUENCES:
        pooled = products.sum(axis=0) / rows.sum(axis=0).clip(1)[None, None]
        squares = runs.add_up(lambda g, a, b: _squares(a, b, moments[g], pooled, paired.tile), x, y)
        covariance = jnp.moveaxis(squares, (-2, -1), (1, 2)) / rows.clip(1)[:, None, None]
    scale = x_second[:, _OF_X] * y_second[:, _OF_Y]
    kurtosis = x_fourth[:, _OF_X] * y_fourth[:, _OF_Y]
    return Sums(rows, free, moments[:, _OF_X, _OF_Y], scale, kurtosis, covariance)


def _margins(runs: _Runs, side: Float[Array, "runs W C R"]) -> tuple[Array, Array, Array, Array]:
    """In each group: the rows, the free rows, and each feature's variance and kurtosis."""
    rows, squares = runs.total(jnp.sign(side[:, 0])), side[:, _FEATURES] ** 2
    second, fourth = (runs.total(v) / rows.clip(1)[:, None] for v in (squares, squares**2))
    varies = second > _FLAT
    return rows, runs.total(side[:, 0]), second * varies, fourth * varies / second.clip(_FLAT) ** 2


def _on_shared_rows(
    runs: _Runs, terms: Float[Array, "runs W P R"], other: Float[Array, "runs W P R"]
) -> Float[Array, "runs W P R"]:
    """A column's ``terms``, centred and scaled again on the rows that it shares with ``other``.

    Its ranks are still those of all its rows, and so those all keep their influence on them.
    """
    shared = jnp.sign(terms[:, :1] * other[:, :1])
    rows, n = (runs.total(marks).clip(1) for marks in (jnp.sign(terms[:, :1]), shared))
    features = terms[:, _FEATURES]
    centred = (features - runs.spread(runs.total(features * shared) / n)) * shared
    before, after = runs.total(features**2) / rows, runs.total(centred**2) / n
    factor = jnp.where(after > _FLAT, jnp.sqrt(before / after.clip(_FLAT)), 0)
    parts = [terms[:, :1] * shared, centred * runs.spread(factor)]
    if terms.shape[1] > _INFLUENCES:
        of_scaling = np.eye(DEGREES, REACH, dtype=bool).reshape(1, -1, 1, 1)
        parts.append(terms[:, _INFLUENCES:] * jnp.where(of_scaling, shared, runs.spread(n / rows)))
    return jnp.concatenate(parts, axis=1)


def _squares(
    x: Float[Array, "W X R"],
    y: Float[Array, "W Y R"],
    moments: Float[Array, "D D *pairs"],
    pooled: Float[Array, "D D *pairs"],
    tile: bool,
) -> Float[Array, "*pairs K K"]:
    """The sums of the products of the influences, over one run."""

    def of_row(x: Array, moments: Array, pooled: Array) -> Array:
        used = y[0] > 0

        def influence(a: int, b: int) -> Array:
            theta = (pooled if a or b else moments)[..., None]
            of_x, of_y = _INFLUENCES + REACH * a, _INFLUENCES + REACH * b
            margins = (theta[k, b] * x[of_x + k] + theta[a, k] * y[of_y + k] for k in range(REACH))
            return sum(margins, x[1 + a] * y[1 + b] - jnp.where(used, theta[a, b], 0))

        psi = jnp.stack([influence(a, b) for a, b in MOMENTS], axis=1)
        return jnp.einsum("yar,ybr->yab", psi, psi, precision="highest")

    if not tile:
        return of_row(x, moments, pooled)
    each = x.swapaxes(0, 1)[:, :, None], jnp.moveaxis(moments, 2, 0), jnp.moveaxis(pooled, 2, 0)
    return lax.map(lambda item: of_row(*item), each)
