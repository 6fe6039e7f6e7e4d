"""The arrays that columns whose rows are alike take to the device, at each lag."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Array, Float, Int

from dpm_jax.columns.alike.neighbours import Neighbours
from dpm_jax.columns.alike.timeline import Timeline
from dpm_jax.columns.columns import Columns
from dpm_jax.columns.design import Design
from dpm_jax.columns.ranks import MISSING
from dpm_jax.copula.alike.memory import Memories
from dpm_jax.copula.alike.statistic import Extra, TwoViews
from dpm_jax.copula.coding import Coded
from dpm_jax.copula.features import Code, Features
from dpm_jax.runtime.programs import Program, calls_at_once, padded_rows, slices
from dpm_jax.runtime.threads import in_threads

#: The columns times rows that are prepared at once, and the least and most such columns.
_CELLS_AT_ONCE, _LEAST_COLUMNS, _MOST_COLUMNS = 2**13, 2, 32
#: The units whose parts of the moments are held at once.
_UNITS_AT_ONCE = 32


@dataclass(frozen=True)
class WithExtra:
    """The ``inner`` code, of arrays that end in ``count`` fields of an ``Extra``."""

    inner: Code
    count: int

    def __call__(self, *arrays: Any) -> Coded:
        *own, used = arrays
        return self.inner(*own[: -self.count], used)._replace(extra=Extra(*own[-self.count :]))


class AlikeFeatures(Features):
    """The ``inner`` features of some ``columns``, with their ``extra`` and their ``statistic``."""

    def __init__(self, columns: Columns, inner: Features) -> None:
        assert (neighbours := columns.design.neighbours) is not None
        self.statistic, places = _unit_layout(neighbours)
        n, memories = columns.n_rows, Memories(columns.design)
        size = int(np.clip(_CELLS_AT_ONCE // padded_rows(n), _LEAST_COLUMNS, _MOST_COLUMNS))
        program = Program(features_by_row, inner.code, inner.shapes(), size)

        def prepared(part: slice) -> tuple[slice, list[np.ndarray]]:
            features = program(*(array[part] for array in inner.arrays))[..., :n]
            features = np.ascontiguousarray(features.transpose(2, 1, 0), np.float32)
            innovations, *fields, _ = memories.extra(features)
            if len(places):
                probes = np.concatenate([features[:, 1:3], innovations.T[:, :1]], axis=1)
                fields.append(np.r_[probes, 0 * probes[:1]][places].T.astype(np.float16))
            return part, [innovations.astype(np.float16), *fields]

        extra: list[np.ndarray] = []
        for part, fields in in_threads(prepared, slices(columns.count, size), calls_at_once()):
            extra = extra or [np.empty((columns.count, *f.shape[1:]), f.dtype) for f in fields]
            for array, field in zip(extra, fields, strict=True):
                array[part] = field
        super().__init__(WithExtra(inner.code, len(extra)), *inner.arrays, *extra, name=inner.name)
        self.inner, self.extra, self.n_by_row = inner, Extra(*extra), len(inner.arrays) + 1

    @cached_property
    def innovations(self) -> Columns:
        """The innovations of the normal scores, as columns of their own."""
        values = self.extra.innovations[:, 0]
        count, n = values.shape
        return Columns(lambda j: (values[j].astype(float), values[j] != 0), range(count), Design(n))


def innovations_of(columns: Columns) -> Columns:
    """What the neighbours of each row do not predict, in columns that are as they were tested."""
    return AlikeFeatures(columns, Features.of(columns)).innovations


@dataclass(frozen=True)
class OnOwnRows:
    """The ``inner`` code, which ranks again on the rows that a lag leaves."""

    inner: Code

    def __call__(self, *arrays: Any) -> Coded:
        *own, used = arrays
        return self.inner(*own, own[0] >= 0 if used is None else used)


class Lagged(Features):
    """Features that pair each row of x with the row of y that comes ``lag`` steps later."""

    def __init__(self, inner: Features, timeline: Timeline, lag: int) -> None:
        super().__init__(OnOwnRows(inner.code), *inner.arrays)
        self.n_by_row, self._inner, self._lag = inner.n_by_row, inner, lag
        self._later = timeline.later(lag)

    def for_pairs(self, x: Int[np.ndarray, " X"], y: Int[np.ndarray, " Y"]) -> list[Any]:
        if not self._lag:
            return self._inner.for_pairs(x, y)
        of_x, of_y = ([array[side] for array in self.arrays] for side in (x, y))
        for k, array in enumerate(of_y[: self.n_by_row]):
            of_y[k] = array.take(self._later, axis=-1) if array.ndim > 1 else array
        # A tile's columns all have these rows. A list finds each pair's own among them.
        used = (self._later >= 0) & (of_x[0] >= 0).any(axis=0) & (of_y[0] >= 0).any(axis=0)
        of_x[0], of_y[0] = (np.where(used, side[0], MISSING) for side in (of_x, of_y))
        return of_x + of_y


def features_by_row(code: Code, *arrays: Array) -> Float[Array, "C B rows"]:
    """All the features of some columns."""
    return code(*arrays, None).features.swapaxes(0, 1)


def _unit_layout(neighbours: Neighbours) -> tuple[TwoViews, Int[np.ndarray, " places"]]:
    """The statistic, and the row at each place of its layout. Units of like size share a width."""
    groups, layout, sizes, places = neighbours.groups, [], [], [np.arange(0)]
    order, starts = groups.codes.argsort(kind="stable"), groups.sizes.cumsum() - groups.sizes
    octaves = np.ceil(np.log2(groups.sizes.clip(4)))
    for octave in np.unique(octaves) if neighbours.keyword == "units" else ():
        units = np.flatnonzero(octaves == octave)
        runs = -(-len(units) // _UNITS_AT_ONCE)
        own = np.pad(groups.sizes[units], (0, -len(units) % runs))
        inside, first = np.arange(own.max()), np.resize(starts[units], len(own))[:, None]
        rows = order.take(first + inside, mode="clip")
        places.append(np.where(inside < own[:, None], rows, -1).ravel())
        layout.append((runs, len(own) // runs, len(inside)))
        sizes += own.tolist()
    by_distance = neighbours.offsets.size > 0
    return TwoViews(by_distance, tuple(layout), tuple(sizes)), np.concatenate(places)
