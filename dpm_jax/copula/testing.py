"""The copula engine's prepared tests: of dependence between two columns, and of its effect size."""

from typing import Any

import numpy as np
from jaxtyping import Int

from dpm_jax.columns.columns import Columns
from dpm_jax.copula.effect_sizes import EffectSizes
from dpm_jax.copula.evidence import Copula, Scores
from dpm_jax.copula.features import Features, FeatureTest, score_block
from dpm_jax.copula.null import CopulaNull
from dpm_jax.copula.shapes import FORMS, SHAPES
from dpm_jax.kernels.estimate import STATUSES
from dpm_jax.screening.pairs import Pairs
from dpm_jax.screening.prepared import ONE_PAIR, Block, TableColumns, Words
from dpm_jax.screening.running import score_here


class EffectTest(FeatureTest):
    """Effect sizes, which the copula engine's features give whatever the method.

    A list's program has ``room`` for so many rows, so that tables of several sizes may share it.
    """

    record = np.dtype(
        [("n", "<i4"), ("status", "i1"), ("strength", "<f4"), ("spearman", "<f4")]
        + [("shape", "i1"), ("form", "i1")]
    )

    def __init__(
        self, columns: Columns, features: Features | None = None, room: int | None = None
    ) -> None:
        super().__init__(columns, features or Features.of(columns))
        self._room = room

    def measure(self, block: Block, n: Int[np.ndarray, " P"]) -> dict[str, Any]:
        return score_block(EffectSizes(), self.features, block, self._room)._asdict()

    def of_pairs(self, pairs: Pairs, progress: bool = False) -> np.ndarray:
        """The records of a screen's pairs. They are quick, so no checkpoint keeps them."""
        return score_here(self, pairs, "effect sizes", progress)

    def one_pair(self) -> dict[str, Any]:
        """The effect sizes of the first two columns, as the fields of a result."""
        effects = score_block(EffectSizes(), self.features, ONE_PAIR, lone=True)
        strength, spearman, shape = (field.item() for field in effects[:3])
        return {"strength": strength, "spearman": spearman, "shape": SHAPES[shape]}


def effect_columns(effects: np.ndarray, with_form: bool = False) -> TableColumns:
    """The table's columns for an ``EffectTest``'s records. The form says which way up a U is."""
    columns: TableColumns = {name: effects[name] for name in ("strength", "spearman")}
    columns["shape"] = Words(SHAPES, effects["shape"])
    return columns | ({"form": Words(FORMS, effects["form"])} if with_form else {})


class CopulaTest(FeatureTest):
    """The bank's log Bayes factor for two columns, with its p-value under the ``null``."""

    tile_costs = 0.4, 2.7

    def __init__(
        self, columns: Columns, null: CopulaNull, features: Features | None = None
    ) -> None:
        super().__init__(columns, features or Features.of(columns))
        self.method: Copula = null.method
        self.null, self.identity = null, null.method.describe() | {"n_permutations": null.size}
        simulated = "shuffled ranks" if self.features.name == "ranks" else "by degrees of freedom"
        source = simulated if self.method.prior else "shipped"
        self.about = {"encoding": self.features.name, "null": source}

    def measure(self, block: Block, n: Int[np.ndarray, " P"]) -> dict[str, Any]:
        scores = score_block(self.method, self.features, block)
        return scores._asdict() | {"pvalue": self.null.pvalues(scores, n)}

    def effect_sizes(self, pairs: Pairs, records: np.ndarray, progress: bool) -> TableColumns:
        return effect_columns(EffectTest(self.columns, self.features).of_pairs(pairs, progress))

    def one_pair(self) -> dict[str, Any]:
        """The test of the first two columns, as the fields of a result."""
        fields, _ = self._first_pair()
        return fields | EffectTest(self.columns, self.features).one_pair()

    def _first_pair(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The fields of a result but for its effect sizes, and all that ``measure`` gave."""
        n = self.columns.check(ONE_PAIR.first, ONE_PAIR.second)[0]
        measured = {k: v.item() for k, v in self.measure(ONE_PAIR, n).items() if v is not None}
        df = (measured[name] for name in Scores._fields[3:5] if name in measured)
        fields = {name: measured[name] for name in ("statistic", "mcse", "pvalue")}
        fields |= {
            "log_bayes_factor": measured["statistic"],
            "status": STATUSES[measured["status"]],
        }
        return fields | {"n": n.item(), "null": self.null.sample(n.item(), *df)}, measured
