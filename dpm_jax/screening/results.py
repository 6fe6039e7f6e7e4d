"""A finished screen, held as a few numbers a pair and turned into tables on demand."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from dpm_jax.groups.variables import GroupColumns
from dpm_jax.kernels.estimate import CONSTANT, STATUSES, TOO_FEW
from dpm_jax.screening.keeping import Tally, by_strength
from dpm_jax.screening.pairs import Indices, Pairs
from dpm_jax.statistics.base import Statistic

_ROWS_AT_ONCE = 2**16


@dataclass
class Results:
    """``best`` is ``records`` after the hand-over, which gives the Bayes factors.

    ``refined`` holds the sorted numbers of the pairs that were rerun, and their records.
    With ``top``, ``pairs`` are those returned, and ``tally`` counts all that were screened.
    ``measured`` holds the records of each further statistic.
    ``grouped`` gives the columns that sets and classes add.
    ``about`` holds the settings and the notes, as plain values.
    """

    pairs: Pairs
    records: np.ndarray
    best: np.ndarray
    qvalues: np.ndarray
    bayesian: bool
    about: dict[str, Any]
    tally: Tally | None = None
    refined: tuple[Indices, np.ndarray] | None = None
    measured: dict[Statistic, np.ndarray] = field(default_factory=dict)
    grouped: GroupColumns | None = None

    def __post_init__(self) -> None:
        self.fdr: float = self.about["settings"]["fdr"]

    def frame(self, start: int = 0, stop: int | None = None) -> pd.DataFrame:
        """The table of the pairs with these numbers, or of all."""
        rows = slice(start, stop)
        numbers = np.arange(*rows.indices(self.pairs.size))
        records, best, qvalues = self.records[rows], self.best[rows], self.qvalues[rows].copy()
        first, second = self.pairs.at(numbers)
        names, statuses = self._names, pd.Series(STATUSES)
        log_bayes_factor = np.where(self.bayesian, best["statistic"], np.nan)
        columns = {
            "x": _take(names, first),
            "y": _take(names, second),
            "n": records["n"].astype(np.int64),
            "statistic": records["statistic"].copy(),
            "log_bayes_factor": log_bayes_factor,
            "mcse": best["mcse"].astype(float),
            "posterior_prob": expit(log_bayes_factor),
            "pvalue": records["pvalue"].copy(),
            "qvalue": qvalues,
            "significant": qvalues <= self.fdr,
            "status": _take(statuses, best["status"].astype(int)),
        }
        if "lag" in (records.dtype.names or ()):
            columns["lag"] = records["lag"].astype(np.int64)
        if self.refined is not None:
            rerun, again = self.refined
            place = pd.Index(rerun).get_indexer(numbers)  # -1 picks what is appended
            columns |= {
                "refined_log_bayes_factor": np.append(again["statistic"], np.nan)[place],
                "refined_mcse": np.append(again["mcse"].astype(float), np.nan)[place],
                "refined_status": np.append(np.array(STATUSES)[again["status"]], "")[place],
            }
        for statistic, own in self.measured.items():
            columns |= columns_of(statistic, own[rows])
        if self.grouped:
            columns = self.grouped.added(columns, records, rows, first, second)
        frame = pd.DataFrame(columns, copy=False)
        frame.attrs = copy.deepcopy(self.attrs)
        return frame

    def frames(self) -> Iterator[pd.DataFrame]:
        """The whole table, a piece at a time."""
        for start in range(0, max(1, self.pairs.size), _ROWS_AT_ONCE):
            yield self.frame(start, start + _ROWS_AT_ONCE)

    def significant(self) -> pd.DataFrame:
        """The table of the significant pairs, without ever holding that of all."""
        return pd.concat([frame[frame["significant"]] for frame in self.frames()])

    def strongest(self, count: int) -> Indices:
        """The numbers of the strongest tested pairs, the strongest first."""
        tested = np.flatnonzero(~np.isnan(self.records["statistic"]))
        return tested[by_strength(self.records[tested], tested)[:count]]

    def status_counts(self) -> dict[str, int]:
        """How many pairs have each status: of those returned, and of all that were skipped."""
        counts = np.bincount(self.best["status"], minlength=len(STATUSES))
        if self.tally:
            counts[[CONSTANT, TOO_FEW]] = self.tally.statuses[[CONSTANT, TOO_FEW]]
        return dict(zip(STATUSES, counts.tolist(), strict=True))

    @cached_property
    def attrs(self) -> dict[str, Any]:
        """The table's."""
        return self.about | self.counts

    @cached_property
    def counts(self) -> dict[str, Any]:
        """What a report needs of the whole screen, which with ``top`` its table no longer shows."""
        pvalues, weights, found = self.records["pvalue"], None, (self.qvalues <= self.fdr).sum()
        if self.tally:
            seen = self.tally.pvalues
            pvalues, weights = seen.edges.clip(max=1), seen.counts
            correction = self.about["settings"]["correction"]
            found = weights[seen.qvalues(correction, seen.edges) <= self.fdr].sum()
        screened = self.tally.statuses.sum() if self.tally else self.pairs.size
        statuses = self.status_counts()
        skipped = statuses["constant"] + statuses["too_few"]
        return {
            "n_tested": int(screened) - skipped,
            "n_skipped": skipped,
            "n_significant": int(found),
            "pvalue_histogram": pvalue_histogram(pvalues, weights),
        }

    @cached_property
    def _names(self) -> pd.Series:
        return pd.Series(self.pairs.variable_names).infer_objects()


def pvalue_histogram(pvalues: np.ndarray, weights: np.ndarray | None = None) -> list[int]:
    """The counts in 20 equal bins from 0 to 1. NaN is left out."""
    return np.histogram(pvalues, 20, (0, 1), weights=weights)[0].astype(int).tolist()


def columns_of(statistic: Statistic, records: np.ndarray) -> dict[str, Any]:
    """A table's columns, from a statistic's records."""
    columns = {name: records[name].astype(float) for name in statistic.record.names or ()}
    for name, words in statistic.words.items():
        columns[name] = _take(pd.Series(words), records[name].astype(int))
    return columns


def correlation_misses(results: pd.DataFrame) -> np.ndarray:
    """Whether each pair's rank correlation falls short of significance at 5%, even taken alone."""
    n = results["n"].to_numpy(float)
    return abs(results["spearman"].to_numpy(float)) * np.sqrt(n - 1) < 1.96


def _take(values: pd.Series, places: Indices) -> pd.Series:
    """As a Series, whose objects pandas does not look through again."""
    plain = values.to_numpy() if values.dtype == object else values.array
    return pd.Series(plain.take(places), dtype=values.dtype, copy=False)
