"""A whole new statistic, in one file."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np

from dpm_jax.statistics.base import Statistic


class Bent(NamedTuple):
    bend: jax.Array


@dataclass(frozen=True)
class Bend(Statistic):
    """``bend=True``: the mean of x's feature of degree 2 times y's of degree 1."""

    keyword = "bend"
    record = np.dtype([("bend", "<f4")])

    def moments(self, paired):
        return paired.sums(lambda x, y: [paired.products(x[:3], y[:2])])[0]

    def finish(self, moments):
        return Bent(moments[2, 1] / moments[0, 0])
