"""The covariates of a set of rows, and what every column's fit shares."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float, Int

from dpm_jax.columns.adjusting.bands import Bands, bands_of
from dpm_jax.columns.adjusting.priors import Curves, curves_of
from dpm_jax.columns.adjusting.smoother import Smoother, Strata
from dpm_jax.columns.adjusting.steps import StepSearch
from dpm_jax.columns.ranks import MIN_ROWS

#: Raise it when adjusted columns change, so that no checkpoint mixes the old with the new.
VERSION = 3
#: The rows needed for each numeric covariate or factor, besides one for each stratum.
ROWS_EACH = 3
#: With n rows and q smooth covariates, every column loses this times n^(1/4) q^(1/2) directions.
_SHARED = 2.4
#: Steps are sought beside a curve of so many functions for each covariate, which hides few.
_STIFF = 4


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

    @property
    def few_gaps(self) -> int:
        """The most gaps that a column may have under this design: about a tenth of the rows."""
        return max(self.room, 0) // 3

    @cached_property
    def groups(self) -> Strata:
        """Means within the strata."""
        return Strata(self.strata)

    @cached_property
    def curves(self) -> Curves:
        """The functions of the smooth covariates that every fit is made of."""
        return curves_of(self.smooth, self.groups)

    @cached_property
    def bands(self) -> Bands:
        """An orthonormal basis of those functions and the factors."""
        return bands_of(self.curves, self.factors, self.groups)

    @cached_property
    def shared(self) -> Float[np.ndarray, "k n"]:
        """The directions that every column loses: the lines, and the smoothest curves."""
        return self.bands.up_to(_SHARED * (len(self.strata) ** 0.5 * self.smooth.shape[1]) ** 0.5)

    @cached_property
    def smoother(self) -> Smoother:
        """Regression of a mean, in which the lines of covariates and factors are not shrunk."""
        return Smoother(self.curves.values, self.curves.priors, self.groups, self.bands.up_to(0))

    @cached_property
    def spread_smoother(self) -> Smoother:
        """Regression of a spread, in which lines are shrunk too, and factors play no part.

        Components are nearly a label for each row, so a freer use of them takes real links away.
        """
        return Smoother(self.curves.values, self.curves.priors, self.groups, self.shared[:0])

    @cached_property
    def step_search(self) -> StepSearch:
        """The search for change points."""
        return StepSearch(self.smooth, self.groups, self.bands.up_to(_STIFF * self.smooth.shape[1]))
