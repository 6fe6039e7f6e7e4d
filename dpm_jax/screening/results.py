"""A finished screen, held as a few numbers a pair and turned into tables on demand."""

import copy
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from dpm_jax.kernels.estimate import CONSTANT, STATUSES
from dpm_jax.screening.fdr import Correction, qvalues
from dpm_jax.screening.keeping import by_strength
from dpm_jax.screening.pairs import Indices, Pairs
from dpm_jax.screening.prepared import TableColumns, Tally, Words

_ROWS_AT_ONCE = 2**16


class Results:
    """The ``records`` of some ``pairs``, with their q-values.

    Attributes:
        best: the records after the test's follow-up, which give the Bayes factors.
        tally: with ``top``, the counts of all the pairs that were screened. ``pairs`` are then
            those returned.
        columns: those of the table that follow ``status``.
        about: the settings and the notes, as plain values.
    """

    def __init__(
        self,
        pairs: Pairs,
        records: np.ndarray,
        best: np.ndarray,
        correction: Correction,
        bayesian: bool,
        tally: Tally | None = None,
    ) -> None:
        self.pairs, self.records, self.best, self.tally = pairs, records, best, tally
        self.correction, self._bayesian = correction, bayesian
        name, pvalues, share = correction.name, records["pvalue"], correction.dependent_share
        if tally:
            self.qvalues = tally.pvalues.qvalues(name, pvalues)
        else:
            self.qvalues = qvalues(name, pvalues, best["statistic"], share)
        self.significant = self.qvalues <= correction.fdr
        self.columns: TableColumns = {}
        self.about: dict[str, Any] = {}

    def frame(self, start: int = 0, stop: int | None = None) -> pd.DataFrame:
        """The table of the pairs with these numbers, or of all."""
        rows = slice(start, stop)
        records, best = self.records[rows], self.best[rows]
        first, second = self.pairs.at(np.arange(*rows.indices(self.pairs.size)))
        log_bayes_factor = np.where(self._bayesian, best["statistic"], np.nan)
        columns = {
            "x": _in_table(Words(self._names, first)),
            "y": _in_table(Words(self._names, second)),
            "n": _in_table(records["n"]),
            "statistic": _in_table(records["statistic"]),
            "log_bayes_factor": log_bayes_factor,
            "mcse": _in_table(best["mcse"]),
            "posterior_prob": expit(log_bayes_factor),
            "pvalue": _in_table(records["pvalue"]),
            "qvalue": _in_table(self.qvalues[rows]),
            "significant": self.significant[rows].copy(),
            "status": _in_table(Words(STATUSES, best["status"])),
        }
        frame = pd.DataFrame(columns | in_table(self.columns, rows), copy=False)
        frame.attrs = copy.deepcopy(self.attrs)
        return frame

    def frames(self) -> Iterator[pd.DataFrame]:
        """The whole table, a piece at a time."""
        for start in range(0, max(1, self.pairs.size), _ROWS_AT_ONCE):
            yield self.frame(start, start + _ROWS_AT_ONCE)

    def significant_frame(self) -> pd.DataFrame:
        """The table of the significant pairs, without ever holding that of all."""
        return pd.concat([frame[frame["significant"]] for frame in self.frames()])

    def strongest(self, count: int) -> Indices:
        """The numbers of the strongest tested pairs, the strongest first."""
        tested = np.flatnonzero(~np.isnan(self.records["statistic"]))
        return tested[by_strength(self.records[tested], tested)[:count]]

    def add_rerun(self, prefix: str, numbers: Indices, records: np.ndarray) -> None:
        """Add columns for another test's Bayes factors of the pairs with these ``numbers``."""
        whole = np.full(self.pairs.size, np.array((0, np.nan, np.nan, np.nan, -1), records.dtype))
        whole[numbers] = records
        self.columns[f"{prefix}_log_bayes_factor"] = whole["statistic"]
        self.columns[f"{prefix}_mcse"] = whole["mcse"]
        self.columns[f"{prefix}_status"] = Words((*STATUSES, ""), whole["status"])

    def status_counts(self) -> dict[str, int]:
        """How many pairs have each status: of those returned, and of all that were skipped."""
        counts = np.bincount(self.best["status"], minlength=len(STATUSES))
        if self.tally:
            counts[CONSTANT:] = self.tally.statuses[CONSTANT:]
        return dict(zip(STATUSES, counts.tolist(), strict=True))

    @property
    def attrs(self) -> dict[str, Any]:
        """The table's ``attrs``."""
        return self.about | self.counts

    @cached_property
    def counts(self) -> dict[str, Any]:
        """What a report needs of the whole screen, which with ``top`` its table no longer shows."""
        pvalues, weights, n_significant = self.records["pvalue"], None, self.significant.sum()
        if self.tally:
            histogram = self.tally.pvalues
            pvalues, weights = histogram.edges.clip(max=1), histogram.counts
            of_bins = histogram.qvalues(self.correction.name, histogram.edges)
            n_significant = weights[of_bins <= self.correction.fdr].sum()
        screened = self.tally.statuses.sum() if self.tally else self.pairs.size
        statuses = self.status_counts()
        skipped = sum(statuses[name] for name in STATUSES[CONSTANT:])
        return {
            "n_returned": int(self.pairs.size),
            "n_tested": int(screened) - skipped,
            "n_skipped": skipped,
            "n_significant": int(n_significant),
            "pvalue_histogram": pvalue_histogram(pvalues, weights),
        }

    @cached_property
    def _names(self) -> pd.Series:
        return pd.Series(self.pairs.names).infer_objects()


def pvalue_histogram(pvalues: np.ndarray, weights: np.ndarray | None = None) -> list[int]:
    """The counts in 20 equal bins from 0 to 1. NaN is left out."""
    return np.histogram(pvalues, 20, (0, 1), weights=weights)[0].astype(int).tolist()


def in_table(columns: TableColumns, rows: slice = slice(None)) -> dict[str, Any]:
    """Some rows of compact columns, in the types that a table has."""
    return {name: _in_table(column, rows) for name, column in columns.items()}


def correlation_misses(results: pd.DataFrame) -> np.ndarray:
    """Whether each pair's rank correlation falls short of significance at 5%, even taken alone."""
    n = results["n"].to_numpy(float)
    return abs(results["spearman"].to_numpy(float)) * np.sqrt(n - 1) < 1.96


def _in_table(column: np.ndarray | Words, rows: slice = slice(None)) -> np.ndarray | pd.Series:
    if not isinstance(column, Words):
        return column[rows].astype({"f": float, "b": bool}.get(column.dtype.kind, np.int64))
    # As a Series, whose objects pandas does not look through again.
    words = pd.Series(column.words)
    plain = words.to_numpy() if words.dtype == object else words.array
    return pd.Series(
        plain.take(column.places[rows].astype(int, copy=False)), dtype=words.dtype, copy=False
    )
