"""What every design provides."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from dpm_jax.columns.adjusting.adjustment import Adjustment
from dpm_jax.columns.adjusting.replicates import Units, averaged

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

    def take(self, rows: np.ndarray | slice) -> "Covariate":
        """The same of these rows."""
        return self._replace(values=self.values[rows], labels=self.labels[rows])


@dataclass(frozen=True, eq=False)
class Design:
    """Exchangeable rows. A subclass adds what its keywords say, and keeps the rest.

    Attributes:
        keywords: those that hold a value for each row. They are matched to the data's rows.
        takes_labels: whether those values are labels even if they are numbers.
        times: those of the keywords that hold numbers or dates, whatever ``takes_labels`` says.
        ordered: those whose labels are coded in their order: a category's own, or else sorted.
        options: its other keywords.
        exchangeable: whether the observations, once adjusted, may be put in any order.
        n_rows: the number of observations.
        settings: what a checkpoint must know of the design.
        units: each of the data's rows' observation, if several count as one.
        adjustment: the covariates to remove from each column, if any.
        replicates: what adjusting needs of the rows behind the ``units``.
    """

    keywords: ClassVar[tuple[str, ...]] = ()
    takes_labels: ClassVar[bool] = False
    times: ClassVar[tuple[str, ...]] = ()
    ordered: ClassVar[tuple[str, ...]] = ()
    options: ClassVar[tuple[str, ...]] = ()
    exchangeable: ClassVar[bool] = True

    n_rows: int
    settings: dict[str, Any] = field(default_factory=dict)
    units: np.ndarray | None = None
    adjustment: Adjustment | None = None
    replicates: Units | None = None

    @classmethod
    def arrange(cls, known: Mapping[str, Any]) -> tuple[np.ndarray | slice, Mapping[str, Any]]:
        """Before any design is built: the order for the rows, and ``known`` with what follows."""
        return slice(None), known

    @classmethod
    def extend(
        cls, design: "Design", known: Mapping[str, Any], table: Iterable[Observed]
    ) -> "Design":
        """``design`` with what this class adds, if any of its keywords was used.

        ``known`` has a list of ``Covariate`` for each of the ``keywords`` that was, and the value
        of each of the ``options``. ``table`` holds all the columns, whichever are tested.
        """
        return design

    @classmethod
    def over(cls, design: "Design", settings: dict[str, Any], **own: Any) -> Self:
        """``design`` as one of this class, with further settings and these fields."""
        own["settings"] = design.settings | settings
        return cls(**vars(design) | own)

    def observations(self, column: Observed) -> Observed:
        """A column of the data, with one value for each observation."""
        if self.units is None:
            return column
        means = averaged(*column, self.units)
        return means, ~np.isnan(means)

    def shuffles(
        self, rng: np.random.Generator, rows: Int[np.ndarray, " n"], count: int
    ) -> Int[np.ndarray, "count n"]:
        """Random orders of the observations ``rows``, as likely under independence as their own."""
        return rng.permuted(np.tile(np.arange(len(rows)), (count, 1)), axis=1)


def in_order_seen(labels: Float[np.ndarray, "n q"]) -> Int[np.ndarray, " n"]:
    """A code for each distinct row, from 0 in the order of their first appearance."""
    _, first, codes = np.unique(labels, axis=0, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[codes.ravel()]


def digest(*arrays: np.ndarray) -> str:
    """A short name for the arrays' values, by which a checkpoint knows them."""
    hashed = hashlib.sha256()
    for array in arrays:
        for part in np.atleast_2d(array):
            hashed.update(part.astype("<f8").tobytes())
    return hashed.hexdigest()[:16]
