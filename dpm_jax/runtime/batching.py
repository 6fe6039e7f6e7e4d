"""Rules for ``vmap`` that decide how a batch is worked through."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int


def in_pieces(function: Callable[..., Any], on_cpu: int, elsewhere: int) -> Callable[..., Any]:
    """``function``, which under any nest of ``vmap`` takes a few items at a time.

    The result is called as ``(needed, *arguments)``. An item that is not needed costs nothing,
    where a ``cond`` would run both branches, and what is returned for it means nothing. A CPU
    takes ``on_cpu`` items at once, so that they fit its cache, and other devices ``elsewhere``.
    """
    function = jax.jit(function)

    def over_batch(needed: Bool[Array, " B"], *arguments: Any) -> Any:
        cpu, default = (
            functools.partial(_loop, function, max(1, min(size, len(needed))))
            for size in (on_cpu, elsewhere)
        )
        if cpu.args == default.args:
            return cpu(needed, arguments)
        return lax.platform_dependent(needed, arguments, cpu=cpu, default=default)

    merged = _with_one_batch_axis(over_batch)

    def one(needed: Bool[Array, ""], *arguments: Any) -> Any:
        results = merged(*jax.tree.map(lambda leaf: leaf[None], (needed, *arguments)))
        return jax.tree.map(lambda leaf: leaf[0], results)

    return one


def _loop(
    function: Callable[..., Any], size: int, needed: Bool[Array, " B"], arguments: Any
) -> Any:
    def take(places: Int[Array, "*size"]) -> Any:
        return jax.tree.map(lambda leaf: leaf[places], arguments)

    def piece(number: Int[Array, ""], results: Any) -> Any:
        # The last piece is filled up with copies of an item that is needed.
        places = order[jnp.minimum(number * size + jnp.arange(size), count - 1)]
        if size == 1:  # loops of unknown length are much faster with no batch axis
            found = jax.tree.map(lambda leaf: leaf[None], function(*take(places[0])))
        else:
            found = jax.vmap(function)(*take(places))
        return jax.tree.map(lambda whole, part: whole.at[places].set(part), results, found)

    order, count = jnp.argsort(~needed), needed.sum()
    item = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape[1:], leaf.dtype), arguments)
    blank = jax.tree.map(
        lambda leaf: jnp.zeros((len(needed), *leaf.shape), leaf.dtype),
        jax.eval_shape(function, *item),
    )
    return lax.fori_loop(0, -(-count // size), piece, blank) if len(needed) else blank


def _with_one_batch_axis(batched: Callable[..., Any]) -> Callable[..., Any]:
    """A function of a batch, whose leading axis takes in those of any ``vmap`` around it."""
    merged = jax.custom_batching.custom_vmap(batched)

    @merged.def_vmap
    def merge_axes(size: int, has_axes: list[Any], *arguments: Any) -> tuple[Any, Any]:
        def merge(has_axis: bool, leaf: Array) -> Array:
            leaf = leaf if has_axis else jnp.broadcast_to(leaf, (size, *leaf.shape))
            return leaf.reshape(size * leaf.shape[1], *leaf.shape[2:])

        inner = arguments[0].shape[has_axes[0]]
        results = merged(*jax.tree.map(merge, tuple(has_axes), arguments))
        split = jax.tree.map(lambda leaf: leaf.reshape(size, inner, *leaf.shape[1:]), results)
        return split, jax.tree.map(lambda _: True, split)

    return merged
