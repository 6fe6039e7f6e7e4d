"""A whole new design, in one file."""

from dataclasses import dataclass

import numpy as np

from dpm_jax.columns.design import Design
from dpm_jax.designs.base import digest


@dataclass(frozen=True, eq=False, kw_only=True)
class Blocks(Design):
    """``blocks``: rows may change places only with others of the same label."""

    keywords = ("blocks",)
    takes_labels = True
    exchangeable = False

    labels: np.ndarray

    @classmethod
    def extend(cls, design, known, table):
        if "blocks" not in known:
            return design
        labels = known["blocks"][0].values
        return cls.over(design, {"blocks": digest(labels)}, labels=labels)

    def shuffles(self, rng, rows, count):
        labels, orders = self.labels[rows], np.empty((count, len(rows)), int)
        within = np.argsort(labels + rng.random(orders.shape), axis=1)
        orders[:, np.argsort(labels, kind="stable")] = within
        return orders
