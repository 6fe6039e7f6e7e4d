"""Strata from labels. Those are crossed where the rows allow it, or else their effects add."""

from collections.abc import Iterable

import numpy as np
from jaxtyping import Float, Int

from dpm_jax.columns.known import in_order_seen, indicators
from dpm_jax.columns.ranks import MIN_ROWS
from dpm_jax.messages import note

#: Rows that are alone in their strata are wasted, so labels are crossed only up to this share.
_MOST_ALONE = 0.2
#: The most rows times indicators of labels that add.
_MOST_CELLS = 2**25


def added_effects(labels: Iterable[np.ndarray], n: int) -> Float[np.ndarray, "n _"]:
    """Indicators of the levels of some labels of ``n`` rows, less the first level of each."""
    codes = [np.unique(own, return_inverse=True)[1] for own in labels]
    if (levels := sum(own.max() for own in codes)) * n > _MOST_CELLS:
        raise ValueError(f"too many covariates: their labels add {levels:,} effects; merge some")
    return np.hstack([np.empty((n, 0)), *map(indicators, codes)])


def crossed(labels: Float[np.ndarray, "n q"]) -> tuple[Int[np.ndarray, " n"], np.ndarray]:
    """The strata of the labels that can be crossed, finest first, and indicators of the others."""

    def fineness(own: np.ndarray) -> tuple[int, list[int]]:
        sizes = np.unique(own, return_counts=True)[1]
        return -len(sizes), sorted(sizes)

    n, added = len(labels), []
    strata = np.zeros(n, int)
    for own in sorted(labels.T, key=fineness):
        finer = in_order_seen(np.c_[strata, own])
        alone = (np.bincount(finer) == 1).sum()
        if strata.any() and finer.max() > strata.max() and alone > _MOST_ALONE * n:
            added.append(own)
        else:
            strata = finer
    return strata, added_effects(added, n)


def check_strata(strata: Int[np.ndarray, " n"], rows: str) -> None:
    """Refuse strata that leave too few of the ``rows`` to compare, and note if many are lost."""
    n, alone = len(strata), int((np.bincount(strata) == 1).sum())
    if n < MIN_ROWS:
        raise ValueError(f"too few {rows}: there are {n}, and the test needs at least {MIN_ROWS}")
    cause = (
        f"{alone:,} of the {n:,} {rows} are alone in their strata, where they can be compared "
        "with nothing; use fewer or coarser strata, and pass a measurement as numbers"
    )
    if alone and n - strata.max() - 1 < MIN_ROWS - 1:
        raise ValueError(cause)
    if alone > _MOST_ALONE * n:
        note(cause)
