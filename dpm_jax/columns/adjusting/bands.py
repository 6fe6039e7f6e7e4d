"""An orthonormal basis of functions of the covariates, in bands from coarse to fine.

The straight lines come first. The rest are the eigenvectors of a rough prior, banded by their
eigenvalues, so that neither the covariates' order nor their signs can change a band.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from dpm_jax.columns.adjusting.priors import Curves, standardised
from dpm_jax.columns.adjusting.smoother import Strata


class Bands(NamedTuple):
    """Functions with mean zero in each stratum, and the ``band`` of each, which is 0 for a line."""

    functions: Float[np.ndarray, "K n"]
    band: Int[np.ndarray, " K"]

    def up_to(self, count: float) -> Float[np.ndarray, "k n"]:
        """The lines, and as many whole bands as keep the functions within this ``count``."""
        return self.functions[
            (self.band == 0) | (np.bincount(self.band).cumsum()[self.band] <= count)
        ]


def bands_of(curves: Curves, factors: Float[np.ndarray, "n k"], strata: Strata) -> Bands:
    """The bands, up to a third of the degrees of freedom that the strata leave."""
    lines, _ = _principal(strata.centred(np.r_[curves.lines, standardised(factors.T)]))
    waves, squares = _principal(strata.outside(lines, curves.values) * curves.broad[:, None])
    band = 1 + np.log(squares[:1] / squares).astype(int)
    bands = Bands(np.r_[lines, waves], np.r_[np.zeros(len(lines), int), band])
    functions = bands.up_to((len(strata.codes) - len(strata.sizes)) / 3)
    return Bands(functions, bands.band[: len(functions)])


def _principal(functions: Float[np.ndarray, "F n"]) -> tuple[np.ndarray, Float[np.ndarray, " K"]]:
    """The principal directions of functions of up to unit size, and their eigenvalues, falling."""
    squares, vectors = np.linalg.eigh(functions @ functions.T)
    kept = np.flatnonzero(squares > 1e-8 * functions.shape[1])[::-1]
    return (vectors[:, kept] / np.sqrt(squares[kept])).T @ functions, squares[kept]
