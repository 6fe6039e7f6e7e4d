"""A whole new encoding, in one file."""

import numpy as np

from dpm_jax.copula.levels import code_levels
from dpm_jax.encodings.base import Encoding


class Presence(Encoding):
    """``ties="presence"``: only whether a value is above its column's least."""

    name = ties = "presence"
    orthonormal = True
    code = staticmethod(code_levels)

    @classmethod
    def of(cls, columns):
        return cls(np.minimum(columns.ranked.levels, 1))
