r"""The regression of one variable on a sum of single effects.

This is SuSiE (Wang, Sarkar, Carbonetto and Stephens 2020), with a curve for each effect. The
target's normal score is :math:`\sum_l f_l + \epsilon`. Each :math:`f_l` is either 0, or one
candidate's features times normal coefficients. Given the others, an effect has a posterior in
closed form, so the fit updates them in turn (coordinate ascent on the variational bound).
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

#: The number of single effects, and so the most candidates that one regression can choose.
N_EFFECTS = 6
#: The prior variances of the coefficients of a candidate's features, from its line to degree 4.
_VARIANCES = np.array([0.05, 0.02, 0.01, 0.005])
#: Curves that add are never the whole truth, and other candidates would fit what they miss. So
#: this share of the variance that they explain counts as noise.
_MISFIT = 0.25

#: The residuals' products with every feature, their variance, and each effect's own products.
_State = tuple[Array, Array, Array]


class Selection(NamedTuple):
    """For each candidate: the probability that it has an effect, and that effect's mean size."""

    inclusion: Float[Array, " K"]
    size: Float[Array, " K"]


def covariance_of(
    target: Float[Array, " n"], candidates: Float[Array, "K 4 n"], weights: Float[Array, " n"]
) -> Float[Array, "F F"]:
    """The covariance of a target's score and of its candidates' features, in that order.

    The score has unit variance, each candidate's features are orthonormal, and all are 0 in their
    gaps. The ``weights`` say how much of an independent row each row is worth.
    """
    both = jnp.vstack([target[None], candidates.reshape(-1, len(target))])
    shares = weights[None] / weights.sum().clip(1)
    both = both - (both * shares).sum(axis=1, keepdims=True)
    return jnp.matmul(both * shares, both.T, precision="highest")


def select_effects(
    covariance: Float[Array, "F F"], n: Float[Array, ""], odds: Float[Array, " K"], n_sweeps: int
) -> Selection:
    """Which candidates explain the target, given their ``covariance_of`` on ``n`` independent rows.

    ``odds`` are those of each candidate against no effect, for one effect, and may be 0. Each
    effect is updated ``n_sweeps`` times.
    """
    total, products, gram = covariance[0, 0].clip(1e-6), covariance[0, 1:], covariance[1:, 1:]
    shape = len(odds), len(_VARIANCES)
    squares, prior = gram.diagonal().reshape(shape), _VARIANCES[None].astype(gram.dtype)

    def update(state: tuple[Array, Array], own_fit: Array) -> tuple[tuple[Array, Array], tuple]:
        """One effect's posterior. ``left`` holds the residuals' products with every feature."""
        left, noise = state
        evidence = (n / noise) * (left + own_fit).reshape(shape)
        variances = 1 / (1 / prior + squares * n / noise)
        means = variances * evidence
        log_odds = jnp.log(odds) + (jnp.log(variances / prior) + means * evidence).sum(axis=1) / 2
        chances = jnp.exp(log_odds - jnp.logaddexp(0, jnp.logaddexp.reduce(log_odds)))
        effect = (chances[:, None] * means).ravel()
        fit = jnp.matmul(gram, effect, precision="highest")
        spread = (chances[:, None] * squares * (means**2 + variances)).sum() - (effect * fit).sum()
        return (left + own_fit - fit, noise), (fit, effect, spread, chances)

    def sweep(state: _State, _: None) -> tuple[_State, Selection]:
        (left, noise), (fits, effects, spreads, chances) = lax.scan(update, state[:2], state[2])
        effect = effects.sum(axis=0)
        noise = total - (1 - _MISFIT) * ((effect * (products + left)).sum() - spreads.sum())
        sizes = jnp.sqrt((squares * effect.reshape(shape) ** 2).sum(axis=1))
        return (left, noise, fits), Selection(1 - (1 - chances).prod(axis=0), sizes)

    start = products, total, jnp.zeros((N_EFFECTS, len(gram)), gram.dtype)
    inclusion, size = lax.scan(sweep, start, length=n_sweeps)[1]
    return Selection(inclusion[-1], size[-1])
