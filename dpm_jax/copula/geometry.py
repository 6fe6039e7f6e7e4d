"""The two ways to pair columns: a *tile* of every x with every y, and a *list* of given pairs.

Each takes coded columns through a statistic's two steps: ``moments(paired)`` sums over the rows,
and ``finish`` turns those sums into the result. For given shapes, no bit of a pair's result
depends on its place or on the other pairs.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from dpm_jax.copula.coding import Coded
from dpm_jax.copula.moments import join_blocks, pair_moments, tile_blocks
from dpm_jax.copula.pieces import LISTED_CELLS, map_pairs, sum_over_rows
from dpm_jax.runtime.fusion import materialize


class Paired(NamedTuple):
    """Columns that are paired in a ``tile`` or a list. The two of a pair use the same rows."""

    x: Coded
    y: Coded
    tile: bool

    def moments(self) -> Float[Array, "moments *pairs"]:
        """The sums of the products of features that the bank uses (see ``moments``)."""
        if self.tile:
            return join_blocks(self.sums(tile_blocks))
        return pair_moments(self.x.features(self.x.codes), self.y.features(self.y.codes))

    def sums(self, function: Callable[[Array, Array], list[Array]]) -> list[Array]:
        """Any sums over the rows, as a ``function`` of both sides' features."""

        def of_piece(x: Array, y: Array) -> list[Array]:
            sides = self.x.features(x), self.y.features(y)
            # Or the polynomials would be compiled again for each product that reads them.
            return function(*map(materialize, sides) if self.x.table is None else sides)

        return sum_over_rows(of_piece, self.x.codes, self.y.codes, blank=-1)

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

    def finish(self, moments: Any, wanted: Bool[Array, "X Y"] | None = None) -> Any:
        """From those, arrays with one value a pair. In a tile it may skip those not ``wanted``."""


def over_tile(
    statistic: Statistic, x: Coded, y: Coded, wanted: Bool[Array, "X Y"] | None = None
) -> Any:
    """Every column of ``x`` against every one of ``y``, in arrays of shape (X, Y).

    The results of pairs that are not ``wanted`` may mean nothing.
    """

    def score(x: Coded, y: Coded, wanted: Array | None) -> Any:
        return statistic.finish(statistic.moments(Paired(x, y, tile=True)), wanted)

    if x.profile is None or y.profile is None:
        return score(x, y, wanted)
    # Columns of few degrees of freedom cost more. Side by side, they fill few parts of the tile.
    across, down = (jnp.argsort(profile.df, stable=True) for profile in (x.profile, y.profile))
    found = score(x.take(across), y.take(down), None if wanted is None else wanted[across][:, down])
    # Or a statistic's last steps would join the gather, which takes one pair at a time.
    found = jax.tree.map(materialize, found)
    return jax.tree.map(lambda field: field[jnp.argsort(across)][:, jnp.argsort(down)], found)


def over_list(
    statistic: Statistic, code: Callable[[Array], Coded], pairs: Int[Array, "2 P"], rows: int
) -> Any:
    """``pairs`` of columns. ``code(piece)`` gives a piece's x and then its y, on shared rows."""

    def moments(piece: Int[Array, "2 piece"]) -> Any:
        both, size = code(piece), piece.shape[1]
        return statistic.moments(
            Paired(both.take(slice(size)), both.take(slice(size, None)), False)
        )

    return statistic.finish(map_pairs(jax.jit(moments), pairs, max(1, LISTED_CELLS // rows)))
