"""Score pairs against a bank. Everything here is pure, to be used under jit and vmap."""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Real

from dpm_jax.copula.polynomials import BASIS_SIZE, STRENGTH_POWERS, X_DEGREES, Y_DEGREES, basis
from dpm_jax.copula.projection import NORMALIZER_TERMS

#: The number of pairs per call at which ``score_features`` runs fastest on a CPU.
BATCH_SIZE = 256

#: Beyond this many rows the bank's copulas weaken as 1 / sqrt(n), in step with the weakest
#: dependence that can be detected. The null law and the power then change little with n.
FULL_STRENGTH_ROWS = 300

#: Each copula stands for its images under both sign flips and the swap of x and y.
_SYMMETRIES = 8


class Bank(NamedTuple):
    """Weighted copulas, in G groups of M that are each a sample of the same prior.

    Attributes:
        coefficients: those of each log density, at ``X_DEGREES`` and ``Y_DEGREES``.
        log_normalizers: the polynomials of ``projection.log_normalizers``.
        log_weights: the log prior probabilities. The probabilities sum to one over the bank.
    """

    coefficients: Float[np.ndarray | Array, "G 4 terms M"]
    log_normalizers: Float[np.ndarray | Array, "G powers M"]
    log_weights: Float[np.ndarray | Array, "G M"]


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
    of_x, of_y = (jnp.where(kept[:, None], basis(scores), 0) for scores in (x, y))
    features = jnp.matmul(of_x.T, of_y, precision="highest")
    log_bayes_factor, mcse = score_features(bank, features[None], kept.sum()[None])
    return log_bayes_factor[0], mcse[0]


@jax.jit
def score_features(
    bank: Bank, features: Float[ArrayLike, "P B B"], n: Real[ArrayLike, " P"]
) -> tuple[Float[Array, " P"], Float[Array, " P"]]:
    """The log Bayes factors of P pairs, and their Monte Carlo standard errors.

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
    dtype = jnp.result_type(features, jnp.float32)
    bank = Bank(*(jnp.asarray(field, dtype) for field in bank))
    moments = _moments(features.astype(dtype), n.astype(dtype))

    def log_evidence(group: Bank) -> Float[Array, " P"]:
        log_scale, relative = _weighted_likelihoods(group, moments)
        # XLA's CPU backend is faster at this product than at the sum that it equals.
        total = jnp.matmul(relative, jnp.ones(relative.shape[1], dtype), precision="highest")
        return jax.nn.logsumexp((log_scale + jnp.log(total)).reshape(2, -1), axis=0)

    # One group at a time keeps the log likelihoods in the processor's cache.
    by_group = jax.lax.map(log_evidence, bank) - math.log(_SYMMETRIES)
    return _pool(by_group, jax.nn.logsumexp(bank.log_weights, axis=1))


@jax.jit
def weighted_likelihoods(
    bank: Bank, features: Float[Array, "P B B"], n: Float[Array, " P"]
) -> tuple[Float[Array, " P"], Float[Array, "P G M"]]:
    """Each copula's term of the Bayes factor, for tuning: a log scale, and the terms over it."""
    log_scales, relative = jax.vmap(_weighted_likelihoods, (0, None), 1)(
        bank, _moments(features, n)
    )
    log_scales = log_scales.reshape(2, len(n), -1, 1)
    top = log_scales.max(axis=(0, 2), keepdims=True)
    terms = jnp.exp(log_scales - top) * relative.reshape(2, len(n), *bank.log_weights.shape)
    return top.ravel(), terms.sum(axis=0) / _SYMMETRIES


class _Moments(NamedTuple):
    """What the log likelihoods are linear in: for P pairs, then again with x and y swapped."""

    products: Float[Array, "4 2*P terms"]
    for_normalizers: Float[Array, "2*P powers"]


def _moments(features: Float[Array, "P B B"], n: Float[Array, " P"]) -> _Moments:
    n = jnp.tile(n, 2)[:, None]
    strength = jnp.sqrt(FULL_STRENGTH_ROWS / jnp.maximum(n, FULL_STRENGTH_ROWS))
    products = jnp.concatenate(
        [features[:, X_DEGREES, Y_DEGREES], features[:, Y_DEGREES, X_DEGREES]]
    )
    factors = jnp.where(STRENGTH_POWERS[:, None] == 2, strength[None] ** 2, strength[None])
    powers = jnp.hstack([strength**power for power in reversed(range(2, 2 + NORMALIZER_TERMS))])
    return _Moments(products.swapaxes(0, 1) * factors, -n * powers)


def _weighted_likelihoods(
    group: Bank, moments: _Moments
) -> tuple[Float[Array, " 2*P"], Float[Array, "2*P M"]]:
    """Each weight times its likelihoods under the four sign flips, and the log scale taken out."""
    products = list(moments.products)
    coefficients = list(group.coefficients)
    products[0] = jnp.hstack(
        [products[0], moments.for_normalizers, jnp.ones_like(products[0][:, :1])]
    )
    coefficients[0] = jnp.vstack([coefficients[0], group.log_normalizers, group.log_weights[None]])
    even_even, even_odd, odd_even, odd_odd = (
        jnp.matmul(left, right, precision="highest")
        for left, right in zip(products, coefficients, strict=True)
    )
    # A flip changes the sign of the terms of odd degree in that variable.
    alike, alike_gap = even_even + odd_odd, abs(even_odd + odd_even)
    unlike, unlike_gap = even_even - odd_odd, abs(even_odd - odd_even)
    top = jnp.maximum(alike + alike_gap, unlike + unlike_gap).max(axis=1, keepdims=True)
    flips = alike + alike_gap, alike - alike_gap, unlike + unlike_gap, unlike - unlike_gap
    return top[:, 0], functools.reduce(jnp.add, [jnp.exp(flip - top) for flip in flips])


def _pool(
    log_evidence: Float[Array, "G P"], log_mass: Float[Array, " G"]
) -> tuple[Float[Array, " P"], Float[Array, " P"]]:
    """Sum over the groups, with a delete-a-group jackknife for the error.

    Unlike the delta method, which cannot exceed 1, the jackknife of the logarithm keeps
    growing when a single copula dominates the sum.
    """
    n_groups = len(log_mass)
    others = ~np.eye(n_groups, dtype=bool)
    without = jax.nn.logsumexp(jnp.where(others[:, :, None], log_evidence[None], -jnp.inf), axis=1)
    without -= jax.nn.logsumexp(jnp.where(others, log_mass[None], -jnp.inf), axis=1)[:, None]
    return jax.nn.logsumexp(log_evidence, axis=0), jnp.sqrt((n_groups - 1) * without.var(axis=0))
