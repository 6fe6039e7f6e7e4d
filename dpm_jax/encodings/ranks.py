"""Untied ranks, and their normal scores for the samplers."""

from functools import cached_property
from typing import Self

import numpy as np
from jaxtyping import Bool, Shaped

from dpm_jax.columns.columns import Columns
from dpm_jax.columns.ranks import ranks_within, scores_of
from dpm_jax.copula.coding import code_ranks
from dpm_jax.encodings.base import Encoding, Values


class Ranks(Encoding):
    """Ranks with any ties broken at random, whose features are Legendre's polynomials."""

    name = "ranks"
    ties = "random"
    untied = True
    code = staticmethod(code_ranks)

    @classmethod
    def of(cls, columns: Columns) -> Self:
        return cls(columns.ranked.ranks)

    def on_rows(
        self, values: Shaped[np.ndarray, "P n"], used: Bool[np.ndarray, "P n"]
    ) -> Shaped[np.ndarray, "P n"]:
        return ranks_within(values, used)

    @cached_property
    def scores(self) -> Values:
        """Each column's normal scores on its own rows, as a group of one, for the samplers."""
        return Values(scores_of(self.values)[:, None])
