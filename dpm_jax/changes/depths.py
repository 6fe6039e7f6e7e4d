r"""The counts behind a normalised table, so that they can be thinned like raw ones.

Normalising divides each row by its depth, and may add a constant and take a logarithm. With the
logarithm undone, a row's values are whole multiples of one *step*, which is 1 / depth:

.. math:: v_{ij} = \mathrm{offset} + (k_{ij} + \mathrm{pseudocount}) \cdot \mathrm{step}_i.

A few of each row's least values show the step. Measurements of other kinds fit no such lattice.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float
from scipy.special import exp10

from dpm_jax.columns.ranks import MISSING, levels_of, mid_scores
from dpm_jax.data.table import Table

Values = Float[np.ndarray, " m"]

#: The inverses of the usual scales: none, logarithms to the bases e, 2 and 10, and the root.
_INVERSES: list[Callable[..., np.ndarray]] = [np.positive, np.exp, np.exp2, exp10, np.square]
#: So many of a row's distinct values are looked at. Their counts are not above the second number.
_LOWEST, _LARGEST = 6, 500
#: A value is on the lattice within this part of a step, and so large a share of them must be.
_NEAR, _MOST = 0.1, 0.9
#: So many rows must have three values. Any two that lie close together fit some fine lattice.
_LEAST_CHECKED = 10
#: Steps that differ by a smaller share are equal but for rounding.
_SAME = 0.01
#: The standard errors by which a whole table must show a pattern.
_CLEAR = 3
#: Shares of zeros that differ by less than this part of themselves do not move a link.
_HARMLESS = 0.2


class Lattice(NamedTuple):
    """The rule by which a table's values follow from counts: see the module's equation."""

    inverse: Callable[[np.ndarray], np.ndarray]
    offset: float
    pseudocount: float
    steps: Values

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, table: Table) -> Self | None:
        """The lattice that the table's values lie on, if they are normalised counts."""
        least, lowest = _lowest(table)
        telling, checked = ~np.isnan(lowest[1:3])
        if telling.mean() < 0.5 or checked.sum() < _LEAST_CHECKED or not (lowest % 1 > 0).any():
            return None
        for inverse, pseudocount in itertools.product(_INVERSES, (0, 0.5, 1)):
            offset = 0 if pseudocount else inverse(least)
            above = inverse(lowest) - offset
            gaps = np.diff(above, axis=0, prepend=np.nan if pseudocount else 0)
            multiples = (gaps / np.fmin.reduce(gaps)).round()
            steps = np.nansum(gaps, axis=0) / np.nansum(multiples, axis=0)
            counts = above / steps - pseudocount
            fits = (abs(counts - counts.round().clip(0, _LARGEST)) < _NEAR) | np.isnan(lowest)
            if (fits.all(axis=0) & (steps > 0))[checked].mean() > _MOST:
                usual = np.median(steps[telling])
                alike = ~(abs(steps / usual - 1) > _SAME)
                # Rounded measurements have one step in all rows.
                if inverse is np.positive and alike[telling].mean() > 0.5:
                    return None
                return cls(inverse, offset, pseudocount, np.where(alike, usual, steps))
        return None

    @np.errstate(all="ignore")
    def counts(self, values: Values) -> Values:
        """A column's counts. They are whole numbers only if it lies on the lattice."""
        counts = (self.inverse(values) - self.offset) / self.steps - self.pseudocount
        # A pseudocount spreads the zeros out, and they may have been tied again since.
        if self.pseudocount and (floor := values == np.fmin.reduce(values)).sum() > 1:
            counts[floor] = 0
        off = abs(counts - counts.round()) > _NEAR * (1 + counts / _LOWEST)
        return counts.round().clip(0) if off.mean() < 1 - _MOST else counts


def uneven_counts(table: Table, conditions: list[np.ndarray]) -> Bool[np.ndarray, " p"]:
    """The columns that look like counts over a depth, with more zeros in some conditions.

    Whatever else was done to each column, a row with many zeros has *high* ranks among the other
    values, since one count stands for more there. Under a detection limit it has low ones.
    """
    zeros, places = np.zeros((len(table.names), table.n_rows), bool), np.zeros(table.n_rows)
    for j in range(len(zeros)):
        if ((levels := levels_of(*table.column(j))) == 0).sum() > 1 and levels.max() > 1:
            zeros[j] = levels == 0
            places += np.nan_to_num(mid_scores(np.where(levels > 0, levels - 1, MISSING)[None])[0])
    shares, has_zeros = zeros.sum(axis=0) / max(len(zeros), 1), zeros.any(axis=1)
    places /= (has_zeros.sum() - zeros.sum(axis=0)).clip(1)
    trend = np.hstack(
        [(shares[c] - shares[c].mean()) * (places[c] - places[c].mean()) for c in conditions]
    )
    if trend.sum() <= _CLEAR * np.sqrt(trend @ trend):
        return np.zeros_like(has_zeros)

    def differs(values: np.ndarray, errors: float) -> np.ndarray:
        whole, each = values.mean(axis=-1), [values[..., c].mean(axis=-1) for c in conditions]
        between = np.dot([len(rows) for rows in conditions], (np.array(each) - whole) ** 2)
        clear = between > errors**2 * (len(conditions) - 1) * values.var(axis=-1)
        return clear & (np.ptp(each, axis=0) > _HARMLESS * np.minimum(whole, 1 - whole))

    return has_zeros & (differs(zeros, 2) | differs(shares, _CLEAR))


def _lowest(table: Table) -> tuple[float, Float[np.ndarray, "lowest m"]]:
    """The least value, and each row's least distinct ones that are not the least of their columns.

    They rise, and end in NaN where a row has too few.
    """
    least, lowest = np.inf, np.full((_LOWEST, table.n_rows), np.nan)
    for values, observed in table.numeric_columns():
        floor = np.min(values.astype(float), where=observed, initial=np.inf)
        new = observed & (values > floor) & ~(values > lowest[-1]) & (values != lowest).all(axis=0)
        lowest[:, new] = np.sort(np.vstack([lowest[:-1, new], values[new]]), axis=0)
        least = min(least, floor)
    return least, lowest
