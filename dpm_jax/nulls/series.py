"""One p-value over the views and the lags of two time series."""

import copy
from functools import cached_property

import numpy as np
from jaxtyping import Int

from dpm_jax import nulls
from dpm_jax.calibration.pvalues import Sample, Values
from dpm_jax.columns.timeline import Series
from dpm_jax.encodings.base import Encoding
from dpm_jax.nulls.base import Null
from dpm_jax.statistics.base import Found


class BestOfLags(Null):
    r"""Each of a pair's K tests has the null of independent rows, since its moments are scaled.

    If that gives the best of them the p-value p, the pair's is Šidák's :math:`1 - (1 - p)^K`.
    It is exact for independent tests, and errs on the safe side for tests that move together.
    """

    name = "best of views and lags"

    def suits(self, encoding: Encoding) -> bool:
        return isinstance(self.columns.design, Series)

    @cached_property
    def _each(self) -> Null:
        """The source that the same columns would have without their order."""
        columns = copy.copy(self.columns)
        assert isinstance(columns.design, Series)
        columns.design = columns.design.plain
        method = self.method.under(columns.design)
        each = (one(method, columns, self.size, self.lone, self.progress) for one in nulls.SOURCES)
        encoding = method.encode(columns)
        return next(null for null in each if null.suits(encoding))

    def pvalues(self, found: Found, n: Int[np.ndarray, " P"]) -> Values:
        best = found._replace(statistic=found.statistic + np.log(found.n_tests))
        with np.errstate(divide="ignore"):
            return -np.expm1(found.n_tests * np.log1p(-self._each.pvalues(best, n)))

    def sample(self, found: Found, n: int) -> Sample:
        each, count = self._each.sample(found, n), found.n_tests[0]
        shares = (np.arange(1, len(each) + 1) / (len(each) + 1)) ** (1 / count)
        places = (shares * (len(each) + 1)).round().astype(int).clip(max=len(each)) - 1
        return each[places] - np.log(count)
