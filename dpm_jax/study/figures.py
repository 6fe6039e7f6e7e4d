"""The paper's two figures."""

import math
from typing import Any

import numpy as np

from dpm_jax.data.inputs import as_tables
from dpm_jax.plots.style import RED, Figure, literal, new_figure, scatter
from dpm_jax.study.genes import GeneAnalysis
from dpm_jax.study.scenarios import SCENARIOS

_LOG_DENSITY_RANGE = 7


def plot_scenarios(*, n: int = 200, seed: int = 0) -> Figure:
    """One data set of each scenario, over its true log density."""
    figure, rng = new_figure(10, 6.4), np.random.default_rng(seed)
    for axes, scenario in zip(figure.subplots(2, 3).flat, SCENARIOS.values(), strict=True):
        x, y = scenario.sample(n, seed=rng)
        grid = np.meshgrid(
            *(np.linspace(v.min() - v.std() / 3, v.max() + v.std() / 3, 150) for v in (x, y))
        )
        density = scenario.density(*grid, n=n)
        log_density = np.log(np.maximum(density / density.max(), math.exp(-_LOG_DENSITY_RANGE)))
        # The top of the colour scale goes unused, so that dark points stay visible.
        axes.pcolormesh(
            *grid, log_density, cmap="Blues", vmin=-_LOG_DENSITY_RANGE, vmax=5, rasterized=True
        )
        scatter(axes, x, y)
        axes.set(title=scenario.name, xlabel="x", ylabel="y")
    return figure


def plot_disagreements(analysis: GeneAnalysis, table: Any, *, count: int = 6) -> Figure:
    """Pairs that some methods find and others miss, with their least-squares lines.

    Each of the ``count`` commonest patterns of disagreement is shown by its first pair.
    """
    significant, data = analysis.significant, as_tables(table)[0]
    mixed = significant[significant.any(axis=1) & ~significant.all(axis=1)]
    by_pattern = [rows for _, rows in mixed.groupby(list(significant))]
    patterns = sorted(by_pattern, key=len, reverse=True)[:count]
    if not patterns:
        figure = new_figure(5, 1)
        figure.suptitle("The methods agree on every pair")
        return figure
    n_columns = min(3, len(patterns))
    n_rows = math.ceil(len(patterns) / n_columns)
    figure = new_figure(3.6 * n_columns, 3.4 * n_rows)
    for place, rows in enumerate(patterns, start=1):
        names, calls = rows.index[0], rows.iloc[0]
        first, second = (data.column(data.names.index(name)) for name in names)
        x, y = (c.values[first.observed & second.observed].astype(float) for c in (first, second))
        axes = figure.add_subplot(n_rows, n_columns, place)
        scatter(axes, x, y)
        axes.plot(*np.polynomial.Polynomial.fit(x, y, 1).linspace(2), color=RED)
        finders, missers = (", ".join(calls.index[calls == call]) for call in (True, False))
        axes.set_title(f"found by {finders}\nnot by {missers} (1 of {len(rows):,})", fontsize=10)
        axes.set(xlabel=literal(names[0]), ylabel=literal(names[1]))
    return figure
