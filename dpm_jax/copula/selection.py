"""What a screen with ``top`` needs of a tile, chosen and counted on the device."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from dpm_jax.kernels.estimate import OK, STATUSES
from dpm_jax.nulls import SMALLEST
from dpm_jax.runtime.fusion import materialize
from dpm_jax.screening.fdr import counts_on_device

#: So many more pairs than were asked for come back, for the host to order those that tie.
_SPARE = 4


class Strongest(NamedTuple):
    """The strongest pairs of each of a tile's x, and then of each y, with counts of all its pairs.

    Attributes:
        places: in the flattened tile; -1 where a column has no more tested pairs.
        results: the statistic's, at those places.
        statuses: the number of pairs with each.
        counts: those of the p-values, for ``Histogram.of_counts``.
    """

    places: Int[Any, "2 side k"]
    results: Any
    statuses: Int[Any, " statuses"]
    counts: Int[Any, " bins"]


def strongest(results: Any, is_pair: Bool[Array, "side side"], count: int) -> Strongest:
    """Select from a tile's ``statistic``, ``surprisal`` and any ``status``."""
    side, status = len(is_pair), getattr(results, "status", jnp.int8(OK))
    tested, most = is_pair & (status == OK), float(-np.log(SMALLEST))
    # Where p-values reach 1 or their floor, the statistic orders the pairs.
    keys: Float[Array, "side side"] = jnp.select(
        [~tested, results.surprisal >= most, results.surprisal <= 0],
        [-jnp.inf, most + results.statistic.clip(0), results.statistic.clip(max=0)],
        results.surprisal,
    ).astype(jnp.float32)
    top = lax.top_k(jnp.concatenate([keys, keys.T]), min(count + _SPARE, side))
    best, partners = map(materialize, top)  # or XLA would sort whole rows
    own = jnp.arange(side, dtype=jnp.int32)[:, None]
    places = jnp.stack([own * side + partners[:side], partners[side:] * side + own])
    codes = jnp.arange(len(STATUSES), dtype=jnp.int8)
    return Strongest(
        jnp.where(best.reshape(places.shape) > -jnp.inf, places, -1),
        jax.tree.map(lambda field: field.ravel()[places], results),
        jax.vmap(lambda code: (is_pair & (status == code)).sum())(codes),
        counts_on_device(results.surprisal.clip(0, most), tested),
    )
