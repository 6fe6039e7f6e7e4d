"""Gaussian-process regression of many columns at once, averaged over a list of models.

A *model* is a prior with an amplitude. If its covariance has the eigenvectors u_k and the
eigenvalues l_k, in units of the noise, its fit keeps the share s_k = l_k / (1 + l_k) of each
c_k = u_k . y. With the noise's variance profiled out, its log Bayes factor against no effect is

    -N/2 log(1 - sum_k s_k c_k^2 / y . y) + 1/2 sum_k log(1 - s_k)

over N degrees of freedom. So one eigendecomposition for each prior serves every column and every
amplitude. A column weighs the models by their Bayes factors, and scales the weights by
(1 - 1 / B)+ for their mean B. A fit is therefore continuous in the data, and exactly zero for
most columns that follow nothing.

Values are NaN in their gaps, and a gap counts as a row that has no residual.
"""

from functools import cached_property

import numpy as np
import scipy
from jaxtyping import Float, Int

Rows = Float[np.ndarray, "p n"]
Streams = list[np.random.Generator]
Weights = Float[np.ndarray, "p models"]

#: The amplitudes of each prior, as its leading direction's ratio of signal to noise.
_AMPLITUDES = np.geomspace(1, 1e12, 21)


def zero_in_gaps(values: np.ndarray) -> np.ndarray:
    """The values with 0 in place of NaN."""
    gaps = np.isnan(values)
    return np.where(gaps, 0, values) if gaps.any() else values


class Strata:
    """Sums and means within strata, whose ``codes`` run from 0 with none unused. NaN is skipped."""

    def __init__(self, codes: Int[np.ndarray, " n"]) -> None:
        self.codes, self.sizes = codes, np.bincount(codes)

    @cached_property
    def members(self) -> scipy.sparse.csr_array:
        """A row for each stratum, with a 1 for each of its members."""
        starts, order = np.r_[0, self.sizes.cumsum()], self.codes.argsort(kind="stable")
        return scipy.sparse.csr_array((np.ones(len(order)), order, starts))

    def sums(self, values: Rows) -> Float[np.ndarray, "p strata"]:
        """Each stratum's sum."""
        if len(self.sizes) == 1:
            return zero_in_gaps(values).sum(axis=1, keepdims=True)
        return (self.members @ zero_in_gaps(values).T).T

    def counts(self, values: Rows) -> Float[np.ndarray, "#p strata"]:
        """The number of values in each stratum."""
        gaps = np.isnan(values)
        return self.sums(1.0 - gaps) if gaps.any() else 1.0 * self.sizes[None]

    def means(self, values: Rows) -> Float[np.ndarray, "p #n"]:
        """The mean of each row's stratum."""
        means = self.sums(values) / np.maximum(self.counts(values), 1)
        return means if len(self.sizes) == 1 else means.take(self.codes, axis=1)

    def centred(self, values: Rows) -> Rows:
        """The values less their strata's means."""
        return values - self.means(values)

    def outside(self, basis: Float[np.ndarray, "K n"], values: Rows) -> Rows:
        """The centred values less their part in an orthonormal ``basis``, with no gap left."""
        centred = zero_in_gaps(self.centred(values))
        return centred - centred @ basis.T @ basis

    def effects(self, values: Rows) -> Rows:
        """The strata's departures from the common mean, shrunk by one-way analysis of variance."""
        values, sizes, n = values - row_mean(values), self.sizes, len(self.codes)
        means = self.means(values)
        within = n * row_mean((values - means) ** 2) / (n - len(sizes))
        excess = (n * row_mean(means**2) - (len(sizes) - 1) * within).clip(0)
        between = sizes[self.codes] * excess / max(n - sizes @ sizes / n, 1)
        return means * between / (between + within + 1e-12)


def row_mean(values: Rows) -> Float[np.ndarray, "p 1"]:
    """Each column's mean over the rows that it has."""
    return zero_in_gaps(values).sum(axis=1, keepdims=True) / n_observed(values)


def n_observed(values: Rows) -> Int[np.ndarray, "p 1"]:
    """The number of rows that each column has."""
    return values.shape[1] - np.isnan(values).sum(axis=1, keepdims=True)


class Smoother:
    """Fits columns on ``functions``, beside free means in the strata and orthonormal ``lines``.

    Each of the ``priors`` holds a standard deviation for each function. No line is shrunk.
    """

    def __init__(
        self,
        functions: Float[np.ndarray, "F n"],
        priors: Float[np.ndarray, "priors F"],
        strata: Strata,
        lines: Float[np.ndarray, "L n"],
    ) -> None:
        self.strata, self._lines = strata, lines
        self._free = len(strata.codes) - len(strata.sizes) - len(lines)
        self._functions = strata.outside(lines, functions)
        gram = self._functions @ self._functions.T
        directions, shares, costs = [], [], []
        for prior in priors:
            weighted = np.diag(prior)[prior > 1e-5]
            squares, vectors = np.linalg.eigh(weighted @ gram @ weighted.T)
            top = squares.max(initial=1e-3)
            kept = squares > 1e-10 * top
            directions.append((vectors[:, kept] / np.sqrt(squares[kept])).T @ weighted)
            share = 1 / (1 + top / np.outer(_AMPLITUDES, squares[kept]))
            # A fit that all but passes through the rows leaves nothing to test.
            shares.append(share := share[share.sum(axis=1) <= 0.6 * self._free])
            costs.append(-np.log1p(-share).sum(axis=1) / 2)
        self._directions = np.concatenate(directions)
        self._shares, self._costs = scipy.linalg.block_diag(*shares), np.concatenate(costs)
        self._kept = (1 - self._shares) ** 2  # by ``damped``
        self._lost = (1 - self._kept * self._kept**2).sum(axis=1)

    def weigh(self, values: Rows, least_variance: float = 1e-18) -> tuple[Weights, np.ndarray]:
        """Each column's weights, and its log marginal likelihood up to a constant."""
        rest = self.strata.outside(self._lines, values)
        totals = (rest**2).sum(axis=1, keepdims=True) + least_variance * self._free
        left = 1 - self._coefficients(rest) ** 2 @ self._shares.T / totals
        gains = -self._free / 2 * np.log(left.clip(1e-14)) - self._costs
        best = gains.max(axis=1, keepdims=True, initial=0)
        factors = np.exp((gains - best).clip(-50))
        total = factors.sum(axis=1, keepdims=True)
        presence = (1 - len(self._costs) * np.exp(-best) / (total + 1e-30)).clip(0)
        return factors * presence / (total + 1e-30), (best - self._free / 2 * np.log(totals))[:, 0]

    def fitted(self, values: Rows, weights: Weights) -> Rows:
        """The posterior mean at every row, without the strata's means."""
        return self._part(values, weights @ self._shares)

    def damped(self, values: Rows, weights: Weights, rngs: Streams | None = None) -> Rows:
        """The values less their fit, and less the fit of what that leaves (Tukey's twicing).

        What one fit leaves of a real effect is alike in every column, and so looks like dependence.
        With ``rngs``, noise fills in for what is removed, so that scores keep their covariance.
        """
        rest = values - self._part(values, weights @ (1 - self._kept))
        if rngs is not None:
            noise = np.stack([rng.standard_normal(values.shape[1]) for rng in rngs])
            rest += self._part(noise, weights @ np.sqrt(1 - self._kept**2))
        return rest

    def lost(self, weights: Weights) -> Float[np.ndarray, " p"]:
        """The degrees of freedom that a fit and ``damped`` take together."""
        return len(self._lines) + weights @ self._lost

    def _part(self, values: Rows, shares: Float[np.ndarray, "p K"]) -> Rows:
        """The values' straight part, and these ``shares`` of their other coefficients."""
        centred = zero_in_gaps(self.strata.centred(values))
        curved = (shares * self._coefficients(centred)) @ self._directions @ self._functions
        return centred @ self._lines.T @ self._lines + curved

    def _coefficients(self, rest: Rows) -> Float[np.ndarray, "p K"]:
        return rest @ self._functions.T @ self._directions.T
