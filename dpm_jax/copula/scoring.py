"""Score pairs against a bank. Everything here is pure, to be used under jit and vmap."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Real

from dpm_jax.columns.polynomials import BASIS_SIZE
from dpm_jax.copula.likelihoods import Bank, log_terms, moment_parts
from dpm_jax.copula.moments import features_of_scores, pair_moments, used_moments
from dpm_jax.copula.pieces import map_pairs
from dpm_jax.copula.polynomials import MOMENT_X_DEGREES
from dpm_jax.runtime.fusion import exp_of_moderate

#: The number of pairs that a CPU scores fastest against the bank at one time.
BATCH_SIZE = 256


def score(
    bank: Bank,
    x: Float[ArrayLike, " n"],
    y: Float[ArrayLike, " n"],
    mask: Bool[ArrayLike, " n"] | None = None,
) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """The log Bayes factor of one pair of normal scores, and its Monte Carlo standard error.

    Rows where ``mask`` is false are left out, whatever they hold.
    """
    x, y = jnp.asarray(x), jnp.asarray(y)
    kept = jnp.ones(x.shape, bool) if mask is None else jnp.asarray(mask, bool)
    if x.ndim != 1 or not x.shape == y.shape == kept.shape:
        raise ValueError(
            "x, y and any mask must be vectors of one length, got shapes "
            f"{x.shape}, {y.shape} and {None if mask is None else kept.shape}"
        )
    of_x, of_y = (features_of_scores(scores[None], kept[None]) for scores in (x, y))
    moments = pair_moments(of_x, of_y)
    log_bayes_factor, mcse = score_moments(bank, _at_least_single(moments))
    return log_bayes_factor[0], mcse[0]


@jax.jit
def score_features(
    bank: Bank, features: Float[ArrayLike, "P B B"], n: Real[ArrayLike, " P"]
) -> tuple[Float[Array, " P"], Float[Array, " P"]]:
    """The log Bayes factors of P pairs, and their Monte Carlo standard errors.

    This is ``score_moments`` for sums that were made at all degrees.

    Args:
        bank: from ``load_bank``.
        features: ``basis(x).T @ basis(y)`` for each pair. The result has its dtype.
        n: the number of rows in each of those sums.
    """
    features, n = jnp.asarray(features), jnp.asarray(n)
    if n.ndim != 1 or features.shape != (*n.shape, BASIS_SIZE, BASIS_SIZE):
        raise ValueError(
            f"features and n must have shapes (P, {BASIS_SIZE}, {BASIS_SIZE}) and (P,), "
            f"got {features.shape} and {n.shape}"
        )
    moments = used_moments(_at_least_single(features))
    return score_moments(bank, jnp.concatenate([n[None].astype(moments.dtype), moments[1:]]))


@jax.jit
def score_moments(
    bank: Bank, moments: Float[Array, "moments *pairs"]
) -> tuple[Float[Array, "*pairs"], Float[Array, "*pairs"]]:
    """Log Bayes factors and their Monte Carlo standard errors, in the dtype of ``moments``.

    For one shape of ``moments``, no bit of a pair's result depends on its place or on the others.
    """
    if moments.shape[:1] != MOMENT_X_DEGREES.shape:
        raise ValueError(
            f"the first axis must hold {len(MOMENT_X_DEGREES)} moments, got shape {moments.shape}"
        )
    bank = jax.tree.map(lambda field: field.astype(moments.dtype), bank)
    return _differentiable(bank, moments)


def _score(bank: Bank, moments: Float[Array, "moments *pairs"]) -> tuple[Array, Array]:
    @jax.jit
    def by_group(piece: Float[Array, "moments P"]) -> Float[Array, "G P"]:
        parts = moment_parts(piece)
        # One group at a time keeps the log likelihoods in the processor's cache.
        return jax.lax.map(lambda group: _log_total(log_terms(group, parts)), bank.coefficients)

    log_evidence = map_pairs(by_group, moments.reshape(len(moments), -1), BATCH_SIZE)
    log_bayes_factors, errors = _pool(log_evidence, bank.log_weights)
    return log_bayes_factors.reshape(moments.shape[1:]), errors.reshape(moments.shape[1:])


# The pairs must stay on the last axis to be fast, and vmap by itself would put them first.
_batched = jax.custom_batching.custom_vmap(_score)


@_batched.def_vmap
def _take_in_axis(size: int, has_axis: list[Any], bank: Bank, moments: Array) -> tuple[Any, Any]:
    if any(jax.tree.leaves(has_axis[0])):
        axes = jax.tree.map(lambda is_mapped: 0 if is_mapped else None, tuple(has_axis))
        return jax.vmap(_score, axes)(bank, moments), (True, True)
    return _batched(bank, jnp.swapaxes(moments, 0, 1)), (True, True)


# Reverse-mode derivatives cannot pass through a custom vmap, so they go round it.
_differentiable = jax.custom_jvp(lambda bank, moments: _batched(bank, moments))
_differentiable.defjvp(lambda primals, tangents: jax.jvp(_score, primals, tangents))


def _at_least_single(sums: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """The sums in float32, unless they have more precision already."""
    return sums.astype(jnp.result_type(sums, jnp.float32))


def _log_total(terms: Float[Array, "M *pairs"]) -> Float[Array, "*pairs"]:
    top = terms.max(axis=0, keepdims=True)
    return top[0] + jnp.log(_total(exp_of_moderate(terms - top)))


def _total(terms: Float[Array, "M *pairs"]) -> Float[Array, "*pairs"]:
    # On a CPU this product is faster than the sum, whose rounding also varies with the cores.
    return jnp.tensordot(jnp.ones(len(terms), terms.dtype), terms, 1, precision="highest")


def _pool(
    log_evidence: Float[Array, "G P"], log_weights: Float[np.ndarray | Array, "G M"]
) -> tuple[Float[Array, " P"], Float[Array, " P"]]:
    """Sum over the groups, with a delete-a-group jackknife for the error.

    Unlike the delta method, which cannot exceed 1, the jackknife of the logarithm keeps
    growing when a single copula dominates the sum.
    """
    n_groups, mass = len(log_weights), jnp.exp(log_weights).sum(axis=1, keepdims=True)
    others = (np.arange(n_groups) + np.arange(1, n_groups)[:, None]) % n_groups
    rest = log_evidence[others.astype(np.int32)]
    without = _log_total(rest)
    total = jnp.logaddexp(log_evidence[0], without[0])
    without -= jnp.log1p(-mass)
    deviations = without - _total(without)[None] / n_groups
    return total, jnp.sqrt((n_groups - 1) / n_groups * _total(deviations**2))
