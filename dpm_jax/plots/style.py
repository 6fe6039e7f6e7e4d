"""What the plots share: the figure, colours, labels and points."""

from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Shaped

from dpm_jax.data.files.writing import spelled_out
from dpm_jax.messages import import_extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
else:  # the plots name these in their signatures, and must be importable without matplotlib
    Axes = Figure = Any

BLUE, RED, INK = "#6fa3cf", "#c0392b", "#222222"
#: The first six are Okabe and Ito's, for colour-blind readers. A name always goes with each.
_MODULE_COLOURS = (
    *("#56b4e9", "#e69f00", "#009e73", "#cc79a7", "#0072b2", "#d55e00"),
    *("#999933", "#882255", "#44aa99", "#aa4499", "#8c6d46", "#6a5acd"),
)


def new_figure(width: float, height: float) -> Figure:
    """An empty figure of this size in inches, or an error that says how to get matplotlib."""
    import_extra("matplotlib", "plot")
    from dpm_jax.plots.figure import StandaloneFigure

    return StandaloneFigure(figsize=(width, height), layout="constrained")


def module_colour(number: int | np.integer) -> str:
    """The same in every figure."""
    return _MODULE_COLOURS[(number - 1) % len(_MODULE_COLOURS)]


def literal(name: Any, longest: int = 30) -> str:
    """A name on one short line, which matplotlib will not read as mathematics."""
    text = " ".join(spelled_out(name).split())
    if len(text) > longest:
        # Long names often differ only at one end.
        text = f"{text[: longest // 2]}…{text[len(text) - (longest - 1) // 2 :]}"
    return text.replace("$", r"\$")


def scatter(axes: Axes, x: Shaped[np.ndarray, " n"], y: Shaped[np.ndarray, " n"]) -> None:
    """Draw points, smaller and fainter the more there are."""
    crowding = max(1.0, len(x) / 200) ** 0.5
    alpha = max(0.15, 0.75 / crowding**0.5)
    axes.scatter(x, y, s=max(1, 9 / crowding), c=INK, alpha=alpha, lw=0, rasterized=len(x) > 5000)
