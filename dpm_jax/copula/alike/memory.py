"""From columns' features to their innovations, and to the memory of both, on the host."""

import math

import numpy as np
from jaxtyping import Float

from dpm_jax.columns.alike.neighbours import Neighbours
from dpm_jax.columns.design import Design
from dpm_jax.columns.known import indicators
from dpm_jax.columns.polynomials import score_and_square
from dpm_jax.copula.alike.statistic import Extra
from dpm_jax.runtime.programs import padded_rows

#: Arrays have the rows first, so that a pair of rows is two runs of memory.
ByRow = Float[np.ndarray, "n *rest"]

#: More strata than this each hold too little for the error of its mean to matter.
_MOST_STRATA = 32


class Memories:
    r"""Gives a feature its memory: 1, and then :math:`\sqrt{2 n_k / n} \rho(k)` for each class.

    A class of pairs averages away a covariance that changes sign with some *lever* of the rows. So
    features are also remembered times each lever. For a smooth map's innovations that is the row's
    offset from its neighbours. For units it is any covariate, on which each has its slope.
    """

    def __init__(self, design: Design) -> None:
        assert (neighbours := design.neighbours) is not None
        self._neighbours, self._basis = neighbours, _covariates_around(design, neighbours)
        levers = neighbours.offsets
        if neighbours.keyword == "units":
            smooth = design.adjustment.smooth if design.adjustment else levers
            levers = neighbours.groups.centred(smooth.T).T
            varies = levers.std(axis=0) > 1e-9 * smooth.std(axis=0)
            levers = levers[:, varies] / levers[:, varies].std(axis=0)
        self._levers = np.c_[np.ones(len(levers)), levers].astype(np.float32)
        self._pairs = neighbours.sums(self._levers**2)

    def extra(self, features: Float[np.ndarray, "n B C"]) -> Extra:
        """All that some columns bring, but for their probes."""
        neighbours, n, observed = self._neighbours, len(features), features[:, 0]
        innovations = _innovations(neighbours, self._basis, features)
        levers = self._levers[:, :, None]
        pairs = (
            self._pairs[:, :, None] if observed.all() else self._sums(levers**2 * observed[:, None])
        )
        memory = self._memory(
            features[:, 1:], pairs[:, : None if neighbours.keyword == "units" else 1]
        )
        quick = self._memory(innovations, pairs) * (n / (n - self._basis.shape[1])) ** 0.5
        if neighbours.centred:  # adjusting has allowed for that loss of freedom already
            memory *= (1 - (len(neighbours.groups.sizes) - 1) / n) ** 0.5
        chance = np.float32(2 * (pairs[1:, 0] > 0.5).sum(axis=0) / observed.sum(axis=0).clip(1))
        own = ((memory[:, :2] ** 2).sum(axis=2).max(axis=1) - chance).clip(1)
        persistence = ((1 - 1 / own) * innovations[:, 0].any(axis=0)).astype(np.float32)
        return Extra(
            innovations.T, np.pad(memory, ((0, 0), (1, 0), (0, 0))), quick, persistence, chance
        )

    def _memory(
        self, features: Float[np.ndarray, "n F C"], pairs: Float[np.ndarray, "K levers #C"]
    ) -> Float[np.ndarray, "C F padded"]:
        (_, width, count), live = features.shape, np.any(features.any(axis=0), axis=1)
        sums = self._sums(self._levers[:, : pairs.shape[1], None, None] * features[:, None, live])
        scales = np.where(pairs > 0.5, np.sqrt(2 * pairs[0, 0] / pairs.clip(0.5)), 0)
        each = (sums / sums[0, 0].clip(1e-6) * scales[:, :, None])[1:]
        size = math.prod(each.shape[:2])
        memory = np.zeros((count, width, padded_rows(1 + size)), np.float32)
        memory[..., 0], memory[:, live, 1 : 1 + size] = 1, each.reshape(size, live.sum(), count).T
        return memory

    def _sums(self, values: ByRow) -> np.ndarray:
        sums = self._neighbours.sums(values.reshape(len(values), -1))
        return sums.reshape(len(sums), *values.shape[1:])


def _innovations(
    neighbours: Neighbours, basis: Float[np.ndarray, "n d"], features: Float[np.ndarray, "n B C"]
) -> Float[np.ndarray, "n 3 C"]:
    """What least squares on the neighbours' mean leaves. A row with no neighbour has none."""
    observed, own = features[:, :1], np.stack(score_and_square(features.swapaxes(0, 1)), axis=1)
    stacked = np.concatenate([observed, own], axis=1)
    around = neighbours.around(stacked.reshape(len(own), -1)).reshape(stacked.shape)
    usable = observed * (around[:, :1] > 0.5)
    n = usable.sum(axis=0).clip(1)

    def freed(values: ByRow) -> ByRow:
        values = usable * (values - (usable * values).sum(axis=0) / n)
        return usable * (values - np.tensordot(basis, np.tensordot(basis.T, values, 1), 1))

    def dot(a: ByRow, b: ByRow) -> np.ndarray:
        return np.einsum("nfc,nfc->fc", a, b)

    own, means = freed(own), freed(around[:, 1:] / around[:, :1].clip(1))
    slopes = dot(own, means) / dot(means, means).clip(1e-6)
    left = own - slopes.clip(0) * means
    left = np.concatenate([left[:, :1], freed(left[:, :1] ** 2), left[:, 1:]], axis=1)
    squares = dot(left, left) / observed.sum(axis=0).clip(1)
    # A trait of the units leaves nothing but rounding, or the error of the covariates' fit.
    scales = np.where((squares > 1e-12) & (squares[0] > 1e-5), squares.clip(1e-12) ** -0.5, 0)
    return (left * scales).clip(-200, 200)


def _covariates_around(design: Design, neighbours: Neighbours) -> Float[np.ndarray, "n d"]:
    """An orthonormal basis of what adjusting removed, at each row and around it.

    The error of that fit is shared by all columns, and is large beside the innovations.
    """
    if (adjustment := design.adjustment) is None:
        return np.zeros((design.n_rows, 0), np.float32)
    strata = adjustment.strata * (adjustment.strata.max() < _MOST_STRATA)
    now = np.c_[adjustment.shared.T * design.n_rows**0.5, indicators(strata)]
    counts = neighbours.around(np.ones((len(now), 1)))
    both = np.c_[now, neighbours.around(now) / counts.clip(1)] * (counts > 0)
    both = (both - both.sum(axis=0) / (counts > 0).sum().clip(1)) * (counts > 0)
    basis, sizes, _ = np.linalg.svd(both, full_matrices=False)
    kept = sizes > 1e-2 * len(both) ** 0.5
    return basis[:, kept][:, : len(both) // 2].astype(np.float32)
