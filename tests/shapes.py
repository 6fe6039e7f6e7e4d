"""Enforce the package's array annotations, through jaxtyping's import hook and beartype.

Only annotations that hold an array are checked. The rest are mypy's job, and checking them
here would cost time and hide the package's own errors for bad input. beartype does not look
inside a NamedTuple, so the fields of those are checked as a function returns one.
"""

import collections
import functools
import inspect
import linecache
from typing import Annotated, Any, get_args, get_origin

import jaxtyping
from beartype import beartype
from beartype.vale import Is
from jaxtyping import AbstractArray, jaxtyped

# A screen calls some functions once for each of thousands of like columns. Checking them all takes
# longer than the work, so each test has only a function's first calls checked.
CHECKED_CALLS = 100
calls = collections.Counter()


def install():
    """Check whatever is imported from now on."""
    # The hook puts ``jaxtyping.jaxtyped(typechecker=...)`` on every function and class.
    jaxtyping.jaxtyped = lambda typechecker: where_needed
    jaxtyping.install_import_hook("dpm_jax", "beartype.beartype")


def where_needed(target):
    if inspect.isfunction(target):
        # Numba cannot compile a wrapper.
        decorator = linecache.getline(target.__code__.co_filename, target.__code__.co_firstlineno)
        if decorator.startswith(("@compiled", "@partial(compiled")):
            return target
    if not array_hints(target):
        return target
    checked = jaxtyped(target, typechecker=check)
    if not inspect.isfunction(target):
        return checked

    @functools.wraps(target)
    def checked_at_first(*args, **kwargs):
        calls[target] += 1
        return (checked if calls[target] <= CHECKED_CALLS else target)(*args, **kwargs)

    return checked_at_first


def check(stand_in):
    stand_in.__annotations__ = array_hints(stand_in)
    return beartype(stand_in)


def array_hints(target):
    hints = inspect.get_annotations(target)
    if "return" in hints:
        hints["return"] = with_fields(hints["return"])
    return {name: hint for name, hint in hints.items() if holds_array(hint)}


def is_array(hint):
    return inspect.isclass(hint) and issubclass(hint, AbstractArray)


def holds_array(hint):
    return is_array(hint) or get_origin(hint) is Annotated or any(map(holds_array, get_args(hint)))


def with_fields(hint):
    if get_origin(hint) is tuple:
        return tuple[tuple(map(with_fields, get_args(hint)))]
    return checked_record(hint) if inspect.isclass(hint) and hasattr(hint, "_fields") else hint


@functools.cache
def checked_record(record):
    """The fields may share leading axes, as after ``vmap``, and may have moved to the host."""
    fields = {}
    for name, hint in record.__annotations__.items():
        if is_array(hint):
            leading = "*leading " if hint.index_variadic is None else ""
            fields[name] = hint.dtype[Any, leading + hint.dim_str]

    def fields_have_their_shapes(value):
        with jaxtyped("context"):
            return all(isinstance(getattr(value, name), hint) for name, hint in fields.items())

    return Annotated[record, Is[fields_have_their_shapes]] if fields else record
