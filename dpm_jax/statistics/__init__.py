"""Statistics: from the moments of a pair's features to columns of the result.

A new statistic is a subclass of ``base.Statistic``. In ``STATISTICS``, its keyword has a screen
add its columns. As a method's ``statistic`` it is what the test is of.
"""

from dpm_jax.statistics.base import Statistic
from dpm_jax.statistics.effects import EffectSizes

#: Those that a screen can add, in the order of their columns.
STATISTICS: list[Statistic] = [EffectSizes()]
