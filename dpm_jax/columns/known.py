"""What is known of each row besides its values: covariates, and labels such as its replicate's."""

import hashlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

#: A column's values, and which of them are observed.
Observed = tuple[Shaped[np.ndarray, " _"], Bool[np.ndarray, " _"]]


class Covariate(NamedTuple):
    """One thing that is known of every row, under the ``name`` that errors give it.

    Attributes:
        values: numbers, or else codes of the ``labels``.
        labels: the values as the user gave them.
    """

    name: str
    values: Float[np.ndarray, " m"]
    is_number: bool
    labels: np.ndarray

    def take(self, rows: np.ndarray) -> "Covariate":
        """The covariate on some of the rows."""
        return self._replace(values=self.values[rows], labels=self.labels[rows])

    def splits(self, other: "Covariate") -> bool:
        """Whether ``other`` varies among some rows that share a label."""
        return len(self.first_to_differ(other)) > 0

    def first_to_differ(self, other: "Covariate") -> Int[np.ndarray, " _"]:
        """The first row, if any, that differs in ``other`` from an earlier row with its label."""
        _, first, codes = np.unique(self.values, return_index=True, return_inverse=True)
        return np.flatnonzero(other.values != other.values[first[codes]])[:1]


class Known(NamedTuple):
    """All that is known of ``n_rows`` rows.

    Attributes:
        given: the covariates.
        labels: by keyword, such as "replicates" or "time", the one column that it named.
        events: by the name of each column of follow-up times, 1 where the time ended in the event,
            0 where it was censored, and NaN where that is not known.
    """

    n_rows: int
    given: list[Covariate]
    labels: dict[str, Covariate]
    events: Mapping[Any, Float[np.ndarray, " m"]] = {}

    def take(self, rows: Int[np.ndarray, " m"]) -> "Known":
        """What is known of some of the rows."""
        labels = {keyword: column.take(rows) for keyword, column in self.labels.items()}
        events = {time: flags[rows] for time, flags in self.events.items()}
        return Known(len(rows), [covariate.take(rows) for covariate in self.given], labels, events)


def in_order_seen(labels: Float[np.ndarray, "n q"]) -> Int[np.ndarray, " n"]:
    """A code for each distinct row, from 0 in the order of their first appearance."""
    _, first, codes = np.unique(labels, axis=0, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[codes.ravel()]


def indicators(codes: Int[np.ndarray, " n"]) -> Float[np.ndarray, "n _"]:
    """A column of ones and zeros for each of the codes after 0."""
    return 1.0 * (codes[:, None] == np.arange(1, codes.max() + 1))


def digest(*arrays: np.ndarray) -> str:
    """A short name for the arrays' values, by which a checkpoint knows them."""
    hashed = hashlib.sha256()
    for array in arrays:
        for part in np.atleast_2d(array):
            hashed.update(part.astype("<f8").tobytes())
    return hashed.hexdigest()[:16]
