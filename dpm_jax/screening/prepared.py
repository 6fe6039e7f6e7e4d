"""The one seam between a screen and what it tests.

A *prepared test* holds some columns, ready to be scored in pairs. It turns a block of pairs into
records, and names the columns that it adds to the table. A screen only cuts the work into blocks,
saves the records and corrects their p-values.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from pathlib import PurePath
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from dpm_jax.columns.columns import Columns, Indices
from dpm_jax.screening.fdr import Histogram

if TYPE_CHECKING:  # it loads pandas, which the pure functions have no need of
    from dpm_jax.screening.pairs import Pairs

Marks = Bool[np.ndarray, " pairs"]

#: What is kept of each pair, in memory and in checkpoints. A test may add fields at the end.
RECORD = np.dtype(
    [("n", "<i4"), ("statistic", "<f8"), ("mcse", "<f4"), ("pvalue", "<f8"), ("status", "i1")]
)


class Tiling(NamedTuple):
    """When a test scores all of some variables against all of some others faster than a list.

    Attributes:
        side: the most variables on either side of such a tile.
        least_in_tile: the fewest pairs for which a tile is faster than a list.
        least_in_screen: the pairs that repay compiling the tiles' program.
        alike: the variables that can be in a tile together.
        slow: any of those that would slow a whole tile, and so are kept to tiles of their own.
    """

    side: int
    least_in_tile: int
    least_in_screen: int
    alike: Bool[np.ndarray, " p"]
    slow: Bool[np.ndarray, " p"] | None = None


class Tile(NamedTuple):
    """Variables ``x`` by ``y``, up to ``side`` of each. ``chosen`` picks pairs, row by row."""

    x: Indices
    y: Indices
    chosen: slice | np.ndarray
    side: int


class Block(NamedTuple):
    """Pairs that are scored together: their variables' positions, and perhaps their tile."""

    first: Indices
    second: Indices
    tile: Tile | None = None


#: The only pair of one test.
ONE_PAIR = Block(np.array([0]), np.array([1]))


class Tally(NamedTuple):
    """The number of pairs with each status, and their p-values."""

    statuses: Int[np.ndarray, " statuses"]
    pvalues: Histogram


class Selected(NamedTuple):
    """Some of a tile's pairs, with their records, and the tally of all its pairs."""

    first: Indices
    second: Indices
    records: np.ndarray
    tally: Tally


class Words(NamedTuple):
    """A table's column of text, held as each row's place among some ``words``. -1 is the last."""

    words: Sequence[Any] | np.ndarray
    places: Int[np.ndarray, " P"]


#: Columns for a screen's table, by name.
TableColumns = dict[str, np.ndarray | Words]
#: ``rerun(test, wanted, label, folder)`` gives another test's records for the same pairs, of which
#: only those ``wanted`` mean anything. A checkpoint keeps them in its subfolder ``folder``.
Rerun = Callable[["PreparedTest", Marks, str, PurePath], np.ndarray]


class PreparedTest(ABC):
    """A test of pairs of variables, which it takes by their positions.

    Attributes:
        columns: the columns as they are tested.
        record: the dtype of a pair's record.
        identity: the settings on which the records depend, with a version of the statistic.
        layout: what else a checkpoint needs to name the records' contents without the data.
        about: what the table's ``attrs`` say of the test.
        block_size: the listed pairs to score in one call.
        n_threads: the calls to keep in flight.
        tiling: how to cut tiles, if the test can score those.
        selects: whether the test can ``select`` from a tile on the device.
        bayesian: whether the statistic is a log Bayes factor.
        smallest_pvalue: the floor of the p-values.
    """

    columns: Columns
    record: np.dtype = RECORD
    identity: dict[str, Any]
    layout: dict[str, Any] = {}
    about: dict[str, Any]
    block_size: int
    n_threads: int
    tiling: Tiling | None = None
    selects: bool = False
    bayesian: bool = True
    smallest_pvalue: float = 0.0

    @abstractmethod
    def score(self, block: Block) -> np.ndarray:
        """A record for each pair of the block. Several threads may call it at once."""

    def select(self, tile: Tile, count: int, bars: Float[np.ndarray, " p"]) -> Selected:
        """At least those of a whole tile's pairs that are among the ``count`` strongest there of a
        variable, and whose p-values reach that variable's bar."""
        raise NotImplementedError

    def give_notes(self) -> None:
        """Warn of the columns that the test cannot serve well."""
        self.columns.give_notes()

    def expect(self, n_left: int) -> None:
        """Hear how many pairs are left, before the first block."""
        return

    def follow_up(self, pairs: "Pairs", records: np.ndarray, rerun: Rerun) -> np.ndarray:
        """The records with the best Bayes factors that further runs can give."""
        return records

    def table_columns(self, records: np.ndarray) -> TableColumns:
        """The columns for the fields that the test adds to ``RECORD``."""
        return {}

    def effect_sizes(self, pairs: "Pairs", records: np.ndarray, progress: bool) -> TableColumns:
        """The columns that say how strong each pair's link is."""
        return {}


def blank_records(count: int, record: np.dtype = RECORD) -> np.ndarray:
    """Records of pairs that were not tested: NaN in the fields that hold floats, and else 0."""
    blank = tuple(np.nan if record[name].kind == "f" else 0 for name in record.names or ())
    return np.array([blank], record).repeat(count)


def as_bytes(records: np.ndarray) -> np.ndarray:
    """Records as bytes, which NumPy copies many times faster than field by field."""
    return records.view(f"V{records.itemsize}")


def put_records(records: np.ndarray, places: Indices, new: np.ndarray) -> None:
    """Write ``new`` records at some places."""
    as_bytes(records)[places] = as_bytes(new)
