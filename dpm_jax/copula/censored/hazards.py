r"""The moments of markers against a censored time, under Cox's model of the covariates.

At each event k, a feature f of the marker *jumps* by :math:`u_k = f - \bar f`: its value in the row
that had the event, less its mean over the rows of that stratum that were at risk. The mean is
weighted by the risks that the covariates give. A moment is :math:`\sum_k u_k`, which is a log-rank
statistic, or :math:`\sum_k g_k u_k` for the event's rank g, which sees an effect that changes with
time. If the marker has no effect, each is a martingale, however the censoring follows the marker.

The usual variance V, from the risk sets, is far too small in the tail if events or carriers are
few. So moments are scaled by :math:`(2 V + \sum_k u_k^2) / 3`, under which every martingale has a
tail like the normal law's (Delyon 2009). That blend also cancels a moment's skewness.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from dpm_jax.columns.adjusting.adjustment import Adjustment

#: Added to variances, for each event, so that a feature with nothing new in it stays at 0.
RIDGE = 1e-7
#: Newton's method for the covariates ends after so many steps, or at one that is so small.
_MOST_STEPS, _SETTLED = 50, 1e-8

#: Over a wider range of risks, running sums would lose the small ones.
_MOST_LOG_RISK = 8


class Moments(NamedTuple):
    """For P markers: the moments of K features, and then those of their changes with time."""

    sums: Float[np.ndarray, "P J"]
    variance: Float[np.ndarray, "P J J"]
    n_events: Int[np.ndarray, " P"]

    def take(self, chosen: Int[np.ndarray, " j"]) -> "Moments":
        """Some of the moments, in this order."""
        square = np.ix_(np.arange(len(self.sums)), chosen, chosen)
        return Moments(self.sums[:, chosen], self.variance[square], self.n_events)


class Outcome:
    """Follow-up times and their events, with the risk that the covariates give each row.

    Attributes:
        rows: those that have both a time and an event, by stratum and then latest first. So each
            event's risk set is a run of them, and all sums are running sums.
    """

    def __init__(
        self,
        times: Float[np.ndarray, " n"],
        events: Float[np.ndarray, " n"],
        adjustment: Adjustment | None,
    ) -> None:
        strata = np.zeros(len(times), int) if adjustment is None else adjustment.strata
        order = np.lexsort((-times, strata))
        self.rows = rows = order[np.isfinite(times + events)[order]]
        times, strata, self._ends = times[rows], strata[rows], np.flatnonzero(events[rows])
        self.n_events = len(self._ends)
        ties = np.cumsum((np.diff(times, prepend=0) != 0) | (np.diff(strata, prepend=0) != 0))
        own, every = ties[self._ends], np.arange(len(rows))
        self._at_risk = strata.searchsorted(strata[self._ends]), ties.searchsorted(own, "right")
        self._tied = own.searchsorted(own), own.searchsorted(own, "right")
        self._lived = tuple(edge.searchsorted(every, "right") for edge in self._at_risk[::-1])
        when = np.sort(times[self._ends])
        twice = sum(when.searchsorted(times[self._ends], side) for side in ("left", "right"))
        self._ranks = twice / max(len(when), 1) - 1

        self._covariates, self._risks = np.empty((0, len(rows))), np.ones(len(rows))
        if adjustment is not None and len(shared := adjustment.shared):
            self._covariates = shared[:, rows] * shared.shape[1] ** 0.5
            self._fit((1.0 + adjustment.bands.band[: len(shared)]) ** 2)

    def moments(
        self, features: Float[np.ndarray, "P K n"], observed: Bool[np.ndarray, "P n"]
    ) -> Moments:
        """Each marker's moments on its own rows, less what the covariates' moments predict.

        Those include the covariates' changes with time, so their hazards need not be proportional.
        """
        covariates = np.broadcast_to(self._covariates, (len(features), *self._covariates.shape))
        both = np.concatenate([covariates, features[..., self.rows]], axis=1)
        jumps, variance, shares = self._jumps(both, observed[:, self.rows])
        known = np.tile(np.arange(both.shape[1]) < len(self._covariates), 2)
        of_known, of_marker = variance[:, known], variance[:, ~known]
        ridge = RIDGE * (1 + self.n_events) * np.eye(known.sum())
        slopes = np.linalg.solve(of_known[..., known] + ridge, of_known[..., ~known]).mT
        jumps = jumps[:, ~known] - slopes @ jumps[:, known]
        variance = of_marker[..., ~known] - slopes @ of_known[..., ~known]
        n_events = observed[:, self.rows[self._ends]].sum(axis=1)
        return Moments(
            jumps.sum(axis=2), (2 * variance + (jumps * shares) @ jumps.mT) / 3, n_events
        )

    def residuals(self, n: int) -> Float[np.ndarray, " n"]:
        """Each of the ``n`` rows' event less its cumulated hazard; NaN if it has no outcome."""
        residuals, hazards = np.full(n, np.nan), 1 / _runs(self._risks, *self._at_risk)
        residuals[self.rows] = -self._risks * _runs(hazards, *self._lived)
        residuals[self.rows[self._ends]] += 1
        return residuals

    def _jumps(
        self, features: Float[np.ndarray, "P K m"], used: Bool[np.ndarray, "P m"]
    ) -> tuple[Float[np.ndarray, "P J d"], Float[np.ndarray, "P J J"], Float[np.ndarray, "P 1 d"]]:
        """The jumps of all 2K moments, their variance, and the share of it that ties leave."""
        used, risks = used[:, None], (used * self._risks)[:, None]
        happened, total = used[..., self._ends], _runs(risks, *self._at_risk).clip(1e-300)
        rivals, tied = _runs(used, *self._at_risk), _runs(happened, *self._tied)
        shares, weighted = happened * (rivals - tied) / (rivals - 1).clip(1), features * risks
        means = _runs(weighted, *self._at_risk) / total

        def covariance(weights: Float[np.ndarray, "P 1 d"]) -> Float[np.ndarray, "P K K"]:
            hazards = _runs(weights / total, *self._lived)
            return (weighted * hazards) @ features.mT - (means * weights) @ means.mT

        level, mixed, change = (covariance(shares * self._ranks**power) for power in range(3))
        jumps = (features[..., self._ends] - means) * happened
        jumps = np.concatenate([jumps, jumps * self._ranks], axis=1)
        return jumps, np.block([[level, mixed], [mixed, change]]), shares

    def _fit(self, precisions: Float[np.ndarray, " k"]) -> None:
        """Cox's regression on the covariates' lines and curves, under normal priors."""
        slopes, every = np.zeros(count := len(precisions)), np.ones((1, len(self.rows)), bool)
        for _ in range(_MOST_STEPS):
            (jumps,), (variance,), _ = self._jumps(self._covariates[None], every)
            gradient = jumps[:count].sum(axis=1) - precisions * slopes
            step = np.linalg.solve(variance[:count, :count] + np.diag(precisions), gradient)
            slopes += step / max(1, length := np.linalg.norm(step))
            self._risks = np.exp((slopes @ self._covariates).clip(-_MOST_LOG_RISK, _MOST_LOG_RISK))
            if length < _SETTLED:
                return


def _runs(
    values: np.ndarray, starts: Int[np.ndarray, " runs"], stops: Int[np.ndarray, " runs"]
) -> np.ndarray:
    """The sums of some runs of values, along the last axis."""
    running = np.zeros((*values.shape[:-1], values.shape[-1] + 1))
    np.cumsum(values, axis=-1, out=running[..., 1:])
    return running.take(stops, axis=-1) - running.take(starts, axis=-1)
