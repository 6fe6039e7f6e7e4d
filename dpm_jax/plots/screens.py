"""A screen at a glance: a heat map, and plots of its strongest findings."""

import math
from typing import Any

import numpy as np
import pandas as pd

from dpm_jax.copula.alike.testing import in_innovations
from dpm_jax.messages import check_count, count
from dpm_jax.plots.changes import changes
from dpm_jax.plots.heat_map import heat_map
from dpm_jax.plots.pairs import Side, draw_pair, sides_of
from dpm_jax.plots.style import Axes, Figure, literal, new_figure
from dpm_jax.plots.tested import Tested, findings_first, placed
from dpm_jax.screening.modules.find import find_modules
from dpm_jax.screening.modules.links import why_unfit
from dpm_jax.screening.modules.result import Modules, of_variables
from dpm_jax.screening.returned import is_significant

_MOST_PAIRS = 36


def screen(
    results: pd.DataFrame,
    table: Any,
    other: Any = None,
    *,
    top: int = 6,
    modules: Modules | None = None,
    **design: Any,
) -> Figure:
    """Plot the ``results`` of screening ``table``, or ``table`` against ``other``.

    The ``top`` significant pairs, up to 36, get a plot each, as they were tested: adjusted, in
    their view and at their lag. Classes are drawn as strips, and two sets by their best pair of
    members. Pairs with a censored time come first, as Kaplan-Meier curves for the thirds of the
    marker. If no pair is significant, the figure says so and draws none. Results without
    p-values get their strongest pairs.

    The heat map shows the variables of the best pairs, up to 40 on each axis; a dot marks a
    significant pair, and grey one that ``results`` lacks. With effect sizes, the map of one table
    goes by module, and boxes each. The modules are found here unless they are given; give them if
    ``results`` is only a slice.

    The results of ``compare`` get the variables whose links changed most, and a scatter plot for
    each pair and condition.

    Only results that were stored and read again need their ``design``: keywords such as ``given``,
    ``time``, ``events`` or ``by``, as in ``report``.
    """
    if check_count("top", top, 0) > _MOST_PAIRS:
        raise ValueError(f"top must be at most {_MOST_PAIRS}, got {top}; plot a slice of results")
    if not (order := findings_first(results)).size:
        raise ValueError("results holds no tested pair to plot; its status column says why")
    ranked, tested = results.iloc[order], Tested.of(results, table, other, design)
    names, ends, drawn = placed(ranked, results, tested.screened)
    wanted = is_significant(ranked) | ranked["qvalue"].isna().all()
    timed = np.array([name in tested.screened.design.events for name in names])[ends].sum(axis=1)
    chosen = np.flatnonzero(wanted & (drawn[:, 0] >= 0) & (timed < 2))
    chosen = chosen[np.argsort(-timed[chosen], kind="stable")][:top]
    shown = ranked.iloc[chosen]
    sides = sides_of(shown, drawn[chosen], tested) if len(shown) else []
    if parts := tested.screened.design.parts:
        figure = changes(ranked, shown, sides, parts)
    else:
        n_columns = math.isqrt(len(shown))
        n_rows = math.ceil(len(shown) / max(1, n_columns))
        height = max(7.5, 2.4 * n_rows)
        figure = new_figure(height + 1 + 2.9 * n_columns, height)
        left: Any = figure
        if sides:
            halves = figure.add_gridspec(1, 2, width_ratios=[height + 1, 2.9 * n_columns])
            left, right = figure.add_subfigure(halves[0]), figure.add_subfigure(halves[1])
        for k, own in enumerate(sides):
            _pair(right.add_subplot(max(2, n_rows), n_columns, k + 1), shown.iloc[k], own, tested)
        across = tested.screened.other is not None
        if modules is None and not across and not why_unfit(results):
            modules = find_modules(results)
        numbers = None if modules is None or across else of_variables(modules, names)["module"]
        heat_map(left.subplots(), ranked, ends, names, across, numbers)
    whole = len(results) == results.attrs.get("n_returned")
    figure.suptitle(_headline(ranked, tested, whole, any(in_innovations(shown))), size=11)
    return figure


def _headline(ranked: pd.DataFrame, tested: Tested, whole: bool, has_innovations: bool) -> str:
    """What the ``whole`` screen or a slice of it found, and what was done to the values drawn."""
    about = ranked.attrs if whole else {}
    found = about.get("n_significant", is_significant(ranked).sum())
    pairs = count(about.get("n_tested", len(ranked)), "pair")
    what = "changed significantly" if tested.screened.design.parts else "were significant"
    lines = [f"{found:,} of {pairs} {what}" if found else f"None of {pairs} {what}"]
    if ranked["qvalue"].isna().all():
        lines = [f"{pairs} tested without p-values: the strongest may be chance"]
    elif fdr := tested.used.get("fdr"):
        lines[0] += f" at a false discovery rate of {fdr:g}"
    if tested.untold:
        lines.append(f"Not drawn as tested: the screen used {', '.join(tested.untold)}")
    elif tested.is_adjusted:
        lines.append(f"Adjusted for {literal(tested.adjusted_for, 60)}")
    lines += ["Innovations are what neighbouring samples do not predict"] * has_innovations
    return "\n".join(lines)


def _pair(axes: Axes, result: pd.Series, sides: list[Side], tested: Tested) -> None:
    """One pair's plot, under its shape, its evidence, and any view and lag."""
    quick, lag = result.get("view") == "innovations", result.get("lag")
    alike = bool(tested.screened.design.neighbours)
    draw_pair(axes, sides, tested.is_adjusted or (quick and alike))
    words = [literal(shape)] if isinstance(shape := result.get("shape"), str) and shape else []
    name, key = ("q", "qvalue") if pd.notna(result["qvalue"]) else ("statistic", "statistic")
    title = ", ".join([*words, f"{name} = {result[key]:.2g}"])
    if where := ["in the innovations"] * quick + [f"at lag {lag}"] * bool(lag):
        title += f"\n{' '.join(where)}{'' if alike else '; drawn raw'}"
    axes.set_title(title, size=9)
