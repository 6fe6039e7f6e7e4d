"""What every encoding provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int, Shaped

from dpm_jax.columns.columns import Columns, Indices
from dpm_jax.columns.ranks import MISSING
from dpm_jax.copula.coding import Coded
from dpm_jax.runtime.devices import padded_rows
from dpm_jax.runtime.programs import Gathered, Resident, Shapes

#: A CPU works in the host's memory, where large arrays are better read in place than held thrice.
_ROOM_ON_HOST = 2**31


class Encoding(ABC):
    """Encoded columns. They go to each device once, so that a batch is sent as indices.

    Attributes:
        name: what results call it.
        ties: the value of that keyword under which it serves.
        untied: whether the values are ranks with their ties broken at random. Two independent
            columns are then a uniform permutation of each other, whatever their laws.
        orthonormal: whether each column's features are, up to its degrees of freedom.
        code: on the device, ``code(*arrays, used)`` makes some columns ready for their features.
            ``used`` marks the rows to keep, or is None for all that they have.
        arrays: each has the columns on its first axis, and the rows on its last if it has more.
        values: the first of those: integers with ``MISSING`` in the gaps, or floats with NaN.
    """

    name: ClassVar[str]
    ties: ClassVar[str] = "keep"
    untied: ClassVar[bool] = False
    orthonormal: ClassVar[bool] = False
    code: ClassVar[Callable[..., Coded]]

    def __init__(self, *arrays: np.ndarray) -> None:
        self.arrays, self.values = arrays, arrays[0]

    @classmethod
    def suits(cls, columns: Columns) -> bool:
        """Whether it serves these columns."""
        return True

    @classmethod
    @abstractmethod
    def of(cls, columns: Columns) -> Self:
        """The columns, encoded."""

    @property
    def tile_side(self) -> int | None:
        """The side of its tiles, if the device's usual one would take too much memory."""
        return None

    def on_rows(
        self, values: Shaped[np.ndarray, "P n"], used: Bool[np.ndarray, "P n"]
    ) -> Shaped[np.ndarray, "P n"]:
        """On the host: some columns' ``values``, with gaps in all the rows that are not used."""
        return np.where(used, values, _blank(values))

    def shapes(self, n: int, x64: bool) -> Shapes:
        """A column's shape and dtype in each array, in a program for up to ``n`` rows."""
        dtypes = {"f": "float64" if x64 else "float32", "i": "int32"}
        return tuple((_padded_shape(array, n), dtypes[array.dtype.kind]) for array in self.arrays)

    @property
    def coder(self) -> Any:
        """What has its ``code``, as a program's option."""
        return type(self)

    def give_notes(self, names: np.ndarray) -> None:
        """Name any columns that it cannot serve well."""
        return

    def for_pairs(self, x: Int[np.ndarray, " X"], y: Int[np.ndarray, " Y"]) -> list[Any]:
        """A program's arguments for the columns on both sides of some pairs."""
        return [*self.for_device(x), *self.for_device(y)]

    def for_device(self, columns: Indices) -> list[np.ndarray] | list[Gathered]:
        """These columns' parts of the arrays, as a program's arguments."""
        if not self.stays_on_device:
            return [array[columns] for array in self.arrays]
        return [Gathered(take_columns, resident, (columns,)) for resident in self._resident]

    @cached_property
    def stays_on_device(self) -> bool:
        """Whether the columns make several pairs, and leave a device room to work."""
        room = (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit", _ROOM_ON_HOST)
        return len(self.values) > 2 and sum(array.nbytes for array in self.arrays) < room / 2

    @cached_property
    def _resident(self) -> list[Resident]:
        """The arrays in a few sizes, so that most tables share their compiled programs."""
        (count, *_, n), resident = self.values.shape, []
        for array in self.arrays:
            shape = padded_rows(count, least_step=128), *_padded_shape(array, n)
            padded = np.full(shape, _blank(array), array.dtype)
            padded[tuple(map(slice, array.shape))] = array
            resident.append(Resident(padded))
        return resident


class Values(Encoding):
    """The values themselves, for statistics on the host. Given covariates, their normal scores."""

    name = "values"

    @classmethod
    def of(cls, columns: Columns) -> Self:
        return cls(columns.values)


def _padded_shape(array: np.ndarray, n: int) -> tuple[int, ...]:
    return (*array.shape[1:-1], padded_rows(n)) if array.ndim > 1 else ()


def _blank(array: Any) -> float:
    return np.nan if array.dtype.kind == "f" else MISSING


def take_columns(shape: tuple[int, ...], array: Array, columns: Int[Array, " P"]) -> Array:
    """Some of the columns, filled up to ``shape`` if a program has room for more rows."""
    taken = array[columns].astype(float if array.dtype.kind == "f" else jnp.int32)
    spare = [(0, room - size) for room, size in zip(shape, taken.shape, strict=True)]
    return jnp.pad(taken, spare, constant_values=_blank(array))
