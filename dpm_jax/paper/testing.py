"""The prepared tests of the paper's samplers and of its comparators, one for each kind of null.

Regression has a formula. A statistic of two scalars' ranks has one null for all pairs with as many
rows. A statistic of values or of groups needs permutations of each pair's own rows.
"""

from abc import abstractmethod
from contextlib import closing
from pathlib import PurePath
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import stdtrit

from dpm_jax import nulls
from dpm_jax.columns.ranks import MISSING
from dpm_jax.copula.testing import EffectTest, effect_columns
from dpm_jax.kernels.estimate import OK, ROUGH, STATUSES, UNMIXED
from dpm_jax.messages import note
from dpm_jax.nulls import Keys, Orders, Permutable, Sample, Values
from dpm_jax.paper.chains import shipped_nulls
from dpm_jax.paper.comparators import lr
from dpm_jax.paper.comparators.arrays import unit_scaled
from dpm_jax.paper.comparators.method import ON_DISTANCES, Comparator
from dpm_jax.paper.follow_up import RERUNS, with_spread
from dpm_jax.paper.forecast import note_if_slow
from dpm_jax.paper.ranking import RandomRanks, ranks_within
from dpm_jax.paper.sampler import Dims, Ranks, Sampler, reordered
from dpm_jax.runtime.limits import n_cores
from dpm_jax.runtime.programs import calls_at_once, on_cpu, padded_rows
from dpm_jax.runtime.progress import clock
from dpm_jax.screening.pairs import Pairs, listed
from dpm_jax.screening.prepared import (
    ONE_PAIR,
    Block,
    Marks,
    PreparedTest,
    Rerun,
    TableColumns,
    blank_records,
)

#: The columns of each of P pairs' x or y.
Members = Int[np.ndarray, "P _D"]


class Outcome(NamedTuple):
    """The statistics and the p-values that a test finds for some pairs.

    Attributes:
        details: any further fields of the result of one test, such as its ``null``.
    """

    statistic: Any
    pvalue: Any
    mcse: Any = np.nan
    status: Any = OK
    details: dict[str, Any] = {}


class Observed(NamedTuple):
    """One pair's ``outcome`` with no p-value, and its rows ready to be permuted.

    Attributes:
        compared: the statistic that is set against those of the permutations. Like them, it is in
            units of 2 to the power ``exponent``, lest it overflow.
    """

    outcome: Outcome
    compared: float
    pair: Permutable
    exponent: int = 0


class PaperTest(PreparedTest):
    """A sampler or a comparator on ``ranks``, with a null of at least ``size`` values.

    Pairs are of scalars, unless ``dims`` splits the columns into one pair of groups. For a ``lone``
    pair, starting matters more than speed. ``exact`` forbids a larger null where one is free.
    """

    def __init__(
        self,
        method: Sampler | Comparator,
        ranks: RandomRanks,
        size: int = 0,
        progress: bool = False,
        dims: Dims = (1, 1),
        lone: bool = False,
        exact: bool = False,
    ) -> None:
        method.check(int(np.sort(ranks.raw.n_observed)[-2:][0]), dims)
        self.method, self.ranks, self.columns, self.dims = method, ranks, ranks.columns, dims
        self.size, self._progress, self._lone = size, progress, lone
        self.bayesian = self._to_forecast = isinstance(method, Sampler)
        # For groups the hand-over is part of the statistic, so it needs no later stage.
        self._fallback = method.fallback if dims == (1, 1) else None
        self.identity, self.n_threads = method.describe() | {"n_permutations": size}, n_cores()
        self._set_up(exact)

    @abstractmethod
    def _set_up(self, exact: bool) -> None:
        """Choose the size of a block, and get the null ready."""

    @abstractmethod
    def _test(self, x: Members, y: Members, n: Int[np.ndarray, " P"]) -> Outcome:
        """The outcome for pairs that can be tested, on ``n`` shared rows each."""

    def score(self, block: Block) -> np.ndarray:
        return self._scored(block)[0]

    def give_notes(self) -> None:
        name, count = self.method.name, self.columns.count
        if self.bayesian and self._lone and (count > 2 or self.columns.n_rows > nulls.GRID[-1]):
            what = "a dependent pair of groups" if count > 2 else "so many rows"
            note(
                f"method {name!r} can take minutes for {what}; "
                'method="copula" takes a fraction of a second'
            )
        if self.bayesian and not self._lone and (heavy := self.ranks.n_heavily_tied):
            note(
                f"{heavy:,} of {count:,} columns are heavily tied, and method {name!r} breaks ties "
                "at random; method 'copula' keeps them, and has more power"
            )
        self.ranks.give_notes(name, has_error=self.bayesian)

    def expect(self, n_left: int) -> None:
        if self._to_forecast and isinstance(self.method, Sampler):
            note_if_slow(self.method, self.columns.n_rows, n_left)

    def follow_up(self, pairs: Pairs, records: np.ndarray, rerun: Rerun) -> np.ndarray:
        """The records after the hand-over, with errors that cover the random ranks."""
        best = self._hand_over(self.ranks, records, rerun, PurePath())
        if not self.bayesian or not (by_chance := self.ranks.by_chance).any():
            return best
        x, y = (by_chance[side].any(axis=1) for side in self._members(Block(*pairs.ends())))
        if not (wanted := (x | y) & ~np.isnan(best["statistic"])).any():
            return best
        others = []
        for turn in range(1, RERUNS + 1):
            ranks, folder = self.ranks.reseeded(turn), PurePath(f"ties-{turn}")
            label = f"ties, {turn} of {RERUNS}"
            again = rerun(self._again(self.method, ranks), wanted, label, folder)
            others.append(self._hand_over(ranks, again, rerun, folder)["statistic"][wanted])
        return with_spread(best, wanted, others)

    def effect_sizes(self, pairs: Pairs, records: np.ndarray, progress: bool) -> TableColumns:
        return effect_columns(EffectTest(self.ranks.raw.adjusted()).of_pairs(pairs, progress))

    def one_pair(self) -> dict[str, Any]:
        """The test of the first two variables, as the fields of a result."""

        def rerun(test: PreparedTest, wanted: Marks, label: str, folder: PurePath) -> np.ndarray:
            with clock(label, self._progress):
                return test.score(ONE_PAIR)

        with clock("testing", self._progress and self.bayesian and self.dims == (1, 1)):
            records, details = self._scored(ONE_PAIR)
        (best,) = self.follow_up(listed([], np.array([[0, 1]])), records, rerun)
        fields = {name: records[name].item() for name in ("n", "statistic", "pvalue")}
        fields |= {"mcse": best["mcse"].item(), "status": STATUSES[best["status"]]}
        if not self.bayesian:
            return fields | {"log_bayes_factor": np.nan} | details
        if self._fallback and records["status"][0] != OK:
            fields["sized_by"] = self._fallback.name
        if self.ranks.n_heavily_tied or self.ranks.is_adjusted:
            fields["better_method"] = "copula"
        if self.dims == (1, 1):
            fields |= EffectTest(self.ranks.raw.adjusted()).one_pair()
        return fields | {"log_bayes_factor": best["statistic"].item()} | details

    def _scored(self, block: Block) -> tuple[np.ndarray, dict[str, Any]]:
        """The block's records, and the ``details`` of its first pair that can be tested."""
        records, (x, y) = blank_records(len(block.first)), self._members(block)
        records["n"], records["status"] = self.columns.check(x[:, 0], y[:, 0])
        if not len(tested := np.flatnonzero(records["status"] == OK)):
            return records, {}
        outcome = self._test(x[tested], y[tested], records["n"][tested])
        for name in ("statistic", "mcse", "status"):
            records[name][tested] = getattr(outcome, name)
        records["pvalue"][tested] = np.maximum(outcome.pvalue, nulls.SMALLEST)
        return records, outcome.details

    def _members(self, block: Block) -> list[Members]:
        """The columns of each pair's x, and those of its y."""
        if self.dims == (1, 1):
            return [block.first[:, None], block.second[:, None]]
        return np.split(np.arange(sum(self.dims))[None], self.dims[:1], axis=1)

    def _hand_over(
        self, ranks: RandomRanks, records: np.ndarray, rerun: Rerun, folder: PurePath
    ) -> np.ndarray:
        """The records, with the fallback's in place of those that are rough or unmixed."""
        redo, fallback = np.isin(records["status"], (ROUGH, UNMIXED)), self._fallback
        if fallback is None or not redo.any():
            return records
        # Other particles give other estimates, but the chains' work is good for them all.
        folder /= f"sized-{fallback.name}-{fallback.describe()['n_particles']}"
        sized = rerun(self._again(fallback, ranks), redo, "handing over", folder)
        return np.where(redo, sized, records)

    def _again(self, method: Sampler | Comparator, ranks: RandomRanks) -> "PaperTest":
        """The test of the same pairs by another sampler or on other ranks, with no p-values."""
        test = type(self)(method, ranks, dims=self.dims, lone=self._lone)
        test._to_forecast = False
        return test


class RegressionTest(PaperTest):
    """The t test of a slope, whose null is a formula."""

    about = {"encoding": "values", "null": "formula"}

    def _set_up(self, exact: bool) -> None:
        self.block_size, self._values = max(1, 2**17 // self.columns.n_rows), self.ranks.values

    def _test(self, x: Members, y: Members, n: Int[np.ndarray, " P"]) -> Outcome:
        t, pvalue = lr.test(self._values[x[:, 0]], self._values[y[:, 0]])
        return Outcome(t, pvalue, details={"threshold": float(stdtrit(n[0] - 2, 0.975))})


class ShuffledRanksTest(PaperTest):
    """A statistic of two scalars' untied ranks, whose null depends on their number alone.

    A Bayes factor's null changes slowly with the rows, so pairs with gaps borrow from a grid of
    sizes. Only a Bayes factor has a known tail.
    """

    about = {"encoding": "ranks", "null": "shuffled ranks"}

    def _set_up(self, exact: bool) -> None:
        method, n = self.method, self.columns.n_rows
        ships = n <= max(shipped_nulls(method, method.null_size), default=0)
        if self.size and ships and not exact:
            self.size = max(self.size, method.null_size)
        self._shipped = shipped_nulls(method, self.size)
        description = method.describe() | {"size": self.size}
        self._nulls = nulls.SimulatedNulls(self.draw, description, self._shipped)
        self.block_size, self.n_threads = _batches(method, n)
        self.smallest_pvalue = 0.0 if self.bayesian else 1 / (self.size + 1)

    def draw(self, n: int, seed: int = 0) -> Values:
        """Values of the statistic for ``n`` independent rows."""

        def score(keys: Keys, orders: Orders) -> Values:
            ranks = np.arange(n)[None, None]
            return self._statistics(keys, *reordered(ranks, ranks, orders), lone=False)[0]

        pair = Permutable(score, n, *_batches(self.method, n))
        return pair.shuffled(self.size, self._progress, seed)

    def sample(self, n: int) -> Sample:
        """The sorted null of pairs of ``n`` rows."""
        on_grid = n <= max(self._shipped, default=0) or (self.bayesian and n != self.columns.n_rows)
        return self._nulls.near(n) if on_grid else self._nulls.at(n)

    def _test(self, x: Members, y: Members, n: Int[np.ndarray, " P"]) -> Outcome:
        ranks, levels = self.ranks.ranks, self.columns.levels
        keys = self.ranks.keys(x[:, 0], y[:, 0])
        used = (ranks[x[:, 0]] != MISSING) & (ranks[y[:, 0]] != MISSING)
        of_x, of_y = (ranks_within(ranks[side[:, 0]], used)[:, None] for side in (x, y))
        statistic, mcse, status = self._statistics(keys, of_x, of_y, self._lone)
        pvalue = np.full(len(n), np.nan)
        for rows in np.unique(n).tolist() if self.size else ():
            pvalue[n == rows] = self.look_up(statistic[n == rows], rows)
        details = {"null": self.sample(int(n[0]))} if self.size else {}
        # MIC is defined on tied values, though it is calibrated on untied ones.
        if self.method.name == "mic" and (levels[np.r_[x, y]] != ranks[np.r_[x, y]]).any():
            of_x, of_y = (np.where(used[:, None], levels[side], MISSING) for side in (x, y))
            statistic = self._statistics(keys, of_x, of_y, self._lone)[0]
        return Outcome(statistic, pvalue, mcse, status, details)

    def _statistics(self, keys: Keys, x: Ranks, y: Ranks, lone: bool) -> tuple[Any, Any, Any]:
        """The statistic of each data set, with its error and its status."""
        if isinstance(self.method, Sampler):
            return self.method.on_host(keys, x, y, lone)
        pairs = zip(x, y, x[:, 0] != MISSING, strict=True)
        values = [self.method.module.statistics(a[:, used], b[:, used])[0] for a, b, used in pairs]
        return np.nan_to_num(values), np.nan, OK  # a tiny sample may have no DDP table

    def look_up(self, statistics: Values, n: int) -> Values:
        """The p-values of pairs that all have ``n`` rows."""
        if isinstance(self.method, Sampler):
            return nulls.tail_pvalues(statistics, self.sample(n), self.method.trusted_up_to)
        return nulls.empirical_pvalues(statistics, self.sample(n))


class OwnPermutationsTest(PaperTest):
    """A statistic of values or of groups, against shuffles of each pair's own rows.

    A plainly null pair stops early. A lone pair has all the threads, and the progress bar.
    """

    about = {"encoding": "values", "null": "own permutations"}

    def _set_up(self, exact: bool) -> None:
        self.block_size, self.smallest_pvalue = 1, 1 / (self.size + 1)
        self._values = self.ranks.ranks if self.bayesian else self.ranks.values

    def observe(self, x: Int[np.ndarray, " D1"], y: Int[np.ndarray, " D2"]) -> Observed:
        """The statistic of the pair that has these columns, on its rows as they are."""
        used = (self.ranks.ranks[np.r_[x, y]] != MISSING).all(axis=0)
        of_x, of_y = (self._values[side][:, used] for side in (x, y))
        if isinstance(self.method, Sampler):
            return _by_sampler(self.method, self.ranks.keys(x[:1], y[-1:]), of_x, of_y)
        observed = _by_distances(self.method, of_x, of_y)
        if self._lone and (np.isinf(observed.outcome.statistic) or observed.exponent < -1010):
            raise ValueError("the statistic is beyond the range of float64: rescale the data")
        return observed

    def _test(self, x: Members, y: Members, n: Int[np.ndarray, " P"]) -> Outcome:
        outcome, compared, pair, exponent = self.observe(x[0], y[0])
        if not self.size:
            return outcome
        key_rng, order_rng = np.random.default_rng(self.ranks.keys(x[:, 0], y[:, -1])[0]).spawn(2)

        def draw(part: slice) -> tuple[Keys, Orders]:
            size = part.stop - part.start
            return nulls.random_keys(key_rng, size), nulls.random_orders(order_rng, pair.n, size)

        pair, shown = (pair, self._progress) if self._lone else (pair._replace(n_threads=1), False)
        with closing(pair.permuted(draw, self.size, "permuting", shown)) as permuted:
            pvalue, null = nulls.sequential_pvalue(compared, permuted)
        with np.errstate(over="ignore", under="ignore"):
            details = outcome.details | {"null": np.ldexp(null, exponent)}
        return outcome._replace(pvalue=pvalue, details=details)


def _by_sampler(
    method: Sampler, keys: Keys, x: Int[np.ndarray, "D1 n"], y: Int[np.ndarray, "D2 n"]
) -> Observed:
    """Two groups' ranks under a sampler.

    Evidence of independence is estimated only roughly for permutations, and so it is for the
    statistic that is compared with theirs. The Bayes factor then gets a run of its own.
    """
    score, n = method.over_orders(keys[0], x[None], y[None]), x.shape[1]
    estimate, handed_over = score(keys, np.arange(n)[None], 0.0)
    if (compared := float(estimate.log_bayes_factor[0])) <= 0:
        estimate, handed_over = score(keys, np.arange(n)[None], -np.inf)
    details: dict[str, Any] = {"statistic": compared}
    if method.fallback and handed_over[0]:
        details["method"] = details["sized_by"] = method.fallback.name

    def statistics(keys: Keys, orders: Orders) -> Values:
        return np.asarray(score(keys, orders, 0.0)[0].log_bayes_factor)

    pair = Permutable(statistics, n, *_batches(method, n, (len(x), len(y))))
    outcome = Outcome(estimate.log_bayes_factor, np.nan, estimate.mcse, estimate.status, details)
    return Observed(outcome, compared, pair)


def _by_distances(
    method: Comparator, x: Float[np.ndarray, "D1 n"], y: Float[np.ndarray, "D2 n"]
) -> Observed:
    """Two sides' values under dcov or HHG. Scaling them by powers of two changes no p-value."""
    (x, x_exponent), (y, y_exponent), n = unit_scaled(x), unit_scaled(y), x.shape[1]
    exponent = x_exponent + y_exponent if method.name == "dcov" else 0
    statistics = method.module.permuted(x.T, y.T)
    compared = statistics(np.arange(n)[None])[0]
    pair = Permutable(lambda _, orders: statistics(orders), n, *_batches(method, n))
    with np.errstate(over="ignore", under="ignore"):
        return Observed(Outcome(np.ldexp(compared, exponent), np.nan), compared, pair, exponent)


def kind_of_test(method: Sampler | Comparator, dims: Dims = (1, 1)) -> type[PaperTest]:
    """The kind of test that suits a method on scalars, or on groups of these sizes."""
    if method.name == "lr":
        return RegressionTest
    on_ranks = dims == (1, 1) and method.name not in ON_DISTANCES
    return ShuffledRanksTest if on_ranks else OwnPermutationsTest


def _batches(method: Sampler | Comparator, n: int, dims: Dims = (1, 1)) -> tuple[int, int]:
    """The data sets of ``n`` rows to score in one call, and the calls to keep in flight."""
    if isinstance(method, Sampler):
        return method.pairs_at_once(padded_rows(n), dims, on_cpu()), calls_at_once()
    return 20, n_cores()
