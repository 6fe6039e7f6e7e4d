"""Mid-ranks that rounding cannot change, within strata and across them."""

import functools
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int
from numpy.polynomial.legendre import legvander
from scipy.special import ndtri

from dpm_jax.columns.adjusting.smoother import Rows, Strata
from dpm_jax.columns.polynomials import FULL_DF

Streams = Sequence[np.random.Generator]
Ranks = Int[np.ndarray, "p n"]

#: Fitted values closer than this share of their typical size differ by rounding, and are tied.
ROUNDING = 1e-9
#: The pool of all strata counts as this many rows in a stratum's law. With fewer, the ranks of
#: small strata lie on a lattice, which costs power; with more, a stratum's own shape stays.
_POOL_ROWS = 10


class Runs:
    """Each column's rows sorted by stratum and then by value, in runs of tied values.

    Nothing that it returns depends on the order within a run, and so on the order of the rows.
    """

    def __init__(
        self, values: Rows, strata: Int[np.ndarray, " n"] | None = None, tolerance: float = 0.0
    ) -> None:
        self.order = values.argsort(axis=1)
        starts = np.zeros(values.shape, bool)
        starts[:, 0] = True
        if strata is not None and strata.any():
            codes = strata.astype(np.min_scalar_type(strata.max()))[self.order]
            self.order = np.take_along_axis(self.order, codes.argsort(axis=1, kind="stable"), 1)
            starts[:, np.bincount(strata).cumsum()[:-1]] = True
        starts[:, 1:] |= np.diff(self.sort(values), axis=1) > tolerance
        self._starts = np.flatnonzero(starts)
        self._lengths = np.diff(self._starts, append=starts.size)

    def sort(self, values: Rows) -> Rows:
        """From the rows' order to the sorted one."""
        return np.take_along_axis(values, self.order, axis=1)

    def unsort(self, line: np.ndarray) -> np.ndarray:
        """From the sorted order to the rows'."""
        values = np.empty_like(line)
        np.put_along_axis(values, self.order, line, axis=1)
        return values

    def averaged(self, line: Rows) -> Rows:
        """Sorted values, each replaced by the mean of its run."""
        if len(self._starts) == line.size:
            return line
        return self._repeat(np.add.reduceat(line.ravel(), self._starts) / self._lengths)

    def longest(self) -> Int[np.ndarray, " p"]:
        """The number of rows in each column's largest tie."""
        return self._repeat(self._lengths).max(axis=1)

    def twice_mid_ranks(self) -> Int[np.ndarray, "p n"]:
        """Twice each row's zero-based mid-rank, counting on from one stratum to the next."""
        first = self._starts % self.order.shape[1]
        return self.unsort(self._repeat(2 * first + self._lengths - 1))

    def normal_scores(self) -> Rows:
        """Phi^-1(mid-rank / (n + 1)), for runs without strata."""
        n = self.order.shape[1]
        return ndtri(np.arange(2, 2 * n + 1) / (2 * n + 2)).take(self.twice_mid_ranks())

    def _repeat(self, each: np.ndarray) -> np.ndarray:
        return each.repeat(self._lengths).reshape(self.order.shape)


def untied(values: Rows, rngs: Streams, tolerance: float = 0.0) -> Ranks:
    """Zero-based ranks, with ties broken by each column's own stream."""
    places = Runs(values, tolerance=tolerance).twice_mid_ranks()
    return ranks_of(places + uniforms(rngs, values.shape[1]))


def ranks_of(values: Rows) -> Ranks:
    """Zero-based ranks of values that have no ties."""
    ranks = np.empty(values.shape, int)
    np.put_along_axis(ranks, values.argsort(axis=1), np.arange(values.shape[1])[None], axis=1)
    return ranks


def uniforms(rngs: Streams, n: int) -> Rows:
    """``n`` draws from each stream."""
    return np.stack([rng.random(n) for rng in rngs])


def pooled_ranks(groups: Strata, scores: Rows) -> Int[np.ndarray, "p n"]:
    r"""Twice the mid-ranks, over all rows, of each row's place in the law of its stratum.

    The ``scores`` are standardised in each stratum and pooled, which gives the law G. A stratum of
    m rows, with the empirical law F, is then given :math:`(m F + k G) / (m + k)`: the posterior
    mean under a Dirichlet process centred on G. So a large stratum is ranked by itself, whatever
    its shape, and a small one keeps the distances between its rows, which its ranks would lose.
    """
    if len(groups.sizes) == 1:
        return Runs(scores, tolerance=ROUNDING).twice_mid_ranks()
    sizes, scores = groups.sizes[groups.codes], groups.centred(scores)
    # A spread that borrowed from the pool would still differ between strata, alike in all columns.
    scores /= np.sqrt(np.maximum(groups.means(scores**2), 1e-9))
    pool = (Runs(scores, tolerance=ROUNDING).twice_mid_ranks() + 1) / (2 * len(sizes))
    own = (Runs(pool, groups.codes).twice_mid_ranks() + 1) / 2
    own -= (groups.sizes.cumsum() - groups.sizes)[groups.codes]
    return Runs((own + _POOL_ROWS * pool) / (sizes + _POOL_ROWS), tolerance=1e-13).twice_mid_ranks()


@functools.lru_cache(maxsize=8)
def legendre_table(n: int) -> Float[np.ndarray, "D places"]:
    """The engine's features of degrees 1 and up, at twice each zero-based mid-rank of n rows."""
    norms = np.sqrt(2 * np.arange(FULL_DF + 1) + 1)
    return (legvander((np.arange(2 * n - 1) + 1 - n) / (n + 1), FULL_DF) * norms).T[1:].copy()


@functools.lru_cache(maxsize=1024)
def untied_root(n: int) -> Float[np.ndarray, "D D"]:
    """The lower Cholesky factor of the covariance of those features, over n untied ranks."""
    features = legendre_table(n)[:, ::2]
    root = np.linalg.qr((features - features.mean(axis=1, keepdims=True)).T).R
    return root.T * np.sign(np.diag(root)) / np.sqrt(n)
