"""An orthonormal basis of functions of the covariates, in bands from coarse to fine.

Every feature of a column is projected off the bands in which that column shows more than chance.
All columns choose from one basis, so the directions that two of them lose are known exactly.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Bool, Float, Int
from scipy.special import chdtrc, chdtri

from dpm_jax.columns.adjusting.priors import evened, largest_strata, standardised
from dpm_jax.columns.adjusting.smoother import Strata

#: The most of the degrees of freedom that the basis may take, and its size, which bounds its cost.
_MOST_SHARE, _MOST_FUNCTIONS = 1 / 3, 256
#: The level at which a band is removed. A false alarm costs a little power, and a miss the level.
_LEVEL = 0.02
#: The features are tested together up to each of these degrees: mean, spread, shape and all.
_TESTED = np.array([1, 2, 4, 15])
#: Coarser bands are within reach of the fits, so an effect there is no sign of finer ones.
_FINE = 32
#: A function with less than this share of its length outside the earlier ones adds nothing.
_NEW = 1e-3


class Bands(NamedTuple):
    """Functions with mean zero in each stratum. Band 0 holds the straight lines, and may be empty.

    Attributes:
        band: each function's.
        parent: for each band, the next coarser one in the same covariates, or else 0.
        frequency: each band's highest, in half periods over its covariate's range.
    """

    functions: Float[np.ndarray, "K n"]
    band: Int[np.ndarray, " K"]
    parent: Int[np.ndarray, " bands"]
    frequency: Int[np.ndarray, " bands"]

    def up_to(self, frequency: int) -> Float[np.ndarray, "k n"]:
        """The functions that are no finer than this."""
        return self.functions[self.frequency[self.band] <= frequency]

    def needed(
        self, coefficients: Float[np.ndarray, "p D K"], level: float = _LEVEL
    ) -> Bool[np.ndarray, "p K"]:
        """The functions to remove, from the ``coefficients`` of features of unit variance.

        They are the lines, each band whose sum of squares fails a chi-squared test, and the next
        finer band: an effect that is too weak to be seen in one column still adds up in a pair.
        """
        members = self.band[:, None] == np.arange(len(self.parent))
        tested = np.unique(_TESTED.clip(max=coefficients.shape[1]))
        squares = (coefficients**2 @ members).cumsum(axis=1)[:, tested - 1]
        counts = tested[:, None] * members.sum(axis=0).clip(1)
        seen = (squares > chdtri(counts, level)).any(axis=1)
        seen[:, 0] = True
        return (seen | (seen[:, self.parent] & (self.parent > 0)))[:, self.band]

    def exhausted(self, coefficients: Float[np.ndarray, "p K"]) -> Float[np.ndarray, " p"]:
        """The p-value of an effect in a band that has no finer one, where the rest may then lie."""
        finest = np.setdiff1d(np.flatnonzero(self.frequency >= _FINE), self.parent)
        members = self.band[:, None] == finest
        pvalues = chdtrc(members.sum(axis=0).clip(1), coefficients**2 @ members)
        return (len(finest) * pvalues).min(axis=1, initial=1)


def bands_of(
    smooth: Float[np.ndarray, "n q"], linear: Float[np.ndarray, "n k"], strata: Strata
) -> Bands:
    """Octaves of cosines in each covariate, in each two of them, and within the large strata."""
    n, even = len(smooth), [evened(covariate) for covariate in smooth.T]
    places = [_place(covariate) for covariate in even]
    room = min(int(_MOST_SHARE * (n - len(strata.sizes))), _MOST_FUNCTIONS + linear.shape[1])
    lines = np.array([*even, *standardised(linear).T]).reshape(-1, n)
    basis = _beyond(np.empty((0, n)), strata.centred(lines))
    sizes, parents, frequencies = [len(basis)], [0], [0]

    def waves(j: int, low: int, high: int) -> Float[np.ndarray, "waves n"]:
        return np.cos(np.pi * np.arange(low + 1, high + 1)[:, None] * places[j])

    def curves(chain: tuple[str, int], low: int, high: int) -> Float[np.ndarray, "k n"]:
        kind, j = chain
        if kind == "alone":
            return waves(j, low, high)
        if kind == "in strata":
            return (inside[:, None] * waves(j, low, high)).reshape(-1, n)
        first, second = (waves(k, 0, high) for k in pairs[j])
        f, g = np.nonzero(np.maximum(*np.indices((high, high))) >= low)
        return first[f] * second[g]

    pairs = list(combinations(range(len(even)), 2))
    inside = strata.codes == largest_strata(strata.sizes, room)[:, None]
    last = {("alone", j): 0 for j in range(len(even))}
    last |= {("together", j): 0 for j in range(len(pairs))}
    last |= {("in strata", j): 0 for j in range(len(even) if len(inside) > 1 else 0)}
    for octave in range(7):
        for kind in ("alone", "together", "in strata"):
            chains = [chain for chain in last if chain[0] == kind]
            # An interaction has many functions at each frequency, so it lags by two octaves.
            high = 2 ** (octave + 1) if kind == "alone" else 2**octave // 2
            low = 0 if (kind, high) == ("alone", 2) else high // 2
            each = {"alone": high - low, "together": high**2 - low**2}
            count = each.get(kind, (high - low) * len(inside)) * len(chains)
            if count and len(basis) + count <= room:
                for chain in chains:
                    new = _beyond(basis, strata.centred(curves(chain, low, high)))
                    basis = np.concatenate([basis, new])
                    sizes.append(len(new))
                    parents.append(last[chain])
                    frequencies.append(high if kind == "alone" else 4 * high)
                    last[chain] = len(sizes) - 1
                    if not len(new):
                        del last[chain]
    band = np.arange(len(sizes)).repeat(sizes)
    return Bands(basis, band, np.array(parents), np.array(frequencies))


def _place(covariate: Float[np.ndarray, " n"]) -> Float[np.ndarray, " n"]:
    """From 0 to 1: half by rank, for where rows are dense, and half by value, for the tails."""
    span = max(np.ptp(covariate), np.finfo(float).tiny)
    return (
        (covariate - covariate.min()) / span
        + (scipy.stats.rankdata(covariate) - 0.5) / len(covariate)
    ) / 2


def _beyond(
    basis: Float[np.ndarray, "K n"], functions: Float[np.ndarray, "k n"]
) -> Float[np.ndarray, "new n"]:
    """An orthonormal basis of what the ``functions``, of about unit size, add to ``basis``."""
    for _ in range(2):  # once is not enough for functions that are nearly in it
        functions = functions - functions @ basis.T @ basis
    squares, vectors = np.linalg.eigh(functions @ functions.T)
    kept = squares > _NEW**2 * basis.shape[1]
    return (vectors[:, kept] / np.sqrt(squares[kept])).T @ functions
