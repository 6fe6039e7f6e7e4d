"""A whole new source of nulls, in one file."""

import numpy as np

from dpm_jax.nulls.tabulated import Tabulated


class Hypergeometric(Tabulated):
    """The law of the method "quadrants": half of an even number of rows are high in each."""

    name = "hypergeometric"

    def suits(self, encoding):
        return self.method.name == "quadrants" and self.columns.dims == (1, 1)

    def draw(self, n, df):
        both = np.random.default_rng(n).hypergeometric(n // 2, n // 2, n // 2, self.size)
        return abs(2 * both / n - 0.5)
