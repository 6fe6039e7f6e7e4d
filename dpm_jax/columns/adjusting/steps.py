r"""Change points: jumps in a column along a covariate, which no smooth fit can follow.

Let r be a column's residual from a smooth basis and from the steps found so far, and h the part of
a new step :math:`1[z > c]` that lies outside them. The step lowers the sum of squares by
:math:`(h \cdot r)^2 / h \cdot h`, and cumulative sums give that for every c at once. Steps are
added one by one while they pay Schwarz's penalty (Yao, 1988).
"""

import numpy as np
from jaxtyping import Float, Int

from dpm_jax.columns.adjusting.smoother import Rows, Strata

#: Bounds the cost on a column that is smooth but finer than the basis, and so looks like stairs.
_MOST_STEPS = 16


def penalty(n: int) -> float:
    """The log likelihood that a step must gain: log n for its size and place, and a margin."""
    return float(np.log(n)) + 1


class StepSearch:
    """Finds steps beside a free mean in each stratum and the orthonormal functions ``basis``."""

    def __init__(
        self, smooth: Float[np.ndarray, "n q"], strata: Strata, basis: Float[np.ndarray, "K n"]
    ) -> None:
        self._strata, self._basis, self._orders = strata, basis, smooth.T.argsort(axis=1)
        self._places = self._orders.argsort(axis=1)
        self._free = len(smooth) - len(strata.sizes) - len(basis)
        lengths = np.array([self._squared_lengths(order) for order in self._orders])
        distinct = np.diff(np.sort(smooth.T, axis=1), axis=1, append=-np.inf) > 0
        self._lengths = np.where(distinct, lengths, 0).ravel()

    def __call__(self, values: Rows) -> tuple[Rows, Int[np.ndarray, " p"]]:
        """The sum of each column's steps, at their least-squares sizes, and their number."""
        (count, n), rest = values.shape, self._outside(values)
        total, counts, active = np.zeros_like(rest), np.zeros(count, int), np.arange(count)
        lengths = np.broadcast_to(self._lengths, (count, len(self._lengths)))
        # Orthonormal directions, and the sums of steps of which they are the parts outside.
        found = np.empty((2, count, 0, n))
        for _ in range(min(_MOST_STEPS, self._free // 10)):
            # A step with less than a tenth of a row outside the fit is already in it.
            falls = self._sums(rest) ** 2 / np.where(lengths > 0.1, lengths, np.inf)
            variance = (rest**2).sum(axis=1) / self._free + 1e-12
            pays = falls.max(axis=1) > 2 * penalty(n) * variance
            if not pays.any():
                break
            active, rest, lengths, found = active[pays], rest[pays], lengths[pays], found[:, pays]
            covariate, place = np.divmod(falls[pays].argmax(axis=1), n)
            step = (self._places[covariate] <= place[:, None]).astype(float)
            new = np.stack([self._outside(step), step])
            new -= ((found[0] @ new[0][:, :, None]).swapaxes(1, 2) @ found)[:, :, 0]
            new /= np.linalg.norm(new[0], axis=1, keepdims=True)
            size = (new[0] * rest).sum(axis=1, keepdims=True)
            rest, lengths = rest - size * new[0], lengths - self._sums(new[0]) ** 2
            found = np.concatenate([found, new[:, :, None]], axis=2)
            total[active] += size * new[1]
            counts[active] += 1
        return self._strata.centred(total), counts

    def _outside(self, values: Rows) -> Rows:
        return self._strata.centred(values) - values @ self._basis.T @ self._basis

    def _sums(self, values: Rows) -> Float[np.ndarray, "p steps"]:
        return values.take(self._orders, axis=1).cumsum(axis=2).reshape(len(values), -1)

    def _squared_lengths(self, order: Int[np.ndarray, " n"]) -> Float[np.ndarray, " n"]:
        """Those of all steps' parts outside the fit. Of m rows, k give a stratum k - k^2 / m."""
        codes, sizes = self._strata.codes[order], self._strata.sizes
        earlier = codes.argsort(kind="stable").argsort() - (sizes.cumsum() - sizes)[codes]
        centred = (1 - (2 * earlier + 1) / sizes[codes]).cumsum()
        return centred - (self._basis[:, order].cumsum(axis=1) ** 2).sum(axis=0)
