"""A link's two parts where rows have units: the rank correlation within them, and between them."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from dpm_jax.columns.adjusting.ranking import ROUNDING, mid_ranks
from dpm_jax.columns.columns import AdjustedColumns, Columns
from dpm_jax.columns.design import Design
from dpm_jax.columns.ranks import MISSING
from dpm_jax.copula.coding import Coded
from dpm_jax.copula.effect_sizes import rank_correlation
from dpm_jax.copula.features import Features, FeatureTest
from dpm_jax.copula.geometry import Paired
from dpm_jax.screening.pairs import Pairs
from dpm_jax.screening.prepared import TableColumns
from dpm_jax.screening.running import score_here


class _Correlated(NamedTuple):
    spearman: Float[Array, "*pairs"]


@dataclass(frozen=True)
class _Correlation:
    def moments(self, paired: Paired) -> _Correlated:
        return _Correlated(rank_correlation(paired))

    def finish(self, moments: _Correlated) -> _Correlated:
        return moments


class _CorrelationTest(FeatureTest):
    record = np.dtype([("n", "<i4"), ("status", "i1"), ("spearman", "<f4")])


def code_values(
    marks: Int[Array, "C rows"], values: Float[Array, "C rows"], used: Bool[Array, "C rows"] | None
) -> Coded:
    """Columns that are only to be correlated, with -1 among the ``marks`` of their gaps."""
    used = marks >= 0 if used is None else used
    return Coded(jnp.where(used, marks, -1), values, used.sum(axis=1), made=values[None])


def parts_of_links(columns: Columns, pairs: Pairs, progress: bool) -> TableColumns:
    """The correlations of the ranks less their units' means, and of the ranks of those means.

    Both are given the covariates, whichever part was tested. A trait of the units has no first.
    """
    if whole := columns.design.both_parts:
        columns = Columns(columns.source, columns.names, whole).adjusted()
    assert (neighbours := columns.design.neighbours) is not None
    units, raw = neighbours.groups, np.where(columns.levels == MISSING, np.nan, columns.raw.levels)
    features = columns.fit.features if isinstance(columns, AdjustedColumns) else None
    ranks = mid_ranks(raw) if features is None else features[:, 0] + 0 * raw
    is_trait = ~(abs(units.centred(raw)) > 1e-6).any(axis=1, keepdims=True)
    with np.errstate(invalid="ignore"):
        means = (units.sums(ranks) / units.counts(ranks)).astype(np.float32).astype(float)

    def correlations(values: Float[np.ndarray, "p rows"]) -> Float[np.ndarray, " P"]:
        count, n = values.shape
        own = Columns(lambda j: (values[j], ~np.isnan(values[j])), range(count), Design(n))
        test = _CorrelationTest(own, Features(code_values, own.levels, values), _Correlation())
        return score_here(test, pairs, "correlations", progress)["spearman"]

    return {
        "spearman_within": correlations(np.where(is_trait, 0 * ranks, units.centred(ranks))),
        "spearman_between": correlations(mid_ranks(means, ROUNDING)),
    }
