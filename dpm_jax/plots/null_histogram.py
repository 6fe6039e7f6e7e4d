"""A test's null distribution, with the observed value."""

import math
from typing import Any

import numpy as np

from dpm_jax.plots.style import BLUE, INK, RED, Axes, Figure, literal, new_figure

_FIELDS = ("statistic", "pvalue", "threshold", "method", "log_bayes_factor", "null")


def null(result: Any) -> Figure:
    """Plot the null distribution of a ``dependence_test`` result, and the observed value.

    The axis is broken if the observed value lies so far out that it would squash the null.
    """
    if not all(hasattr(result, field) for field in _FIELDS):
        raise TypeError(f"null takes the result of dependence_test, not {type(result).__name__}")
    values = np.asarray(result.null, np.float64)
    values, observed = values[np.isfinite(values)], float(result.statistic)
    if not values.size:
        remedy = (
            "method 'lr' takes its p-value from a formula"
            if result.method == "lr"
            else "groups, classes and censored times have none, and others need n_permutations > 0"
        )
        raise ValueError(f"the result has no null distribution to plot; {remedy}")
    if not math.isfinite(observed):
        raise ValueError(f"the result's statistic is {observed}, so there is no value to plot")

    figure = new_figure(7, 4)
    low, high = values.min(), values.max()
    reach = 1.5 * (high - low) or math.inf
    if low - reach <= observed <= high + reach:
        axes = beyond = figure.subplots()
    else:
        axes, beyond = _broken_axis(figure, observed, on_right=observed > high)
    bins = int(np.clip(values.size**0.5 * 1.5, 10, 60))
    axes.hist(values, bins, color=BLUE, label=f"null ({values.size:,} values)")
    if math.isfinite(result.threshold):
        axes.axvline(result.threshold, c=INK, ls="--", label=f"5% level ({result.threshold:.3g})")
    beyond.axvline(observed, c=RED, lw=2, label=f"observed ({observed:.4g})")

    figure.axes[0].set_ylabel("count")
    figure.axes[0].locator_params(axis="y", integer=True)
    axes.set_xlabel("statistic" if math.isnan(result.log_bayes_factor) else "log Bayes factor")
    axes.set_title(f"{literal(result.method)}: p = {result.pvalue:.3g}")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def _broken_axis(figure: Figure, observed: float, *, on_right: bool) -> tuple[Axes, Axes]:
    """A wide panel for the null, and a narrow one around the observed value."""
    left, right = figure.subplots(1, 2, sharey=True, width_ratios=[6, 1] if on_right else [1, 6])
    left.spines["right"].set_visible(False)
    right.spines["left"].set_visible(False)
    right.tick_params(left=False)
    for axes, edge in ((left, 1), (right, 0)):
        slash: dict[str, Any] = {"marker": [(-1, -2), (1, 2)], "ms": 10, "ls": "", "c": INK}
        axes.plot([edge, edge], [0, 1], transform=axes.transAxes, clip_on=False, **slash)
    wide, narrow = (left, right) if on_right else (right, left)
    half_width = abs(observed) / 100 or 1
    narrow.set_xlim(observed - half_width, observed + half_width)
    narrow.set_xticks([observed], [f"{observed:.4g}"])
    return wide, narrow
