"""The covariates of a set of rows, and what every column's fit shares."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.special import ndtri

from dpm_jax.columns.adjusting.bands import Bands, bands_of
from dpm_jax.columns.adjusting.priors import features_of
from dpm_jax.columns.adjusting.smoother import Smoother, Strata
from dpm_jax.columns.adjusting.steps import StepSearch
from dpm_jax.columns.ranks import MIN_ROWS

#: Raise it when adjusted columns change, so that no checkpoint mixes the old with the new.
VERSION = 2
#: The rows needed for each numeric covariate or factor, besides one for each stratum.
ROWS_EACH = 3
#: Steps are sought beside a stiff curve, which hides few of them, and beside a supple one.
_STEP_FREQUENCIES = (4, 32)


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
    def bands(self) -> Bands:
        """The basis that features are projected off."""
        return bands_of(self.smooth, self.factors, self.groups)

    @cached_property
    def lines(self) -> Float[np.ndarray, "L n"]:
        """An orthonormal basis of the numeric covariates, with mean zero in each stratum."""
        return self.bands.up_to(0)

    @cached_property
    def step_searches(self) -> list[StepSearch]:
        """The searches for change points; none if no covariate has values enough to hide one."""
        fine = [len(np.unique(covariate)) > _STEP_FREQUENCIES[0] for covariate in self.smooth.T]
        bases = {len(basis): basis for basis in map(self.bands.up_to, _STEP_FREQUENCIES)}
        smooth = self.smooth[:, np.array(fine, bool)]
        return [StepSearch(smooth, self.groups, basis) for basis in bases.values() if smooth.size]
