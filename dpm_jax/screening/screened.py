"""What a screen saw, which its results carry so that a report need not be told, or fit, again."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

from dpm_jax.columns.columns import Columns
from dpm_jax.data.table import Table
from dpm_jax.designs.base import Design
from dpm_jax.screening.pairs import Pairs, at_positions, listed

Ends = Int[np.ndarray, "P 2"]

#: Results keep the adjusted values only up to so many, which take a few hundred MB.
_MOST_CELLS = 2**22


class Screened(NamedTuple):
    """The tables on the rows that were tested, and perhaps the pairs with their fitted columns."""

    table: Table
    other: Table | None
    design: Design
    seed: int
    fitted: tuple[Pairs, Columns] | None = None

    def read(self, ends: Ends) -> tuple[Pairs, Columns]:
        """Pairs of positions in the columns of both tables, and the columns with ties kept."""
        if self.fitted is not None:
            (tested, columns), after = self.fitted, len(self.table.names)
            known = np.array([j + after * (table is self.other) for table, j in tested.columns])
            if np.isin(ends, known).all():
                return listed(tested.columns, np.searchsorted(known, ends)), columns.under(True)
        pairs = at_positions(self.table, self.other, ends)
        return pairs, pairs.read(self.design, self.seed).under(keep_ties=True)


class Settings(dict[str, Any]):
    """A screen's settings. In memory they carry what it saw; stored, they are a plain dict."""

    def __init__(self, settings: dict[str, Any], screened: Screened | None) -> None:
        super().__init__(settings)
        if (
            screened
            and screened.fitted
            and screened.fitted[1].count * screened.design.n_rows > _MOST_CELLS
        ):
            screened = screened._replace(fitted=None)
        self.screened = screened

    def __deepcopy__(self, memo: dict[int, Any]) -> "Settings":
        """pandas copies a table's ``attrs`` at every step."""
        return Settings(dict(self), self.screened)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)
