"""The largest modules as a network, at the width of a journal's page."""

from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Complex, Float, Int

from dpm_jax.data.files.sets import module_name
from dpm_jax.messages import check_count
from dpm_jax.plots.layout import detour, in_disc, packed
from dpm_jax.plots.style import INK, Axes, Figure, literal, module_colour, new_figure
from dpm_jax.screening.modules.find import modules as find_modules
from dpm_jax.screening.modules.links import closest_links, why_unfit
from dpm_jax.screening.modules.result import Modules, of_variables
from dpm_jax.screening.returned import direct_alone

#: Inches: the figure's width, the tallest drawing, the legend below it, and a module's caption.
_WIDTH, _TALLEST, _LEGEND, _CAPTION = 7.2, 8.0, 0.55, 0.44
#: The most inches between neighbours in a module, and the most modules whose captions still fit.
_WIDEST_STEP, _MOST_MODULES = 0.3, 24
_LINKS_DRAWN, _HUBS_NAMED = 3, 3
#: The letters in a line of a caption, and the inches of one.
_LINE, _LETTER = 20, 0.06
_STYLES: dict[str, dict[str, Any]] = {
    "rising": {"color": "0.45", "linestyle": "-", "linewidth": 0.5},
    "falling": {"color": "#2166ac", "linestyle": (0, (3, 1.5)), "linewidth": 0.7},
    "not monotone": {"color": "#b2182b", "linestyle": "-", "linewidth": 1.0},
}
#: Nearly every two modules share a link or two, so a band needs this share of them.
_LEAST_SHARE, _BAND = 0.05, "0.85"


def network(
    results: pd.DataFrame, *, modules: Modules | None = None, top: int = 12, direct: bool = False
) -> Figure:
    """Draw the ``top`` largest modules, up to 24, of a screen with effect sizes.

    A module is a disc, with its size and its leading hubs below. A dot is a variable, larger
    for a higher ``hub``, with lines for its three strongest links in the module. A grey band joins
    two modules if at least a twentieth of either's links lead to the other, and widens with that
    share. Distances mean nothing. The figure is 7.2 inches wide, with text of 7 points or more.

    Args:
        results: what ``screen(table)`` returned.
        modules: what ``modules`` returned for them. By default they are found here.
        top: how many modules to draw.
        direct: draw the direct links alone, and all of them, from a screen with ``direct=True``.
    """
    if check_count("top", top, 1) > _MOST_MODULES:
        raise ValueError(f"top must be at most {_MOST_MODULES}, got {top}")
    if reason := why_unfit(results):
        raise ValueError(f"cannot draw modules: {reason}")
    modules = find_modules(results) if modules is None else modules
    nodes, edges = _graph(direct_alone(results) if direct else results, modules, top)
    numbers, sizes = np.unique(nodes["module"], return_counts=True)
    disc = np.searchsorted(numbers, nodes["module"])
    shares = _shares(disc[edges["source"]], disc[edges["target"]], len(numbers))
    captions = [_hub_names(own.index) for _, own in nodes.groupby("module")]
    widths = _LETTER * np.array([max(9, *map(len, lines)) for lines, _ in captions])
    step, radii, centres, height = _arranged(sizes, widths, shares)

    inner = edges[disc[edges["source"]] == disc[edges["target"]]]
    inner = inner if direct else inner.groupby("source").head(_LINKS_DRAWN)
    ends = np.sort(inner[["source", "target"]].to_numpy(), axis=1)
    ends, first = np.unique(ends, axis=0, return_index=True)
    places = np.zeros(len(nodes), complex)
    for k, (start, size) in enumerate(zip(sizes.cumsum() - sizes, sizes, strict=True)):
        own = in_disc(int(size), ends[disc[ends[:, 0]] == k] - start)
        places[disc == k] = centres[k] + (radii[k] - step / 3) * own

    figure = new_figure(_WIDTH, height + _LEGEND)
    figure.set_layout_engine("none")
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, _WIDTH), ylim=(-_LEGEND, height))
    axes.set_axis_off()
    _draw_bands(axes, centres, radii, shares)
    for k, (_, members) in enumerate(nodes.groupby("module")):
        _draw_module(axes, members, places[disc == k], centres[k], radii[k], step)
    _draw_links(axes, places[ends], inner["style"].to_numpy()[first])
    shown, total = len(numbers), len(modules.sets)
    title = "Modules" if shown == total else f"The {shown} largest of {total:,} modules"
    links = "the direct links" if direct else "each member's three strongest links"
    _draw_legend(axes, set(inner["style"]), bool(shares.any()), f"{title} (size), with {links}")
    return figure


def _graph(results: pd.DataFrame, modules: Modules, top: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The variables to draw, by module and hubs first; and their links, the strongest first."""
    links = closest_links(results)
    nodes = of_variables(modules, links.names).assign(place=np.arange(len(links.names)))
    nodes = nodes[nodes["module"].isin(np.setdiff1d(nodes["module"], [0])[:top])]
    if nodes.empty:
        raise ValueError("there is no module to draw; plots.screen shows the pairs")
    nodes = nodes.sort_values(["module", "hub"], ascending=[True, False])
    source, target = map(pd.Index(nodes["place"]).get_indexer, (links.source, links.target))
    rows = results.iloc[links.row]
    style = np.where(rows.get("spearman", np.zeros(len(rows))) < 0, "falling", "rising")
    if "shape" in rows:
        curved = ~rows["shape"].astype(object).fillna("").isin(["", "rising", "falling"])
        style = np.where(curved, "not monotone", style)
    edges = pd.DataFrame({"source": source, "target": target, "style": style})
    return nodes, edges[(source >= 0) & (target >= 0)]


def _shares(
    source: Int[np.ndarray, " links"], target: Int[np.ndarray, " links"], count: int
) -> Float[np.ndarray, "discs discs"]:
    """The larger share of either module's links that lead to the other, if it is worth a band."""
    ties = np.zeros((count, count))
    np.add.at(ties, (source, target), 1)
    shares = ties / ties.sum(axis=1, keepdims=True).clip(1) * (1 - np.eye(count))
    shares = np.maximum(shares, shares.T)
    return np.where(shares >= _LEAST_SHARE, shares, 0)


def _arranged(
    sizes: Int[np.ndarray, " discs"],
    captions: Float[np.ndarray, " discs"],
    shares: Float[np.ndarray, "discs discs"],
) -> tuple[float, Float[np.ndarray, " discs"], Complex[np.ndarray, " discs"], float]:
    """In inches: the widest step between neighbours that fits, radii, centres and the height."""
    step = _WIDEST_STEP
    while True:
        radii = step * (0.6 * np.sqrt(sizes) + 0.3)
        # A disc and the caption below it lie within a larger circle.
        room = np.hypot(radii + _CAPTION / 2, 0.4 * captions)
        middles = packed(room, 10 * shares)
        left, right = (middles.real - room).min(), (middles.real + room).max()
        bottom, top = (middles.imag - room).min(), (middles.imag + room).max()
        if (right - left <= _WIDTH and top - bottom <= _TALLEST) or step < 1e-3:
            shift = complex((_WIDTH - left - right) / 2, _CAPTION / 2 - bottom)
            return step, radii, middles + shift, float(top - bottom)
        step *= 0.95


def _draw_bands(
    axes: Axes,
    centres: Complex[np.ndarray, " discs"],
    radii: Float[np.ndarray, " discs"],
    shares: Float[np.ndarray, "discs discs"],
) -> None:
    """A band that passed behind a third module would seem to end there."""
    frame = complex(_WIDTH, axes.get_ylim()[1])
    for i, j in np.argwhere(np.triu(shares)):
        others = np.delete(centres, [i, j]), np.delete(radii, [i, j]) + 0.06
        path = detour(complex(centres[i]), complex(centres[j]), *others, frame)
        axes.plot(path.real, path.imag, color=_BAND, lw=16 * shares[i, j], zorder=0)


def _hub_names(names: pd.Index) -> tuple[list[str], int]:
    """Up to two lines that name the leading hubs whole, and how many they name."""
    hubs = [literal(name, 2 * _LINE) for name in names[:_HUBS_NAMED]]
    if len(line := ", ".join(hubs)) <= _LINE:
        return [line], len(hubs)
    if max(map(len, hubs[:2])) <= _LINE:
        return hubs[:2], len(hubs[:2])
    cut = _LINE - hubs[0][:_LINE].endswith("\\")  # never between a dollar and its escape
    return [hubs[0][:cut], hubs[0][cut:]], 1


def _draw_module(
    axes: Axes,
    members: pd.DataFrame,
    places: Complex[np.ndarray, " members"],
    centre: complex,
    radius: float,
    step: float,
) -> None:
    from matplotlib.colors import to_rgb
    from matplotlib.patches import Circle

    number, hub = members["module"].iloc[0], members["hub"].to_numpy()
    colour = module_colour(number)
    pale = 0.88 + 0.12 * np.array(to_rgb(colour))
    axes.add_patch(Circle((centre.real, centre.imag), radius, fc=pale, ec=colour, lw=0.6))
    lines, n_named = _hub_names(members.index)
    named = np.arange(len(members)) < n_named
    widths = 72 * step * 0.55 * hub / (hub.max() or 1)
    rims: dict[str, Any] = {
        "edgecolors": np.where(named, INK, "white"),
        "linewidths": np.where(named, 1, 0.3),
    }
    axes.scatter(places.real, places.imag, s=widths**2, color=colour, zorder=3, **rims)

    style: dict[str, Any] = {"ha": "center", "va": "top", "color": INK, "zorder": 4}
    style["bbox"] = {"fc": "white", "ec": "none", "pad": 0.5, "alpha": 0.8}
    below = centre.imag - radius - 0.04
    title = f"{module_name(number)} ({len(members):,})"
    axes.text(centre.real, below, title, size=8, weight="bold", **style)
    axes.text(centre.real, below - 0.14, "\n".join(lines), size=7, **style)


def _draw_links(axes: Axes, ends: Complex[np.ndarray, "links 2"], styles: np.ndarray) -> None:
    from matplotlib.collections import LineCollection

    for name, style in _STYLES.items():
        own = ends[styles == name]
        axes.add_collection(LineCollection(list(np.stack([own.real, own.imag], -1)), **style))


def _draw_legend(axes: Axes, styles: set[str], bands: bool, title: str) -> None:
    from matplotlib.lines import Line2D

    keys = [Line2D([], [], label=name, **own) for name, own in _STYLES.items() if name in styles]
    keys += [Line2D([], [], label="links between modules", color=_BAND, lw=4)] * bands
    keys += [Line2D([], [], label="named hub", ls="", marker="o", mfc="0.8", mec=INK)]
    axes.legend(
        handles=keys,
        title=f"{title}. Larger dots are hubs.",
        loc="lower center",
        ncols=len(keys),
        fontsize=7,
        title_fontsize=8,
        frameon=False,
    )
