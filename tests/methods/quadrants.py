"""A whole new method, in one file."""

from dataclasses import dataclass

import numpy as np

from dpm_jax.encodings.batch import Scorer
from dpm_jax.methods.base import Method
from dpm_jax.statistics.base import Found


@dataclass(frozen=True)
class Quadrants(Method):
    """How far the share of rows on the same side of both medians is from a half."""

    name = "quadrants"
    takes_groups = True

    def scorer(self, n, dims=(1, 1)):
        def score(batch):
            pairs = (batch.pair(i) for i in range(len(batch.keys)))
            alike = [np.mean(is_high(x) == is_high(y)) for x, y in pairs]
            return Found.exact(abs(np.array(alike) - 0.5))

        return Scorer(score, batch_size=4, n_threads=1)


def is_high(ranks):
    return ranks.sum(axis=0) > np.median(ranks.sum(axis=0))
