"""Sources of nulls: what turns a statistic into a p-value, and the one rule that chooses.

A new source is a subclass of ``base.Null`` in ``SOURCES``. If many pairs share its samples, it is
one of ``tabulated.Tabulated``, which gives it the grid, the cache, the tail and the look-up.
"""

from dpm_jax.nulls.base import Null
from dpm_jax.nulls.conditions import NoChange
from dpm_jax.nulls.permuting import OwnPermutations
from dpm_jax.nulls.series import BestOfLags
from dpm_jax.nulls.shipped import Shipped
from dpm_jax.nulls.simulated import NormalTheory, ShuffledRanks

#: The cheapest first. The first that suits a test serves it, and the last suits any.
SOURCES: list[type[Null]] = [
    NoChange,
    BestOfLags,
    Null,
    Shipped,
    ShuffledRanks,
    NormalTheory,
    OwnPermutations,
]
