"""The paper's gene analysis: what each method finds in a table, and how far they agree."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dpm_jax.data.inputs import as_tables
from dpm_jax.methods import BAYESIAN, COMPARATORS
from dpm_jax.paper.comparators.method import ON_DISTANCES
from dpm_jax.screens import screen
from dpm_jax.study.contenders import REFERENCE, check_methods, method_and_prior

_PAPER_PERMUTATIONS = 300


@dataclass(frozen=True, eq=False)
class GeneAnalysis:
    """Which methods call each pair dependent.

    Attributes:
        significant: a row for each tested pair, indexed by (x, y), and a column for each method.
    """

    significant: pd.DataFrame

    @property
    def discoveries(self) -> pd.Series:
        """The number of pairs that each method finds."""
        return self.significant.sum().rename("discoveries")

    @property
    def kappa(self) -> pd.DataFrame:
        """Cohen's kappa between methods; NaN for two that both find all pairs, or none."""
        calls = self.significant.astype(float)
        rate = calls.mean().to_numpy()
        disagreement = (calls.T @ (1 - calls) + (1 - calls).T @ calls) / len(calls)
        by_chance = np.outer(rate, 1 - rate) + np.outer(1 - rate, rate)
        return 1 - disagreement / by_chance

    def summary(self) -> pd.DataFrame:
        """The paper's table: discoveries beside the matrix of kappa."""
        return pd.concat([self.discoveries, self.kappa], axis=1).rename_axis("method")


def gene_analysis(
    table: Any,
    *,
    methods: Sequence[str] = (*COMPARATORS, REFERENCE),
    fdr: float = 0.05,
    dependent_share: float | None = None,
    n_permutations: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    seed: int = 0,
    progress: bool = True,
) -> GeneAnalysis:
    """Screen all pairs of a table by each method.

    The Bayesian methods use the Bayesian false discovery rate, and the others Benjamini and
    Hochberg's. The options are those of ``screen``, except that ``"dcov"`` and ``"hhg"``
    default to the paper's 300 permutations a pair. ``methods`` may include ``"paper"``, the
    sampler with the paper's prior.
    """
    n_rows, calls = as_tables(table)[0].n_rows, {}
    for name in check_methods(methods):
        method, prior = method_and_prior(name, n_rows)
        bayesian, own_null = method in BAYESIAN, n_permutations is None and method in ON_DISTANCES
        results = screen(
            table,
            method=method,
            prior=prior,
            fdr=fdr,
            correction="bayes" if bayesian else "bh",
            dependent_share=dependent_share if bayesian else None,
            n_permutations=_PAPER_PERMUTATIONS if own_null else n_permutations,
            effect_sizes=False,
            checkpoint=checkpoint and Path(checkpoint) / f"genes-{name}",
            seed=seed,
            progress=progress,
        )
        calls[name] = results.dropna(subset="statistic").set_index(["x", "y"])["significant"]
    return GeneAnalysis(pd.DataFrame(calls))
