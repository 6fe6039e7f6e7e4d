"""A pair's points over the density that each model fits."""

from typing import Any

import numpy as np

from dpm_jax.data.columns import split_variables
from dpm_jax.kernels.prior import Prior
from dpm_jax.paper.densities.fit import fit_density
from dpm_jax.plots.style import Figure, literal, new_figure, scatter


def pair(
    x: Any,
    y: Any,
    *,
    prior: Prior | None = None,
    normal_scores: bool = False,
    n_sweeps: int = 1000,
    seed: int = 0,
) -> Figure:
    """Plot two scalars over their fitted joint density, beside the independent fit.

    The arguments are those of ``fit_density``. The panels share their axes and colours, so
    whatever differs between them is dependence that the joint model found.
    """
    figure = new_figure(9.5, 4.2)
    for name, values in (("x", x), ("y", y)):
        if (size := len(split_variables(values, name))) > 1:
            raise ValueError(f"{name} has {size} columns; plot one variable against one other")
    options: dict[str, Any] = {"prior": prior, "n_sweeps": n_sweeps, "seed": seed}
    fits = [
        fit_density(x, y, model="joint", normal_scores=normal_scores, **options),
        fit_density(x, y, model="independent", normal_scores=normal_scores, **options),
    ]
    grids = [fit.grid() for fit in fits]
    peak = max(density.max() for _, _, density in grids)
    if not 0 < peak < np.inf:
        raise ValueError("the density is beyond the range of floats; rescale x and y")
    # Even steps in the root of the density show the thin parts as well as the peak.
    levels = peak * np.linspace(0, 1, 11) ** 2
    from matplotlib import colormaps

    colours = colormaps["Blues"](np.linspace(0, 0.7, len(levels) - 1))
    suffix = " (normal score)" if normal_scores else ""
    x_name, y_name = (literal(name) + suffix for name in fits[0].names)
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    for axes, fit, grid in zip(panels, fits, grids, strict=True):
        filled = axes.contourf(*grid, levels=levels, colors=colours)
        scatter(axes, fit.x, fit.y)
        axes.set(title=f"{fit.model.capitalize()} model", xlabel=x_name)
    panels[0].set_ylabel(y_name)
    figure.colorbar(filled, ax=panels, label="posterior mean density", format="%.2g")
    return figure
