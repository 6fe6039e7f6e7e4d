"""A screen's heat map: the evidence for each pair of its leading variables."""

from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from scipy.cluster.hierarchy import leaves_list, linkage
from scipy.spatial.distance import pdist

from dpm_jax.data.files.sets import module_name
from dpm_jax.plots.style import INK, Axes, literal, module_colour
from dpm_jax.screening.returned import is_significant
from dpm_jax.screening.screened import Ends

#: The most variables on an axis, at which their names are still legible.
_MOST_VARIABLES = 40


def leading_grid(
    ranked: pd.DataFrame, ends: Ends, across: bool
) -> tuple[Int[np.ndarray, " R"], Int[np.ndarray, " C"], Int[np.ndarray, "R C"]]:
    """The variables of the first ``ranked`` pairs, down and along, with like ones side by side.

    Third comes each cell's pair, or -1. Unless the pairs are ``across`` two tables, each goes on
    both sides of the diagonal.
    """
    sides = ends.T if across else 2 * [ends.ravel()]
    rows, columns = (pd.Index(pd.unique(side)[:_MOST_VARIABLES]) for side in sides)
    cells = np.full((len(rows), len(columns)), -1)
    for x, y in [ends.T] if across else [ends.T, ends.T[::-1]]:
        i, j = rows.get_indexer(x), columns.get_indexer(y)
        inside = np.flatnonzero((i >= 0) & (j >= 0))[::-1]  # a list may repeat a pair
        cells[i[inside], j[inside]] = inside
    closeness = np.nan_to_num(ranked.get("strength", np.linspace(1, 0, len(ranked))))
    profiles = np.append(closeness, 0)[cells] + (not across) * np.eye(*cells.shape)
    down, along = _alike_together(profiles), _alike_together(profiles.T)
    return rows.to_numpy()[down], columns.to_numpy()[along], cells[np.ix_(down, along)]


def _alike_together(profiles: Float[np.ndarray, "A B"]) -> Int[np.ndarray, " A"]:
    if len(profiles) < 3:
        return np.arange(len(profiles))
    return leaves_list(linkage(pdist(profiles), "average", optimal_ordering=True))


def heat_map(
    axes: Axes, ranked: pd.DataFrame, ends: Ends, names: list[Any], across: bool, modules: Any
) -> None:
    """Draw the ``leading_grid``. ``modules`` is None, or a Series of each name's module."""
    from matplotlib import colormaps
    from matplotlib.colors import CenteredNorm

    bayesian = bool(ranked["log_bayes_factor"].notna().any())
    values = ranked["log_bayes_factor" if bayesian else "statistic"].to_numpy(float)
    rows, columns, pairs = leading_grid(ranked, ends, across)
    if modules is not None:
        own = modules.to_numpy()[rows]
        order = np.lexsort((own, own == 0))
        rows, columns, pairs = rows[order], columns[order], pairs[np.ix_(order, order)]
        _box_modules(axes, own[order])
    cells = np.append(values, np.nan)[pairs]

    signed = bayesian or (values < 0).any()
    colours = colormaps["RdBu_r" if signed else "Reds"].with_extremes(bad="0.8")
    linear = CenteredNorm() if signed else None
    norm, ticks = _log_bayes_factor_scale(cells) if bayesian else (linear, None)
    image = axes.imshow(cells, cmap=colours, norm=norm, interpolation="nearest")
    label = "log Bayes factor" if bayesian else "statistic"
    bar = axes.figure.colorbar(image, ax=axes, label=label, ticks=ticks, format="%g", aspect=35)
    if bayesian:  # the evidence for independence never grows as large
        bar.ax.set_ylim(bottom=cells[np.isfinite(cells)].min(initial=-1))
    i, j = np.append(is_significant(ranked), False)[pairs].nonzero()
    axes.scatter(j, i, s=12, c="white", edgecolors=INK, lw=0.5)

    size = 7 if max(cells.shape) > 20 else 9
    column_names = [literal(names[k], 26) for k in columns]
    axes.set_xticks(range(len(columns)), column_names, rotation=90, size=size)
    axes.set_yticks(range(len(rows)), [literal(names[k], 26) for k in rows], size=size)
    dots = "; dots mark significant ones" * bool(len(i))
    axes.set_title(f"The variables of the strongest pairs{dots}", size=9)


def _box_modules(axes: Axes, modules: Int[np.ndarray, " shown"]) -> None:
    """Box each module on the diagonal, and name it on a band at the right."""
    from matplotlib.patches import Rectangle

    beside = axes.get_yaxis_transform()
    for number, start, size in zip(
        *np.unique(modules, return_index=True, return_counts=True), strict=True
    ):
        if number:
            low, colour = start - 0.5, module_colour(number)
            axes.add_patch(Rectangle((low, low), size, size, fill=False, ec=INK, lw=1.3, zorder=3))
            band = Rectangle((1.008, low), 0.02, size, fc=colour, ec="white", clip_on=False)
            axes.add_artist(band).set_transform(beside)
            name = module_name(number)
            axes.text(1.036, low + size / 2, name, transform=beside, va="center", size=8)


def _log_bayes_factor_scale(cells: np.ndarray) -> tuple[Any, list[int]]:
    """White at 0, and logarithmic further out, so that one huge value hides no other."""
    from matplotlib.colors import AsinhNorm

    limit = abs(cells[np.isfinite(cells)]).max(initial=10)
    steps = [step for power in range(7) for step in (10**power, 3 * 10**power) if step <= limit]
    ticks = [-step for step in reversed(steps)] + [0, *steps]
    return AsinhNorm(linear_width=2, vmin=-limit, vmax=limit), ticks
