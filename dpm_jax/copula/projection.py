"""Project log copula densities on products of polynomials, and renormalize them."""

import numpy as np
from jaxtyping import Float
from numpy.polynomial import legendre

from dpm_jax.copula.mixtures import Mixtures, log_copula_density
from dpm_jax.copula.polynomials import BASIS_SIZE

_NODES = 64
_CHUNK = 32
_STRENGTHS = np.array([0.02, 0.17, 0.5, 0.85, 1.0])


def project(mixtures: Mixtures) -> Float[np.ndarray, "M B B"]:
    """The least-squares coefficients of each log copula density, with the constant left at 0."""
    levels, masses, polynomials = _quadrature()
    dual = masses[:, None] * polynomials
    coefficients = np.concatenate(
        [
            dual.T @ log_copula_density(mixtures.take(slice(start, start + _CHUNK)), levels) @ dual
            for start in range(0, len(mixtures.weights), _CHUNK)
        ]
    )
    coefficients[:, 0, 0] = 0
    return coefficients


def log_normalizers(coefficients: Float[np.ndarray, "M B B"]) -> Float[np.ndarray, "powers M"]:
    """The polynomial h, highest power first, for which exp(g_t - t^2 h(t)) integrates to one.

    g_t is the expansion at strength t in (0, 1]: its terms in both variables are multiplied
    by t, and those in one variable by t^2, which keeps its margins near uniform. The
    polynomial is exact at t = 1.
    """
    _, masses, polynomials = _quadrature()
    is_marginal = np.minimum(*np.indices((BASIS_SIZE, BASIS_SIZE))) == 0
    values = np.empty((len(_STRENGTHS), len(coefficients)))
    for row, strength in zip(values, _STRENGTHS, strict=True):
        for start in range(0, len(coefficients), _CHUNK):
            weakened = coefficients[start : start + _CHUNK] * strength ** (1 + is_marginal)
            total = np.exp(polynomials @ weakened @ polynomials.T) @ masses @ masses
            row[start : start + _CHUNK] = np.log(total) / strength**2
    return np.linalg.solve(np.vander(_STRENGTHS), values)


def _quadrature() -> tuple[
    Float[np.ndarray, " Q"], Float[np.ndarray, " Q"], Float[np.ndarray, "Q B"]
]:
    """Gauss-Legendre nodes on (0, 1), their masses, and the basis at them."""
    nodes, masses = legendre.leggauss(_NODES)
    norms = np.sqrt(2 * np.arange(BASIS_SIZE) + 1)
    return (nodes + 1) / 2, masses / 2, legendre.legvander(nodes, BASIS_SIZE - 1) * norms
