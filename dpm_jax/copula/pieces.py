"""Work through many pairs, or many rows, in pieces that fit the device's cache."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Shaped

from dpm_jax.copula.coding import UNCHECKED
from dpm_jax.runtime.fusion import materialize

#: A CPU's pieces fit its cache. Other devices need this many times more to keep busy.
_ACCELERATOR_FACTOR = 64

#: The most rows in a piece. A tile of 128 by 128 then needs under 32 MB, above which glibc asks
#: the system for fresh pages at every call.
_MOST_ROWS = 384

#: Listed pairs times their rows, in a piece whose features fit a CPU's cache.
LISTED_CELLS = 2**14

#: The pairs that fill a line of the cache, and are gathered as fast as one.
_RUN = 16


def map_pairs(
    function: Callable[[Array], Any], values: Shaped[Array, "*inputs P"], cpu_size: int
) -> Any:
    """``function(values)``, for a function that treats each place on the last axis on its own.

    All pieces have one shape, so that the same code rounds every pair.
    """
    count = values.shape[-1]
    if count <= cpu_size:
        return function(values)

    def loop(size: int, values: Array) -> Any:
        def step(index: Array, results: Any) -> Any:
            # The last piece overlaps the one before it.
            start = jnp.minimum(index * size, count - size)
            piece = function(lax.dynamic_slice_in_dim(values, start, size, axis=-1))
            put = partial(lax.dynamic_update_slice_in_dim, start_index=start, axis=-1)
            return jax.tree.map(put, results, piece)

        like = jax.eval_shape(function, values[..., :size])
        blank = jax.tree.map(lambda leaf: jnp.zeros((*leaf.shape[:-1], count), leaf.dtype), like)
        return lax.fori_loop(0, -(-count // size), step, blank)

    larger = min(count, cpu_size * _ACCELERATOR_FACTOR)
    return lax.platform_dependent(
        values, cpu=partial(loop, cpu_size), default=partial(loop, larger)
    )


def map_wanted(
    function: Callable[[Any], Any], values: Any, wanted: Bool[Array, "X Y"] | None, cpu_size: int
) -> Any:
    """``function(values)``, for ``values`` that end in a tile's axes, where it is ``wanted``.

    A CPU fills its pieces with those runs of neighbouring pairs that hold a wanted one.
    """
    if wanted is None:
        return function(values)
    run = math.gcd(wanted.shape[1], _RUN)
    n_runs = wanted.size // run
    at_once = min(cpu_size // run, n_runs)

    def loop(values: Any, wanted: Array) -> Any:
        needed = wanted.reshape(n_runs, run).any(axis=1)
        order = jnp.nonzero(needed, size=n_runs + -n_runs % at_once)[0].reshape(-1, at_once)
        values = jax.tree.map(lambda field: field.reshape(*field.shape[:-2], n_runs, run), values)

        @jax.jit
        def of_piece(own: Array) -> Any:
            taken = jax.tree.map(lambda field: field.at[..., own, :].get(**UNCHECKED), values)
            return function(jax.tree.map(materialize, taken))

        def step(index: Array, results: Any) -> Any:
            return jax.tree.map(lambda a, b: a.at[index].set(b), results, of_piece(order[index]))

        like = jax.eval_shape(of_piece, order[0])
        blank = jax.tree.map(lambda leaf: jnp.zeros((len(order), *leaf.shape), leaf.dtype), like)
        results = lax.fori_loop(0, -(-needed.sum() // at_once), step, blank)
        places = needed.cumsum() - 1
        return jax.tree.map(lambda a: a.reshape(-1, run)[places].reshape(wanted.shape), results)

    return lax.platform_dependent(values, wanted, cpu=loop, default=lambda v, _: function(v))


def sum_over_rows(
    function: Callable[[Array, Array], list[Array]],
    x: Shaped[Array, "*x rows"],
    y: Shaped[Array, "*y rows"],
    blank: int,
) -> list[Array]:
    """``function(x, y)``, for a function that is a sum over rows, to which ``blank`` adds 0."""
    rows = x.shape[-1]
    count = -(-rows // _MOST_ROWS)
    if count <= 1:
        return function(x, y)
    size = -(-rows // count)

    def of_piece(index: Array) -> list[Array]:
        start = jnp.minimum(index * size, rows - size)
        is_new = jnp.expand_dims(start + jnp.arange(size) >= index * size, range(x.ndim - 1))
        pieces = (lax.dynamic_slice_in_dim(side, start, size, axis=-1) for side in (x, y))
        return function(*(jnp.where(is_new, piece, blank) for piece in pieces))

    def step(index: Array, totals: list[Array]) -> list[Array]:
        return jax.tree.map(jnp.add, totals, of_piece(index))

    zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(of_piece, 0))
    return lax.fori_loop(0, count, step, zeros)
