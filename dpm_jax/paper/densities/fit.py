"""The posterior of the density itself, under the joint or the independent model."""

from typing import Any, Literal

import numpy as np
from jaxtyping import Float

from dpm_jax.columns.ranks import levels_of, scores_of
from dpm_jax.data.columns import split_variables
from dpm_jax.data.sides import pair_with_rows
from dpm_jax.kernels.prior import Prior, check_prior
from dpm_jax.messages import check_count, check_seed
from dpm_jax.paper.densities.chains import Draw, draw_posterior
from dpm_jax.paper.densities.mixtures import Mixtures, log_sum_exp
from dpm_jax.paper.densities.result import DensityFit, split_sides
from dpm_jax.paper.ranking import break_ties

Vector = Float[np.ndarray, " D"]


def fit_density(
    x: Any,
    y: Any,
    *,
    model: Literal["joint", "independent"] = "joint",
    prior: Prior | None = None,
    n_chains: int = 4,
    n_sweeps: int = 1000,
    thin: int = 5,
    normal_scores: bool = False,
    seed: int = 0,
) -> DensityFit:
    """Draw the density of ``x`` and ``y`` from its posterior under one of the two models.

    Each variable is standardised for the sampler, and the fit is mapped back, so it
    integrates to 1 on the data's own scale.

    Args:
        x: shape (n,), or (n, D) for a group. Rows with a missing value are left out.
        y: the same. Two pandas objects are aligned by label.
        model: one ``"joint"`` mixture, or an ``"independent"`` one for each side.
        prior: ``Prior()`` by default.
        n_chains: chains to run side by side.
        n_sweeps: sweeps in each chain, of which the first half are left out.
        thin: sweeps from one kept draw to the next.
        normal_scores: fit and report on the normal scores, which are what the test sees.
        seed: fixes the draws, and how ties between ranks are broken.

    Example:
        >>> import numpy as np
        >>> x, noise = np.random.default_rng(0).normal(size=(2, 100))
        >>> fit = fit_density(x, x**2 + noise / 4)
        >>> on_curve, off_curve = fit.density([0, 0], [0, 3])
        >>> bool(on_curve > 10 * off_curve)
        True
    """
    if model not in ("joint", "independent"):
        raise ValueError(f"model must be 'joint' or 'independent', got {model!r}")
    prior, seed = check_prior(prior), check_seed(seed)
    n_chains, kept = check_count("n_chains", n_chains, 1), _kept(n_sweeps, thin)
    xs, ys, rows = pair_with_rows(x, y)
    names, split = _names(x, y), len(xs)
    if normal_scores:
        levels = np.stack([levels_of(column, np.ones(len(rows), bool)) for column in xs + ys])
        values = scores_of(break_ties(levels, seed)[0]).T
        loc, scale = np.zeros(len(names)), np.ones(len(names))
    else:
        values = np.column_stack([column.astype(np.float64) for column in xs + ys])
        loc, scale = _moments(values, names)
    joint = model == "joint"
    draws = draw_posterior(
        seed, (values - loc) / scale, split, prior, dependent=joint, n_chains=n_chains, kept=kept
    )
    mixtures, posterior = _on_own_scale(draws, joint, split, loc, scale)
    sides, labels = split_sides(values, split), np.asarray(draws.labels)
    return DensityFit(model, *sides, rows, names, labels, posterior, mixtures)


def _kept(n_sweeps: int, thin: int) -> range:
    """The sweeps, counted from 1, that give a draw. The last draw is the last sweep."""
    thin = check_count("thin", thin, 1)
    n_sweeps = check_count("n_sweeps", n_sweeps, 2 * thin)
    n_draws = n_sweeps // 2 // thin
    return range(n_sweeps - (n_draws - 1) * thin, n_sweeps + 1, thin)


def _moments(values: Float[np.ndarray, "n D"], names: tuple[str, ...]) -> tuple[Vector, Vector]:
    """Each column's mean and standard deviation, with no square to overflow or underflow."""
    for name, column in zip(names, values.T, strict=True):
        if (column == column[0]).all():
            raise ValueError(
                f"the values of {name} are too close together to tell apart as floats; "
                "subtract a constant, or pass normal_scores=True"
            )
    unit = np.ldexp(0.5, np.frexp(abs(values).max(axis=0))[1])
    return unit * (values / unit).mean(axis=0), unit * (values / unit).std(axis=0)


def _on_own_scale(
    draws: Draw, joint: bool, split: int, loc: Vector, scale: Vector
) -> tuple[Mixtures, dict[str, np.ndarray]]:
    """The draws on the scale of the data: as densities, and as the arrays of ``posterior``."""
    state, sides = draws.state, [0, 0] if joint else [0, 1]
    log_weights = np.asarray(state.log_weights, np.float64)[:, :, sides]
    log_weights -= log_sum_exp(log_weights, 3)[..., None]
    means = np.asarray(state.means, np.float64).swapaxes(2, 3)
    share = np.asarray(state.within_share, np.float64)
    covariance = share[..., None, None] * np.asarray(state.scale, np.float64)
    if not (np.isfinite(means).all() and (np.linalg.eigvalsh(covariance) > 0).all()):
        raise ValueError(
            "the fitted covariance is singular; drop variables that the others in their "
            "group determine, or raise the prior's scale_df"
        )
    jacobian = draws.labels.shape[-1] * np.log(scale).sum()
    with np.errstate(over="ignore"):
        posterior = {
            "weights": np.exp(log_weights),
            "means": loc + scale * means,
            "covariance": scale[:, None] * covariance * scale,
            "concentration": np.asarray(state.concentration, np.float64)[:, :, sides],
            "n_clusters": np.asarray(draws.n_clusters),
            "within_share": share,
            "total_log_likelihood": np.asarray(draws.log_likelihood, np.float64) - jacobian,
        }
    pooled = (np.concatenate(part) for part in (log_weights, means, np.linalg.cholesky(covariance)))
    return Mixtures(joint, split, loc, scale, *pooled), posterior


def _names(x: Any, y: Any) -> tuple[str, ...]:
    """The columns' own names if they have distinct ones, and otherwise names by position."""
    named, positional = [], []
    for side, values in (("x", x), ("y", y)):
        variables = split_variables(values, side)
        for j, series in enumerate(variables):
            positional.append(side if len(variables) == 1 else f"{side}{j}")
            named.append(positional[-1] if series.name is None else str(series.name))
    return tuple(named if len(set(named)) == len(named) else positional)
