"""A Bayes factor for dependence between two scalars, in closed form and with no chain.

Ranks carry only the copula. Its moments, in polynomials of the ranks, are close to normal, so a
mixture of normal priors on them gives the Bayes factor by a few matrix products.
"""

from dpm_jax.copula.tables import (
    Evidence,
    basis,
    score_features,
    score_ranked_pairs,
    score_ranked_tile,
)

__all__ = ["Evidence", "basis", "score_features", "score_ranked_pairs", "score_ranked_tile"]
