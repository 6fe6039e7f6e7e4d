"""The two ways to pair columns: a *tile* of every x with every y, and a *list* of given pairs.

Each takes coded columns through a statistic's two steps: ``moments(paired)`` sums over the rows,
and ``finish`` turns those sums into the result. For given shapes, no bit of a pair's result
depends on its place or on the other pairs.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from dpm_jax.copula.coding import Coded
from dpm_jax.copula.moments import list_sums, tile_sums
from dpm_jax.copula.pieces import LISTED_CELLS, MOST_ROWS, for_device, map_pairs, sum_over_rows
from dpm_jax.runtime.fusion import materialize


class Paired(NamedTuple):
    """Columns that are paired in a ``tile`` or a list. The two of a pair use the same rows."""

    x: Coded
    y: Coded
    tile: bool

    def moments(self) -> Float[Array, "J *pairs"]:
        """The standardised moments (see ``moments``)."""
        sums = self.sums(tile_sums) if self.tile else list_sums(self.x.features, self.y.features)
        return sums.standardised()

    def sums(self, function: Callable[[Array, Array], Any]) -> Any:
        """Any sums over the rows, as a ``function`` of both sides' features."""

        def of(x: Coded, y: Coded) -> Any:
            # Or the features would be compiled again for each product that reads them.
            return function(materialize(x.features), materialize(y.features))

        if (rows := self.x.codes.shape[1]) <= for_device(MOST_ROWS):
            return of(self.x, self.y)
        return sum_over_rows(lambda *piece: of(self.x.on(*piece), self.y.on(*piece)), rows)

    def products(
        self, of_x: Float[Array, "p X rows"], of_y: Float[Array, "q Y rows"]
    ) -> Float[Array, "p q *pairs"]:
        """The sum of each function of x times each function of y."""
        axes = "pxr,qyr->pqxy" if self.tile else "pxr,qxr->pqx"
        return jnp.einsum(axes, of_x, of_y, precision="highest")

    def aligned(self, of_x: Any, of_y: Any) -> tuple[Any, Any]:
        """Arrays with the columns on their last axes, made to broadcast against the pairs."""
        if not self.tile:
            return of_x, of_y
        across = jax.tree.map(lambda field: field[..., :, None], of_x)
        return across, jax.tree.map(lambda field: field[..., None, :], of_y)


class Statistic(Protocol):
    """Two pure steps from a pair's features to its result. A program's cache knows its ``repr``."""

    def moments(self, paired: Paired) -> Any:
        """The sums over the rows that it needs: arrays with the pairs on their last axes."""

    def finish(self, moments: Any) -> Any:
        """From those, arrays with one value a pair."""


def over_tile(
    statistic: Statistic, x: Coded, y: Coded, wanted: Bool[Array, "across down"] | None = None
) -> Any:
    """Every column of ``x`` against every one of ``y``, in arrays of shape (X, Y).

    ``wanted`` cuts the tile into equal *patches*, and marks those to score. The others are 0.
    """

    @jax.jit
    def score(x: Coded, y: Coded) -> Any:
        return statistic.finish(statistic.moments(Paired(x, y, tile=True)))

    if wanted is None or wanted.size == 1:
        return score(x, y)
    x, y, shape = x.with_features(), y.with_features(), (len(x.n), len(y.n))
    height, width = (size // count for size, count in zip(shape, wanted.shape, strict=True))
    rows, columns = jnp.nonzero(wanted, size=wanted.size)

    def step(index: Int[Array, ""], results: Any) -> Any:
        top, left = rows[index] * height, columns[index] * width
        patch = score(x.run(top, height), y.run(left, width))
        put = partial(lax.dynamic_update_slice, start_indices=(top, left))
        return jax.tree.map(put, results, patch)

    like = jax.eval_shape(score, x.run(0, height), y.run(0, width))
    blank = jax.tree.map(lambda leaf: jnp.zeros(shape, leaf.dtype), like)
    return lax.fori_loop(0, wanted.sum(), step, blank)


def over_list(
    statistic: Statistic, code: Callable[[Array], Coded], pairs: Int[Array, "2 P"], rows: int
) -> Any:
    """``pairs`` of columns. ``code(piece)`` gives a piece's x and then its y, on shared rows."""

    def moments(piece: Int[Array, "2 piece"]) -> Any:
        both, size = code(piece), piece.shape[1]
        return statistic.moments(Paired(both.run(0, size), both.run(size, size), tile=False))

    size = max(1, LISTED_CELLS // rows)
    return statistic.finish(map_pairs(moments, pairs, pairs.shape[1:], size))
