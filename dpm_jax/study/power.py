"""The paper's power table."""

import functools
import itertools
import math
import os
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool
from scipy import stats

from dpm_jax import nulls
from dpm_jax.columns.columns import Columns
from dpm_jax.columns.ranks import MIN_ROWS
from dpm_jax.messages import check_count, check_seed
from dpm_jax.methods import COMPARATORS, choose, prepare
from dpm_jax.paper.testing import OwnPermutationsTest
from dpm_jax.runtime.progress import progress_bar
from dpm_jax.runtime.threads import in_threads
from dpm_jax.screening.pairs import listed
from dpm_jax.screening.running import score_here
from dpm_jax.study.cells import Cells, Pvalues
from dpm_jax.study.contenders import PAPER, REFERENCE, check_methods, method_and_prior
from dpm_jax.study.scenarios import SCENARIOS

LEVEL = 0.05


def power_table(
    *,
    sizes: Sequence[int] = (100, 200, 500),
    methods: Sequence[str] = (*COMPARATORS, PAPER, REFERENCE, "copula"),
    n_datasets: int = 200,
    n_permutations: int = 2000,
    checkpoint: str | os.PathLike[str] | None = None,
    seed: int = 0,
    progress: bool = True,
) -> pd.DataFrame:
    """Each method's power at a 5% level in each of the six scenarios, on the same data sets.

    Args:
        sizes: the sample sizes.
        methods: names as in ``dependence_test``; ``"paper"`` is the sampler with the
            paper's prior.
        n_datasets: data sets in each cell.
        n_permutations: the size of the one null for each method and sample size. Those of
            ``"dcov"`` and ``"hhg"`` depend on the data, so they pool this many permutations
            over a scenario's data sets.
        checkpoint: a folder that keeps finished cells, from which a later call resumes.
        seed: fixes the data.
        progress: show a bar on standard error.

    Returns:
        A row for each cell: ``scenario, n, method, power, se``; then ``mcnemar_p`` and
        ``differs``, the paper's star, for a difference from ``"rjmcmc"``.
    """
    methods, seed = check_methods(methods), check_seed(seed)
    sizes = list(dict.fromkeys(check_count("each size", n, MIN_ROWS) for n in sizes))
    n_datasets = check_count("n_datasets", n_datasets, 1)
    n_permutations = check_count("n_permutations", n_permutations, 19)
    if not sizes:
        raise ValueError("sizes is empty; give at least one sample size")
    counts = {"n_datasets": n_datasets, "n_permutations": n_permutations, "seed": seed}
    plan = {
        (scenario, n, name): choose(*method_and_prior(name, n))
        for scenario, n, name in itertools.product(SCENARIOS, sizes, methods)
    }
    rows, cells = [], Cells(Path(checkpoint) if checkpoint else None, plan, counts)
    with progress_bar("power study", len(plan), progress, unit=" cells") as bar:
        for scenario, n in itertools.product(SCENARIOS, sizes):
            rejected = {}
            for name in methods:
                cell = scenario, n, name
                compute = functools.partial(_pvalues, plan[cell], scenario, n, **counts)
                rejected[name] = cells.pvalues(cell, compute) <= LEVEL
                bar.update()
            for name, calls in rejected.items():
                power = calls.mean()
                p = mcnemar(calls, rejected[REFERENCE]) if REFERENCE in rejected else np.nan
                se = math.sqrt(power * (1 - power) / n_datasets)
                rows.append((scenario, n, name, power, se, p, p <= LEVEL))
    columns = ["scenario", "n", "method", "power", "se", "mcnemar_p", "differs"]
    return pd.DataFrame(rows, columns=columns)


def mcnemar(first: Bool[np.ndarray, " sets"], second: Bool[np.ndarray, " sets"]) -> float:
    """The exact two-sided p-value for equal rates of rejection on the same data sets."""
    discordant = int((first != second).sum())
    return stats.binomtest(int((first & ~second).sum()), discordant).pvalue if discordant else 1.0


def _pvalues(
    method: Any, scenario: str, n: int, n_datasets: int, n_permutations: int, seed: int
) -> Pvalues:
    """One cell's p-values: those of a method on each of a scenario's data sets."""
    rng = np.random.default_rng([zlib.crc32(scenario.encode()), n, seed])
    drawn = np.array([SCENARIOS[scenario].sample(n, seed=rng) for _ in range(n_datasets)])
    x, y = stats.zscore(drawn, axis=-1).swapaxes(0, 1)
    test = prepare(method, Columns.complete([*x, *y]), n_permutations, seed, exact=True)
    ends = np.arange(2 * n_datasets).reshape(2, -1).T
    if not isinstance(test, OwnPermutationsTest):
        return score_here(test, listed([], ends), scenario, progress=False)["pvalue"].copy()

    # The data sets have one law, so a few shuffles of each make one null for them all.
    each, streams = math.ceil(n_permutations / n_datasets), rng.spawn(n_datasets)

    def observed_and_permuted(i: int) -> Pvalues:
        outcome, _, pair, exponent = test.observe(*ends[i, :, None])
        orders, keys = nulls.random_orders(streams[i], n, each), nulls.random_keys(streams[i], each)
        return np.r_[outcome.statistic, np.ldexp(pair.score(keys, orders), exponent)]

    values = np.array([*in_threads(observed_and_permuted, range(n_datasets), test.n_threads)])
    return nulls.empirical_pvalues(values[:, 0], np.sort(values[:, 1:], axis=None))
