"""Effect sizes, which the copula engine's features give whatever the method."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from dpm_jax.copula.effect_tables import Effects, coded_effects, spearman
from dpm_jax.copula.levels import GIVEN_DEGREES, code_features, code_levels
from dpm_jax.copula.tables import ranks_among
from dpm_jax.methods.calibrations import Calibration
from dpm_jax.methods.columns import Columns, Prepared
from dpm_jax.methods.copula import Copula
from dpm_jax.methods.resident import Indices
from dpm_jax.runtime.devices import float_type, padded_rows
from dpm_jax.runtime.programs import Program

#: A pair's effect sizes. Its ``shape`` is a place in ``SHAPES``.
EFFECT = np.dtype([("strength", "<f4"), ("spearman", "<f4"), ("shape", "i1")])

#: Listed pairs times their rows, in one call on a CPU.
_LISTED_ROWS = 2**14


class EffectSizer:
    """Effect sizes of pairs of these columns that can be tested. Its calls are thread-safe.

    Attributes:
        tiler: says when tiles pay, and how large they are.
    """

    def __init__(self, columns: Columns, prepared: Prepared | None = None) -> None:
        self.columns, self.tiler = columns, Copula().tiler(columns.n_rows)
        self._prepared = Copula().prepare(columns) if prepared is None else prepared
        rows = padded_rows(columns.n_rows)
        items: Any = 2 * (((rows,), "int32"),)
        if self._prepared.features is not None:
            items += 2 * (((GIVEN_DEGREES, rows), float_type()),)
        size = max(1, _LISTED_ROWS // rows) * (1 if jax.default_backend() == "cpu" else 64)
        self._listed = Program.build(listed_effects, (), items, size)
        self._tiled = Program.build(tile_effects, (), items, self.tiler.side)

    @classmethod
    def after(cls, calibration: Calibration) -> "EffectSizer":
        """For the columns of a test, which may have prepared them already."""
        same = isinstance(calibration.method, Copula) and calibration.method.ties != "random"
        return cls(calibration.columns, calibration.prepared if same else None)

    @property
    def n_threads(self) -> int:
        """The calls to keep in flight."""
        return self._listed.n_threads

    def listed(self, first: Indices, second: Indices) -> np.ndarray:
        """Each of the columns ``first`` against the same one of ``second``, on shared rows."""
        found, size = np.empty(len(first), EFFECT), self._listed.batch_size
        for start in range(0, len(first), size):
            part = slice(start, start + size)
            found[part] = self._run(self._listed, first[part], second[part])
        return found

    def tile(self, x: Int[np.ndarray, " X"], y: Int[np.ndarray, " Y"]) -> np.ndarray:
        """Every column in ``x`` against every one in ``y``, by rows. All use the same rows."""
        return self._run(self._tiled, x, y)

    def _run(self, program: Program, x: Int[np.ndarray, " X"], y: Int[np.ndarray, " Y"]) -> Any:
        sources = (self._prepared.values, self._prepared.features)
        found = program(*(one[side] for one in sources if one is not None for side in (x, y)))
        fields = [field[..., : len(y)].ravel() for field in found]
        return np.rec.fromarrays(fields, dtype=EFFECT)


def listed_effects(
    _: tuple[()], x: Int[Array, "P rows"], y: Int[Array, "P rows"], *own: Float[Array, "P D rows"]
) -> Effects:
    """Columns of levels, or untied ranks and their ``own`` features, on each pair's shared rows."""
    both = jnp.stack([x, y])
    shared = (both >= 0).all(axis=0)
    x, y = ranks_among(both, shared) if own else jnp.where(shared[None], both, -1)
    return _effects(x, y, own, tile=False)


def tile_effects(
    _: tuple[()], x: Int[Array, "X rows"], y: Int[Array, "Y rows"], *own: Float[Array, "_ D rows"]
) -> Effects:
    """The same for a tile."""
    return _effects(x, y, own, tile=True)


def _effects(x: Array, y: Array, own: tuple[Array, ...], tile: bool) -> Effects:
    if own:
        return coded_effects(code_features(x, own[0]), code_features(y, own[1]), tile)
    found = coded_effects(code_levels(x), code_levels(y), tile)
    return found._replace(spearman=spearman(x, y, tile))
