r"""The Bayes factor of a marker's moments against a censored time, and its p-value.

The moments are made independent and standard normal, and fall into a few *kinds* of effect. Each
kind is present with its own prior odds o. It then shifts each of its m moments by a normal amount
of variance :math:`\tau = 9 / m`, so for their sum of squares Q it has the Bayes factor

.. math:: B_k = (1 + \tau)^{-m / 2} \exp(\tau Q / (2 + 2 \tau)).

Given that some kind is present, the Bayes factor is :math:`(e^T - 1) / (e^{T_0} - 1)`, where
:math:`T = \sum_k \log(1 + o_k B_k)` and :math:`T_0 = \sum_k \log(1 + o_k)`. The terms of T are
independent functions of chi-squares, so their null laws are convolved, with no simulation.
"""

import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import chdtrc

from dpm_jax.copula.censored.hazards import RIDGE, Moments
from dpm_jax.copula.mixture import SIMPLE_VARIANCE

#: The kinds of effect: a line, a U, a change with time, and any other. These are their prior odds.
LINE, BEND, CHANGE, OTHER = range(4)
_ODDS = np.array([0.5, 0.04, 0.04, 0.01])
#: The null of T is held on a grid of this step and length. Beyond it, p falls as 1 / B does.
_STEP, _KNOTS = 0.01, 4000
#: A moment counts if it has this many times the variance that the ridge alone gives it.
_REAL = 100


class Evidence(NamedTuple):
    """For each marker: the log Bayes factor, -log of its p-value, and the leading kind of effect.

    Attributes:
        strength: like a correlation without its sign; and ``of_line``, that of the line alone.
    """

    statistic: Float[np.ndarray, " P"]
    surprisal: Float[np.ndarray, " P"]
    kind: Int[np.ndarray, " P"]
    strength: Float[np.ndarray, " P"]
    of_line: Float[np.ndarray, " P"]


def evidence(moments: Moments, kinds: Int[np.ndarray, " J"]) -> Evidence:
    """The evidence in moments of these ``kinds``. It is NaN for a marker that has none."""
    events, of_kind = moments.n_events.clip(1)[:, None], kinds[:, None] == np.arange(len(_ODDS))
    root = np.linalg.cholesky(moments.variance + RIDGE * events[:, None] * np.eye(len(kinds)))
    real = root.diagonal(axis1=1, axis2=2) ** 2 > _REAL * RIDGE * events
    squares = (np.linalg.solve(root, moments.sums[..., None])[..., 0] * real) ** 2 @ of_kind
    counts = real.astype(int) @ of_kind
    terms = _terms(_ODDS * (counts > 0), counts, squares)
    total, surprisal = np.where(counts.any(axis=1), terms.sum(axis=1), np.nan), np.empty(len(terms))
    for own in np.unique(counts, axis=0):
        alike = (counts == own).all(axis=1)
        surprisal[alike] = np.interp(total[alike], *_null(tuple(own)))
    surprisal += (total - _STEP * (_KNOTS - 1)).clip(0)
    at_even_odds = np.log1p(_ODDS * (counts > 0)).sum(axis=1).clip(1e-9)
    statistic = total + np.log(-np.expm1(-total)) - np.log(np.expm1(at_even_odds))
    # The share of the randomness that is explained (O'Quigley, Xu and Stare 2005).
    explained = np.array([(squares - counts).sum(axis=1).clip(0), squares[:, LINE]]) / events.T
    return Evidence(statistic, surprisal, terms.argmax(axis=1), *np.sqrt(-np.expm1(-explained)))


def _terms(odds: np.ndarray, counts: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """log(1 + o B) for kinds with so many moments, whose sums of squares are given."""
    variance = SIMPLE_VARIANCE / counts.clip(1)
    log_factors = (squares * variance / (1 + variance) - counts * np.log1p(variance)) / 2
    return np.where(odds > 0, np.logaddexp(0, np.log(odds.clip(1e-300)) + log_factors), 0)


@functools.cache
def _null(counts: tuple[int, ...]) -> tuple[Float[np.ndarray, " G"], Float[np.ndarray, " G"]]:
    """Values of T, and the surprisal of each, if the kinds have so many moments."""
    edges, masses = _STEP * (np.arange(_KNOTS) + 0.5), np.ones(1)
    for odds, count in zip(_ODDS, counts, strict=True):
        if count:
            variance, log_factors = SIMPLE_VARIANCE / count, np.log(np.expm1(edges) / odds)
            squares = (2 * log_factors + count * np.log1p(variance)) * (1 + 1 / variance)
            masses = np.convolve(masses, -np.diff(np.r_[1, chdtrc(count, squares.clip(0)), 0]))
            masses = np.r_[masses[:_KNOTS], masses[_KNOTS:].sum()]
    beyond = np.pad(masses, (0, _KNOTS + 1 - len(masses)))[::-1].cumsum()[::-1][1:]
    return np.r_[0, edges], -np.log(np.r_[1, beyond].clip(1e-300, 1))
