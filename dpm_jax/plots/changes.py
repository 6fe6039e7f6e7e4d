"""A comparison at a glance: the variables that changed most, and pairs condition by condition."""

from typing import Any

import pandas as pd

from dpm_jax.changes.returned import most_changed
from dpm_jax.columns.design import Part
from dpm_jax.plots.pairs import Side, draw_pair
from dpm_jax.plots.style import BLUE, Axes, Figure, literal, new_figure

#: The inches of a scatter plot, and of the bars; and the scatter plots that fit in a line.
_CELL, _BARS, _IN_A_LINE = 2.1, 3.2, 6


def changes(
    ranked: pd.DataFrame, shown: pd.DataFrame, sides: list[list[Side]], parts: tuple[Part, ...]
) -> Figure:
    """The ``ranked`` results of a comparison, and the ``sides`` of those that are ``shown``."""
    across = max(1, min(len(shown), _IN_A_LINE // len(parts)))
    down, width = -(-len(shown) // across), across * len(parts) * _CELL
    figure = new_figure(_BARS + width, max(3.5, down * (_CELL + 0.8) + 0.5))
    halves = figure.add_gridspec(1, 2, width_ratios=[_BARS, width if sides else 0.01])
    _bars(figure.add_subfigure(halves[0].subgridspec(max(down, 2), 1)[:2]).subplots(), ranked)
    grid = halves[1].subgridspec(max(down, 1), across)
    for k, own in enumerate(sides):
        _pair(figure.add_subfigure(grid[k]), shown.iloc[k], own, parts)
    return figure


def _bars(axes: Axes, ranked: pd.DataFrame) -> None:
    counts = most_changed(ranked)
    axes.barh(range(len(counts)), list(counts.values()), color=BLUE)
    axes.set_yticks(range(len(counts)), [literal(name, 20) for name in counts], size=9)
    axes.set_ylim(max(len(counts), 5) - 0.5, -0.5)
    axes.set_xlabel("links that changed", size=9)
    axes.locator_params(axis="x", integer=True, nbins=4)
    axes.set_visible(bool(counts))


def _pair(figure: Any, result: pd.Series, sides: list[Side], parts: tuple[Part, ...]) -> None:
    word = literal(result["change"]) if isinstance(result["change"], str) else ""
    word += (", " if len(parts) == 2 else " stands apart, ") if word else ""
    names = f"{literal(result['x'], 16)} and {literal(result['y'], 16)}"
    figure.suptitle(f"{names}: {word}q = {result['qvalue']:.2g}", size=10, weight="bold")
    for axes, part in zip(figure.subplots(1, len(parts), sharey=True), parts, strict=True):
        draw_pair(axes, sides, True, part.observations)
        sizes = (result[f"{kind}_{part.label}"] for kind in ("strength", "spearman"))
        numbers = "strength {:.2f}, Spearman {:.2f}".format(*sizes)
        axes.set_title(f"{literal(part.label, 24)}\n{numbers}", size=8)
        axes.label_outer()
