"""The copula engine on columns that keep their ties: its programs, and the nulls of its kinds."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from dpm_jax import copula
from dpm_jax.calibration.pvalues import Null
from dpm_jax.copula import kinds
from dpm_jax.copula.levels import FINE, Coded, code_features, code_levels
from dpm_jax.copula.likelihoods import FULL_STRENGTH_ROWS
from dpm_jax.copula.tables import ranks_among
from dpm_jax.copula.tied import TiedEvidence, score_coded_pairs, score_coded_tile
from dpm_jax.kernels.estimate import ROUGH, Estimate, judged_by_error
from dpm_jax.methods.base import Statistics
from dpm_jax.methods.bayesian import Bayesian
from dpm_jax.model.prior import Prior
from dpm_jax.runtime.devices import float_type
from dpm_jax.runtime.programs import Program

_KINDS = FINE + 1
_NULL_BATCH = 2_048


class TiedEstimate(NamedTuple):
    """An estimate that lacks its allowance, with the pair's rows and its kind of null.

    Kind 0 is that of two fine columns, whose null is the one that untied columns share.
    """

    estimate: Estimate
    n: Int[Array, "*pairs"]
    kind: Int[Array, "*pairs"]


def judged(value: Float[Array, "*pairs"], mcse: Float[Array, "*pairs"]) -> Estimate:
    """The bank's estimate, with its status."""
    estimate = judged_by_error(value, mcse)
    # The error is large when one copula fits far better than the rest, which leaves the
    # size in doubt but not the direction.
    return estimate._replace(status=jnp.minimum(estimate.status, ROUGH))


def estimate_tied_listed(
    method: Bayesian, x: Int[Array, "P rows"], y: Int[Array, "P rows"]
) -> TiedEstimate:
    """Each column of levels in ``x`` against the same one of ``y``, on the rows that they share."""

    def code(places: Int[Array, " piece"]) -> Coded:
        first, second = x[places], y[places]
        shared = jnp.tile((first >= 0) & (second >= 0), (2, 1))
        return code_levels(jnp.where(shared, jnp.concatenate([first, second]), -1))

    return tied_estimate(score_coded_pairs(copula.load_bank(method.prior), code, *x.shape))


def estimate_tied_tile(
    method: Bayesian, x: Int[Array, "X rows"], y: Int[Array, "Y rows"]
) -> TiedEstimate:
    """Every column of levels in ``x`` against every one of ``y``."""
    bank = copula.load_bank(method.prior)
    return tied_estimate(score_coded_tile(bank, code_levels(x), code_levels(y)))


def estimate_given_listed(
    method: Bayesian,
    x: Int[Array, "P rows"],
    y: Int[Array, "P rows"],
    of_x: Float[Array, "P D rows"],
    of_y: Float[Array, "P D rows"],
) -> TiedEstimate:
    """``estimate_tied_listed`` for ranks given covariates, some of which bring their features."""

    def code(places: Int[Array, " piece"]) -> Coded:
        both = jnp.stack([x[places], y[places]])
        ranks = ranks_among(both, (both >= 0).all(axis=0)).reshape(-1, x.shape[1])
        return code_features(ranks, jnp.concatenate([of_x[places], of_y[places]]))

    return tied_estimate(score_coded_pairs(copula.load_bank(method.prior), code, *x.shape))


def estimate_given_tile(
    method: Bayesian,
    x: Int[Array, "X rows"],
    y: Int[Array, "Y rows"],
    of_x: Float[Array, "X D rows"],
    of_y: Float[Array, "Y D rows"],
) -> TiedEstimate:
    """``estimate_tied_tile`` for the same."""
    bank = copula.load_bank(method.prior)
    return tied_estimate(score_coded_tile(bank, code_features(x, of_x), code_features(y, of_y)))


def tied_estimate(found: TiedEvidence) -> TiedEstimate:
    """What the engine found, as a program returns it."""
    low, high = jnp.minimum(found.x_kind, found.y_kind), jnp.maximum(found.x_kind, found.y_kind)
    kind = (FINE - low) * _KINDS + FINE - high
    return TiedEstimate(judged(found.log_bayes_factor, found.mcse), found.n, kind)


def tied_statistics(prior: Prior | None, found: TiedEstimate) -> Statistics:
    """A program's results, in one row each, with their allowances."""
    (value, mcse, status), n, kind = jax.tree.map(np.asarray, found)
    sizes = np.minimum(n, FULL_STRENGTH_ROWS)
    if (sizes == sizes[0]).all():
        allowance = _allowances(prior, int(sizes[0]))[kind]
    else:
        sizes, places = np.unique(sizes, return_inverse=True)
        allowance = np.array([_allowances(prior, size) for size in sizes.tolist()])[places, kind]
    return Statistics(value + allowance, mcse, status, kind=kind)


def null_of_kind(method: Bayesian, kind: int, n: int, size: int) -> Null:
    """The sorted statistics of ``size`` independent pairs of this kind, by normal theory."""
    moments = kinds.null_moments(FINE - kind // _KINDS, FINE - kind % _KINDS, n, size).T
    items = ((moments.shape[1:], float_type()),)
    program = Program.build(_score_moments, method.compiled_as(), items, _NULL_BATCH)
    parts = [program(moments[i : i + _NULL_BATCH]) for i in range(0, size, _NULL_BATCH)]
    allowance = _allowances(method.prior, min(n, FULL_STRENGTH_ROWS))[kind]
    return np.sort(np.concatenate(parts)) + allowance


def _score_moments(method: Bayesian, moments: Float[Array, "P moments"]) -> Float[Array, " P"]:
    return copula.score_moments(copula.load_bank(method.prior), moments.T)[0]


@functools.lru_cache(maxsize=1024)
def _allowances(prior: Prior | None, n: int) -> Float[np.ndarray, " kinds"]:
    return kinds.allowances(copula.load_bank(prior), _energies(prior), n)[::-1, ::-1].ravel()


@functools.lru_cache(maxsize=8)
def _energies(prior: Prior | None) -> Float[np.ndarray, "kinds kinds M"]:
    return kinds.unseen_energies(copula.load_bank(prior))
