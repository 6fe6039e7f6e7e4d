"""A comparison at a glance: the variables that changed most, and pairs condition by condition."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from dpm_jax.changes.conditions import Conditions
from dpm_jax.changes.returned import conditions_of, most_changed
from dpm_jax.columns.design import Design
from dpm_jax.plots.style import BLUE, Axes, Figure, literal, new_figure, scatter
from dpm_jax.screening.returned import is_significant, positions
from dpm_jax.screening.screened import Screened

#: The inches of a scatter plot, and of the bars; and the scatter plots that fit in a line.
_CELL, _BARS, _IN_A_LINE = 2.1, 3.2, 6


def changes(ranked: pd.DataFrame, table: Any, other: Any, by: Any, top: int) -> Figure:
    """The ``top`` pairs of results that are ``ranked`` by their evidence of a change."""
    screened, shown = _screened(ranked, table, other, by), ranked.head(top)
    design, count = screened.design, len(screened.design.parts)
    across = max(1, min(len(shown), _IN_A_LINE // count))
    down, width = -(-len(shown) // across), across * count * _CELL * (top > 0)
    figure = new_figure(_BARS + width, max(3.5, down * (_CELL + 0.7)))
    halves = figure.add_gridspec(1, 2, width_ratios=[_BARS, max(width, 0.01)])
    _bars(figure.add_subfigure(halves[0].subgridspec(max(down, 2), 1)[:2]).subplots(), ranked)
    if not top:
        return figure
    first, second = screened.table, screened.other
    x = positions(shown["x"], first.names, "the table")
    y = positions(shown["y"], (second or first).names, "the other table" if second else "the table")
    ends = np.column_stack([x, y + len(first.names) * (second is not None)])
    pairs, columns = screened.read(ends)
    levels, grid = columns.levels_in_parts()[0], halves[1].subgridspec(down, across)
    for k, own in enumerate(np.column_stack(pairs.ends())):
        _pair(figure.add_subfigure(grid[k]), shown.iloc[k], levels[own], design)
    return figure


def _screened(results: pd.DataFrame, table: Any, other: Any, by: Any) -> Screened:
    settings = results.attrs.get("settings", {})
    if (screened := getattr(settings, "screened", None)) is None:
        if by is None:
            raise ValueError("these results of compare no longer carry their conditions; pass by")
        layer, repair = settings.get("layer"), settings.get("repair", not settings)
        screened = Screened.of(table, other, layer, None, None, repair, by=by)
        screened = screened._replace(design=Conditions.of(screened.known).design)
    names = [str(one.label) for one in screened.design.parts]
    if sorted(names) != sorted(conditions_of(results)):
        raise ValueError("results and by have different conditions; pass what compare was given")
    return screened


def _bars(axes: Axes, ranked: pd.DataFrame) -> None:
    counts = most_changed(ranked)
    axes.barh(range(len(counts)), list(counts.values()), color=BLUE)
    axes.set_yticks(range(len(counts)), [literal(name, 20) for name in counts], size=9)
    axes.set_ylim(max(len(counts), 5) - 0.5, -0.5)
    axes.set_xlabel("links that changed", size=9)
    axes.locator_params(axis="x", integer=True, nbins=4)
    axes.set_title(f"{is_significant(ranked).sum():,} of {len(ranked):,} pairs changed", size=11)


def _pair(figure: Any, result: pd.Series, levels: np.ndarray, design: Design) -> None:
    word = literal(result["change"]) if isinstance(result["change"], str) else ""
    word += (", " if len(design.parts) == 2 else " stands apart, ") if word else ""
    names = f"{literal(result['x'], 16)} and {literal(result['y'], 16)}"
    figure.suptitle(f"{names}: {word}q = {result['qvalue']:.2g}", size=10, weight="bold")
    row = figure.subplots(1, len(design.parts), sharex=True, sharey=True)
    for axes, one in zip(row, design.parts, strict=True):
        own = levels[:, one.observations]
        own = own[:, (own >= 0).all(axis=0)]
        scatter(axes, *(100 * rankdata(own, axis=1) / (own.shape[1] + 1)))
        sizes = (result[f"{kind}_{one.label}"] for kind in ("strength", "spearman"))
        numbers = "strength {:.2f}, Spearman {:.2f}".format(*sizes)
        axes.set_title(f"{literal(one.label, 24)}\n{numbers}", size=8)
        axes.set_xlabel(f"{literal(result['x'], 16)}, percentile", size=8)
        axes.set(xlim=(0, 100), ylim=(0, 100), xticks=(0, 50, 100), yticks=(0, 50, 100))
        axes.tick_params(labelsize=7)
    row[0].set_ylabel(f"{literal(result['y'], 16)}, percentile", size=8)
