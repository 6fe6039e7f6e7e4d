"""Markov clustering (van Dongen's MCL): the groups in which a random walk on the links is trapped.

A walk's steps are compared only with one another, so a loose group and a tight one are found side
by side, where one cut of a tree must choose between them. It draws no random numbers.
"""

import numpy as np
from jaxtyping import Int
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from dpm_jax.runtime.programs import slices

#: The power of a link's signal-to-noise ratio. Less lets small groups leak into large ones.
_SHARPNESS = 2
#: Copies of a variable would otherwise have an infinite weight, and keep the walk to themselves.
_TIGHTEST = 0.99
#: A row keeps so many entries, and none below this share of its largest. That bounds the work.
_WIDEST, _NEGLIGIBLE = 100, 1e-3
_MOST_STEPS, _SETTLED, _ROWS_AT_ONCE = 100, 1e-6, 512


def trapping_groups(strengths: sparse.csr_array, inflation: float) -> Int[np.ndarray, " variables"]:
    r"""Each variable's group, from 1. A higher ``inflation`` r gives smaller groups.

    A link of strength s weighs :math:`(s^2 / (1 - s^2))^2`, over the geometric mean of its two
    variables' heaviest links. The walk's matrix is then squared and inflated until it settles:

    .. math:: M_{ij} \leftarrow (M^2)_{ij}^r / \sum_k (M^2)_{ik}^r.
    """
    weights = strengths.maximum(strengths.T).tocsr()
    explained = np.minimum(weights.data, _TIGHTEST) ** 2
    weights.data = (explained / (1 - explained)) ** _SHARPNESS
    scale = sparse.diags_array(_heaviest(weights) ** -0.5)
    weights = scale @ weights @ scale
    # A step may stay put, or a walk between two variables would swing for ever.
    walk = _as_chances(weights + sparse.diags_array(_heaviest(weights)))
    for _ in range(_MOST_STEPS):
        squared = (walk[rows] @ walk for rows in slices(walk.shape[0], _ROWS_AT_ONCE))
        walk, last = sparse.vstack([_inflated(rows, inflation) for rows in squared]), walk
        if abs(walk - last).max() < _SETTLED:
            break
    return connected_components(walk, directed=False)[1].astype(int) + 1


def _inflated(rows: sparse.csr_array, inflation: float) -> sparse.csr_array:
    rows.data **= inflation
    floors, widths = _NEGLIGIBLE * _heaviest(rows), np.diff(rows.indptr)
    for row in np.flatnonzero(widths > _WIDEST):
        entries = rows.data[rows.indptr[row] : rows.indptr[row + 1]]
        floors[row] = max(floors[row], np.partition(entries, -_WIDEST)[-_WIDEST])
    rows.data[rows.data < floors.repeat(widths)] = 0
    rows.eliminate_zeros()
    return _as_chances(rows)


def _as_chances(rows: sparse.csr_array) -> sparse.csr_array:
    rows.data /= rows.sum(axis=1).repeat(np.diff(rows.indptr))
    return rows


def _heaviest(rows: sparse.csr_array) -> np.ndarray:
    """Each row's largest entry, or 1 if it has none."""
    largest, filled = np.ones(rows.shape[0]), np.diff(rows.indptr) > 0
    largest[filled] = np.maximum.reduceat(rows.data, rows.indptr[:-1][filled])
    return largest
