"""Gaussian-process regression of many columns at once, each with a prior of its own choice.

Under a prior whose covariance has eigenvectors u_k and eigenvalues a * l_k, in units of the noise,
the fit keeps the share s_k = a l_k / (1 + a l_k) of each c_k = u_k . y. With the noise's variance
profiled out, the log marginal likelihood over N degrees of freedom is

    -N/2 log(y . y - sum_k s_k c_k^2) + 1/2 sum_k log(1 - s_k).

So one eigendecomposition for each prior serves every column and every amplitude a.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse
from jaxtyping import Float, Int

from dpm_jax.columns.adjusting.priors import Features

Rows = Float[np.ndarray, "p n"]
Choice = Int[np.ndarray, " p"]

#: The amplitudes tried, as the leading direction's ratio of signal to noise.
_AMPLITUDES = np.r_[0, np.geomspace(1, 1e12, 31)]
#: Directions below this share of the leading eigenvalue are lost to rounding.
_RESOLVED = 1e-11
#: Values are of about unit size, so a variance below this is rounding, and is not fitted.
_NOISE = 1e-18


class Strata:
    """Sums and means within strata, whose ``codes`` run from 0 without a gap."""

    def __init__(self, codes: Int[np.ndarray, " n"]) -> None:
        self.codes, self.sizes = codes, np.bincount(codes)

    @cached_property
    def members(self) -> scipy.sparse.csr_array:
        """A row for each stratum, with a 1 for each of its members."""
        starts, order = np.r_[0, self.sizes.cumsum()], self.codes.argsort(kind="stable")
        return scipy.sparse.csr_array((np.ones(len(order)), order, starts))

    def means(self, values: Rows, shrinkage: float = 0.0) -> Float[np.ndarray, "p #n"]:
        """Each row's stratum's mean, as if that had ``shrinkage`` more rows of zeros."""
        if len(self.sizes) == 1:
            return values.sum(axis=1, keepdims=True) / (self.sizes + shrinkage)
        return (self.sums(values) / (self.sizes + shrinkage)).take(self.codes, axis=1)

    def sums(self, values: Rows) -> Float[np.ndarray, "p strata"]:
        """Each stratum's sum."""
        if len(self.sizes) == 1:
            return values.sum(axis=1, keepdims=True)
        return (self.members @ values.T).T

    def centred(self, values: Rows) -> Rows:
        """The values less their strata's means."""
        return values - self.means(values)


class Fit(NamedTuple):
    """For each column: the fitted values, which have mean zero in each stratum, and their model.

    Attributes:
        gain: the log marginal likelihood, over that of no effect.
        cost: the part of it that pays for the model's freedom.
    """

    values: np.ndarray
    gain: np.ndarray
    cost: np.ndarray
    prior: np.ndarray
    amplitude: np.ndarray


class _Spectrum(NamedTuple):
    used: np.ndarray  # the functions that the prior gives weight
    directions: np.ndarray  # the eigenvectors, as combinations of those
    shares: np.ndarray  # s_k, for each amplitude
    costs: np.ndarray


class Smoother:
    """Fits columns on ``features``, with a free mean in each stratum."""

    def __init__(self, features: Features, strata: Strata) -> None:
        self._strata, self._functions = strata, strata.centred(features.values.T)
        self._free = len(strata.codes) - len(strata.sizes)
        gram = self._functions @ self._functions.T
        self._spectra = [self._spectrum(gram, prior) for prior in features.priors]
        self._leverages: dict[int, Float[np.ndarray, "amplitudes n"]] = {}

    def fit(
        self, values: Rows, least_gain: float = 0.0, totals: Float[np.ndarray, " p"] | None = None
    ) -> Fit:
        """The posterior mean of each column; zero unless it gains more than ``least_gain``.

        If the ``values`` are averages over ties, ``totals`` are the sums of squares from before.
        """
        centred, count = self._strata.centred(values), len(values)
        totals = np.einsum("pn,pn->p", centred, centred) if totals is None else totals
        totals = np.maximum(totals, _NOISE * self._free)
        products = centred @ self._functions.T
        parts = [products[:, one.used] @ one.directions for one in self._spectra]
        explained = np.stack(
            [c**2 @ one.shares.T for c, one in zip(parts, self._spectra, strict=True)], 1
        )
        left = np.maximum(1 - explained / totals[:, None, None], 1e-14)
        costs = np.stack([one.costs for one in self._spectra])
        gains = (-self._free / 2 * np.log(left) - costs).reshape(count, -1)
        best = np.where(gains.max(axis=1) > least_gain, gains.argmax(axis=1), 0)
        prior, amplitude = np.divmod(best, len(_AMPLITUDES))
        weights = np.zeros_like(products)
        for k in np.unique(prior):
            one, chosen = self._spectra[k], np.flatnonzero(prior == k)
            kept = parts[k][chosen] * one.shares[amplitude[chosen]]
            weights[np.ix_(chosen, one.used)] = kept @ one.directions.T
        gain = gains[np.arange(count), best]
        return Fit(weights @ self._functions, gain, costs[prior, amplitude], prior, amplitude)

    def damped(
        self, values: Rows, prior: Choice, amplitude: Choice, noise: Rows | None = None
    ) -> Rows:
        """Residuals, with the directions that their fit has used multiplied by (1 - s_k)^2.

        What a fit leaves of a real effect is alike in every column, and so looks like dependence.
        Smoothing again makes that bias negligible (Tukey's twicing). Standard normal ``noise``
        takes the place of what is removed, for normal scores that must keep their covariance.
        """
        own = values @ self._functions.T
        fresh = None if noise is None else noise @ self._functions.T
        weights = np.zeros_like(own)
        for k in np.unique(prior):
            one, chosen = self._spectra[k], np.flatnonzero(prior == k)
            place, kept = np.ix_(chosen, one.used), (1 - one.shares[amplitude[chosen]]) ** 2
            taken = (1 - kept) * (own[place] @ one.directions)
            if fresh is not None:
                taken -= np.sqrt(1 - kept**2) * (fresh[place] @ one.directions)
            weights[place] = taken @ one.directions.T
        return values - weights @ self._functions

    def leverages(self, prior: Choice, amplitude: Choice) -> Rows:
        """The share of each row's noise variance that a fit and ``damped`` take together.

        It is sum_k u_ik^2 (1 - (1 - s_k)^6), and adds up to the degrees of freedom that are lost.
        """
        result = np.empty((len(prior), self._functions.shape[1]))
        for k in np.unique(prior).tolist():
            if k not in self._leverages:
                one = self._spectra[k]
                vectors = one.directions.T @ self._functions[one.used]
                self._leverages[k] = (1 - (1 - one.shares) ** 6) @ vectors**2
            result[prior == k] = self._leverages[k][amplitude[prior == k]]
        return result

    def _spectrum(
        self, gram: Float[np.ndarray, "F F"], prior: Float[np.ndarray, " F"]
    ) -> _Spectrum:
        used = np.flatnonzero(prior > 1e-6)
        weights = prior[used]
        values, vectors = np.linalg.eigh(gram[np.ix_(used, used)] * np.outer(weights, weights))
        top = values.max(initial=1e-6)
        kept = values > _RESOLVED * top
        ratios = _AMPLITUDES[:, None] * values[kept] / top
        shares, costs = ratios / (1 + ratios), np.log1p(ratios).sum(axis=1) / 2
        # A fit that all but passes through the rows leaves nothing to test.
        costs[shares.sum(axis=1) > 0.6 * self._free] = np.inf
        directions = weights[:, None] * vectors[:, kept] / np.sqrt(values[kept])
        return _Spectrum(used, directions, shares, costs)
