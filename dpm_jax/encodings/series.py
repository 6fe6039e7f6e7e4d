r"""Time series: any other encoding at a lag, with the autocorrelations of its features.

A series is seen in two *views*: as it is, and as its innovations, which are what its last value
does not predict. Slow links show best in the first. Quick ones show best in the second, where a
persistent series has many more independent rows.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.fft
from jaxtyping import Array, Bool, Float, Int, Shaped
from scipy.special import ndtri

from dpm_jax.columns.columns import Columns
from dpm_jax.columns.polynomials import BASIS_SIZE
from dpm_jax.columns.ranks import MIN_ROWS, MISSING, level_sizes
from dpm_jax.columns.timeline import Series
from dpm_jax.copula.coding import Coded
from dpm_jax.encodings.base import Encoding, Values
from dpm_jax.encodings.ranks import Ranks
from dpm_jax.messages import note, show_some
from dpm_jax.runtime.devices import padded_rows, uses_x64
from dpm_jax.runtime.programs import Program, Shapes
from dpm_jax.runtime.threads import slices

#: Box and Jenkins's least number of rows for estimating autocorrelations.
_LEAST_ROWS = 50
#: A series that is worth fewer independent rows than this repeats itself, like a sine with a third
#: of noise. AR(1) series of 250 rows with a coefficient of 0.9 are worth about 20.
_LEAST_WORTH = 6
#: A slope of so many standard errors is a trend. Chance gives it to a few series in 10,000.
_TREND = 4.5
#: For a random walk of T steps, T (1 - autocorrelation) has a mean of about 5, and exceeds that by
#: 9 one time in twenty (Dickey and Fuller). The excess falls with the root of the number of series.
_WALK_MEAN, _WALK_EXCESS = 5, 9
_CELLS_AT_ONCE = 2**14


class Memory(NamedTuple):
    r"""What the test needs to know of each column's features f over time.

    Attributes:
        lagged: 1, and then :math:`\sqrt{2 n / n_h} \sum_t f_t f_{t+h} / \sum_t f_t^2` for lags
            h = 1, 2, ..., where :math:`n_h` pairs of the column's n rows are h steps apart. The
            sum of the products of two features' entries is Bartlett's factor.
        loadings: the mean product of f with ``_ends``.
    """

    lagged: Values
    loadings: Float[np.ndarray, "p B"]


@dataclass(frozen=True)
class Coder:
    """The ``inner`` encoding's code on the rows that a lag leaves, and any memory after it."""

    inner: Any
    remembers: bool = False

    def code(self, *arrays: Any) -> Coded:
        """As ``Encoding.code``."""
        *own, used = arrays
        used = own[0] >= 0 if used is None else used
        if not self.remembers:
            return self.inner.code(*own, used)
        return self.inner.code(*own[:-2], used)._replace(memory=tuple(own[-2:]))


class Lagged(Encoding):
    """Pairs each row of x with the row of y that comes ``lag`` steps later."""

    def __init__(
        self, inner: Encoding, design: Series, lag: int, memory: Memory | None = None
    ) -> None:
        super().__init__(*inner.arrays)
        self.inner, self.lag, self.memory, self._later = inner, lag, memory, design.later(lag)
        rows, ends = np.flatnonzero(self._later >= 0), _ends(design)
        self._overlap = np.cov(ends[rows], ends[self._later[rows]])[0, 1] if len(rows) > 1 else 0.0

    @classmethod
    def of(cls, columns: Columns) -> Self:
        raise NotImplementedError("it is made from another encoding")

    @property
    def coder(self) -> Any:
        return Coder(self.inner.coder, self.memory is not None)

    def shapes(self, n: int, x64: bool) -> Shapes:
        if self.memory is None:
            return self.inner.shapes(n, x64)
        (lagged,) = self.memory.lagged.shapes(_n_lags(n), x64)
        return *self.inner.shapes(n, x64), lagged, ((BASIS_SIZE,), lagged[1])

    def for_pairs(self, x: Int[np.ndarray, " X"], y: Int[np.ndarray, " Y"]) -> list[Any]:
        of_x: list[Any]
        of_y: list[Any]
        if self.lag:
            of_x = [array[x] for array in self.arrays]
            of_y = [a[y].take(self._later, axis=-1) if a.ndim > 1 else a[y] for a in self.arrays]
            # A tile's columns all have these rows. A list finds each pair's own among them.
            used = (self._later >= 0) & (of_x[0] >= 0).any(axis=0) & (of_y[0] >= 0).any(axis=0)
            of_x[0], of_y[0] = (np.where(used, side[0], MISSING) for side in (of_x, of_y))
        else:
            of_x, of_y = self.inner.for_device(x), self.inner.for_device(y)
        if self.memory is not None:
            lagged, loadings = self.memory
            of_x = [*of_x, *lagged.for_device(x), loadings[x]]
            of_y = [*of_y, *lagged.for_device(y), loadings[y] * self._overlap]
        return of_x + of_y


class Views(Encoding):
    """Both views of the columns, of which ``inner`` is the first, at each of the design's lags."""

    def __init__(self, inner: Encoding, columns: Columns) -> None:
        super().__init__(*inner.arrays)
        assert isinstance(columns.design, Series)
        self.inner, self.design, self._columns = inner, columns.design, columns
        self.name = f"{inner.name} in time"  # type: ignore[misc]
        self._scores = _mid_scores(columns.ranked.levels)
        self._before = np.where(
            (earlier := self.design.later(-1)) >= 0, self._scores[:, earlier], np.nan
        )
        self._autocorrelation = _correlation(self._scores, self._before)
        # Schwarz's criterion: whether the last value is worth its coefficient.
        n = np.isfinite(self._scores + self._before).sum(axis=1).clip(2)
        self.persistent: Bool[np.ndarray, " p"] = n * self._autocorrelation**2 > np.log(n)
        self.levels = self._at_lags(inner, np.ones(columns.count))
        self.innovations = self._at_lags(*self._innovations()) if self.persistent.any() else []

    @classmethod
    def of(cls, columns: Columns) -> Self:
        raise NotImplementedError("it is made from another encoding")

    def give_notes(self, names: np.ndarray) -> None:
        """Name the columns that are short, or that are not stationary."""
        n, varies = self._columns.n_observed, self._columns.ranked.levels.max(axis=1) > 0
        short, count = n < _LEAST_ROWS, self.design.n_series
        slope = _correlation(
            self._scores, np.broadcast_to(self.design.position, self._scores.shape)
        )
        left = ((self._autocorrelation - slope**2) / (1 - slope**2)).clip(0, 1)  # about the line
        effective = n * (1 - left) / (1 + left)
        trend = ~short & (slope**2 * effective > _TREND**2 * (1 - slope**2))
        # Smooth series have like differences, for which Dickey and Fuller's test is augmented.
        changes = self._scores - self._before
        alike = _correlation(changes, changes[:, self.design.later(-1)]).clip(0)
        returning = n / count * (1 - self._autocorrelation) * (1 + alike) / (1 - alike)
        walk = (returning < _WALK_MEAN + _WALK_EXCESS / count**0.5) & self.persistent
        memory = self.levels[0].memory
        assert memory is not None
        cycle = n < _LEAST_WORTH * (memory.lagged.values[:, 1] ** 2).sum(axis=1)
        differences = "test the differences between successive rows"
        for marked, message in (
            (
                short,
                f"too short a series in {{}}: under {_LEAST_ROWS} rows say little of the "
                "autocorrelation, so p-values may be too small; use longer or more series",
            ),
            (
                trend,
                "a trend in {}: series that drift look dependent, so p-values may be too small; "
                f"pass the time, as numbers, in given too, or {differences}",
            ),
            (
                walk & ~trend & ~short,
                "a random walk in {}, or too short a series for so long a memory: p-values may be "
                f"too small; {differences}",
            ),
            (
                cycle & ~walk & ~trend & ~short,
                "a regular cycle in {}: series with one period look dependent, so p-values may be "
                "too small; pass the phase, such as the month or the hour, in given",
            ),
        ):
            if named := list(names[marked & varies]):
                note(message.format(show_some(named)))

    def _at_lags(self, inner: Encoding, inflation: Float[np.ndarray, " p"]) -> list[Lagged]:
        memory = _memory(inner, self.design, inflation)
        return [Lagged(inner, self.design, lag, memory) for lag in self.design.lags]

    def _innovations(self) -> tuple[Ranks, Float[np.ndarray, " p"]]:
        r"""The ranks of :math:`e_t = s_t - a s_{t-1} - b \cdot z_t - c \cdot z_{t-1}`.

        That is a least-squares fit of the normal scores s. Covariates z come in again, because the
        error of their first fit is shared by all columns, and is large beside the innovations. If
        they take d of n degrees of freedom, a moment's variance grows by n / (n - d), which is also
        returned. A row after a gap has no innovation: its larger spread would be shared too.
        """
        usable, covariates = np.isfinite(self._scores + self._before), _covariates(self.design)
        ranks, inflation = np.full(usable.shape, MISSING, np.int32), np.ones(len(usable))
        alike: dict[bytes, list[int]] = {}
        for j, rows in enumerate(usable):
            alike.setdefault(rows.tobytes(), []).append(j)
        for members in alike.values():
            if (n := (rows := usable[members[0]]).sum()) < MIN_ROWS:
                continue
            basis, sizes, _ = np.linalg.svd(covariates[rows], full_matrices=False)
            if n - (basis := basis[:, sizes > 1e-8 * sizes[0]]).shape[1] < MIN_ROWS:
                continue
            cells = np.ix_(members, rows)
            now, before = (
                s[cells] - s[cells] @ basis @ basis.T for s in (self._scores, self._before)
            )
            slope = (now * before).sum(axis=1) / (before**2).sum(axis=1).clip(1e-12)
            residuals = (now - slope[:, None] * before).round(10)  # equal ones stay in their order
            ranks[cells] = residuals.argsort(axis=1, kind="stable").argsort(axis=1)
            inflation[members] = (n - 1) / (n - basis.shape[1])
        return Ranks(ranks), inflation


def features_by_row(coder: Any, *arrays: Array) -> Float[Array, "C B rows"]:
    """All the features of some columns."""
    coded = coder.code(*arrays, None)
    return coded.features(coded.codes).swapaxes(0, 1)


def _memory(encoding: Encoding, design: Series, inflation: Float[np.ndarray, " p"]) -> Memory:
    """By Fourier transforms. ``inflation`` takes the place of the first term of the factor."""
    (count, n), ends = encoding.values.shape, _ends(design)
    lagged = np.zeros((count, BASIS_SIZE, _n_lags(n)), np.float32)
    loadings, reach = np.zeros(lagged.shape[:2]), min(_n_lags(n) - 1, int(design.steps.max()))
    places = design.places(reach)
    length = scipy.fft.next_fast_len(int(places[-1]) + reach + 1, real=True)

    def lagged_sums(values: np.ndarray) -> np.ndarray:
        line = np.zeros((*values.shape[:-1], length), values.dtype)
        line[..., places] = values
        return scipy.fft.irfft(abs(scipy.fft.rfft(line)) ** 2, length)[..., : reach + 1]

    size = max(1, _CELLS_AT_ONCE // padded_rows(n))
    program = Program.build(features_by_row, encoding.coder, encoding.shapes(n, uses_x64()), size)
    for part in slices(count, max(1, min(size, 8 * _CELLS_AT_ONCE // length))):
        observed = encoding.values[part] >= 0
        features = program(*(array[part] for array in encoding.arrays))[:, 1:, :n]
        pairs, sums = lagged_sums(observed.astype(float)).round()[:, None], lagged_sums(features)
        rows = pairs[..., :1].clip(1)
        weights = np.where(pairs > 0, np.sqrt(2 * rows / pairs.clip(1)), 0).astype(sums.dtype)
        lagged[part, 1:, : reach + 1] = sums / sums[..., :1].clip(1e-6) * weights
        centred = ends - (observed * ends).sum(axis=1, keepdims=True) / rows[:, 0]
        loadings[part, 1:] = (features @ (centred[:, :, None] / rows).astype(sums.dtype))[..., 0]
    lagged[:, :, 0] = np.sqrt(inflation)[:, None]
    return Memory(Values(lagged), loadings)


def _n_lags(n: int) -> int:
    """The terms in Bartlett's sum. A cycle needs every lag, unless the series is long.

    Past 256 rows they are a quarter of them, as Box and Jenkins advise, which bounds the cost.
    """
    return padded_rows(max(min(n, 256), padded_rows(n) // 4))


def _ends(design: Series) -> Float[np.ndarray, " n"]:
    """The squared distance from the middle of the series, standardised; or 0 for a single series.

    Within a short persistent series the extremes tend to lie at the ends, in every column alike.
    Over many series that adds up to a false link, so this one pattern is removed.
    """
    squares = design.position**2
    if design.n_series == 1 or not squares.std():
        return np.zeros(design.n_rows)
    return (squares - squares.mean()) / squares.std()


def _covariates(design: Series) -> Float[np.ndarray, "n d"]:
    """A constant, and the directions that adjusting removes, at each step and the one before."""
    found, earlier = [np.ones(design.n_rows)], design.later(-1)
    if (adjustment := design.adjustment) is not None:
        strata = adjustment.strata
        changes = (earlier >= 0) & (strata != strata[earlier])
        found += [strata == code for code in np.unique([strata[changes], strata[earlier][changes]])]
        found += [*adjustment.shared * design.n_rows**0.5]
    now = np.stack(found, axis=1)
    return np.hstack([now, now[earlier, 1:]])


def _mid_scores(levels: Shaped[np.ndarray, "p n"]) -> Float[np.ndarray, "p n"]:
    """The normal scores of the mid-ranks, with NaN in the gaps."""
    scores = np.empty(levels.shape)
    for own, column in zip(scores, levels, strict=True):
        sizes = level_sizes(column)
        own[:] = np.append(ndtri((sizes.cumsum() - sizes / 2) / max(sizes.sum(), 1)), np.nan)[
            column
        ]
    return scores


def _correlation(
    a: Float[np.ndarray, "p n"], b: Float[np.ndarray, "p n"]
) -> Float[np.ndarray, " p"]:
    """Over the entries that both have, and kept just inside -1 and 1."""
    both = np.isfinite(a + b)
    a, b = (np.where(both, one, 0) for one in (a, b))
    a, b = (one - both * (one.sum(axis=1) / both.sum(axis=1).clip(1))[:, None] for one in (a, b))
    return (a * b).sum(axis=1) / np.sqrt((a**2).sum(axis=1) * (b**2).sum(axis=1) + 1e-6)
