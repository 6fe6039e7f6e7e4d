"""The prepared tests of the paper's samplers and of its comparators, by the null that each has."""

from abc import abstractmethod
from contextlib import closing
from pathlib import PurePath
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int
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
from dpm_jax.paper.forecast import Forecast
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
    """What a test finds for some pairs.

    Attributes:
        compared: the statistic that is set against the null, if that is another.
        null: for the first pair, the sorted null values behind its p-value.
        handed_over: whether a sampler's fallback gave the first pair's statistic.
    """

    statistic: Any
    pvalue: Any
    mcse: Any = np.nan
    status: Any = OK
    compared: Any = None
    null: Sample = np.empty(0)
    handed_over: bool = False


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
        self.bayesian, self._forecast = isinstance(method, Sampler), Forecast()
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
        if isinstance(self.method, Sampler):
            self._forecast.hear(self, self.method, self.columns.n_rows, n_left)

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
            again = rerun(
                self._again(self.method, ranks), wanted, f"ties, {turn} of {RERUNS}", folder
            )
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
            records, outcome = self._scored(ONE_PAIR)
        assert outcome is not None
        (record,), (best,) = records, self.follow_up(listed([], np.array([[0, 1]])), records, rerun)
        fields = {"statistic": float(record["statistic"]), "pvalue": float(record["pvalue"])}
        fields |= {"log_bayes_factor": np.nan, "mcse": float(best["mcse"])}
        common = {"n": int(record["n"]), "status": STATUSES[best["status"]], "null": outcome.null}
        if not self.bayesian:
            return fields | common
        fields["log_bayes_factor"] = float(best["statistic"])
        if outcome.compared is not None:
            fields["statistic"] = float(outcome.compared)
        if self.method.fallback and (outcome.handed_over or self._to_hand_over(records)[0]):
            common["sized_by"] = self.method.fallback.name
            common |= {"method": common["sized_by"]} if outcome.handed_over else {}
        if self.ranks.n_heavily_tied or self.ranks.is_adjusted:
            common["better_method"] = "copula"
        effects = EffectTest(self.ranks.raw.adjusted()).one_pair() if self.dims == (1, 1) else {}
        return fields | common | effects

    def _scored(self, block: Block) -> tuple[np.ndarray, Outcome | None]:
        records, (x, y) = blank_records(len(block.first)), self._members(block)
        records["n"], records["status"] = self.columns.check(x[:, 0], y[:, 0])
        if not len(tested := np.flatnonzero(records["status"] == OK)):
            return records, None
        outcome = self._test(x[tested], y[tested], records["n"][tested])
        for name in ("statistic", "mcse", "status"):
            records[name][tested] = getattr(outcome, name)
        records["pvalue"][tested] = np.maximum(outcome.pvalue, nulls.SMALLEST)
        return records, outcome

    def _members(self, block: Block) -> list[Members]:
        if self.dims == (1, 1):
            return [block.first[:, None], block.second[:, None]]
        return np.split(np.arange(sum(self.dims))[None], self.dims[:1], axis=1)

    def _to_hand_over(self, records: np.ndarray) -> Marks:
        """The pairs that the fallback takes. For groups it has had its turn already."""
        takes = self.method.fallback is not None and self.dims == (1, 1)
        return np.isin(records["status"], (ROUGH, UNMIXED)) & takes

    def _hand_over(
        self, ranks: RandomRanks, records: np.ndarray, rerun: Rerun, folder: PurePath
    ) -> np.ndarray:
        if (fallback := self.method.fallback) is None or not (
            redo := self._to_hand_over(records)
        ).any():
            return records
        # Other particles give other estimates, but the chains' work is good for them all.
        folder /= f"sized-{fallback.name}-{fallback.describe()['n_particles']}"
        sized = rerun(self._again(fallback, ranks), redo, "handing over", folder)
        return np.where(redo, sized, records)

    def _again(self, method: Sampler | Comparator, ranks: RandomRanks) -> "PaperTest":
        """The test of the same pairs by another sampler or on other ranks, with no p-values."""
        test = type(self)(method, ranks, dims=self.dims, lone=self._lone)
        test._forecast = self._forecast
        return test


class RegressionTest(PaperTest):
    """The t test of a slope, whose null is a formula."""

    about = {"encoding": "values", "null": "formula"}

    def _set_up(self, exact: bool) -> None:
        self.block_size, self._values = max(1, 2**17 // self.columns.n_rows), self.ranks.values

    def _test(self, x: Members, y: Members, n: Int[np.ndarray, " P"]) -> Outcome:
        return Outcome(*lr.test(self._values[x[:, 0]], self._values[y[:, 0]]))

    def one_pair(self) -> dict[str, Any]:
        fields = super().one_pair()
        return fields | {"threshold": float(stdtrit(fields["n"] - 2, 0.975))}


class ShuffledRanksTest(PaperTest):
    """A statistic of two scalars' untied ranks, whose null depends on their number alone.

    A Bayes factor's null changes slowly with the rows, so pairs with gaps borrow from a grid of
    sizes. Only a Bayes factor has a known tail.
    """

    about = {"encoding": "ranks", "null": "shuffled ranks"}

    def _set_up(self, exact: bool) -> None:
        method, n = self.method, self.columns.n_rows
        if (
            self.size
            and not exact
            and n <= nulls.GRID[-1]
            and shipped_nulls(method, method.null_size)
        ):
            self.size = max(self.size, method.null_size)
        self._shipped = shipped_nulls(method, self.size)
        description = method.describe() | {"size": self.size}
        self._nulls = nulls.SimulatedNulls(self.draw, description, self._shipped)
        self.block_size, self.n_threads = _batches(method, n, self.dims)
        self.smallest_pvalue = 0.0 if self.bayesian else 1 / (self.size + 1)

    def draw(self, n: int, seed: int = 0) -> Values:
        """Values of the statistic for ``n`` independent rows."""

        def score(keys: Keys, orders: Orders) -> Values:
            ranks = np.arange(n)[None, None]
            return self._statistics(keys, *reordered(ranks, ranks, orders), lone=False)[0]

        pair = Permutable(score, n, *_batches(self.method, n, self.dims))
        return pair.shuffled(self.size, self._progress, seed)

    def sample(self, n: int) -> Sample:
        """The sorted null of pairs of ``n`` rows."""
        on_grid = n <= max(self._shipped, default=0) or (self.bayesian and n != self.columns.n_rows)
        return self._nulls.near(n) if on_grid else self._nulls.at(n)

    def _test(self, x: Members, y: Members, n: Int[np.ndarray, " P"]) -> Outcome:
        ranks, levels, keys = (
            self.ranks.ranks,
            self.columns.levels,
            self.ranks.keys(x[:, 0], y[:, 0]),
        )
        used = (ranks[x[:, 0]] != MISSING) & (ranks[y[:, 0]] != MISSING)
        of_x, of_y = (ranks_within(ranks[side[:, 0]], used)[:, None] for side in (x, y))
        statistic, mcse, status = self._statistics(keys, of_x, of_y, self._lone)
        pvalue, null = np.full(len(n), np.nan), np.empty(0)
        if self.size:
            pvalue, null = nulls.by_null(self.look_up, statistic, n), self.sample(int(n[0]))
        # MIC is defined on tied values, though it is calibrated on untied ones.
        if self.method.name == "mic" and (levels[np.r_[x, y]] != ranks[np.r_[x, y]]).any():
            of_x, of_y = (np.where(used[:, None], levels[side], MISSING) for side in (x, y))
            statistic = self._statistics(keys, of_x, of_y, self._lone)[0]
        return Outcome(statistic, pvalue, mcse, status, null=null)

    def _statistics(self, keys: Keys, x: Ranks, y: Ranks, lone: bool) -> tuple[Any, Any, Any]:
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

    def _set_up(self, exact: bool) -> None:
        self.block_size, self.smallest_pvalue = 1, 1 / (self.size + 1)
        self._values = self.ranks.ranks if self.bayesian else self.ranks.values
        self.about = {
            "encoding": "ranks" if self.bayesian else "values",
            "null": "own permutations",
        }

    def permutable(self, x: Members, y: Members) -> tuple[Outcome, Permutable, int]:
        """One pair's outcome with no p-value, its rows ready to be permuted, and an exponent.

        The statistic that is ``compared`` is in units of 2 to that power, lest it overflow.
        """
        keys = self.ranks.keys(x[:, 0], y[:, -1])
        used = (self.ranks.ranks[np.r_[x[0], y[0]]] != MISSING).all(axis=0)
        of_x, of_y = (self._values[side][..., used] for side in (x, y))
        batches, as_observed = (
            _batches(self.method, n := int(used.sum()), self.dims),
            np.arange(n)[None],
        )
        if isinstance(self.method, Sampler):
            score = self.method.over_orders(keys[0], of_x, of_y)
            quick, handed_over = full, _ = score(keys, as_observed, 0.0)
            if (compared := float(quick.log_bayes_factor[0])) <= 0:
                full, handed_over = score(keys, as_observed, -np.inf)
            outcome = Outcome(full[0], np.nan, *full[1:], compared, handed_over=handed_over[0])
            return (
                outcome,
                Permutable(lambda k, o: np.asarray(score(k, o, 0.0)[0][0]), n, *batches),
                0,
            )
        # Scaling by powers of two changes no p-value, and nothing can then overflow.
        (of_x, x_exponent), (of_y, y_exponent) = unit_scaled(of_x[0]), unit_scaled(of_y[0])
        permuted = self.method.module.permuted(of_x.T, of_y.T)
        exponent = x_exponent + y_exponent if self.method.name == "dcov" else 0
        with np.errstate(over="ignore", under="ignore"):
            statistic = np.ldexp(compared := permuted(as_observed)[0], exponent)
        if self._lone and (np.isinf(statistic) or exponent < -1010):
            raise ValueError("the statistic is beyond the range of float64: rescale the data")
        pair = Permutable(lambda _, orders: permuted(orders), n, *batches)
        return Outcome(statistic, np.nan, compared=compared), pair, exponent

    def _test(self, x: Members, y: Members, n: Int[np.ndarray, " P"]) -> Outcome:
        outcome, pair, exponent = self.permutable(x, y)
        if not self.size:
            return outcome
        for_keys, for_orders = np.random.default_rng(self.ranks.keys(x[:, 0], y[:, -1])[0]).spawn(2)

        def draw(part: slice) -> tuple[Keys, Orders]:
            count = part.stop - part.start
            return nulls.random_keys(for_keys, count), nulls.random_orders(
                for_orders, pair.n, count
            )

        pair, shown = (pair, self._progress) if self._lone else (pair._replace(n_threads=1), False)
        with closing(pair.permuted(draw, self.size, "permuting", shown)) as permuted:
            pvalue, null = nulls.sequential_pvalue(outcome.compared, permuted)
        with np.errstate(over="ignore", under="ignore"):
            return outcome._replace(pvalue=pvalue, null=np.ldexp(null, exponent))


def kind_of_test(method: Sampler | Comparator, dims: Dims = (1, 1)) -> type[PaperTest]:
    """The kind of test that suits a method on scalars, or on groups of these sizes."""
    if method.name == "lr":
        return RegressionTest
    on_ranks = dims == (1, 1) and method.name not in ON_DISTANCES
    return ShuffledRanksTest if on_ranks else OwnPermutationsTest


def _batches(method: Sampler | Comparator, n: int, dims: Dims) -> tuple[int, int]:
    """The data sets of ``n`` rows to score in one call, and the calls to keep in flight."""
    if isinstance(method, Sampler):
        return method.pairs_at_once(padded_rows(n), dims, on_cpu()), calls_at_once()
    return 20, n_cores()
