"""Columns that keep their ties: as their levels, or with the features that adjusting gave them."""

from typing import Self

from dpm_jax.copula.degrees import FULL_DF
from dpm_jax.copula.levels import code_features, code_levels
from dpm_jax.designs.columns import AdjustedColumns, Columns
from dpm_jax.encodings.base import Encoding


class Levels(Encoding):
    """Polynomials that are orthonormal over each column's own levels."""

    name = "tied levels"
    orthonormal = True
    code = staticmethod(code_levels)

    @classmethod
    def suits(cls, columns: Columns) -> bool:
        return columns.design.adjustment is None and columns.has_ties

    @classmethod
    def of(cls, columns: Columns) -> Self:
        return cls(columns.ranked.levels)


class Given(Encoding):
    """For heavily tied columns, polynomials among like rows. The others have their ranks."""

    name = "levels given covariates"
    orthonormal = True
    code = staticmethod(code_features)

    @classmethod
    def suits(cls, columns: Columns) -> bool:
        return isinstance(columns, AdjustedColumns) and bool((columns.adjusted.df < FULL_DF).any())

    @classmethod
    def of(cls, columns: Columns) -> Self:
        assert isinstance(columns, AdjustedColumns)
        return cls(columns.adjusted.ranks, columns.adjusted.features, columns.adjusted.df)
