"""Rules for ``vmap`` that decide how a batch is worked through, and on which devices."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.core import ShapedArray
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir
from jax.sharding import AbstractMesh, ManualAxisType, NamedSharding, PartitionSpec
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

    def one_item(needed: Bool[Array, ""], *arguments: Any) -> Any:
        results = merged(*jax.tree.map(lambda leaf: leaf[None], (needed, *arguments)))
        return jax.tree.map(lambda leaf: leaf[0], results)

    return one_item


def over_items(function: Callable[..., Any], *arguments: Any) -> Any:
    """``vmap(function)(*arguments)``, though a lone item gets no batch axis.

    It then takes less time to trace, and its loops of unknown length run much faster.
    """
    if len(jax.tree.leaves(arguments)[0]) > 1:
        return jax.vmap(function)(*arguments)
    item = jax.tree.map(lambda leaf: leaf[0], arguments)
    return jax.tree.map(lambda leaf: leaf[None], function(*item))


def _loop(
    function: Callable[..., Any], size: int, needed: Bool[Array, " B"], arguments: Any
) -> Any:
    """``function`` of the items that are ``needed``, ``size`` of them at a time."""

    def take(places: Int[Array, " size"]) -> Any:
        return jax.tree.map(lambda leaf: leaf[places], arguments)

    def piece(number: Int[Array, ""], results: Any) -> Any:
        # The last piece is filled up with copies of an item that is needed.
        places = order[jnp.minimum(number * size + jnp.arange(size), count - 1)]
        outputs = over_items(function, *take(places))
        return jax.tree.map(lambda whole, part: whole.at[places].set(part), results, outputs)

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


def on_each_device(function: Callable[..., Any], *arguments: Any) -> Any:
    """``function(*arguments)``, where under a mesh each device takes only its own items.

    Left alone, a loop over a sharded batch makes every device work through all of it, and under
    ``shard_map`` each loop must declare how its carry varies. So under a mesh ``function`` is
    hidden in a primitive, which gathers the axes of each ``vmap``, and is lowered on one device's
    plain arrays. It then has no derivative, and must close over no traced value. ``custom_vmap``
    would not do: JAX refuses a ``shard_map`` over an explicit axis within that axis's ``vmap``.
    """
    leaves, tree = jax.tree.flatten(arguments)
    types = [jax.typeof(leaf) for leaf in leaves]
    if _mesh(types).empty:
        return function(*arguments)

    def flat(*leaves: Array) -> Any:
        return function(*jax.tree.unflatten(tree, leaves))

    plain = (jax.ShapeDtypeStruct(aval.shape, aval.dtype) for aval in types)
    results, structure = jax.tree.flatten(jax.eval_shape(flat, *plain))
    hidden = functools.partial(_hidden.bind, function=flat, results=tuple(results), depth=0)
    return jax.tree.unflatten(structure, jax.jit(hidden)(*leaves))


def _mesh(types: Sequence[Any]) -> AbstractMesh:
    meshes = (aval.sharding.mesh for aval in types)
    return next((mesh for mesh in meshes if not mesh.empty), jax.sharding.get_abstract_mesh())


def _explicit_axes(types: Sequence[Any], depth: int) -> list[tuple[str, ...]]:
    """The explicit mesh axes that split each of the ``depth`` leading axes."""
    specs = [aval.sharding.spec for aval in types]
    names = (next((spec[k] for spec in specs if spec[k]), ()) for k in range(depth))
    return [(name,) if isinstance(name, str) else name for name in names]


def _result_types(*types: Any, function: Any, results: Any, depth: int) -> list[Any]:
    varying = frozenset().union(*(aval.manual_axis_type.varying for aval in types))
    sharding = NamedSharding(_mesh(types), PartitionSpec(*_explicit_axes(types, depth)))
    batch, manual = types[0].shape[:depth], ManualAxisType(varying=varying)
    return [
        ShapedArray(batch + aval.shape, aval.dtype, sharding=sharding, manual_axis_type=manual)
        for aval in results
    ]


def _add_axis(leaves: Any, axes: Any, *, function: Any, results: Any, depth: int) -> Any:
    """The hidden primitive's rule for ``vmap``: one more leading axis on every argument."""
    pairs = list(zip(leaves, axes, strict=True))
    size = next(leaf.shape[axis] for leaf, axis in pairs if axis is not None)
    leading = (
        lax.broadcast(leaf, (size,)) if axis is None else jnp.moveaxis(leaf, axis, 0)
        for leaf, axis in pairs
    )
    mapped = _hidden.bind(*leading, function=jax.vmap(function), results=results, depth=depth + 1)
    return mapped, [0] * len(mapped)


def _lower(context: Any, *values: Any, function: Any, results: Any, depth: int) -> Any:
    """Lower the hidden function so that each device maps it over its own part of the batch."""
    types = [aval.update(manual_axis_type=ManualAxisType()) for aval in context.avals_in]
    mesh, axes = _mesh(types), _explicit_axes(types, depth)
    explicit = NamedSharding(mesh, PartitionSpec(*axes))
    # No type shows what an automatic axis splits, so it takes the first axis that it divides.
    for name in mesh.auto_axes:
        for k, size in enumerate(types[0].shape[:depth]):
            if size % math.prod(mesh.shape[axis] for axis in (*axes[k], name)) == 0:
                axes[k] += (name,)
                break
    if free := {*mesh.auto_axes, *mesh.explicit_axes}:
        spec = PartitionSpec(*axes)
        function = jax.shard_map(
            function, mesh=mesh, in_specs=spec, out_specs=spec, axis_names=free, check_vma=False
        )

    def run(*leaves: Array) -> list[Array]:
        placed = jax.reshard(leaves, explicit) if mesh.explicit_axes else leaves
        return jax.tree.leaves(function(*placed))

    return mlir.lower_fun(run)(context.replace(avals_in=types), *values)


_hidden = Primitive("on_each_device")
_hidden.multiple_results = True
_hidden.def_abstract_eval(_result_types)
batching.primitive_batchers[_hidden] = _add_axis
mlir.register_lowering(_hidden, _lower)
