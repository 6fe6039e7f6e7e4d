"""A finished screen, held as a few numbers a pair and turned into tables on demand."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from dpm_jax.inference.screening.pairs import Indices, Pairs
from dpm_jax.kernels.estimate import STATUSES

_ROWS_AT_ONCE = 2**16


@dataclass(frozen=True)
class Results:
    """``sized`` is ``records`` after the hand-over, which gives the Bayes factors.

    ``refined`` holds the sorted numbers of the pairs that were rerun, and their records.
    """

    pairs: Pairs
    records: np.ndarray
    sized: np.ndarray
    qvalues: np.ndarray
    fdr: float
    bayesian: bool
    refined: tuple[Indices, np.ndarray] | None = None

    def frame(self, numbers: Indices | None = None) -> pd.DataFrame:
        """The table of these pairs, or of all."""
        numbers = np.arange(self.pairs.size) if numbers is None else numbers
        records, sized, qvalues = self.records[numbers], self.sized[numbers], self.qvalues[numbers]
        first, second = self.pairs.at(numbers)
        names, statuses = self._names, pd.Series(STATUSES).array
        log_bayes_factor = sized["statistic"] if self.bayesian else np.full(len(numbers), np.nan)
        columns = {
            "x": names.take(first),
            "y": names.take(second),
            "n": records["n"].astype(np.int64),
            "statistic": records["statistic"],
            "log_bayes_factor": log_bayes_factor,
            "mcse": sized["mcse"].astype(float),
            "posterior_prob": expit(log_bayes_factor),
            "pvalue": records["pvalue"],
            "qvalue": qvalues,
            "significant": qvalues <= self.fdr,
            "status": statuses.take(sized["status"].astype(int)),
        }
        if self.refined is not None:
            rerun, again = self.refined
            place = pd.Index(rerun).get_indexer(numbers)  # -1 picks what is appended
            columns |= {
                "refined_log_bayes_factor": np.append(again["statistic"], np.nan)[place],
                "refined_mcse": np.append(again["mcse"].astype(float), np.nan)[place],
                "refined_status": np.append(np.array(STATUSES)[again["status"]], "")[place],
            }
        return pd.DataFrame(columns)

    def frames(self) -> Iterator[pd.DataFrame]:
        """The whole table, a piece at a time."""
        for start in range(0, self.pairs.size, _ROWS_AT_ONCE):
            yield self.frame(np.arange(start, min(start + _ROWS_AT_ONCE, self.pairs.size)))

    def strongest(self, count: int) -> Indices:
        """The numbers of the strongest tested pairs, the strongest first."""
        tested = np.flatnonzero(~np.isnan(self.records["statistic"]))
        strength = self.records["statistic"][tested]
        pvalues = np.nan_to_num(self.records["pvalue"][tested], nan=1)
        return tested[np.lexsort((-strength, pvalues))[:count]]

    def status_counts(self) -> dict[str, int]:
        """How many pairs have each status."""
        counts = np.bincount(self.sized["status"], minlength=len(STATUSES))
        return dict(zip(STATUSES, counts.tolist(), strict=True))

    @cached_property
    def _names(self) -> Any:
        return pd.Series(self.pairs.names).infer_objects().array
