"""Prepared columns: a pytree that takes a screen's features into ``jit`` and ``vmap``."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from dpm_jax.columns.adjusting.batches import Treatment
from dpm_jax.columns.columns import AdjustedColumns, Columns
from dpm_jax.columns.ranks import MIN_ROWS
from dpm_jax.copula.evidence import Copula
from dpm_jax.copula.geometry import Paired
from dpm_jax.copula.levels import code_features, code_levels
from dpm_jax.kernels.estimate import CONSTANT, OK, TOO_FEW


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class PreparedColumns:
    """What ``prepare`` returns. ``columns[i]`` is one column, for ``evidence``; ``i`` may be traced.

    The columns are on the first axis of every array, so ``vmap`` can also map over them.

    Attributes:
        levels: the ranks as they are tested, with -1 in the gaps.
        too_few: whether a column has too few values for the covariates.
        features: those that adjusting gave, with their number in ``df``; or else None.
    """

    levels: Int[Any, "..."]
    too_few: Bool[Any, "..."]
    features: Float[Any, "..."] | None = None
    df: Int[Any, "..."] | None = None

    @classmethod
    def of(cls, columns: Columns) -> "PreparedColumns":
        """The arrays of some columns, on the device."""
        arrays: list[Any] = [columns.levels, np.zeros(columns.count, bool)]
        if isinstance(columns, AdjustedColumns):
            fit = columns.fit
            arrays[1:] = fit.treatment == Treatment.TOO_FEW, fit.features, fit.df
        prepared = cls(*map(jnp.asarray, arrays))
        object.__setattr__(prepared, "_names", list(columns.names))
        return prepared

    @property
    def names(self) -> Sequence[Any]:
        """The columns' names, in order. A JAX transformation does not carry them."""
        if "_names" not in vars(self):
            raise AttributeError("only what prepare returned has names; read them outside jit")
        return vars(self)["_names"]

    def __len__(self) -> int:
        return len(self.too_few)

    def __getitem__(self, index: Any) -> "PreparedColumns":
        if isinstance(index, str):
            if index not in self.names:
                raise KeyError(f"no prepared column is called {index!r}")
            index = self.names.index(index)
        if isinstance(index, int | np.integer) and not -len(self) <= index < len(self):
            raise IndexError(f"there are {len(self)} prepared columns, and no number {index}")
        # JAX would clip any other index that is out of range. This leaves such a column no rows.
        each = jax.tree.map(lambda array: jnp.asarray(array)[index], self)
        levels = jnp.asarray(self.levels).at[index].get(mode="fill", fill_value=-1)
        return dataclasses.replace(each, levels=levels)


def check_pair(x: Any, y: Any) -> None:
    """Refuse two sides that are not single prepared columns of the same rows."""
    if not isinstance(x, PreparedColumns) or not isinstance(y, PreparedColumns):
        raise ValueError("both x and y must be prepared columns, or else neither")
    if jnp.ndim(x.levels) != 1 or jnp.ndim(y.levels) != 1:
        raise ValueError("x and y must be single columns, as columns[i]; use vmap for many pairs")
    if [*map(jnp.shape, jax.tree.leaves(x))] != [*map(jnp.shape, jax.tree.leaves(y))]:
        raise ValueError("x and y must come from one call of prepare; join their tables first")


def score_prepared(
    x: PreparedColumns, y: PreparedColumns, mask: Bool[Array, " n"]
) -> tuple[Float[Array, ""], Float[Array, ""], Int[Array, ""], Int[Array, ""]]:
    """Two single columns' log Bayes factor, p-value, status and rows, among those in ``mask``."""
    levels = jnp.stack([x.levels, y.levels])
    used = jnp.broadcast_to(mask & (levels >= 0).all(axis=0), levels.shape)
    if x.features is None or y.features is None:
        both = code_levels(levels, used)
    else:
        features = jnp.stack([x.features, y.features]).astype(float)
        both = code_features(levels, features, jnp.array([x.df, y.df]), used)
    method, n = Copula(), both.n[0]
    scores = method.finish(method.moments(Paired(both.run(0, 1), both.run(1, 1), tile=False)))
    highest, lowest = jnp.where(used, levels, -1).max(1), jnp.where(used, levels, len(mask)).min(1)
    status = jnp.where((highest > lowest).all(), OK, CONSTANT)
    status = jnp.where((n < MIN_ROWS) | x.too_few | y.too_few, TOO_FEW, status)
    return scores.statistic[0], jnp.exp(-scores.surprisal[0]), status.astype(jnp.int32), n
