"""The copula engine's prepared tests: of dependence between two columns, and of its effect size."""

import functools
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from dpm_jax.columns.columns import Columns, Indices
from dpm_jax.columns.ranks import FINE_TIES, tied_shares
from dpm_jax.copula.effect_sizes import EffectSizes
from dpm_jax.copula.evidence import Copula
from dpm_jax.copula.features import Features, FeatureTest, score_block
from dpm_jax.copula.null import calibrated, null_sample
from dpm_jax.copula.shapes import SHAPES
from dpm_jax.screening.pairs import Pairs
from dpm_jax.screening.prepared import ONE_PAIR, Block, TableColumns, Words
from dpm_jax.screening.running import score_here


class EffectTest(FeatureTest):
    """Effect sizes, which the copula engine's features give whatever the method.

    A list's program has ``room`` for so many rows, so that tables of several sizes may share it.
    """

    record = np.dtype(
        [("n", "<i4"), ("status", "i1"), ("strength", "<f4"), ("spearman", "<f4"), ("shape", "i1")]
    )

    def __init__(
        self, columns: Columns, features: Features | None = None, room: int | None = None
    ) -> None:
        super().__init__(columns, features or Features.of(columns), EffectSizes())
        self._room = room

    def measure(self, block: Block) -> Any:
        return score_block(self.statistic, self.features, block, self._room)

    def of_pairs(self, pairs: Pairs, progress: bool = False) -> np.ndarray:
        """The records of a screen's pairs. They are quick, so no checkpoint keeps them."""
        return score_here(self, pairs, "effect sizes", progress)

    def one_pair(self) -> dict[str, Any]:
        """The effect sizes of the first two columns, as the fields of a result."""
        effects = score_block(EffectSizes(), self.features, ONE_PAIR, lone=True)
        strength, spearman, shape = (field.item() for field in effects)
        return {"strength": strength, "spearman": spearman, "shape": SHAPES[shape]}


def effect_columns(effects: np.ndarray) -> TableColumns:
    """The table's columns for an ``EffectTest``'s records."""
    columns: TableColumns = {name: effects[name] for name in ("strength", "spearman")}
    return columns | {"shape": Words(SHAPES, effects["shape"])}


class CopulaTest(FeatureTest):
    """The copula engine's log Bayes factor for two columns, with its p-value.

    One pair's result shows ``null_size`` values of its null. With none, there are no p-values.
    """

    about = {"null": "shipped"}

    def __init__(self, columns: Columns, null_size: int, features: Features | None = None) -> None:
        super().__init__(columns, features or Features.of(columns), Copula())
        self.null_size, self.selects = null_size and max(null_size, Copula.null_size), null_size > 0
        self.identity = Copula().describe() | {"n_permutations": self.null_size}
        self.about = {"encoding": self.features.name} | self.about
        if self.tiling and self.features.name == "tied levels" and columns.count > self.tiling.side:
            self.tiling = self.tiling._replace(slow=tied_shares(columns.levels) > FINE_TIES)

    def records(self, results: Any, n: Any) -> np.ndarray:
        records = super().records(results, n)
        if not self.null_size:
            records["pvalue"] = np.nan
        return records

    def effect_test(self) -> EffectTest:
        """The effect sizes of the same columns."""
        return EffectTest(self.columns, self.features)

    def effects(self, pairs: Pairs, records: Any, progress: bool = False) -> np.ndarray:
        """An ``EffectTest``'s records of the pairs that have these ``records``."""
        return self.effect_test().of_pairs(pairs, progress)

    def effect_sizes(self, pairs: Pairs, records: np.ndarray, progress: bool) -> TableColumns:
        return effect_columns(self.effects(pairs, records, progress))

    def strengths(self, first: Indices, second: Indices, records: np.ndarray) -> np.ndarray:
        """The strengths of a few listed pairs that have these ``records``."""
        return self.effect_test().measure(Block(first, second)).strength if len(first) else first

    def one_pair(self) -> dict[str, Any]:
        """The test of the first two columns, as the fields of a result."""
        n, results = self.check(ONE_PAIR)[0].item(), self.measure(ONE_PAIR)
        (record,), results = self.records(results, n), jax.tree.map(lambda f: f[0], results)
        fields = {name: record[name].item() for name in ("n", "statistic", "mcse", "pvalue")}
        fields |= {"log_bayes_factor": fields["statistic"], "status": "ok"}
        null = null_sample(self.null_size, functools.partial(self.law, results, n))
        return fields | {"null": null} | self.described(results)

    def law(self, results: Any, n: int, values: Float[np.ndarray, " V"]) -> tuple[Any, Any]:
        """The log Bayes factors and the surprisals that one pair would have at other ``values``."""
        return calibrated(values, np.float64(n), results.ties)

    def described(self, results: Any) -> dict[str, Any]:
        """The fields of one pair's result that say what its link is like."""
        return self.effect_test().one_pair()
