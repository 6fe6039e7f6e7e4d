"""From a screen's columns to a record for each pair."""

import hashlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, UInt64

from dpm_jax.calibration.ranks import MIN_ROWS, MISSING, Ranker, ranks_within
from dpm_jax.comparators.arrays import unit_scaled
from dpm_jax.inference import permutation
from dpm_jax.inference.screening.pairs import Indices, Pairs
from dpm_jax.inference.settings import Settings
from dpm_jax.inference.statistics import as_floats, comparator, pair_keys, rank_statistic
from dpm_jax.kernels.estimate import CONSTANT, OK, TOO_FEW
from dpm_jax.runtime.threads import n_cores

#: What a screen keeps for each pair, in memory and in checkpoints.
RECORD = np.dtype(
    [("n", "<i4"), ("statistic", "<f8"), ("mcse", "<f4"), ("pvalue", "<f8"), ("status", "i1")]
)

_RAW_METHODS = ("lr", "dcov", "hhg")


class Columns(NamedTuple):
    """A screen's variables, each ranked once."""

    names: np.ndarray
    ranks: Int[np.ndarray, "p n"]
    levels: Int[np.ndarray, "p n"]
    streams: UInt64[np.ndarray, " p"]
    complete: Bool[np.ndarray, " p"]
    varies: Bool[np.ndarray, " p"]
    digests: list[str]
    raw: Float[np.ndarray, "p n"] | None


class Scorer(NamedTuple):
    """``score(first, second)`` gives those pairs' records and what to look up in a shared null."""

    score: Callable[[Indices, Indices], tuple[np.ndarray, np.ndarray]]
    batch_size: int
    n_threads: int
    shares_null: bool


def rank_columns(pairs: Pairs, method: str, seed: int) -> Columns:
    """Read and rank the columns that the pairs need."""
    shape = (len(pairs.columns), pairs.columns[0][0].n_rows)
    names, streams = np.empty(shape[0], object), np.empty(shape[0], np.uint64)
    ranks, levels = np.empty(shape, np.int32), np.empty(shape, np.int32)
    raw = np.empty(shape) if method in _RAW_METHODS else None
    ranker, digests = Ranker(seed), []
    for j, (table, position) in enumerate(pairs.columns):
        column, names[j] = table.column(position), table.names[position]
        ranks[j], levels[j], streams[j] = ranker(*column)
        values = column.values[column.observed].astype("<f8")
        digests.append(
            hashlib.sha256(levels[j].astype("<i4").tobytes() + values.tobytes()).hexdigest()[:16]
        )
        if raw is not None:
            raw[j] = as_floats(*column)
    complete, varies = levels.min(axis=1, initial=0) != MISSING, levels.max(axis=1, initial=0) > 0
    return Columns(names, ranks, levels, streams, complete, varies, digests, raw)


def make_scorer(settings: Settings, columns: Columns, n_permutations: int) -> Scorer:
    """Bind a method to the columns."""
    n_rows = columns.ranks.shape[1]
    shares_null = settings.method not in _RAW_METHODS
    if shares_null:
        statistic = rank_statistic(settings, n_rows, all_hosts=True)
        batch_size, n_threads = statistic.batch_size, statistic.n_threads
    else:
        module = comparator(settings.method, n_rows)
        batch_size, n_threads = (
            max(1, 2**17 // max(n_rows, 1)) if settings.method == "lr" else 1,
            n_cores(),
        )

    def score(first: Indices, second: Indices) -> tuple[np.ndarray, np.ndarray]:
        records, used = _check(columns, first, second)
        ok = records["status"] == OK
        for_null = np.full(len(ok), np.nan)
        if not ok.any():
            return records, for_null
        first, second, used = first[ok], second[ok], None if used is None else used[ok]
        keys = pair_keys(columns.streams[first], columns.streams[second])
        if columns.raw is not None and not shares_null:
            x, y = columns.raw[first], columns.raw[second]
            if settings.method == "lr":
                found = module.test(x, y)
            else:
                found = _permute(settings.method, keys[0], x[0], y[0], n_permutations)
            records["statistic"][ok], records["pvalue"][ok] = found
            return records, for_null

        ranks = [columns.ranks[side] for side in (first, second)]
        if used is not None:
            ranks = [ranks_within(side, used) for side in ranks]
        for_null[ok], records["mcse"][ok], records["status"][ok] = statistic.score(keys, *ranks)
        records["statistic"] = for_null
        if settings.method == "mic":  # defined on tied values, but calibrated on untied ones
            tied = [
                np.where(ranks[0] == MISSING, MISSING, columns.levels[s]) for s in (first, second)
            ]
            if any((a != b).any() for a, b in zip(tied, ranks, strict=True)):
                records["statistic"][ok] = statistic.score(keys, *tied).statistic
        return records, for_null

    return Scorer(score, batch_size, n_threads, shares_null)


def _check(
    columns: Columns, first: Indices, second: Indices
) -> tuple[np.ndarray, Bool[np.ndarray, "P n"] | None]:
    """Blank records with each pair's n and status, and its rows if any are missing."""
    records = np.empty(len(first), RECORD)
    records["statistic"] = records["mcse"] = records["pvalue"] = np.nan
    if columns.complete[first].all() and columns.complete[second].all():
        used, varies = None, columns.varies[first] & columns.varies[second]
        records["n"] = columns.ranks.shape[1]
    else:
        x, y = columns.levels[first], columns.levels[second]
        used = (x != MISSING) & (y != MISSING)
        records["n"] = used.sum(axis=1)
        varies = _varies(x, used) & _varies(y, used)
    records["status"] = np.where(records["n"] < MIN_ROWS, TOO_FEW, np.where(varies, OK, CONSTANT))
    return records, used


def _varies(levels: Int[np.ndarray, "P n"], used: Bool[np.ndarray, "P n"]) -> np.ndarray:
    lowest = levels.min(axis=1, where=used, initial=levels.shape[1])
    return levels.max(axis=1, where=used, initial=0) > lowest


def _permute(
    method: str, key: np.ndarray, x: np.ndarray, y: np.ndarray, n_permutations: int
) -> tuple[float, float]:
    used = ~(np.isnan(x) | np.isnan(y))
    # Scaling by powers of two changes no p-value, and no pair's dcov can then overflow.
    (x, x_exponent), (y, y_exponent) = unit_scaled(x[used]), unit_scaled(y[used])
    test = permutation.by_distances(method, x[None], y[None], n_threads=1)
    statistic, pvalue = float(permutation.observed(test, key)[0].statistic[0]), np.nan
    if n_permutations:
        pvalue = permutation.calibrate(test, key, statistic, n_permutations)[0]
    with np.errstate(over="ignore", under="ignore"):
        return np.ldexp(statistic, x_exponent + y_exponent if method == "dcov" else 0), pvalue
