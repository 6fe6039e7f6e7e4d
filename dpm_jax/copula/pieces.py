"""Work through many pairs, or many rows, in pieces that suit the device."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int

from dpm_jax.runtime.fusion import materialize
from dpm_jax.runtime.programs import on_cpu

#: A CPU's pieces fit its cache. Other devices need this many times more to keep busy.
_ACCELERATOR_FACTOR = 512
#: On a CPU: the most rows in a piece; the pairs whose moments are turned into results at once; and
#: the listed pairs times their rows whose features are made at once.
MOST_ROWS, _PAIRS, LISTED_CELLS = 384, 512, 2**14


def for_device(cpu_size: int) -> int:
    """The size of a piece on the device in use, given that on a CPU."""
    return cpu_size * (1 if on_cpu() else _ACCELERATOR_FACTOR)


def map_pairs(
    function: Callable[[Any], Any], values: Any, shape: tuple[int, ...], cpu_size: int = _PAIRS
) -> Any:
    """``function(values)``, for arrays whose last axes are pairs of this ``shape``.

    The function gets the pairs on one axis, and must treat each on its own. All pieces have one
    size, so that the same code rounds every pair.
    """
    values = jax.tree.map(lambda leaf: leaf.reshape(*leaf.shape[: -len(shape)], -1), values)
    count, size = jax.tree.leaves(values)[0].shape[-1], for_device(cpu_size)

    @jax.jit
    def of_piece(start: Int[Array, ""], values: Any) -> Any:
        take = partial(lax.dynamic_slice_in_dim, start_index=start, slice_size=size, axis=-1)
        # An update in place is not vectorised, so nothing may be fused into it.
        return jax.tree.map(materialize, function(jax.tree.map(take, values)))

    def step(index: Int[Array, ""], results: Any) -> Any:
        start = jnp.minimum(index * size, count - size)  # the last piece overlaps the one before
        put = partial(lax.dynamic_update_slice_in_dim, start_index=start, axis=-1)
        return jax.tree.map(put, results, of_piece(start, values))

    if count <= size:
        results = function(values)
    else:
        first = jnp.zeros((), jnp.int32)
        like = jax.eval_shape(of_piece, first, values)
        blank = jax.tree.map(lambda leaf: jnp.zeros((*leaf.shape[:-1], count), leaf.dtype), like)
        results = lax.fori_loop(first, first - (-count // size), step, blank)
    return jax.tree.map(lambda leaf: leaf.reshape(*leaf.shape[:-1], *shape), results)


def sum_over_rows(function: Callable[[Array, Bool[Array, " piece"]], Any], rows: int) -> Any:
    """The total of ``function(start, is_new)`` over pieces of the rows, which may overlap."""
    count = -(-rows // for_device(MOST_ROWS))
    size = -(-rows // count)

    @jax.jit
    def of_piece(index: Int[Array, ""]) -> Any:
        start = jnp.minimum(index * size, rows - size)
        return function(start, start + jnp.arange(size) >= index * size)

    def step(index: Int[Array, ""], totals: Any) -> Any:
        return jax.tree.map(jnp.add, totals, of_piece(index))

    first = jnp.zeros((), jnp.int32)
    zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(of_piece, first))
    return lax.fori_loop(first, first + count, step, zeros)
