"""Checks on what a model or a kernel is given. Traced values pass unseen."""

import jax
import numpy as np
from jaxtyping import ArrayLike


def is_concrete(*values: object) -> bool:
    """Whether some arrays, or pytrees of them, can be read now."""
    return not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))


def check_finite(name: str, rows: ArrayLike, mask: ArrayLike) -> None:
    """Refuse NaN and infinity in the ``rows``, of shape (..., n, D), that ``mask`` keeps."""
    if not is_concrete(rows, mask):
        return
    bad = np.argwhere(~np.isfinite(np.asarray(rows)).all(axis=-1) & np.asarray(mask))
    if bad.size:
        *pair, row = bad[0].tolist()
        place = f"row {row} of pair {pair}" if pair else f"row {row}"
        raise ValueError(
            f"{name} is NaN or infinite in {place}; drop such rows, or exclude them with mask="
        )
