"""A Bayes factor for dependence between two scalars, by matrix products and with no chain.

Ranks carry only the copula. A fixed bank of Gaussian mixtures stands in for the joint prior,
each one's log copula density is projected on products of polynomials, and so all the log
likelihoods of a pair are linear in one small matrix of its moments.
"""

from dpm_jax.copula.bank import bank_id, load_bank
from dpm_jax.copula.polynomials import basis
from dpm_jax.copula.scoring import BATCH_SIZE, Bank, score, score_features

__all__ = ["BATCH_SIZE", "Bank", "bank_id", "basis", "load_bank", "score", "score_features"]
