"""Project log copula densities on products of polynomials, and renormalize them."""

import numpy as np
from jaxtyping import Float
from numpy.polynomial import legendre

from dpm_jax.copula.mixtures import PlanarMixtures, log_copula_density
from dpm_jax.copula.polynomials import BASIS_SIZE, STRENGTH_POWERS, X_DEGREES, Y_DEGREES

_NODES = 64
_CHUNK = 32
_STRENGTHS = np.array([0.02, 0.17, 0.5, 0.85, 1.0])

NORMALIZER_TERMS = len(_STRENGTHS)


def project(mixtures: PlanarMixtures) -> Float[np.ndarray, "M B B"]:
    """The least-squares coefficients of each log copula density, with the constant left at 0.

    Entry (p, q) belongs to degree p in x and q in y, and is 0 if that product is not used.
    """
    levels, masses, polynomials = _quadrature()
    dual = masses[:, None] * polynomials
    full = np.concatenate(
        [
            dual.T @ log_copula_density(mixtures.take(slice(start, start + _CHUNK)), levels) @ dual
            for start in range(0, len(mixtures.weights), _CHUNK)
        ]
    )
    coefficients = np.zeros_like(full)
    coefficients[:, X_DEGREES, Y_DEGREES] = full[:, X_DEGREES, Y_DEGREES]
    coefficients[:, 0, 0] = 0
    return coefficients


def log_normalizers(coefficients: Float[np.ndarray, "M B B"]) -> Float[np.ndarray, "powers M"]:
    """The polynomial h, highest power first, for which exp(g_t - t^2 h(t)) integrates to one.

    g_t is the expansion at strength t in (0, 1]. The polynomial interpolates five strengths,
    and full strength is one of them.
    """
    _, masses, polynomials = _quadrature()
    values = np.empty((len(_STRENGTHS), len(coefficients)))
    for row, strength in zip(values, _STRENGTHS, strict=True):
        for start in range(0, len(coefficients), _CHUNK):
            weakened = coefficients[start : start + _CHUNK] * strength**STRENGTH_POWERS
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
