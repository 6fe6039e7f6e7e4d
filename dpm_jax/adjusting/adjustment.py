"""The covariates of a set of rows, and what every column's fit shares."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.special import ndtri

from dpm_jax.adjusting.features import evened, features_of, standardised
from dpm_jax.adjusting.smoother import Smoother, Strata
from dpm_jax.calibration.ranks import MIN_ROWS

#: Raise it when adjusted ranks change, so that no checkpoint mixes the old with the new.
VERSION = 1
#: The rows needed for each numeric covariate or factor, besides one for each stratum.
ROWS_EACH = 3


@dataclass(frozen=True, eq=False)
class Adjustment:
    """What to remove from each column. No value is missing.

    Attributes:
        strata: codes from 0, with none unused; all zero if there are no strata.
        smooth: covariates whose effect may have any smooth shape.
        factors: covariates whose effect is linear.
    """

    strata: Int[np.ndarray, " n"]
    smooth: Float[np.ndarray, "n q"]
    factors: Float[np.ndarray, "n k"]

    def on(self, rows: Bool[np.ndarray, " n"]) -> "Adjustment":
        """The same for some of the rows, such as those that a column with gaps has."""
        if rows.all():
            return self
        strata = np.unique(self.strata[rows], return_inverse=True)[1]
        return Adjustment(strata, self.smooth[rows], self.factors[rows])

    @property
    def n_numeric(self) -> int:
        """The number of smooth covariates and factors."""
        return self.smooth.shape[1] + self.factors.shape[1]

    @property
    def room(self) -> int:
        """How many more numeric covariates the rows could bear; negative if they are too few."""
        free = len(self.strata) - int(self.strata.max(initial=0)) - 1
        return min(free - MIN_ROWS + 1, free // ROWS_EACH) - self.n_numeric

    @property
    def has_room(self) -> bool:
        """Whether the rows are enough for the covariates."""
        return self.room >= 0

    @cached_property
    def groups(self) -> Strata:
        """Means within the strata."""
        return Strata(self.strata)

    @cached_property
    def smoother(self) -> Smoother:
        """Regression on the numeric covariates, of which there must be some."""
        return Smoother(features_of(self.smooth, self.factors, self.strata), self.groups)

    @cached_property
    def spread_smoother(self) -> Smoother:
        """The same without the factors, which are removed from the mean alone.

        Components are nearly a label for each row, so a freer use of them takes real links away.
        """
        if not self.factors.size:
            return self.smoother
        return Smoother(features_of(self.smooth, self.factors[:, :0], self.strata), self.groups)

    @cached_property
    def along(self) -> Smoother:
        """Regression on the order of the rows, for columns that are each sorted their own way."""
        n = len(self.strata)
        place, one = ndtri((np.arange(n)[:, None] + 0.5) / n), np.zeros(n, np.int64)
        return Smoother(features_of(place, place[:, :0], one), Strata(one))

    @cached_property
    def lines(self) -> Float[np.ndarray, "n L"]:
        """An orthonormal basis of the numeric covariates, with mean zero in each stratum."""
        return self._orthonormal([*map(evened, self.smooth.T), *self.factors.T])

    @cached_property
    def basis(self) -> Float[np.ndarray, "n B"]:
        """``lines``, and a few smooth curves in each covariate, for a fit by least squares."""
        n, q = self.smooth.shape
        count = min(round(n**0.25) + 1, n // (10 * max(q, 1)))
        functions = [*self.lines.T]
        for covariate in map(evened, self.smooth.T):
            place = (covariate - covariate.min()) / max(np.ptp(covariate), np.finfo(float).tiny)
            functions += [np.cos(np.pi * f * place) for f in range(1, count + 1)]
        return self._orthonormal(functions)

    def _orthonormal(self, functions: list[np.ndarray]) -> Float[np.ndarray, "n B"]:
        if not functions:
            return np.empty((len(self.strata), 0))
        centred = self.groups.centred(standardised(np.stack(functions, axis=1)).T)
        vectors, sizes, _ = np.linalg.svd(centred.T, full_matrices=False)
        return vectors[:, sizes > 1e-7 * len(vectors) ** 0.5]
