"""Variables of several columns: sets, and classes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool


class Variables(NamedTuple):
    """Each variable is one column, a set of columns, or classes with a column for each.

    Unless there are sets, the variable at a position starts with the column at that position.

    Attributes:
        members: each one's columns.
        labels: what each column is called within its variable.
    """

    names: np.ndarray
    members: Sequence[np.ndarray]
    sets: Bool[np.ndarray, " V"]
    classes: Bool[np.ndarray, " V"]
    labels: np.ndarray

    @property
    def plain(self) -> Bool[np.ndarray, " V"]:
        """Those that are a single column of numbers."""
        return ~(self.sets | self.classes)
