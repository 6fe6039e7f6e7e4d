"""Posterior draws of a density, evaluated and sampled in float64 on the host."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

# Numbers held at once while evaluating.
_BLOCK = 2**19


class Mixtures(NamedTuple):
    """S draws of the density of ``loc + scale * e``.

    Attributes:
        joint: whether x and y share their component.
        split: the number of variables in x.
        loc: each variable's centre.
        scale: each variable's spread.
        log_weights: x's weights and y's, which are equal if ``joint``.
        means: the component means of e.
        root: the Cholesky factor of a component's covariance, which is block-diagonal.
    """

    joint: bool
    split: int
    loc: Float[np.ndarray, " D"]
    scale: Float[np.ndarray, " D"]
    log_weights: Float[np.ndarray, "S 2 K"]
    means: Float[np.ndarray, "S K D"]
    root: Float[np.ndarray, "S D D"]

    def log_densities(self, points: Float[np.ndarray, "m D"]) -> Iterator[Float[np.ndarray, "S b"]]:
        """Each draw's log density, for one block of points after another."""
        step = max(1, _BLOCK // self.log_weights[:, 0].size)
        for start in range(0, max(len(points), 1), step):
            x, y = np.split(points[start : start + step], [self.split], axis=1)
            first = self.log_weights[:, 0, :, None] + self._log_normals(0, x)
            second = self._log_normals(1, y)
            if self.joint:
                yield log_sum_exp(first + second, 1)
            else:
                second += self.log_weights[:, 1, :, None]
                yield log_sum_exp(first, 1) + log_sum_exp(second, 1)

    def on_grid(
        self, x: Float[np.ndarray, " columns"], y: Float[np.ndarray, " rows"], per_draw: bool
    ) -> Float[np.ndarray, "... rows columns"]:
        """The density of two scalars, whose components factor, as one matrix product."""
        weights = np.exp(self.log_weights)[..., None]
        first = weights[:, 0] * np.exp(self._log_normals(0, x[:, None]))
        second = np.exp(self._log_normals(1, y[:, None]))
        if not self.joint:
            first = first.sum(axis=1, keepdims=True)
            second = (weights[:, 1] * second).sum(axis=1, keepdims=True)
        if per_draw:
            return second.transpose(0, 2, 1) @ first
        return np.tensordot(second, first, axes=([0, 1], [0, 1])) / len(first)

    def sample(self, rng: np.random.Generator, n: int) -> Float[np.ndarray, "n D"]:
        """Rows that each come from a draw picked at random."""
        n_draws, n_components, size = self.means.shape
        draws = rng.integers(n_draws, size=n)
        bounds = np.exp(self.log_weights).cumsum(axis=2)
        u = rng.random((n, 2))
        labels = np.zeros((n, 2), int)
        for k in range(n_components - 1):
            labels += u > bounds[draws, :, k]
        sides = (np.arange(size) >= self.split) & (not self.joint)
        centres = self.means[draws[:, None], labels[:, sides.astype(int)], np.arange(size)]
        noise = np.einsum("nij,nj->ni", self.root[draws], rng.standard_normal((n, size)))
        return self.loc + self.scale * (centres + noise)

    def _log_normals(
        self, side: int, points: Float[np.ndarray, "m Dj"]
    ) -> Float[np.ndarray, "S K m"]:
        """One side's log density under each component, with the Jacobian of the scale."""
        variables = slice(self.split, None) if side else slice(self.split)
        root = self.root[:, variables, variables]
        inverse = np.linalg.inv(root)
        with np.errstate(over="ignore"):
            # So far out the density is 0 in any case, and the squares stay finite.
            standard = np.clip(
                (points - self.loc[variables]) / self.scale[variables], -1e100, 1e100
            )
        rows, means = inverse @ standard.T, inverse @ self.means[:, :, variables].transpose(0, 2, 1)
        widths = np.diagonal(root, axis1=1, axis2=2) * np.sqrt(2 * np.pi)
        result = -(np.log(widths) + np.log(self.scale[variables])).sum(axis=1)[:, None, None]
        for j in range(points.shape[1]):
            result = result - (rows[:, j, None, :] - means[:, j, :, None]) ** 2 / 2
        return result


def log_sum_exp(values: Float[np.ndarray, "..."], axis: int) -> Float[np.ndarray, "..."]:
    """log sum exp, for values that are not all -inf. SciPy's is several times slower."""
    largest = values.max(axis=axis, keepdims=True)
    return np.log(np.exp(values - largest).sum(axis=axis)) + largest.squeeze(axis)
