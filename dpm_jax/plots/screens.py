"""A screen at a glance: a heat map, and scatter plots of its top pairs."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from scipy.cluster.hierarchy import leaves_list, linkage
from scipy.spatial.distance import squareform
from scipy.stats import rankdata

from dpm_jax.changes.returned import conditions_of
from dpm_jax.copula.alike.features import innovations_of
from dpm_jax.copula.alike.testing import VIEWS
from dpm_jax.data.files.sets import module_name
from dpm_jax.data.inputs import as_tables
from dpm_jax.data.table import Table
from dpm_jax.groups.returned import Drawn
from dpm_jax.messages import check_count
from dpm_jax.plots.changes import changes
from dpm_jax.plots.style import INK, Axes, Figure, literal, module_colour, new_figure, scatter
from dpm_jax.screening.modules.find import find_modules
from dpm_jax.screening.modules.links import why_unfit
from dpm_jax.screening.modules.result import Modules, of_variables
from dpm_jax.screening.returned import Positions, is_significant, positions, strongest_first

#: The most variables on an axis of the heat map, at which their names are still legible.
_MOST_VARIABLES = 40
_MOST_PAIRS = 36


def screen(
    results: pd.DataFrame,
    table: Any,
    other: Any = None,
    *,
    top: int = 6,
    by: Any = None,
    modules: Modules | None = None,
) -> Figure:
    """Plot the ``results`` of screening ``table``, or ``table`` against ``other``.

    Pairs rank by log Bayes factor, or else by p-value. The heat map shows the variables of the
    best pairs, up to 40 on each axis; a dot marks a significant pair, and grey one that
    ``results`` lacks. The ``top`` pairs, up to 36, get a scatter plot each: classes as strips, and
    two sets by their best pair of members.

    With effect sizes, the map of one table goes by module, and boxes each. The modules are found
    here unless they are given; give them if ``results`` is only a slice.

    The results of ``compare`` get the variables whose links changed most, and a scatter plot for
    each pair and condition. Only results that were stored and read again need its ``by``.
    """
    if check_count("top", top, 0) > _MOST_PAIRS:
        raise ValueError(f"top must be at most {_MOST_PAIRS}, got {top}; plot a slice of results")
    ranked = _ranked(results)
    if conditions_of(results):
        return changes(ranked, table, other, by, top)
    n_top = min(top, len(ranked))
    n_columns = math.isqrt(n_top)
    n_rows = math.ceil(n_top / n_columns) if n_top else 0
    height = max(7.0, 2.1 * n_rows)
    figure = new_figure(height + 1 + 2.7 * n_columns, height)
    drawn = Drawn.of(ranked, other is not None)
    first, second = as_tables(table, other, categories=drawn.classes)
    xs = positions(drawn.x, first.names, "the table")
    ys = positions(drawn.y, (second or first).names, "the other table" if second else "the table")

    left: Any = figure
    if n_top:
        halves = figure.add_gridspec(1, 2, width_ratios=[height + 1, 2.7 * n_columns])
        left, right = figure.add_subfigure(halves[0]), figure.add_subfigure(halves[1])
        for k in range(n_top):
            axes = right.add_subplot(max(2, n_rows), n_columns, k + 1)
            _pair(
                axes,
                ranked.iloc[k],
                (first, xs[k]),
                (second or first, ys[k]),
                seen=_as_seen(results, ranked.iloc[k]),
            )
    if "x_size" in ranked:  # the map is of the sets
        places, names = pd.factorize(np.r_[ranked["x"], ranked["y"]])
        xs, ys = places.reshape(2, -1)
        first = replace(first, names=list(names))
        second = second and first
    if modules is None and second is None and not why_unfit(results):
        modules = find_modules(results)
    numbers = None
    if modules is not None and second is None:
        numbers = of_variables(modules, first.names)["module"].to_numpy()
    _heat_map(left.subplots(), ranked, xs, ys, first, second, numbers)
    return figure


def _ranked(results: pd.DataFrame) -> pd.DataFrame:
    """The tested pairs, best first, with any log Bayes factor as their statistic."""
    order = strongest_first(results)
    if "x_size" in results and "x_driver" in results:  # sets may have no pair of members to show
        order = order[(results["x_driver"].fillna("") != "").to_numpy()[order]]
    if not order.size:
        raise ValueError("results holds no tested pair to plot; its status column says why")
    ranked = results.iloc[order]
    bayesian = ranked["log_bayes_factor"].notna().any()
    return ranked.assign(statistic=ranked["log_bayes_factor"]) if bayesian else ranked


def _heat_map(
    axes: Axes,
    ranked: pd.DataFrame,
    xs: Positions,
    ys: Positions,
    first: Table,
    second: Table | None,
    modules: Int[np.ndarray, " variables"] | None,
) -> None:
    from matplotlib import colormaps
    from matplotlib.colors import CenteredNorm

    bayesian = bool(ranked["log_bayes_factor"].notna().any())
    values = ranked["statistic"].to_numpy(float)
    significant = is_significant(ranked)
    if second is None:  # each pair goes on both sides of the diagonal
        xs, ys = np.column_stack([xs, ys]).ravel(), np.column_stack([ys, xs]).ravel()
        values, significant = values.repeat(2), significant.repeat(2)
    all_rows = pd.unique(xs)
    all_columns = pd.unique(ys) if second else all_rows
    rows, columns = all_rows[:_MOST_VARIABLES], all_columns[:_MOST_VARIABLES]
    i, j = pd.Index(rows).get_indexer(xs), pd.Index(columns).get_indexer(ys)
    shown = (i >= 0) & (j >= 0)
    cells = np.full((len(rows), len(columns)), -np.inf)
    np.maximum.at(cells, (i[shown], j[shown]), values[shown])  # a list may repeat a pair
    if modules is not None:
        order = _by_module(cells, modules[rows])
        rows = columns = rows[order]
        cells, i, j = cells[np.ix_(order, order)], order.argsort()[i], order.argsort()[j]
        _box_modules(axes, modules[rows])

    signed = bayesian or (values < 0).any()
    colours = colormaps["RdBu_r" if signed else "Reds"].with_extremes(bad="0.8")
    linear = CenteredNorm() if signed else None
    norm, ticks = _log_bayes_factor_scale(cells) if bayesian else (linear, None)
    image = axes.imshow(cells, cmap=colours, norm=norm, aspect="auto", interpolation="nearest")
    label = "log Bayes factor" if bayesian else "statistic"
    bar = axes.figure.colorbar(image, ax=axes, label=label, ticks=ticks, format="%g", aspect=35)
    if bayesian:  # the evidence for independence never grows as large
        bar.ax.set_ylim(bottom=cells[np.isfinite(cells)].min(initial=-1))
    marked = shown & significant
    axes.scatter(j[marked], i[marked], s=12, c="white", edgecolors=INK, lw=0.5)

    size = 7 if max(cells.shape) > 20 else 9
    column_names = [literal((second or first).names[k], 20) for k in columns]
    axes.set_xticks(range(len(columns)), column_names, rotation=90, size=size)
    axes.set_yticks(range(len(rows)), [literal(first.names[k], 20) for k in rows], size=size)
    tested = ranked.attrs.get("n_tested", len(ranked))
    title = f"Pairs tested: {tested:,}" + f"; kept: {len(ranked):,}" * (tested > len(ranked))
    if ranked["qvalue"].notna().any():
        title += f"; significant (dots): {int(ranked['significant'].sum()):,}"
    if cells.shape != (len(all_rows), len(all_columns)):
        title += f"\nThe best {len(rows)} of {len(all_rows):,} variables"
        title += f", against {len(columns)} of {len(all_columns):,}" if second else ""
    axes.set_title(title, size=11)


def _by_module(
    cells: Float[np.ndarray, "shown shown"], modules: Int[np.ndarray, " shown"]
) -> Int[np.ndarray, " shown"]:
    """The order of the modules, with none last. Within each, close partners are neighbours."""
    if len(cells) < 2:
        return np.arange(len(cells))
    apart = rankdata(-squareform(cells, checks=False))
    leaves = leaves_list(linkage(apart, "average"))
    return np.lexsort((leaves.argsort(), modules, modules == 0))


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

    limit = abs(cells[np.isfinite(cells)]).max(initial=3)
    steps = [step for power in range(7) for step in (10**power, 3 * 10**power) if step <= limit]
    ticks = [-step for step in reversed(steps)] + [0, *steps]
    return AsinhNorm(linear_width=2, vmin=-limit, vmax=limit), ticks


def _as_seen(results: pd.DataFrame, pair: pd.Series) -> list[np.ndarray]:
    """A pair's values at its lag, or its innovations, if the results still carry their design."""
    screened = getattr(results.attrs.get("settings"), "screened", None)
    lag, quick = pair.get("lag", 0), pair.get("view") == VIEWS[1]
    if screened is None or not (lag or quick):
        return []
    first, other = screened.table.names, (screened.other or screened.table).names
    ends = first.index(pair["x"]), other.index(pair["y"]) + len(first) * bool(screened.other)
    # The screen's own fit holds every column, and each panel would find all their innovations.
    listed, columns = screened._replace(fitted=None).read(np.array([ends]))
    shown = innovations_of(columns) if quick else columns.raw
    x, y = (shown.values[side.item()] for side in listed.ends())
    if lag:
        y = np.append(y, np.nan)[screened.design.timeline.later(lag)]
    return [x[np.isfinite(x + y)], y[np.isfinite(x + y)]]


def _pair(axes: Axes, result: pd.Series, *sides: tuple[Table, int], seen: list[np.ndarray]) -> None:
    """One pair's scatter plot. Each of its two ``sides`` is a table and a column's position.

    Any values that the link was ``seen`` in take the place of the table's.
    """
    columns, points = [table.column(j) for table, j in sides], []
    complete = columns[0].observed & columns[1].observed
    for side, axis, (table, j), column in zip(
        "xy", (axes.xaxis, axes.yaxis), sides, columns, strict=True
    ):
        values, name = column.values[complete], table.names[j]
        if name in table.classes:
            values = _in_strips(axis, values, table.classes[name])
        else:
            axes.locator_params("x" if side == "x" else "y", nbins=4)
        label = literal(name, 24)
        if "x_size" in result and str(result[side]) != str(name):
            label = f"{literal(result[side], 24)}:\n{label}"
        axis.set_label_text(label, size=9)
        points.append(values)
    scatter(axes, *(seen or points))
    name = "statistic" if pd.isna(result["log_bayes_factor"]) else "log BF"
    title = f"{name} = {result['statistic']:.3g}"
    if result.get("status") in ("rough", "unmixed"):
        title += f" ({result['status']})"
    if pd.notna(result["qvalue"]):
        title += f", q = {result['qvalue']:.2g}"
    where = ["in the innovations"] * (result.get("view") == VIEWS[1])
    if where := where + [f"at lag {lag}" for lag in [result.get("lag")] if lag]:
        title += f"\n{' '.join(where)}{'' if seen else '; drawn raw'}"
    axes.set_title(title, size=9)
    axes.tick_params(labelsize=8)


def _in_strips(axis: Any, codes: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Name each class on the axis, and spread its rows over a strip."""
    seen, places = np.unique(codes, return_inverse=True)
    turned = 90 * (axis.axis_name == "x" and len(seen) > 3)
    axis.set_ticks(range(len(seen)), [literal(name, 14) for name in labels[seen]], rotation=turned)
    rng = np.random.default_rng(list(axis.axis_name.encode()))
    return places + rng.uniform(-0.3, 0.3, len(codes))
