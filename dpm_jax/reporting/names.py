"""The variables that a reader can look up, and where a screen's pairs are among them."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dpm_jax.data.files.writing import unescaped
from dpm_jax.groups.returned import Drawn
from dpm_jax.reporting.packing import Packed, packed_words, size_of
from dpm_jax.screening.returned import positions
from dpm_jax.screening.screened import Ends, Screened

#: Names are cut to the first of these lengths at which they all fit.
_LENGTHS = (2_000, 200, 60, 24, 3)


class Placed(NamedTuple):
    """``names`` are the columns of the table, then those of any other table, then any sets.

    Attributes:
        ends: each pair's x and y among them.
        drawn: the two columns to plot, which for a set is a member; or -1 if there is none.
    """

    names: list[Any]
    ends: Ends
    drawn: Ends


def placed(results: pd.DataFrame, every: pd.DataFrame, screened: Screened) -> Placed:
    """Where the pairs of ``results`` are. ``every`` pair, tested or not, names the sets."""
    first, second = screened.table.names, screened.other.names if screened.other else []
    names, of_sets = [*first, *second], "x_size" in results
    sides = Drawn.of(results, bool(second))
    shown = (sides.x != "").to_numpy() if of_sets else slice(None)
    drawn = np.full((len(results), 2), -1)
    drawn[shown, 0] = positions(sides.x[shown], first, "the table")

    def place_of_y(y: pd.Series) -> np.ndarray:
        if second:
            return len(first) + positions(y, second, "the other table")
        return positions(y, first, "the table")

    drawn[shown, 1] = place_of_y(sides.y[shown])
    if not of_sets:
        return Placed(names, drawn, drawn)
    axes = ["x"] if second else ["x", "y"]
    sets = pd.Index(pd.unique(every[axes].to_numpy(object).ravel()), dtype=object)
    ends = len(names) + np.column_stack([sets.get_indexer(results[axis]) for axis in axes])
    if second:
        ends = np.column_stack([ends, place_of_y(results["y"])])
    return Placed(names + [unescaped(str(name)) for name in sets], ends, drawn)


def packed_names(names: list[Any], room: int) -> tuple[Packed, bool]:
    """The names, and whether any had to be cut. A cut name ends in its number, to stay unique."""
    texts = [str(name) for name in names]
    for most in _LENGTHS:
        cut = [
            text if len(text) <= most else f"{shortened(text, most)} [{j + 1}]"
            for j, text in enumerate(texts)
        ]
        if size_of(packed := packed_words(cut)) <= room:
            break
    return packed, cut != texts


def shortened(value: Any, most: int = 300) -> str:
    """``value`` as text of at most so many characters, which keeps its start and its end."""
    text, half = str(value), (most - 1) // 2
    return text if len(text) <= most else f"{text[:half]}\N{HORIZONTAL ELLIPSIS}{text[-half:]}"
