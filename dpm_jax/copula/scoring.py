"""Score pairs against a bank. Everything here is pure, to be used under jit and vmap."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Real

from dpm_jax.copula.polynomials import BASIS_SIZE, basis

#: The number of pairs per call at which ``score_features`` runs fastest on a CPU.
BATCH_SIZE = 128

#: Beyond this many rows the bank's copulas weaken as 1 / sqrt(n), in step with the weakest
#: dependence that can be detected. The null law and the power then stay as they are here.
FULL_STRENGTH_ROWS = 300


class Bank(NamedTuple):
    """Weighted copulas, in G groups of M that are each a sample of the same prior.

    Attributes:
        coefficients: those of each log density, in the four blocks of ``split_by_parity``.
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
    features, n = features.astype(dtype), n.astype(dtype)
    bank = Bank(*(jnp.asarray(field, dtype) for field in bank))

    def log_evidence(group: Bank) -> Float[Array, " P"]:
        terms = weighted_log_likelihoods(group, features, n)
        top = jnp.max(
            jnp.maximum(
                *[
                    jnp.maximum(jnp.maximum(a, b), jnp.maximum(c, d))
                    for a, b, c, d in (terms[:4], terms[4:])
                ]
            ),
            axis=-1,
        )
        total = sum(jnp.exp(term - top[:, None]) for term in terms).sum(axis=-1)
        return top + jnp.log(total / len(terms))

    by_group = jax.lax.map(log_evidence, bank)
    return _pool(by_group, jax.nn.logsumexp(bank.log_weights, axis=1))


def weighted_log_likelihoods(group, features, n):
    strength = jnp.sqrt(FULL_STRENGTH_ROWS / jnp.maximum(n, FULL_STRENGTH_ROWS))[:, None]
    is_marginal = np.minimum(*np.indices((BASIS_SIZE, BASIS_SIZE))) == 0
    t = strength[:, :, None]
    features = features * jnp.where(is_marginal[None], t * t, t)
    normalizer = jnp.zeros_like(strength)
    for coefficient in group.log_normalizers:
        normalizer = normalizer * strength + coefficient[None]
    offset = group.log_weights[None] - n[:, None] * strength**2 * normalizer
    terms = []
    for oriented in (features, features.mT):
        ee, eo, oe, oo = (
            jnp.matmul(block, coefficients, precision="highest")
            for block, coefficients in zip(
                split_by_parity(oriented), group.coefficients, strict=True
            )
        )
        same, opposite = offset + ee + oo, offset + ee - oo
        terms += [same + (eo + oe), same - (eo + oe), opposite + (eo - oe), opposite - (eo - oe)]
    return terms


def split_by_parity(matrices):
    """Flatten the blocks of even-even, even-odd, odd-even and odd-odd degrees."""
    shape = (len(matrices), BASIS_SIZE**2 // 4)
    return [matrices[:, p::2, q::2].reshape(shape) for p in (0, 1) for q in (0, 1)]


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
