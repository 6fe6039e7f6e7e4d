"""Columns that keep their ties: as their levels, or with the features that adjusting gave them."""

from typing import Self

from dpm_jax.columns.columns import AdjustedColumns, Columns
from dpm_jax.copula.levels import code_features, code_levels
from dpm_jax.encodings.base import Encoding

#: A call holds several copies of its tile's features, so columns of more bytes get smaller tiles.
_LARGE_COLUMN, _SMALL_SIDE = 2**20, 64


class Levels(Encoding):
    """Polynomials that are orthonormal over each column's own levels."""

    name = "tied levels"
    orthonormal = True
    code = staticmethod(code_levels)

    @classmethod
    def suits(cls, columns: Columns) -> bool:
        return columns.has_ties

    @classmethod
    def of(cls, columns: Columns) -> Self:
        return cls(columns.ranked.levels)


class Given(Encoding):
    """The features that adjusting gave each column, at 4 bytes a degree of freedom and a row."""

    name = "given covariates"
    orthonormal = True
    code = staticmethod(code_features)

    @classmethod
    def suits(cls, columns: Columns) -> bool:
        return isinstance(columns, AdjustedColumns)

    @classmethod
    def of(cls, columns: Columns) -> Self:
        assert isinstance(columns, AdjustedColumns)
        ranks, _, _, df, features = columns.adjusted
        assert df is not None and features is not None
        return cls(ranks, features, df)

    @property
    def tile_side(self) -> int | None:
        return _SMALL_SIDE if self.arrays[1][0].nbytes > _LARGE_COLUMN else None
