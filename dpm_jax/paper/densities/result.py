"""What ``fit_density`` returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from dpm_jax.messages import check_count, check_seed, import_extra
from dpm_jax.paper.densities.mixtures import Mixtures, log_sum_exp

Values = Float[np.ndarray, "..."]

_AXES = {
    "weights": ["side", "component"],
    "means": ["component", "variable"],
    "covariance": ["variable", "other_variable"],
    "concentration": ["side"],
    "n_clusters": ["side"],
}


@dataclass(frozen=True, eq=False, repr=False)
class DensityFit:
    """Posterior draws of the density of x and y. Build one with ``fit_density``.

    Everything is a NumPy array on the scale of ``x`` and ``y``. An axis of length 2 holds x's
    side and y's, which are equal under the joint model. Components trade places between draws.
    So ask whether two rows share a label, and check convergence on quantities that ignore the
    numbering. A fit can be pickled to pass between processes; to keep one, save ``to_arviz()``.

    Attributes:
        model: ``"joint"`` or ``"independent"``.
        x: the complete rows that were fitted, or their normal scores; (n,) or (n, D1).
        y: the same for y.
        rows: the position of each of those rows in the ``x`` that was passed.
        names: the names of the D variables, x's first.
        labels: the component of each row, with shape (chain, draw, 2, n).
        posterior: arrays with leading axes (chain, draw): ``weights`` (2, K), ``means``
            (K, D), a component's ``covariance`` (D, D), ``concentration`` (2),
            ``n_clusters`` (2), ``within_share`` and ``total_log_likelihood``.
    """

    model: str
    x: Values
    y: Values
    rows: Int[np.ndarray, " n"]
    names: tuple[str, ...]
    labels: Int[np.ndarray, "chain draw 2 n"]
    posterior: dict[str, np.ndarray]
    _mixtures: Mixtures

    def __repr__(self) -> str:
        n_chains, n_draws, _, n = self.labels.shape
        return (
            f"DensityFit(model={self.model!r}, names={self.names}, n={n}, "
            f"chains={n_chains}, draws={n_draws})"
        )

    def density(self, x: Any, y: Any, *, per_draw: bool = False) -> Values:
        """The posterior mean density at m points, or each draw's as (chain, draw, m).

        ``x`` and ``y`` have shape (m,) or (m, D), as in the fit. A single row is repeated.
        """
        return np.exp(self.log_density(x, y, per_draw=per_draw))

    def log_density(self, x: Any, y: Any, *, per_draw: bool = False) -> Values:
        """The log of ``density``, which stays finite far into the tails."""
        blocks = self._mixtures.log_densities(self._points(x, y))
        if per_draw:
            return self._by_chain(np.concatenate(list(blocks), axis=1))
        return np.concatenate([log_sum_exp(block, 0) - np.log(len(block)) for block in blocks])

    def grid(
        self, x: Any = None, y: Any = None, *, per_draw: bool = False
    ) -> tuple[Values, Values, Values]:
        """The density of two scalars at every combination of the values ``x`` and ``y``.

        Each defaults to 100 values that reach a little beyond the data. Returns them and
        the density, with shape (len(y), len(x)) as ``contourf`` takes it, after the axes
        (chain, draw) if ``per_draw``.
        """
        if len(self.names) != 2:
            raise ValueError("a grid needs two scalars; for groups, pass points to density")
        xs, ys = (
            _span(fitted) if given is None else _as_rows(given, name, 1)[:, 0]
            for name, given, fitted in (("x", x, self.x), ("y", y, self.y))
        )
        density = self._mixtures.on_grid(xs, ys, per_draw)
        return xs, ys, self._by_chain(density) if per_draw else density

    def sample(self, n: int, *, seed: int = 0) -> tuple[Values, Values]:
        """``n`` new rows of x and of y, from the posterior mean density."""
        rng = np.random.default_rng(check_seed(seed))
        return split_sides(self._mixtures.sample(rng, check_count("n", n, 0)), self._mixtures.split)

    def to_arviz(self) -> Any:
        """``posterior`` as an ``InferenceData`` for ArviZ 0.x, or a ``DataTree`` for 1.x."""
        arviz = import_extra("arviz", "arviz")
        names = list(self.names)
        coords = {"side": ["x", "y"], "variable": names, "other_variable": names}
        x, y, split = self.x, self.y, self._mixtures.split
        coords |= {"row": list(self.rows), "x_variable": names[:split], "y_variable": names[split:]}
        axes = _AXES | {"x": ["row", "x_variable"][: x.ndim], "y": ["row", "y_variable"][: y.ndim]}
        groups = {"posterior": dict(self.posterior), "observed_data": {"x": x, "y": y}}
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(**groups, coords=coords, dims=axes)
        return arviz.from_dict(groups, coords=coords, dims=axes)

    def _points(self, x: Any, y: Any) -> Float[np.ndarray, "m D"]:
        split = self._mixtures.split
        sides = _as_rows(x, "x", split), _as_rows(y, "y", len(self.names) - split)
        lengths = {len(side) for side in sides} - {1} or {1}
        if len(lengths) > 1:
            raise ValueError(
                f"x and y have unequal lengths ({len(sides[0])} and {len(sides[1])}); "
                "for every combination of their values, use grid"
            )
        return np.hstack([np.broadcast_to(side, (*lengths, side.shape[1])) for side in sides])

    def _by_chain(self, values: Values) -> Values:
        return values.reshape(*self.labels.shape[:2], *values.shape[1:])


def split_sides(rows: Float[np.ndarray, "n D"], split: int) -> tuple[Values, Values]:
    """x's columns and y's, each with shape (n,) if it is a scalar."""
    x, y = (side[:, 0] if side.shape[1] == 1 else side for side in np.split(rows, [split], axis=1))
    return x, y


def _as_rows(values: Any, name: str, size: int) -> Float[np.ndarray, "m size"]:
    if np.iscomplexobj(values):
        raise ValueError(f"{name} is complex; pass real values")
    try:
        points = np.asarray(values, np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold numbers: {error}") from None
    rows = points.reshape(-1, 1) if size == 1 and points.ndim < 2 else np.atleast_2d(points)
    if rows.shape[1:] != (size,):
        expected = "(m,)" if size == 1 else f"(m, {size})"
        raise ValueError(f"{name} must have shape {expected}, as in the fit, got {points.shape}")
    return rows


def _span(values: Values) -> Values:
    margin = 0.15 * values.max() - 0.15 * values.min()
    return np.linspace(values.min() - margin, values.max() + margin, 100)
