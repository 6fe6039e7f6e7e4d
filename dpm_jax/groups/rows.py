r"""The part of a kernel that says nothing of dependence, and its removal.

A kernel :math:`A = F^T F` of independent rows with mean zero has the expectation
:math:`M \operatorname{diag}(v) M`, where M centres each stratum and v holds the rows' variances.
Adjusting also empties some bands of functions of the covariates, with projectors :math:`P_b`. Both
groups may share those patterns. So a kernel is projected off every matrix of the form

.. math:: M \operatorname{diag}(v) M + \sum_b \beta_b P_b.

With one stratum and no bands, that is the U-centring of Székely and Rizzo (2014).
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float, Int

Either = np.ndarray | Array

#: A band with less than this share outside the rows' own patterns adds nothing to them.
_NEW = 1e-6


class Rows(NamedTuple):
    """Rows in strata, with the patterns that are projected off their kernels.

    Attributes:
        means: gives each row its stratum's mean, for vectors over the rows.
        sizes: the size of each row's stratum, or 0 for a row that is not used.
        functions: orthonormal, with mean zero in each stratum.
        bands: marks each band's functions, at unit length.
        overlap: the coordinates of each band's projector among the rows' patterns.
        whitening: makes orthonormal what is left of those projectors.
        blocks: if there are several strata, the rows of all those of each size from 4 up.
        independent: False if the rows are alike, so that no form can be tested.
    """

    means: Callable[[Any], Any]
    sizes: Float[Either, " n"]
    functions: Float[Either, "K n"]
    bands: Float[Either, "B K"]
    overlap: Float[Either, "B n"]
    whitening: Float[Either, "B B"]
    blocks: Sequence[np.ndarray] = ()
    independent: bool = True

    @classmethod
    def exchangeable(cls, used: Float[Either, " n"]) -> "Rows":
        """One stratum, of the rows at which ``used`` is 1."""
        none, n = used[None][:0], used.sum().clip(1)

        def means(values: Any) -> Any:
            return (values * used[None]).sum(axis=1, keepdims=True) / n * used[None]

        return cls(means, n * used, none, none[:, :0], none, none[:, :0])

    @classmethod
    def given(
        cls,
        means: Callable[[Any], Any],
        codes: Int[np.ndarray, " n"],
        functions: Float[np.ndarray, "K n"],
        band: Int[np.ndarray, " K"],
    ) -> "Rows":
        """Rows on the host, in the strata ``codes``, with ``functions`` in numbered bands."""
        sizes, order = np.bincount(codes)[codes], np.argsort(codes, kind="stable")
        kept = (m for m in np.unique(sizes) if 3 < m < len(codes))
        blocks = [order[sizes[order] == m].reshape(-1, m) for m in kept]
        marks = np.unique(band)[:, None] == band
        bands = marks / np.sqrt(marks.sum(axis=1, keepdims=True))
        squared = bands @ functions**2
        rows = cls(means, sizes.astype(float), functions, bands, squared, bands @ bands.T, blocks)
        overlap = rows._inverse_root(squared)
        squares, vectors = np.linalg.eigh(np.eye(len(bands)) - overlap @ overlap.T)
        scales = np.where(squares > _NEW, squares.clip(_NEW) ** -0.5, 0)
        return rows._replace(overlap=overlap, whitening=(vectors * scales) @ vectors.T)

    @property
    def free(self) -> Any:
        """The degrees of freedom that the strata leave."""
        return (1 - 1 / self.sizes.clip(1)).sum()

    @property
    def dimension(self) -> Any:
        """The dimension of the space in which the projected kernels lie."""
        patterns = (self.sizes > 2).sum() + (self.sizes == 2).sum() / 2 + len(self.bands)
        return (self.free * (self.free + 1) / 2 - patterns).clip(1)

    def centred(self, values: Float[Either, "k n"]) -> Float[Either, "k n"]:
        """The values less their strata's means, and 0 on rows that are not used."""
        return (values - self.means(values)) * (self.sizes > 0)[None]

    def coordinates(
        self, diagonal: Float[Either, " n"], along: Float[Either, " K"]
    ) -> Float[Either, " patterns"]:
        """The orthonormal coordinates of the part of a kernel A that is removed.

        They follow from A's ``diagonal``, and from q' A q ``along`` each function q.
        """
        of_rows = self._inverse_root(diagonal[None])[0]
        of_bands = self.whitening @ (self.bands @ along - self.overlap @ of_rows)
        return diagonal.__array_namespace__().concatenate([of_rows, of_bands])

    def removed(
        self, coordinates: Float[Either, " patterns"], vectors: Float[Either, "k n"]
    ) -> Float[Either, "k n"]:
        """Centred ``vectors`` times the matrix that has these coordinates."""
        n = len(self.sizes)
        beta = self.whitening @ coordinates[n:]
        variances = self._inverse_root((coordinates[:n] - beta @ self.overlap)[None])
        in_bands = vectors @ self.functions.T * (beta @ self.bands)[None] @ self.functions
        return self.centred(vectors * variances) + in_bands

    def _inverse_root(self, values: Float[Either, "k n"]) -> Float[Either, "k n"]:
        """The values times the inverse root of the patterns' Gram matrix: M squared entry by entry.

        In a stratum of m rows its eigenvalues are 1 - 1 / m for the mean, and else 1 - 2 / m.
        """
        sizes, means = self.sizes[None], self.means(values)
        of_mean, of_rest = ((sizes > k) * (1 - k / sizes.clip(k + 1)) ** -0.5 for k in (1, 2))
        return means * of_mean + (values - means) * of_rest
