"""One pair of a screen, drawn as it was tested."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy.stats import CensoredData, ecdf, rankdata

from dpm_jax.copula.alike.features import innovations_of
from dpm_jax.copula.alike.testing import in_innovations
from dpm_jax.plots.style import Axes, literal, module_colour, scatter
from dpm_jax.plots.tested import Tested, lags_of
from dpm_jax.screening.screened import Ends

_THIRDS = "lowest third", "middle third", "highest third"


class Side(NamedTuple):
    """One variable of a pair, with NaN in its gaps.

    Attributes:
        values: the table's own, or the codes of its ``classes``.
        levels: values in the order of those that were tested.
        events: for follow-up times, 1 where they ended in the event and 0 where censored;
            for any other variable, None.
    """

    label: str
    values: Float[np.ndarray, " n"]
    levels: Float[np.ndarray, " n"]
    classes: np.ndarray | None
    events: Any


def sides_of(pairs: pd.DataFrame, drawn: Ends, tested: Tested) -> list[list[Side]]:
    """Each pair's two columns, in the pair's own view, and with y at its lag."""
    design, quick, lags = tested.screened.design, in_innovations(pairs), lags_of(pairs)
    # The screen's own fit holds every column, and all of those would get their innovations.
    listed, columns = tested.screened._replace(fitted=None).read(drawn)
    views = 2 * [columns.levels_in_parts()[0]]
    if quick.any() and design.neighbours:
        views[1] = innovations_of(columns).levels

    def side(k: int, axis: str, j: int) -> Side:
        (table, place), levels = listed.variables[j], views[int(quick[k])][j]
        name, of_set = table.names[place], pairs[axis].iloc[k]
        label = literal(name, 26)
        if "x_size" in pairs and str(of_set) != str(name):
            label = f"{literal(of_set, 26)}:\n{label}"
        both = np.array([columns.raw.values[j], np.where(levels < 0, np.nan, levels)])
        if axis == "y" and lags[k] and design.timeline:
            both = np.c_[both, [np.nan] * 2][:, design.timeline.later(lags[k])]
        if name in table.classes:  # replicates of different classes average to no class
            both[1, both[0] % 1 > 0] = np.nan
        if (events := design.events_of(name)) is not None:
            both[1] = both[0] + 0 * events
        return Side(label, both[0], both[1], table.classes.get(name), events)

    ends = enumerate(zip(*listed.ends(), strict=True))
    return [[side(k, "x", x), side(k, "y", y)] for k, (x, y) in ends]


def draw_pair(axes: Axes, sides: list[Side], ranked: bool, rows: Any = slice(None)) -> None:
    """Some ``rows`` of a pair: their own values, or if ``ranked`` their percentiles as tested.

    A censored time is never drawn as points, but as survival curves.
    """
    levels, points = np.array([side.levels[rows] for side in sides]), []
    shared = ~np.isnan(levels).any(axis=0)
    percentiles = 100 * rankdata(levels[:, shared], axis=1) / (shared.sum() + 1)
    axes.tick_params(labelsize=8)
    axes.spines[["top", "right"]].set_visible(False)
    for time, marker in ((0, 1), (1, 0)):
        if sides[time].events is not None:
            _survival_curves(axes, sides[marker], sides[time], percentiles[marker], shared)
            return
    both_axes: Any = axes.xaxis, axes.yaxis
    for axis, side, own in zip(both_axes, sides, percentiles, strict=True):
        values, label = side.values[rows][shared], side.label
        if side.classes is not None:
            values = _in_strips(axis, values.astype(int), side.classes)
        elif ranked:
            values, label = own, f"{label}\n(percentile)"
            axes.set(**{f"{axis.axis_name}lim": (-3, 103), f"{axis.axis_name}ticks": (0, 50, 100)})
        else:
            axis.get_major_locator().set_params(nbins=4)
        axis.set_label_text(label, size=9)
        points.append(values)
    scatter(axes, *points)


def _survival_curves(
    axes: Axes, marker: Side, time: Side, percentiles: np.ndarray, shared: np.ndarray
) -> None:
    """Kaplan-Meier curves for a marker's classes, its two or three levels, or else its thirds."""
    levels, groups = np.unique(marker.values[shared], return_inverse=True)
    labels: Any = [f"{level:g}" for level in levels]
    if marker.classes is not None:
        labels = marker.classes[levels.astype(int)]
    elif len(levels) > len(_THIRDS):
        groups, labels = (3 * percentiles // 100).astype(int), _THIRDS
    times, censored = time.values[shared], np.equal(time.events, 0)[shared]
    for k in np.unique(groups):
        curve = ecdf(CensoredData.right_censored(times[groups == k], censored[groups == k])).sf
        steps = np.r_[0, curve.quantiles], np.r_[1, curve.probabilities]
        # A legend leaves out a label that starts with an underscore.
        axes.step(*steps, where="post", c=module_colour(k + 1), label=f" {literal(labels[k], 16)}")
    axes.legend(fontsize=7, frameon=False)
    axes.set(ylim=(0, 1.03), xlabel=f"{time.label},\nby {marker.label}", ylabel="share event-free")


def _in_strips(axis: Any, codes: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Name each class on the axis, and spread its rows over a strip."""
    seen, places = np.unique(codes, return_inverse=True)
    turned = 90 * (axis.axis_name == "x" and len(seen) > 3)
    axis.set_ticks(range(len(seen)), [literal(name, 14) for name in labels[seen]], rotation=turned)
    rng = np.random.default_rng(list(axis.axis_name.encode()))
    return places + rng.uniform(-0.3, 0.3, len(codes))
