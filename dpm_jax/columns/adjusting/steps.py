r"""Change points: jumps in a column along a covariate, which no smooth fit can follow.

Let r be a column's residual from a smooth basis and from the steps found so far, and h the part of
a new step :math:`1[z > c]` that lies outside them. The step lowers the sum of squares by
:math:`(h \cdot r)^2 / h \cdot h`, and cumulative sums give that for every c at once. Steps are
added one by one while they pay Schwarz's penalty (Yao, 1988).
"""

import numpy as np
from jaxtyping import Float, Int

from dpm_jax.columns.adjusting.smoother import Rows, Smoother, Strata, Weights
from dpm_jax.columns.ranks import MIN_ROWS

#: Bounds the cost on a column that is smooth but finer than the basis, and so looks like stairs.
_MOST_STEPS = 16
#: The turns in which a fit fills a column's gaps, before steps are sought.
_FILLS = 3
#: The log likelihood that a step must gain, beyond the log of the number of its possible places.
_MARGIN = 1


class StepSearch:
    """Finds steps beside a free mean in each stratum and the orthonormal functions ``basis``."""

    def __init__(
        self, smooth: Float[np.ndarray, "n q"], strata: Strata, basis: Float[np.ndarray, "K n"]
    ) -> None:
        self._strata, self._basis, self._orders = strata, basis, smooth.T.argsort(axis=1)
        self._places = self._orders.argsort(axis=1)
        self._penalty = np.log(smooth.size + 1) + _MARGIN
        self._free = len(smooth) - len(strata.sizes) - len(basis)
        lengths = np.array([self._squared_lengths(order) for order in self._orders]).ravel()
        distinct = np.diff(np.sort(smooth.T, axis=1), axis=1, append=-np.inf) > 0
        # A few rows at one end are outliers, or a rare level, and no step.
        distinct[:, : MIN_ROWS - 1] = distinct[:, -MIN_ROWS:] = False
        self._lengths = distinct.ravel() * lengths

    def __call__(self, values: Rows, least_variance: float) -> tuple[Rows, Float[np.ndarray, " p"]]:
        """The sum of each column's steps, at their least-squares sizes, and their penalty."""
        (count, n), rest = values.shape, self._strata.outside(self._basis, values)
        total, counts, active = np.zeros_like(rest), np.zeros(count, int), np.arange(count)
        lengths = np.broadcast_to(self._lengths, (count, len(self._lengths)))
        # Orthonormal directions, and the sums of steps of which they are the parts outside.
        chosen = np.empty((2, count, 0, n))
        for _ in range(min(_MOST_STEPS, self._free // 10, len(self._lengths))):
            # A step with less than a tenth of a row outside the fit is already in it.
            falls = self._sums(rest) ** 2 / np.where(lengths > 0.1, lengths, np.inf)
            variance = (rest**2).sum(axis=1) / self._free + least_variance
            pays = falls.max(axis=1) > 2 * self._penalty * variance
            if not pays.any():
                break
            active, rest, lengths, chosen = active[pays], rest[pays], lengths[pays], chosen[:, pays]
            covariate, place = np.divmod(falls[pays].argmax(axis=1), n)
            step = (self._places[covariate] <= place[:, None]).astype(float)
            new = np.stack([self._strata.outside(self._basis, step), step])
            new -= ((chosen[0] @ new[0][:, :, None]).swapaxes(1, 2) @ chosen)[:, :, 0]
            new /= np.linalg.norm(new[0], axis=1, keepdims=True)
            size = (new[0] * rest).sum(axis=1, keepdims=True)
            rest, lengths = rest - size * new[0], lengths - self._sums(new[0]) ** 2
            chosen = np.concatenate([chosen, new[:, :, None]], axis=2)
            total[active] += size * new[1]
            counts[active] += 1
        return self._strata.centred(total), self._penalty * counts

    def _sums(self, values: Rows) -> Float[np.ndarray, "p steps"]:
        return values.take(self._orders, axis=1).cumsum(axis=2).reshape(len(values), -1)

    def _squared_lengths(self, order: Int[np.ndarray, " n"]) -> Float[np.ndarray, " n"]:
        """Those of all steps' parts outside the fit. Of m rows, k give a stratum k - k^2 / m."""
        codes, sizes = self._strata.codes[order], self._strata.sizes
        earlier = codes.argsort(kind="stable").argsort() - (sizes.cumsum() - sizes)[codes]
        centred = (1 - (2 * earlier + 1) / sizes[codes]).cumsum()
        return centred - (self._basis[:, order].cumsum(axis=1) ** 2).sum(axis=0)


def fit_with_steps(
    smoother: Smoother, search: StepSearch, values: Rows, least_variance: float = 1e-12
) -> tuple[Rows, Weights, Float[np.ndarray, " p"]]:
    """A fit with change points where they raise the marginal likelihood, its weights and its cost.

    The cost is the log likelihood that pays for the fit's freedom.
    Noise counts as having ``least_variance`` more than it has.
    """
    (weights, smooth), gaps = smoother.weigh(values, least_variance), np.isnan(values)
    for _ in range(_FILLS if gaps.any() else 0):
        fitted = smoother.fitted(values, weights)
        fitted += smoother.strata.means(np.where(gaps, np.nan, values - fitted))
        values = np.where(gaps, fitted, values)
        weights, smooth = smoother.weigh(values, least_variance)
    steps, costs = search(values, least_variance)
    some = np.flatnonzero(costs)
    beside_steps, stepped = smoother.weigh(values[some] - steps[some], least_variance)
    better = stepped - costs[some] > smooth[some]
    weights[some[better]], steps[some[~better]], costs[some[~better]] = beside_steps[better], 0, 0
    return steps + smoother.fitted(values - steps, weights), weights, smoother.lost(weights) + costs
