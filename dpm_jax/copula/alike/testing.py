"""The prepared test of columns whose rows are alike, at each lag and with its effect sizes."""

import functools
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from dpm_jax.columns.columns import Columns, Indices
from dpm_jax.copula.alike.features import AlikeFeatures, Lagged
from dpm_jax.copula.alike.stationarity import note_stationarity
from dpm_jax.copula.alike.statistic import SHOWN, law_of_views
from dpm_jax.copula.features import Features, score_block
from dpm_jax.copula.null import Ties
from dpm_jax.copula.testing import CopulaTest, EffectTest, effect_columns
from dpm_jax.screening.pairs import Pairs
from dpm_jax.screening.prepared import RECORD, Block, TableColumns, Words

#: What the effect sizes describe, by a record's ``view``.
VIEWS = ("values", "innovations")


class AtLag(NamedTuple):
    """The ``ViewScores`` of the best of several lags, and that ``lag``."""

    statistic: Float[np.ndarray, "*P"]
    surprisal: Float[np.ndarray, "*P"]
    ties: Ties | None
    weight: Any
    view: Int[np.ndarray, "*P"]
    lag: Int[np.ndarray, "*P"]


def copula_test(columns: Columns, null_size: int, features: Features | None = None) -> CopulaTest:
    """The copula engine's test that suits the columns' design."""
    return (AlikeTest if columns.design.neighbours else CopulaTest)(columns, null_size, features)


class AlikeTest(CopulaTest):
    r"""The best of a pair's L lags, whose statistic is :math:`\log \max_l B_l / L`.

    If that lag alone has the p-value p, the pair's is Šidák's :math:`1 - (1 - p)^L`.
    """

    features: AlikeFeatures

    def __init__(self, columns: Columns, null_size: int, features: Features | None = None) -> None:
        alike = AlikeFeatures(columns, features or Features.of(columns))
        super().__init__(columns, null_size, alike)
        self.statistic, timeline = alike.statistic, columns.design.timeline
        self.about = self.about | {"null": "shipped, for rows that are alike"}
        self._lags = timeline.lags if timeline else [0]
        self.record = np.dtype([*RECORD.descr, *[("lag", "<i4")] * self._lagged, ("view", "i1")])
        self.selects &= not self._lagged

    @property
    def _lagged(self) -> bool:
        return len(self._lags) > 1

    def measure(self, block: Block) -> Any:
        best: Any = None
        for lag in self._lags:
            scores = score_block(self.statistic, self._at_lag(self.features, lag), block)
            if not self._lagged:
                return scores
            new = AtLag._make([*scores, np.full(len(scores.view), lag, np.int32)])
            better = new.statistic > (best := best or new).statistic
            best = jax.tree.map(functools.partial(np.where, better), new, best)
        statistic, surprisal = self._over_lags(best.statistic, best.surprisal)
        return best._replace(
            statistic=statistic, surprisal=surprisal, view=best.view * (surprisal > SHOWN)
        )

    def law(self, results: Any, n: int, values: Float[np.ndarray, " V"]) -> tuple[Any, Any]:
        return self._over_lags(*law_of_views(values, np.float64(n), results.ties, results.weight))

    def table_columns(self, records: np.ndarray) -> TableColumns:
        return alike_columns(records)

    def effect_test(self, view: int = 0, lag: int = 0) -> EffectTest:
        features = self._innovations if view else self.features.inner
        return EffectTest(self.columns, self._at_lag(features, lag))

    def effects(self, pairs: Pairs, records: Any, progress: bool = False) -> np.ndarray:
        """An ``EffectTest``'s records, each in its pair's own ``view`` and at its own ``lag``."""
        keys = records["view"] + len(VIEWS) * (records["lag"] if self._lagged else 0)
        usual = np.count_nonzero(keys) < pairs.size / 2  # then all go through tiles first
        effects = np.empty(pairs.size, EffectTest.record)
        if usual:
            effects = self.effect_test().of_pairs(pairs, progress)
        for key in np.unique(keys[keys != 0] if usual else keys).tolist():
            chosen, (lag, view) = np.flatnonzero(keys == key), divmod(key, len(VIEWS))
            effects[chosen] = self.effect_test(view, lag).of_pairs(pairs.subset(chosen), progress)
        return effects

    def effect_sizes(self, pairs: Pairs, records: np.ndarray, progress: bool) -> TableColumns:
        columns = effect_columns(self.effects(pairs, records, progress))
        return columns | {"view": Words(VIEWS, records["view"])}

    def strengths(self, first: Indices, second: Indices, records: np.ndarray) -> np.ndarray:
        strengths = np.empty(len(first))
        for view in np.unique(records["view"]).tolist():
            own = records["view"] == view
            strengths[own] = self.effect_test(view).measure(Block(first[own], second[own])).strength
        return strengths

    def described(self, results: Any) -> dict[str, Any]:
        view, lag = int(results.view), int(results.lag) if self._lagged else None
        fields = {"view": VIEWS[view], "lag": lag, "samplers_apply": False}
        return fields | self.effect_test(view, lag or 0).one_pair()

    def give_notes(self) -> None:
        super().give_notes()
        if timeline := self.columns.design.timeline:
            note_stationarity(self.columns, timeline, self.features.extra.memory[:, 1])

    @functools.cached_property
    def _innovations(self) -> Features:
        return Features.of(self.features.innovations)

    def _at_lag(self, features: Features, lag: int) -> Features:
        timeline = self.columns.design.timeline
        return Lagged(features, timeline, lag) if timeline and self._lagged else features

    def _over_lags(self, statistic: Any, surprisal: Any) -> tuple[Any, Any]:
        count, near = len(self._lags), surprisal.astype(float).clip(1e-9, 30)
        joint = -np.log(-np.expm1(count * np.log1p(-np.exp(-near))))
        return statistic - np.log(count), surprisal - near + joint


def in_innovations(results: Any) -> Bool[np.ndarray, " P"]:
    """The pairs of a screen's table whose link was seen in the innovations."""
    return np.asarray(
        results["view"] == VIEWS[1] if "view" in results else len(results) * [False], bool
    )


def alike_columns(records: np.ndarray) -> TableColumns:
    """The table's columns for any ``lag`` and ``view`` of some records."""
    fields = records.dtype.names or ()
    columns: TableColumns = {"lag": records["lag"]} if "lag" in fields else {}
    return columns | ({"view": Words(VIEWS, records["view"])} if "view" in fields else {})
