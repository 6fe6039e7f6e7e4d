"""The paper's power table.

A checkpoint is a folder with a file ``SCENARIO-N-METHOD.npz`` for each finished cell. Format
version 1 holds ``version``, ``settings`` (JSON) and the data sets' ``pvalues``.
"""

import functools
import itertools
import json
import math
import os
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from scipy import stats

from dpm_jax import storage
from dpm_jax.calibration.pvalues import empirical_pvalues
from dpm_jax.calibration.ranks import MIN_ROWS, check_seed
from dpm_jax.data.scenarios import SCENARIOS
from dpm_jax.inference.nulls import SharedNulls
from dpm_jax.inference.settings import COMPARATORS, Settings, make_settings
from dpm_jax.inference.statistics import comparator, score_data_sets
from dpm_jax.messages import check_count
from dpm_jax.runtime.progress import progress_bar
from dpm_jax.runtime.threads import in_threads, n_cores
from dpm_jax.study.methods import PAPER, REFERENCE, check_methods, method_and_prior

FORMAT_VERSION = 1
LEVEL = 0.05

DataSets = Float[np.ndarray, "sets n"]
Pvalues = Float[np.ndarray, " sets"]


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
    rows = []
    cells = len(SCENARIOS) * len(sizes) * len(methods)
    with progress_bar("power study", cells, progress, unit=" cells") as bar:
        for scenario, n in itertools.product(SCENARIOS, sizes):
            rejected = {}
            for name in methods:
                settings = make_settings(*method_and_prior(name, n))
                counts = {"n_datasets": n_datasets, "n_permutations": n_permutations, "seed": seed}
                path = Path(checkpoint) / f"{scenario}-{n}-{name}.npz" if checkpoint else None
                compute = functools.partial(_pvalues, settings, scenario, n, **counts)
                rejected[name] = _kept(path, settings.describe() | counts, compute) <= LEVEL
                bar.update()
            for name, found in rejected.items():
                power = found.mean()
                p = mcnemar(found, rejected[REFERENCE]) if REFERENCE in rejected else np.nan
                se = math.sqrt(power * (1 - power) / n_datasets)
                rows.append((scenario, n, name, power, se, p, p <= LEVEL))
    columns = ["scenario", "n", "method", "power", "se", "mcnemar_p", "differs"]
    return pd.DataFrame(rows, columns=columns)


def mcnemar(first: Bool[np.ndarray, " sets"], second: Bool[np.ndarray, " sets"]) -> float:
    """The exact two-sided p-value for equal rates of rejection on the same data sets."""
    discordant = int((first != second).sum())
    return stats.binomtest(int((first & ~second).sum()), discordant).pvalue if discordant else 1.0


def _pvalues(
    settings: Settings, scenario: str, n: int, n_datasets: int, n_permutations: int, seed: int
) -> Pvalues:
    rng = np.random.default_rng([zlib.crc32(scenario.encode()), n, seed])
    drawn = np.array([SCENARIOS[scenario].sample(n, seed=rng) for _ in range(n_datasets)])
    x, y = stats.zscore(drawn, axis=-1).swapaxes(0, 1)
    if settings.method == "lr":
        return comparator("lr", n).test(x, y)[1]
    if settings.method in ("dcov", "hhg"):
        return _pooled_pvalues(settings.method, x, y, math.ceil(n_permutations / n_datasets), rng)
    null = SharedNulls(settings, n_permutations, n, progress=False).null(n)
    return empirical_pvalues(score_data_sets(settings, x, y, seed).statistic, null)


def _pooled_pvalues(
    method: str, x: DataSets, y: DataSets, each: int, rng: np.random.Generator
) -> Pvalues:
    count, n = x.shape
    permuted, streams = comparator(method, n).permuted, rng.spawn(count)

    def statistics(i: int) -> np.ndarray:
        orders = [np.arange(n), *(streams[i].permutation(n) for _ in range(each))]
        return permuted(x[i, :, None], y[i, :, None])(np.array(orders))

    values = np.array(list(in_threads(statistics, range(count), n_cores())))
    return empirical_pvalues(values[:, 0], np.sort(values[:, 1:], axis=None))


def _kept(path: Path | None, settings: dict[str, Any], compute: Callable[[], Pvalues]) -> Pvalues:
    if path is None:
        return compute()
    stored = storage.load_arrays(path)
    if stored is None:
        path.parent.mkdir(parents=True, exist_ok=True)
        pvalues = compute()
        cell = {"version": FORMAT_VERSION, "settings": json.dumps(settings), "pvalues": pvalues}
        storage.save_arrays(path, cell)
        return pvalues
    storage.check_version(path, int(stored.get("version", 0)), FORMAT_VERSION)
    if changes := storage.changes(json.loads(str(stored["settings"])), settings):
        raise ValueError(
            f"the checkpoint {path.parent} is from another study: {'; '.join(changes)}. "
            "Undo the change, or name a new checkpoint"
        )
    return stored["pvalues"]
