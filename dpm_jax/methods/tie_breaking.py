"""How much it matters that a method breaks ties at random.

A sampler's own error is that of one way of breaking them. So a tied pair is run again with its
ties broken in other ways, and the spread of those results is the error of the first.
"""

from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from dpm_jax.calibration.ranks import MISSING
from dpm_jax.copula.levels import FINE_TIES
from dpm_jax.kernels.estimate import judged_by_error
from dpm_jax.methods.columns import Columns

Values = Float[np.ndarray, " P"]
Statuses = Int[np.ndarray, " P"]

RERUNS = 4
#: Beyond this share, as with five equal levels or a third of zeros, keeping ties gains power.
_HEAVY = 0.03


def tied_shares(columns: Columns) -> Float[np.ndarray, " p"]:
    """The share of the variance of each column's ranks that is left to chance."""
    shares = np.zeros(columns.count)
    for j, levels in enumerate(columns.raw.ranked.levels):
        sizes = np.bincount(levels[levels != MISSING]).astype(float)
        if len(sizes) > 1:
            shares[j] = sizes @ (sizes**2 - 1) / sizes.sum() ** 3
    return shares


def has_ties(columns: Columns) -> bool:
    """Whether any column has a value twice."""
    raw = columns.raw
    return bool((raw.ranked.levels.max(axis=1, initial=-1) + 1 < raw.n_observed).any())


def ties_matter(columns: Columns) -> Bool[np.ndarray, " p"]:
    """The columns whose ties are more than a few narrow ones."""
    return tied_shares(columns) > FINE_TIES


def heavily_tied(columns: Columns) -> Bool[np.ndarray, " p"]:
    """The columns that lose much by having their ties broken."""
    return tied_shares(columns) > _HEAVY


def better_method(columns: Columns, dims: tuple[int, int]) -> str:
    """A method that keeps ties and takes sides of ``dims``, if any column is heavily tied."""
    if not heavily_tied(columns).any():
        return ""
    if dims == (1, 1):
        return "copula"
    return "dcov" if columns.adjustment is None else ""


def broken_again(columns: Columns) -> Iterator[Columns]:
    """The columns under other seeds, which are far from any that a user would try next."""
    for turn in range(1, RERUNS + 1):
        yield columns.with_seed((columns.seed + 1) * 2**64 + turn)


def widened(
    values: Float[np.ndarray, "runs P"], mcse: Values, status: Statuses
) -> tuple[Values, Statuses]:
    """The error and the status of the first run's ``values``, given those of all the runs."""
    spread = values.std(axis=0, ddof=1)
    by_spread = judged_by_error(jnp.asarray(values[0]), jnp.asarray(spread)).status
    return np.fmax(mcse, spread), np.maximum(status, np.asarray(by_spread))
