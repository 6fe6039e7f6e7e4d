r"""The test of two time series: their features at each lag, scaled for their autocorrelations.

A series is seen in two *views*: as it is, and as its innovations, which are what its last value
does not predict. Slow links show best in the first. Quick ones show best in the second, where a
persistent series has many more independent rows.
"""

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.fft
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from dpm_jax.columns.columns import Columns
from dpm_jax.columns.design import Design
from dpm_jax.columns.polynomials import BASIS_SIZE, FULL_DF
from dpm_jax.columns.ranks import MIN_ROWS, MISSING, mid_scores
from dpm_jax.columns.timeline import Timeline
from dpm_jax.copula.coding import Coded, code_ranks
from dpm_jax.copula.evidence import Copula, Moments, Scores
from dpm_jax.copula.features import Code, DeviceColumns, Features, score_block
from dpm_jax.copula.geometry import Paired
from dpm_jax.copula.moments import X_DEGREES, Y_DEGREES, list_sums, tile_sums
from dpm_jax.copula.null import Ties
from dpm_jax.copula.testing import CopulaTest, EffectTest, effect_columns
from dpm_jax.messages import note, show_some
from dpm_jax.runtime.programs import Program, Shapes, padded_rows, slices
from dpm_jax.screening.pairs import Pairs
from dpm_jax.screening.prepared import RECORD, Block, TableColumns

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

    lagged: DeviceColumns
    loadings: Float[np.ndarray, "p B"]


@dataclass(frozen=True)
class CodeAtLag:
    """The ``inner`` code on the rows that a lag leaves, with any memory after its arrays."""

    inner: Code
    remembers: bool

    def __call__(self, *arrays: Any) -> Coded:
        *own, used = arrays
        used = own[0] >= 0 if used is None else used
        if not self.remembers:
            return self.inner(*own, used)
        return self.inner(*own[:-2], used)._replace(extra=tuple(own[-2:]))


class Lagged(Features):
    """Features that pair each row of x with the row of y that comes ``lag`` steps later."""

    def __init__(
        self, inner: Features, timeline: Timeline, lag: int, memory: Memory | None = None
    ) -> None:
        super().__init__(CodeAtLag(inner.code, memory is not None), *inner.arrays)
        self.inner, self.lag, self.memory, self._later = inner, lag, memory, timeline.later(lag)
        rows, ends = np.flatnonzero(self._later >= 0), _ends(timeline)
        self._overlap = np.cov(ends[rows], ends[self._later[rows]])[0, 1] if len(rows) > 1 else 0.0

    def shapes(self, n: int | None = None) -> Shapes:
        if self.memory is None:
            return self.inner.shapes(n)
        (lagged,) = self.memory.lagged.shapes()
        return *self.inner.shapes(n), lagged, ((BASIS_SIZE,), lagged[1])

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
            of_x, of_y = self.inner.take(x), self.inner.take(y)
        if self.memory is not None:
            lagged, loadings = self.memory
            of_x = [*of_x, *lagged.take(x), loadings[x]]
            of_y = [*of_y, *lagged.take(y), loadings[y] * self._overlap]
        return of_x + of_y


class Deflated(Paired):
    r"""Series whose moments are scaled to the variance that independent rows would give.

    For independent stationary series, that of :math:`M_{pq}` is n times Bartlett's factor

    .. math:: F_{pq} = 1 + 2 \sum_{h \ge 1} \rho^x_p(h) \, \rho^y_q(h),

    where :math:`\rho_p` is the autocorrelation of the feature of degree p. The moment becomes
    :math:`(M_{pq} - n \lambda^x_p \lambda^y_q) / \sqrt{F_{pq}}`, with :math:`\lambda` the loadings
    on the pattern that short series share. F is kept from falling below its first term, so that no
    series counts for more than its rows.
    """

    def moments(self) -> Float[Array, "J *pairs"]:
        (x, x_loadings), (y, y_loadings) = self.x.extra, self.y.extra
        x, y = x.swapaxes(0, 1), y.swapaxes(0, 1)
        least = jnp.multiply(*self.aligned(x[:1, :, 0], y[:1, :, 0]))
        factors = jnp.maximum((tile_sums if self.tile else list_sums)(x, y).moments, least)
        x_loadings = x_loadings.T[X_DEGREES] * jnp.sqrt(self.x.n.astype(x.dtype))[None]
        shared = jnp.multiply(*self.aligned(x_loadings, y_loadings.T[Y_DEGREES]))
        return (super().moments() - shared) * lax.rsqrt(factors)


@dataclass(frozen=True)
class SerialCopula(Copula):
    """The evidence from deflated moments. A lag that leaves too few rows has none."""

    def moments(self, paired: Paired) -> Moments:
        return super().moments(Deflated(*paired))

    def finish(self, moments: Moments) -> Scores:
        scores = super().finish(moments)
        return scores._replace(
            statistic=jnp.where(moments.n < MIN_ROWS, -jnp.inf, scores.statistic)
        )


class Best(NamedTuple):
    """``Scores`` for the best of ``n_tests`` views and lags, and the ``lag`` of that one."""

    statistic: Float[np.ndarray, "*P"]
    surprisal: Float[np.ndarray, "*P"]
    ties: Ties | None
    lag: Int[np.ndarray, "*P"]
    n_tests: Int[np.ndarray, "*P"]


class SeriesTest(CopulaTest):
    r"""The best of a pair's K views and lags, whose statistic is :math:`\log \max_k B_k / K`.

    That is within log K of the Bayes factor under a uniform prior on them, and never above it.
    The innovations count only if a column is persistent, for else they are the levels again, and
    if neither is coarse, for those of a few levels have neither those levels nor untied ranks.

    Each of the K tests has the null of independent rows, since its moments are scaled. If that
    gives the best of them the p-value p, the pair's is Šidák's :math:`1 - (1 - p)^K`. That is exact
    for independent tests, and errs on the safe side for tests that move together.
    """

    def __init__(self, columns: Columns, null_size: int) -> None:
        super().__init__(columns, null_size)
        assert columns.design.timeline is not None
        self.timeline, self.statistic, self.selects = columns.design.timeline, SerialCopula(), False
        self.about = {"encoding": f"{self.features.name} in time", "null": "best of views and lags"}
        if self.timeline.max_lag:
            self.record = np.dtype([*RECORD.descr, ("lag", "<i4")])
        self._scores = mid_scores(columns.levels)
        self._before = np.where(
            (earlier := self.timeline.later(-1)) >= 0, self._scores[:, earlier], np.nan
        )
        self._autocorrelation = _correlation(self._scores, self._before)
        # Schwarz's criterion: whether the last value is worth its coefficient.
        n = np.isfinite(self._scores + self._before).sum(axis=1).clip(2)
        self.persistent: Bool[np.ndarray, " p"] = n * self._autocorrelation**2 > np.log(n)
        self.levels = self._at_lags(self.features, np.ones(columns.count))
        self.innovations = self._at_lags(*self._innovations()) if self.persistent.any() else []

    def measure(self, block: Block) -> Best:
        best: Scores = score_block(self.statistic, self.levels[0], block)
        both_views = self.persistent[block.first] | self.persistent[block.second]
        if best.ties:
            both_views &= np.minimum(best.ties.x_df, best.ties.y_df) == FULL_DF
        others = [(view, np.True_) for view in self.levels[1:]]
        others += [(view, both_views) for view in self.innovations if both_views.any()]
        lag = np.zeros(len(both_views), np.int32)
        for view, counts in others:
            scores = score_block(self.statistic, view, block)
            better = counts & (scores.statistic > best.statistic)
            scores = scores._replace(ties=scores.ties or best.ties)
            best = jax.tree.map(functools.partial(np.where, better), scores, best)
            lag[better] = view.lag
        n_tests = len(self.levels) * (1 + both_views)
        with np.errstate(divide="ignore"):
            each = np.log1p(-np.exp(-best.surprisal.clip(0), dtype=float))
            surprisal = -np.log(-np.expm1(n_tests * each))
        return Best(best.statistic - np.log(n_tests), surprisal, best.ties, lag, n_tests)

    def table_columns(self, records: np.ndarray) -> TableColumns:
        return {"lag": records["lag"]} if self.timeline.max_lag else {}

    def effect_sizes(self, pairs: Pairs, records: np.ndarray, progress: bool) -> TableColumns:
        if not self.timeline.max_lag:
            return super().effect_sizes(pairs, records, progress)
        lags = records["lag"]
        return effect_columns(effects_at_lags(self.columns, self.features, pairs, lags, progress))

    def one_pair(self) -> dict[str, Any]:
        fields, measured = self._first_pair()
        null, n_tests, lag = fields["null"], measured.n_tests, int(measured.lag)
        # The null of the best of several tests, from that of one.
        shares = (np.arange(1, len(null) + 1) / (len(null) + 1)) ** (1 / n_tests)
        places = (shares * (len(null) + 1)).round().astype(int).clip(max=len(null)) - 1
        fields |= {"null": null[places] - np.log(n_tests), "samplers_apply": False}
        fields["lag"] = lag if self.timeline.max_lag else None
        features = Lagged(self.features, self.timeline, lag) if lag else self.features
        return fields | EffectTest(self.columns, features).one_pair()

    def give_notes(self) -> None:
        """Also name the columns that are short, or that are not stationary."""
        super().give_notes()
        n, varies, names = self.columns.n_observed, self.columns.varies, self.columns.names
        short, count = n < _LEAST_ROWS, self.timeline.n_series
        slope = _correlation(
            self._scores, np.broadcast_to(self.timeline.position, self._scores.shape)
        )
        left = ((self._autocorrelation - slope**2) / (1 - slope**2)).clip(0, 1)  # about the line
        effective = n * (1 - left) / (1 + left)
        trend = ~short & (slope**2 * effective > _TREND**2 * (1 - slope**2))
        # Smooth series have like differences, for which Dickey and Fuller's test is augmented.
        changes = self._scores - self._before
        alike = _correlation(changes, changes[:, self.timeline.later(-1)]).clip(0)
        returning = n / count * (1 - self._autocorrelation) * (1 + alike) / (1 - alike)
        walk = (returning < _WALK_MEAN + _WALK_EXCESS / count**0.5) & self.persistent
        memory = self.levels[0].memory
        assert memory is not None
        cycle = n < _LEAST_WORTH * (memory.lagged.arrays[0][:, 1] ** 2).sum(axis=1)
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

    def _at_lags(self, inner: Features, inflation: Float[np.ndarray, " p"]) -> list[Lagged]:
        memory = _memory(inner, self.timeline, inflation)
        return [Lagged(inner, self.timeline, lag, memory) for lag in self.timeline.lags]

    def _innovations(self) -> tuple[Features, Float[np.ndarray, " p"]]:
        r"""The ranks of :math:`e_t = s_t - a s_{t-1} - b \cdot z_t - c \cdot z_{t-1}`.

        That is a least-squares fit of the normal scores s. Covariates z come in again, because the
        error of their first fit is shared by all columns, and is large beside the innovations. If
        they take d of n degrees of freedom, a moment's variance grows by n / (n - d), which is also
        returned. A row after a gap has no innovation: its larger spread would be shared too.
        """
        usable, covariates = (
            np.isfinite(self._scores + self._before),
            _covariates(self.columns.design, self.timeline),
        )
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
        return Features(code_ranks, ranks), inflation


def effects_at_lags(
    columns: Columns,
    features: Features,
    pairs: Pairs,
    lags: Int[np.ndarray, " P"],
    progress: bool = False,
) -> np.ndarray:
    """An ``EffectTest``'s records of pairs of series, each at its own lag."""
    assert (timeline := columns.design.timeline) is not None
    effects = np.empty(pairs.size, EffectTest.record)
    for lag in np.unique(lags).tolist():
        chosen, test = (
            np.flatnonzero(lags == lag),
            EffectTest(columns, Lagged(features, timeline, lag)),
        )
        effects[chosen] = test.of_pairs(pairs.subset(chosen), progress)
    return effects


def features_by_row(code: Code, *arrays: Array) -> Float[Array, "C B rows"]:
    """All the features of some columns."""
    return code(*arrays, None).features.swapaxes(0, 1)


def _memory(inner: Features, timeline: Timeline, inflation: Float[np.ndarray, " p"]) -> Memory:
    """The features' memory, by Fourier transforms. ``inflation`` is the factor's first term."""
    (count, n), ends = inner.arrays[0].shape, _ends(timeline)
    lagged = np.zeros((count, BASIS_SIZE, _n_lags(n)), np.float32)
    loadings, reach = np.zeros(lagged.shape[:2]), min(_n_lags(n) - 1, int(timeline.steps.max()))
    places = timeline.places(reach)
    length = scipy.fft.next_fast_len(int(places[-1]) + reach + 1, real=True)

    def lagged_sums(values: np.ndarray) -> np.ndarray:
        line = np.zeros((*values.shape[:-1], length), values.dtype)
        line[..., places] = values
        return scipy.fft.irfft(abs(scipy.fft.rfft(line)) ** 2, length)[..., : reach + 1]

    size = max(1, _CELLS_AT_ONCE // padded_rows(n))
    program = Program(features_by_row, inner.code, inner.shapes(), size)
    for part in slices(count, max(1, min(size, 8 * _CELLS_AT_ONCE // length))):
        observed = inner.arrays[0][part] >= 0
        features = program(*(array[part] for array in inner.arrays))[:, 1:, :n]
        pairs, sums = lagged_sums(observed.astype(float)).round()[:, None], lagged_sums(features)
        rows = pairs[..., :1].clip(1)
        weights = np.where(pairs > 0, np.sqrt(2 * rows / pairs.clip(1)), 0).astype(sums.dtype)
        lagged[part, 1:, : reach + 1] = sums / sums[..., :1].clip(1e-6) * weights
        centred = ends - (observed * ends).sum(axis=1, keepdims=True) / rows[:, 0]
        loadings[part, 1:] = (features @ (centred[:, :, None] / rows).astype(sums.dtype))[..., 0]
    lagged[:, :, 0] = np.sqrt(inflation)[:, None]
    return Memory(DeviceColumns(lagged), loadings)


def _n_lags(n: int) -> int:
    """The terms in Bartlett's sum. A cycle needs every lag, unless the series is long.

    Past 256 rows they are a quarter of them, as Box and Jenkins advise, which bounds the cost.
    """
    return padded_rows(max(min(n, 256), padded_rows(n) // 4))


def _ends(timeline: Timeline) -> Float[np.ndarray, " n"]:
    """The squared distance from the middle of the series, standardised; or 0 for a single series.

    Within a short persistent series the extremes tend to lie at the ends, in every column alike.
    Over many series that adds up to a false link, so this one pattern is removed.
    """
    squares = timeline.position**2
    if timeline.n_series == 1 or not squares.std():
        return np.zeros(len(squares))
    return (squares - squares.mean()) / squares.std()


def _covariates(design: Design, timeline: Timeline) -> Float[np.ndarray, "n d"]:
    """A constant, and the directions that adjusting removes, at each step and the one before."""
    found, earlier = [np.ones(design.n_rows)], timeline.later(-1)
    if (adjustment := design.adjustment) is not None:
        strata = adjustment.strata
        changes = (earlier >= 0) & (strata != strata[earlier])
        found += [strata == code for code in np.unique([strata[changes], strata[earlier][changes]])]
        found += [*adjustment.shared * design.n_rows**0.5]
    now = np.stack(found, axis=1)
    return np.hstack([now, now[earlier, 1:]])


def _correlation(
    a: Float[np.ndarray, "p n"], b: Float[np.ndarray, "p n"]
) -> Float[np.ndarray, " p"]:
    """Over the entries that both have, and kept just inside -1 and 1."""
    both = np.isfinite(a + b)
    a, b = (np.where(both, one, 0) for one in (a, b))
    a, b = (one - both * (one.sum(axis=1) / both.sum(axis=1).clip(1))[:, None] for one in (a, b))
    return (a * b).sum(axis=1) / np.sqrt((a**2).sum(axis=1) * (b**2).sum(axis=1) + 1e-6)
