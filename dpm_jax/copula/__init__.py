"""A Bayes factor for dependence between two scalars, by matrix products and with no chain.

Ranks carry only the copula. A fixed bank of Gaussian mixtures stands in for the joint prior,
each one's log copula density is projected on products of polynomials, and so all the log
likelihoods of a pair are linear in one small matrix of its moments.
"""

from dpm_jax.copula.bank import bank_id, load_bank
from dpm_jax.copula.likelihoods import Bank
from dpm_jax.copula.moments import features_of_ranks, features_of_scores, tile_moments
from dpm_jax.copula.polynomials import basis
from dpm_jax.copula.scoring import BATCH_SIZE, score, score_features, score_moments
from dpm_jax.copula.tables import (
    Evidence,
    score_pairs,
    score_ranked_pairs,
    score_ranked_tile,
    score_tile,
)

__all__ = [
    "BATCH_SIZE",
    "Bank",
    "Evidence",
    "bank_id",
    "basis",
    "features_of_ranks",
    "features_of_scores",
    "load_bank",
    "score",
    "score_features",
    "score_moments",
    "score_pairs",
    "score_ranked_pairs",
    "score_ranked_tile",
    "score_tile",
    "tile_moments",
]
