"""Mid-ranks that rounding cannot change, within strata and across them. A gap stays NaN."""

import functools

import numpy as np
from jaxtyping import Float

from dpm_jax.columns.adjusting.smoother import Rows, Strata, Streams, n_observed
from dpm_jax.columns.polynomials import legendre_on_host

#: Fitted values closer than this share of their typical size differ by rounding, and are tied.
ROUNDING = 1e-9
#: The pool of all strata counts as this many rows in a stratum's law. With fewer, the ranks of
#: small strata lie on a lattice, which costs power; with more, a stratum's own shape stays.
_POOL_ROWS = 10


def mid_ranks(values: Rows, tolerance: float = 0.0) -> Rows:
    """Ranks from 1, in which values within ``tolerance`` of each other share their mean rank."""
    order = values.argsort(axis=1)
    line = np.take_along_axis(values, order, axis=1)
    starts = np.flatnonzero(~(np.diff(line, axis=1, prepend=np.nan) <= tolerance))
    lengths = np.diff(starts, append=line.size)
    in_order = (starts % line.shape[1] + (lengths + 1) / 2).repeat(lengths).reshape(line.shape)
    np.put_along_axis(line, order, in_order, axis=1)
    return np.where(np.isnan(values), np.nan, line)


def places(values: Rows, tolerance: float = 0.0) -> Rows:
    """Mid-ranks over n + 1, for each column's own n."""
    return mid_ranks(values, tolerance) / (n_observed(values) + 1)


def quantiles(values: Rows, *shares: float) -> Float[np.ndarray, "p shares"]:
    """``np.nanquantile`` along the rows, without its loop over the columns."""
    line, place = np.sort(values, axis=1), (n_observed(values) - 1) * np.array(shares)
    low, high = (np.take_along_axis(line, end(place).astype(int), 1) for end in (np.floor, np.ceil))
    return low + place % 1 * (high - low)


def untied(values: Rows, rngs: Streams) -> Rows:
    """Ranks from 1, with ties broken by each column's own stream."""
    return mid_ranks(mid_ranks(values, ROUNDING) + uniforms(rngs, values.shape[1]) / 2)


def uniforms(rngs: Streams, n: int) -> Rows:
    """``n`` draws from each stream."""
    return np.stack([rng.random(n) for rng in rngs])


def pooled_places(groups: Strata, scores: Rows) -> Rows:
    r"""The places, among all rows, of each row's quantile in the law of its stratum.

    The ``scores`` are standardised in each stratum and pooled, which gives the law G. A stratum of
    m rows, with the empirical law F, is then given :math:`(m F + k G) / (m + k)`: the posterior
    mean under a Dirichlet process centred on G. So a large stratum is ranked by itself, whatever
    its shape, and a small one keeps the distances between its rows, which its ranks would lose.
    """
    if len(groups.sizes) == 1:
        return places(scores, ROUNDING)
    sizes, scores = groups.counts(scores)[:, groups.codes], groups.centred(scores)
    # A spread that borrowed from the pool would still differ between strata, alike in all columns.
    pool = places(scores / np.sqrt(np.maximum(groups.means(scores**2), 1e-9)), ROUNDING) - 0.5
    within = groups.centred(mid_ranks(groups.codes + pool))
    return places((within + _POOL_ROWS * pool) / (sizes + _POOL_ROWS), 1e-13)


@functools.lru_cache(maxsize=1024)
def untied_root(n: int) -> Float[np.ndarray, "D D"]:
    """The lower Cholesky factor of the covariance of the engine's features, over n untied ranks."""
    features = legendre_on_host(2 * np.arange(1, n + 1) / (n + 1) - 1)[:, 1:]
    root = np.linalg.qr(features - features.mean(axis=0)).R
    return root.T * np.sign(np.diag(root)) / np.sqrt(n)
