"""Project log copula densities on products of polynomials, and renormalize them."""

import numpy as np
from jaxtyping import Float
from numpy.polynomial import legendre

from dpm_jax.columns.polynomials import legendre_on_host
from dpm_jax.copula.mixtures import PlanarMixtures, log_copula_density
from dpm_jax.copula.polynomials import STRENGTH_POWERS, X_DEGREES, Y_DEGREES
from dpm_jax.runtime.programs import slices

Nodes = Float[np.ndarray, " Q"]

_NODES = 64
_CHUNK = 32
_STRENGTHS = np.array([0.02, 0.17, 0.5, 0.85, 1.0])

NORMALIZER_TERMS = len(_STRENGTHS)


def project(mixtures: PlanarMixtures) -> Float[np.ndarray, "M B B"]:
    """The least-squares coefficients of each log copula density, with the constant left at 0.

    Entry (p, q) belongs to degree p in x and q in y, and is 0 if that product is not used.
    """
    levels, masses, polynomials = quadrature()
    dual = masses[:, None] * polynomials
    parts = map(mixtures.take, slices(len(mixtures.weights), _CHUNK))
    full = np.concatenate([dual.T @ log_copula_density(part, levels) @ dual for part in parts])
    coefficients = np.zeros_like(full)
    coefficients[:, X_DEGREES, Y_DEGREES] = full[:, X_DEGREES, Y_DEGREES]
    coefficients[:, 0, 0] = 0
    return coefficients


def log_normalizers(coefficients: Float[np.ndarray, "M B B"]) -> Float[np.ndarray, "powers M"]:
    """The polynomial h, highest power first, for which exp(g_t - t^2 h(t)) integrates to one.

    g_t is the expansion at strength t in (0, 1]. The polynomial interpolates five strengths,
    and full strength is one of them.
    """
    _, masses, polynomials = quadrature()
    values = np.empty((len(_STRENGTHS), len(coefficients)))
    for row, strength in zip(values, _STRENGTHS, strict=True):
        for part in slices(len(coefficients), _CHUNK):
            weakened = coefficients[part] * strength**STRENGTH_POWERS
            total = np.exp(polynomials @ weakened @ polynomials.T) @ masses @ masses
            row[part] = np.log(total) / strength**2
    return np.linalg.solve(np.vander(_STRENGTHS), values)


def quadrature() -> tuple[Nodes, Nodes, Float[np.ndarray, "Q B"]]:
    """Gauss-Legendre nodes on (0, 1), their masses, and the basis at them."""
    nodes, masses = legendre.leggauss(_NODES)
    return (nodes + 1) / 2, masses / 2, legendre_on_host(nodes)
