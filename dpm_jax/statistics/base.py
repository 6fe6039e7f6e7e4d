"""What every statistic provides, and the two programs that run any of them on any encoding."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from dpm_jax.copula.coding import Coded, shared_rows
from dpm_jax.copula.geometry import Paired, over_list, over_tile
from dpm_jax.encodings.base import Encoding
from dpm_jax.encodings.batch import Scorer, Tiler
from dpm_jax.kernels.estimate import OK
from dpm_jax.runtime.devices import padded_rows
from dpm_jax.runtime.programs import Program

#: In one call on a CPU: the most listed pairs, and the most pairs times rows.
_CPU_PAIRS, _CPU_CELLS = 512, 2**18
#: A call takes a few milliseconds, too little for the bookkeeping of a screen's block.
_BATCHES_AT_ONCE = 16
_CPU_SIDE, _ACCELERATOR_SIDE = 128, 512
#: Work of fewer microseconds than this does not repay compiling the tiles' program.
_LEAST_FOR_TILES = 250_000


class Found(NamedTuple):
    """What a test finds for each of some pairs, on the device or on the host.

    Attributes:
        statistic: a log Bayes factor, or a comparator's own statistic.
        mcse: its Monte Carlo standard error. Only a Bayes factor has one.
        status: an index into ``STATUSES``.
        tested: the statistic that is set against the null, if that is another.
        low_df: for columns that keep their ties, the fewer degrees of freedom; then the more.
        skewness: if one of those has a single degree of freedom and the other over two, that of
            the first one's mean over the rows. It is about 1 / sqrt(k) for a level of k rows.
        pvalue: the p-value, if it is known already.
        null: for a lone pair, the values of its own null.
        handed_over: whether the method's fallback gave the statistic.
        lag: for time series, that of the best of the pair's ``n_tests`` tests.
        change: for conditions, the code of how they differ (see ``changes.words``).
    """

    statistic: Any
    mcse: Any
    status: Any
    tested: Any = None
    low_df: Any = None
    high_df: Any = None
    pvalue: Any = None
    null: Any = None
    handed_over: Any = None
    lag: Any = None
    n_tests: Any = None
    skewness: Any = None
    change: Any = None

    @classmethod
    def exact(cls, statistic: Float[np.ndarray, " P"]) -> "Found":
        """A statistic that has no Monte Carlo error."""
        return cls(statistic, np.full(len(statistic), np.nan), np.full(len(statistic), OK))

    @property
    def compared(self) -> Float[np.ndarray, " P"]:
        """What the null is compared with."""
        return np.asarray(self.statistic if self.tested is None else self.tested, float)


@dataclass(frozen=True)
class Statistic(ABC):
    """A pure function of two columns' features, whose options are its fields.

    Attributes:
        keyword: the one that asks a screen for it.
        record: the name and the type of each of its columns.
        words: for a column of integers that stand for words, those words. The first is for a pair
            that cannot be tested.
    """

    keyword: ClassVar[str]
    record: ClassVar[np.dtype]
    words: ClassVar[dict[str, tuple[str, ...]]] = {}

    @abstractmethod
    def moments(self, paired: Paired) -> Any:
        """The sums over the rows that it needs: arrays with the pairs on their last axes."""

    @abstractmethod
    def finish(self, moments: Any) -> Any:
        """From those, a named tuple of arrays with one value for each pair."""

    def finish_in(self, moments: Any, wanted: Bool[Array, "X Y"]) -> Any:
        """``finish`` for a tile. Where that is dear, it may leave out the pairs not ``wanted``."""
        return self.finish(moments)

    def scorer(self, n: int) -> Scorer:
        """What scores lists of pairs of up to ``n`` rows."""
        size = max(1, min(_CPU_PAIRS, _CPU_CELLS // padded_rows(n)))
        size *= 1 if jax.default_backend() == "cpu" else 16
        return self._listing(Program.build(score_list, (), (), size), n)

    def lone_scorer(self, n: int) -> Scorer:
        """What scores a single pair, whose work is next to nothing beside compiling."""
        return self._listing(Program.build(score_list, (), (), 1, "none"), n)

    def tiler(self, n: int, side: int | None = None) -> Tiler:
        """What scores tiles, of the ``side`` that suits the device unless one is given."""
        side = side or (_CPU_SIDE if jax.default_backend() == "cpu" else _ACCELERATOR_SIDE)
        (tiled, wanted), listed = self._tile_costs(n), 4 + 0.014 * n
        run = self._runner(Program.build(score_tile, (), (), side), n)
        least = int(side**2 * tiled / (listed - wanted))
        return Tiler(run, side, least, int(_LEAST_FOR_TILES / listed))

    def _tile_costs(self, n: int) -> tuple[float, float]:
        """The microseconds on a core for each place of a tile, and more for each pair wanted."""
        return 3.1 + 0.0016 * n, 0

    def _listing(self, program: Program, n: int) -> Scorer:
        run = self._runner(program, n)
        counts = program.batch_size, program.n_threads, _BATCHES_AT_ONCE
        return Scorer(lambda batch: run(batch.encoding, batch.x[:, 0], batch.y[:, 0]), *counts)

    def _runner(self, program: Program, n: int) -> Callable[..., Any]:
        def run(encoding: Encoding, x: np.ndarray, y: np.ndarray, chosen: Any = slice(None)) -> Any:
            items, arrays = 2 * encoding.shapes(n, program.x64), encoding.for_pairs(x, y)
            if program.function is score_tile:
                items += (((program.batch_size,), "bool"),)
                arrays = [*arrays, _wanted(program.batch_size, len(x), len(y), chosen)]
            own = dataclasses.replace(program, options=(self, encoding.coder), items=items)
            found = own(*arrays)
            return jax.tree.map(lambda field: field[..., : len(y)].ravel()[chosen], found)

        return run


def _wanted(side: int, height: int, width: int, chosen: Any) -> Bool[np.ndarray, "side side"]:
    marks, wanted = np.zeros(height * width, bool), np.zeros((side, side), bool)
    marks[chosen] = True
    wanted[:height, :width] = marks.reshape(height, width)
    return wanted


def score_tile(plan: tuple[Statistic, type[Encoding]], *arrays: Array) -> Any:
    """The tile of some columns' ``arrays`` and some others'. The last marks the pairs wanted."""
    (statistic, encoding), half = plan, len(arrays) // 2
    x, y = (encoding.code(*side, None) for side in (arrays[:half], arrays[half:-1]))
    return over_tile(statistic, x, y, arrays[-1])


def score_list(plan: tuple[Statistic, type[Encoding]], *arrays: Array) -> Any:
    """Each of some columns' ``arrays`` against the same one of some others', on shared rows."""
    (statistic, encoding), half, (count, rows) = plan, len(arrays) // 2, arrays[0].shape
    both = [jnp.concatenate(sides) for sides in zip(arrays[:half], arrays[half:], strict=True)]

    def code(pairs: Int[Array, "2 piece"]) -> Coded:
        own = [array[pairs.ravel()] for array in both]
        return encoding.code(*own, shared_rows(own[0]))

    return over_list(statistic, code, jnp.arange(2 * count, dtype=jnp.int32).reshape(2, -1), rows)
